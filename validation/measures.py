"""Each measure's bias from run length and censoring, its false findings and its power, on real rest.

    python validation/measures.py SONG_FOLDER [MEASURE ...]

Each person's two rests are measured whole, and again cut to half their length, censored, or with a signal
that comes and goes added. A study draws two groups of other people, and gives one the altered runs.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

import fluxconn
from fluxconn.core.correlation import standardise
from fluxconn.plugin.stats import Design, PermutationTest

MEASURES = ["synchrony", "metastability", "fcd", "edge_amplitude", "flexibility"]
TR, EVERY_NTH_REGION, STUDIES, DRAWS = 1.0, 5, 200, 99


def shortened(values, rng):
    start = rng.integers(len(values) // 2)
    return values[start : start + len(values) // 2]


def censored(values, rng):
    """Four bursts of ten frames."""
    lost = rng.choice(len(values) - 10, 4)[:, None] + np.arange(10)
    return np.where(np.isin(np.arange(len(values)), lost)[:, None], np.nan, values)


def changing(values, rng):
    """In every other minute, half of the regions share a signal as strong as their own."""
    chosen = rng.random(values.shape[1]) < 0.5
    during = np.arange(len(values)) * TR // 60 % 2 == 1
    return values + np.outer(during * values[::-1, 0], chosen)


def swapping(values, rng):
    """In every other minute, half of the regions take one another's places."""
    order = np.arange(values.shape[1])
    chosen = rng.permutation(order)[: len(order) // 2]
    order[chosen] = np.roll(chosen, 1)
    during = np.arange(len(values)) * TR // 60 % 2 == 1
    return np.where(during[:, None], values[:, order], values)


def least_p(features, groups, rng):
    known = np.isfinite(features).all(axis=1)
    design = Design(pd.DataFrame({"group": groups[known]}), np.flatnonzero(known).astype(str), ["group"])
    seed = rng.integers(2**32)
    test = PermutationTest(
        features[known], design, DRAWS, lambda *labels: np.random.default_rng([seed, *str(labels).encode()])
    )
    return np.nanmin(test.merge([test.block(unit) for unit in range(test.blocks(DRAWS))]).p_fwe)


def main(folder: Path, measures: list[str]) -> None:
    runs = [
        standardise(loadmat(file)["ts"][:, ::EVERY_NTH_REGION].astype(float))
        for file in sorted(folder.rglob("rest?.mat"))
    ]
    people = len(runs) // 2
    groups = np.where(np.arange(people) < people // 2, "altered", "whole")
    print(
        "| Measure | One group's runs | Largest shift, in SDs | Runs with no value | Studies with a finding |"
    )
    print("|---|---|---|---|---|")
    for measure in measures:
        for alter in (shortened, censored, changing, *([swapping] if measure == "flexibility" else [])):
            rng = np.random.default_rng(0)
            altered = [alter(values, rng) for values in runs]
            result = fluxconn.analyse("group_test", runs + altered, tr=TR, measure=measure)
            features = result.tables["features"].data.iloc[:, 4:].to_numpy().reshape(2, people, 2, -1)
            shifts = np.nanmean(features[1] - features[0], axis=(0, 1)) / np.nanstd(features[0], axis=(0, 1))
            findings = 0
            for _ in range(STUDIES):
                drawn = features[
                    (groups == "altered").astype(int), rng.permutation(people), rng.integers(2, size=people)
                ]
                findings += least_p(drawn, groups, rng) <= 0.05
            lacking = int(np.isnan(features[1, ..., 0]).sum())
            shift = shifts[np.abs(shifts).argmax()]
            print(
                f"| {measure} | {alter.__name__} | {shift:+.2f} | {lacking} | {findings} of {STUDIES} |",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or MEASURES)
