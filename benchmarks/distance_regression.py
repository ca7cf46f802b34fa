"""Distance regression

3M_BANTOR's fit to 100 people x 4 scans, beside R's lmerTest. Then 1,000 people x 4 scans x 268 regions
through `fluxconn run` on two cores, with five distances, three covariates and 9,999 permutations, beside
release bc12e54.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import QUICK, ROOT, command_seconds, cpu_seconds, release, skipped, table, using
from scipy.spatial.distance import cdist

from fluxconn.solvers.pair_reml import PairTask, reml


def has_lmertest():
    command = ["Rscript", "-e", "library(lmerTest)"]
    return (
        shutil.which("Rscript") and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def beside_lmertest(folder, rng, people=20 if QUICK else 100, scans=4):
    person = np.repeat(np.arange(people), scans)
    edges = rng.normal(size=(people, 200))[person] + rng.normal(size=(len(person), 200))
    age, sex = rng.uniform(20, 60, people)[person], rng.integers(2, size=people)[person]
    columns = {
        "age": np.abs(age - age[:, None]),
        "sex": 1.0 * (sex != sex[:, None]),
        "y": cdist(edges, edges),
    }
    own, ours = cpu_seconds(lambda: reml([PairTask(columns.values(), np.full(people, scans))])[0][0])
    row = {"People": people, "fluxconn (s)": own}
    if not has_lmertest():
        skipped("lmerTest")
        return row
    a, b = np.nonzero(person[:, None] < person)
    pairs = {"task": "t0", "a": a + 1, "b": b + 1, "pair": person[a] * people + person[b]}
    pairs["pair"] = [f"p{pair}" for pair in pairs["pair"]]
    pd.DataFrame(pairs | {name: matrix[a, b] for name, matrix in columns.items()}).to_csv(folder / "in.csv")
    command_seconds(
        ["Rscript", ROOT / "tests/data/lmertest/fit.R", folder / "in.csv", folder / "out.csv", "default"]
    )
    theirs = pd.read_csv(folder / "out.csv").query("model == '3m_bantor'")
    ratios = np.array([ours.estimate, ours.se, ours.df, ours.p]).T / theirs[["estimate", "se", "df", "p"]]
    peer, gap = theirs["seconds"].iloc[0], np.abs(ratios.to_numpy() - 1).max()
    return row | {"lmerTest (s)": peer, "Ratio": peer / own, "Largest relative difference": f"{gap:.0e}"}


def large(folder, rng, people=1000, scans=4, regions=268, frames=300):
    common = rng.normal(size=(10, regions))
    for person in range(people):
        own = common + 0.5 * rng.normal(size=common.shape)
        for run in range(scans):
            values = rng.normal(size=(frames, 10)) @ own + 4 * rng.normal(size=(frames, regions))
            np.save(folder / f"{person}_{run}.npy", values.astype(np.float32))
    traits = {"age": rng.uniform(20, 60, people), "sex": rng.choice(["F", "M"], people)}
    pd.DataFrame(traits | {"iq": rng.normal(100, 15, people)}).to_csv(
        folder / "people.csv", index_label="subject"
    )
    (folder / "config.yaml").write_text(
        "input: {format: tables, root: ., pattern: '{subject}_{run}.npy', layout: time_by_region,\n"
        "  participants: people.csv}\n"
        "analyses: {large: {method: distance_regression, covariates: [age, sex, iq]}}\n"
    )
    for name, environment in {"fluxconn": using(ROOT), "The release": release(folder / "release")}.items():
        if environment:
            shutil.rmtree(folder / "results", ignore_errors=True)
            command = [sys.executable, "-m", "fluxconn", "run", folder / "config.yaml", "--cores", 2]
            cpu, clock, _ = command_seconds(command, env=environment)
            yield {"Version": name, "Seconds by the clock": clock, "CPU s": cpu}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table([beside_lmertest(Path(scratch), np.random.default_rng(0))])
        if not QUICK:
            table(large(Path(scratch), np.random.default_rng(0)))
