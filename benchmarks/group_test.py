"""Group tests of edges

1,000 people in two groups x 268 regions x 9,999 permutations. fluxconn's time is that of `fluxconn.analyse`
on ready-made matrices, and holds two nulls (permutations and sign flips), the FDR, the network-based
statistic, its threshold-free form and all tables. Its limit is the two nulls' matrix products. The peers make
one null: nilearn's `permuted_ols` on Fisher's z, and bctpy's `nbs_bct` on one tail. Their times are scaled
up from two short runs, which give the cost of starting and of each draw.

The second table is the same study through `fluxconn run` with default settings, from 1,000 files of 200
frames to the report, with every connectome and the table of features written. At this size they
are written in the compact form; the release wrote them as text.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from harness import QUICK, ROOT, command_seconds, cpu_seconds, matrix_rate, peer, release, table, using
from scipy.stats import t

import fluxconn

PEOPLE, REGIONS, DRAWS = (60, 40, 499) if QUICK else (1000, 268, 9999)
UPPER = np.triu_indices(REGIONS, 1)
GROUP = pd.DataFrame({"group": list("ab" * (PEOPLE // 2))})


def cohort():
    """Runs with ten shared signals, and a small effect of group."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(0, 0.25, (10, REGIONS))
    for person in range(PEOPLE):
        values = rng.normal(size=(200, REGIONS)) + rng.normal(size=(200, 10)) @ mixing
        values[:, :20] += person % 2 * (25 / PEOPLE) ** 0.5 * rng.normal(size=(200, 1))
        yield values


def scaled_up(work, few, many):
    """Each is the least of two, as the first call pays for imports and fresh memory."""
    (first, _), (second, result) = (cpu_seconds(partial(work, draws), 2) for draws in (few, many))
    assert second > first, "The cost of a draw is lost in the noise."
    return first + (second - first) / (many - few) * (DRAWS - few), result


def beside_peers():
    matrices = np.array([np.corrcoef(values.T) for values in cohort()])

    def ours(people=PEOPLE, draws=DRAWS):
        settings = {"participants": GROUP[:people], "covariates": ["group"], "permutations": draws}
        return fluxconn.analyse("group_test", matrices[:people], matrices=True, **settings)

    ours(20, 9)
    own_seconds, result = cpu_seconds(ours, 1)
    limit = 2 * 2 * DRAWS * PEOPLE * len(UPPER[0]) / matrix_rate(np.float32)
    rows = [{"Test": "fluxconn", "Seconds": own_seconds}]

    def compared(name, seconds, agreement):
        rows.append(
            {"Test": name, "Seconds": seconds, "Ratio": seconds / own_seconds, "Agreement": agreement}
        )

    if nilearn := peer("nilearn.mass_univariate"):
        z, group = np.arctanh(matrices[:, *UPPER]), (GROUP == "b").to_numpy(dtype=float)
        seconds, found = scaled_up(lambda draws: nilearn.permuted_ols(group, z, n_perm=draws), 5, 205)
        error = np.abs(found["t"][0] - result.tables["effects"].data["t"]).max()
        compared("nilearn", seconds, f"t within {error:.0e}")
    if bct := peer("bct"):
        z, height = np.arctanh(matrices * (1 - np.eye(REGIONS))).T, t.isf(0.0005, PEOPLE - 2)
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, found = scaled_up(
                lambda draws: bct.nbs_bct(z[..., 1::2], z[..., ::2], height, draws, "right", seed=0), 1, 3
            )
        theirs = np.bincount(found[1][UPPER].astype(int))[1:].max()
        own = result.tables["components"].data["edges"].max()
        compared("bctpy", seconds, f"largest component: {theirs} edges, against {own}")
    table(rows)
    rate = matrix_rate(np.float32) / 1e9
    print(f"That is {limit / own_seconds:.0%} of the rate of a float32 matrix product ({rate:.0f} GFLOP/s).")


def whole_study(folder):
    for subject, values in enumerate(cohort()):
        np.save(folder / f"{subject}.npy", values.astype(np.float32))
    GROUP.to_csv(folder / "people.csv", index_label="subject")
    tables = {"format": "tables", "root": ".", "pattern": "{subject}.npy", "layout": "time_by_region"}
    config = {
        "input": tables | {"tr": 2, "participants": "people.csv"},
        "analyses": {"where": {"method": "group_test", "covariates": ["group"], "permutations": DRAWS}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    versions = {"fluxconn": using(ROOT), "The release": not QUICK and release(folder / "release")}
    table(
        {"Version": name} | by_step(folder / "config.yaml", environment)
        for name, environment in versions.items()
        if environment
    )


def by_step(config, environment):
    output, seconds, peak = config.with_name("results"), Counter(), 0
    shutil.rmtree(output, ignore_errors=True)
    command_seconds([sys.executable, "-m", "fluxconn", "run", config, "--cores", "2"], env=environment)
    for log in output.glob("logs/*/*.log"):
        text = log.read_text()
        if done := re.search(r"peak of (\d+) MB and ([\d.]+) s of CPU", text):
            step = next((step for step in ("permutations", "tables") if step in text.split("\n")[0]), "other")
            seconds[step] += float(done[2])
            peak = max(peak, int(done[1]))
    return {
        "Permutations, s": seconds["permutations"],
        "Tables and figures, s": seconds["tables"],
        "Their ratio": seconds["tables"] / seconds["permutations"],
        "Other jobs, s": seconds["other"],
        "Largest job, MB": peak,
    }


if __name__ == "__main__":
    beside_peers()
    with tempfile.TemporaryDirectory() as name:
        whole_study(Path(name))
