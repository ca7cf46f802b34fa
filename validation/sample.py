"""False positives and power of Table 1's tests and of QC-FC, in the sample of config/studies/autism.yaml.

python validation/sample.py DATA     where DATA/abide has phenotypes.csv and series/
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.findings.demographics import compare_counts, compare_means
from fluxconn.report.qcfc import motion_correlations

STUDIES, QCFC_STUDIES, QCFC_PEOPLE, QCFC_REGIONS = 1000, 200, 100, 50
SIZES = ((8, 12), (15, 85), (187, 212))


def abide_sample(folder):
    """The participants, and their networks: participants x regions x regions."""
    people = pd.read_csv(folder / "phenotypes.csv").query(
        'qc_rater_1 == "OK" and qc_anat_rater_3 == "OK" and qc_func_rater_3 == "OK" and func_mean_fd <= 0.2'
        ' and qc_anat_rater_2 in ["OK", "maybe"] and qc_func_rater_2 in ["OK", "maybe"]'
    )
    networks = {}
    for row, name in people["FILE_ID"].items():
        path = folder / "series" / f"{name}_rois_cc200.npy"
        if path.exists() and np.ptp(series := np.load(path).astype(float), axis=0).all():
            networks[row] = np.corrcoef(series.T)
    return people.loc[list(networks)], np.array(list(networks.values()))


def significant(people, groups):
    """Whether age, mean FD, sex and site differ between the groups, which are arrays of positions."""
    p = []
    for name in ("AGE_AT_SCAN", "func_mean_fd"):
        p.append(compare_means([people[name].to_numpy()[rows] for rows in groups])[1])
    for name in ("SEX", "SITE_ID"):
        codes = pd.factorize(people[name])[0]
        counts = np.array([np.bincount(codes[rows], minlength=codes.max() + 1) for rows in groups])
        p.append(compare_counts(counts)[1])
    return np.array(p) <= 0.05


def table_one(people, rng):
    print("| Groups | Sizes | Age | Mean FD | Sex | Site |")
    diagnoses = [np.flatnonzero(people["DX_GROUP"] == code) for code in (1, 2)]
    for first, second in SIZES:
        chosen = (rng.permutation(len(people))[: first + second] for _ in range(STUDIES))
        rates = np.mean([significant(people, np.split(rows, [first])) for rows in chosen], axis=0)
        print(f"| Random | {first} and {second} | " + " | ".join(f"{rate:.3f}" for rate in rates) + " |")
    halves = ([rng.choice(rows, 100, replace=False) for rows in diagnoses] for _ in range(STUDIES // 5))
    rates = np.mean([significant(people, groups) for groups in halves], axis=0)
    print("| Autism and controls | 100 and 100 | " + " | ".join(f"{rate:.2f}" for rate in rates) + " |")


def qcfc(people, networks, rng):
    print("| Mean FD | median_abs_r | by chance | share_significant |")
    first, second = np.triu_indices(QCFC_REGIONS, 1)
    for name, shuffled in (("Shuffled", True), ("Real", False)):
        summaries = []
        for _ in range(QCFC_STUDIES):
            rows = rng.choice(len(people), QCFC_PEOPLE, replace=False)
            regions = rng.choice(networks.shape[1], QCFC_REGIONS, replace=False)
            edges = networks[rows[:, None], regions[first], regions[second]]
            motion = people["func_mean_fd"].to_numpy()[rng.permutation(rows) if shuffled else rows]
            positions = np.full((QCFC_REGIONS, 3), np.nan)
            summaries.append(motion_correlations(zip(motion, edges, strict=True), positions).summary())
        table = pd.concat(summaries)
        low, high = table["median_abs_r"].quantile([0.025, 0.975])
        means = table.mean()
        print(
            f"| {name} | {means['median_abs_r']:.3f} ({low:.3f} to {high:.3f}) | "
            f"{means['median_abs_r_by_chance']:.3f} | {means['share_significant']:.3f} |"
        )


if __name__ == "__main__":
    participants, connectomes = abide_sample(Path(sys.argv[1]) / "abide")
    print(len(participants), "participants")
    table_one(participants, np.random.default_rng(0))
    qcfc(participants, connectomes, np.random.default_rng(1))
