"""Writes the cases here and lmerTest's answers to them. Needs R with lmerTest (Debian: r-cran-lmertest).

python tests/data/lmertest/make.py
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

HERE = Path(__file__).parent
REGIONS = 6

# name: scans of each person in each task, spread of people's networks, whether age varies by scan
CASES = {
    "balanced": ([[3] * 9], 0.15, False),
    "unbalanced": ([[1, 2, 3, 4, 2, 1, 3, 2, 2, 5]], 0.15, False),
    "two_tasks": ([[2, 3, 2, 1, 2, 3, 0, 2, 2], [2, 0, 1, 2, 3, 2, 2, 2, 1]], 0.15, False),
    "varying_covariate": ([[2, 3, 2, 1, 2, 3, 3, 2, 2]], 0.15, True),
    "zero_variance": ([[2, 3, 2, 2, 3, 2, 2]], 0.0, False),
    "one_task_at_zero": ([[2, 3, 2, 2, 3, 2, 2], [3] * 7], (0.0, 0.2), False),
    "one_task_unrepeated": ([[1] * 9, [2] * 9], 0.15, False),
}


def scans(counts, spreads, varying, rng):
    people = len(counts[0])
    age, sex = rng.uniform(20, 60, people).round(), np.arange(people) % 2
    rows = []
    for task, (own, spread) in enumerate(zip(counts, np.broadcast_to(spreads, len(counts)), strict=True)):
        for person, number in enumerate(own):
            network = rng.normal(0, spread, REGIONS * (REGIONS - 1) // 2)
            for run in range(number):
                edges = (network + rng.normal(0, 0.1, len(network))).round(3)
                rows.append(
                    [
                        f"s{person:02}",
                        f"t{task}",
                        run,
                        age[person] + varying * run * rng.integers(1, 4),
                        "FM"[sex[person]],
                        *edges,
                    ]
                )
    return pd.DataFrame(rows).rename(columns=dict(enumerate(["subject", "task", "run", "age", "sex"])))


def pairs(table):
    first, second = (table.iloc[side].reset_index() for side in np.triu_indices(len(table), 1))
    rows = pd.DataFrame(
        {
            "y": pdist(table.iloc[:, 5:]),
            "task": first["task"],
            "a": first["index"] + 1,
            "b": second["index"] + 1,
            "pair": first["subject"] + second["subject"],
            "age": (first["age"] - second["age"]).abs(),
            "sex": (first["sex"] != second["sex"]).astype(int),
        }
    )
    return rows[(first["task"] == second["task"]) & (first["subject"] != second["subject"])]


def lmertest(rows):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(f"{folder}/in.csv", index=False)
        subprocess.run(["Rscript", HERE / "fit.R", f"{folder}/in.csv", f"{folder}/out.csv"], check=True)
        return pd.read_csv(f"{folder}/out.csv")


if __name__ == "__main__":
    inputs, answers = [], []
    for name, case in CASES.items():
        # A true variance of zero is estimated at zero about half the time: take the first such seed.
        for seed in range(20):
            table = scans(*case, np.random.default_rng(seed))
            answer = lmertest(pairs(table))
            if "zero" not in name or answer["singular"].any():
                break
        inputs.append(table.assign(case=name))
        answers.append(answer.drop(columns="seconds").assign(case=name))
    pd.concat(inputs).to_csv(HERE / "scans.csv", index=False)
    pd.concat(answers).to_csv(HERE / "expected.csv", index=False)
