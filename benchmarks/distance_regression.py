"""Speed of distance_regression.

python benchmarks/distance_regression.py          the fit beside lmerTest, 100 people x 4 scans (needs R)
python benchmarks/distance_regression.py large    1,000 people x 4 scans x 268 regions, through `fluxconn run`
"""

import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from fluxconn.solvers.pair_reml import PairTask, reml

FIT_R = Path(__file__).parents[1] / "tests/data/lmertest/fit.R"


def beside_lmertest(folder, rng, people=100, scans=4):
    person = np.repeat(np.arange(people), scans)
    edges = rng.normal(size=(people, 200))[person] + rng.normal(size=(len(person), 200))
    age, sex = rng.uniform(20, 60, people)[person], rng.integers(2, size=people)[person]
    columns = {
        "age": np.abs(age - age[:, None]),
        "sex": 1.0 * (sex != sex[:, None]),
        "y": cdist(edges, edges),
    }
    seconds = []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.process_time()
            ours = reml([PairTask(columns.values(), np.full(people, scans))])[0][0]
            seconds.append(time.process_time() - start)

    a, b = np.nonzero(person[:, None] < person)
    pairs = {
        "task": "t0",
        "a": a + 1,
        "b": b + 1,
        "pair": [f"{i}_{j}" for i, j in zip(person[a], person[b], strict=True)],
    }
    pd.DataFrame(pairs | {name: matrix[a, b] for name, matrix in columns.items()}).to_csv(folder / "in.csv")
    subprocess.run(["Rscript", FIT_R, folder / "in.csv", folder / "out.csv", "default"], check=True)
    theirs = pd.read_csv(folder / "out.csv").query("model == '3m_bantor'")
    gap = np.abs(
        np.array([ours.estimate, ours.se, ours.df, ours.p]).T / theirs[["estimate", "se", "df", "p"]] - 1
    )
    own, peer = np.median(seconds), theirs["seconds"].iloc[0]
    print(f"CPU time: fluxconn {own:.3f} s, lmerTest {peer:.0f} s, ratio {peer / own:,.0f}.")
    print(f"Largest relative difference in estimate, se, df or p: {gap.to_numpy().max():.1g}")


def large(folder, rng, people=1000, scans=4, regions=268, frames=300):
    common = rng.normal(size=(10, regions))
    for person in range(people):
        own = common + 0.5 * rng.normal(size=common.shape)
        for run in range(scans):
            values = rng.normal(size=(frames, 10)) @ own + 4 * rng.normal(size=(frames, regions))
            np.save(folder / f"{person}_{run}.npy", values.astype(np.float32))
    table = {
        "age": rng.uniform(20, 60, people),
        "sex": rng.choice(["F", "M"], people),
        "iq": rng.normal(100, 15, people),
    }
    pd.DataFrame(table).to_csv(folder / "people.csv", index_label="subject")
    (folder / "config.yaml").write_text(
        "input: {format: tables, root: ., pattern: '{subject}_{run}.npy', layout: time_by_region,\n"
        "  participants: people.csv}\n"
        "analyses: {large: {method: distance_regression, covariates: [age, sex, iq]}}\n"
    )
    start = time.monotonic()
    subprocess.run(
        [sys.executable, "-m", "fluxconn", "run", folder / "config.yaml", "--cores", "2"], check=True
    )
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"Wall {time.monotonic() - start:.0f} s, CPU {usage.ru_utime + usage.ru_stime:.0f} s.")
    for log in sorted(folder.glob("results/logs/*/*.log")):
        print(re.sub(r"\s+", " ", log.read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (large if sys.argv[1:] == ["large"] else beside_lmertest)(Path(scratch), np.random.default_rng(0))
