"""How often the comparison methods' tests find something in autocorrelated data that holds nothing.

Usage: python validation/comparison.py [mar] [dcr] [single] [ccpd] [ccpd_individual] [ccpd_price]
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

from fluxconn import analyse
from fluxconn.methods.ccpd import segmentation, voting

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from comparison_data import stationary

Row = tuple[str, list[bool]]
CCPD = {"resamples": 10, "candidates": 12, "surrogates": 19}


def null_data(kind: str, seed: int, subjects: int, frames: int, regions: int) -> np.ndarray:
    """Correlated regions: AR(1) with coefficients of 0.4 to 0.8, or white noise passed at 0.009-0.08 Hz, TR 2
    s.
    """
    rng = np.random.default_rng(seed)
    if kind == "AR(1)":
        return stationary(rng, subjects, frames, regions)
    white = stationary(rng, subjects, frames + 100, regions, memory=(0, 0))
    return sosfiltfilt(butter(2, [0.009, 0.08], "bandpass", fs=0.5, output="sos"), white, axis=1)[:, 50:-50]


def changing(method: str, data: np.ndarray, **settings: Any) -> list[bool]:
    """For each subject, whether any change point was found."""
    found = set(analyse(method, data, **settings).tables["change_points"].data["subject"])
    return [str(subject + 1) in found for subject in range(len(data))]


def mar(kind: str) -> Iterator[Row]:
    for test, shape, cohorts in [
        ("sign_flips", (8, 150, 20), 400),
        ("sign_flips", (20, 150, 20), 400),
        ("sign_flips", (120, 150, 20), 200),
        ("published", (20, 150, 20), 40),
    ]:
        results = (
            analyse("mar", null_data(kind, seed, *shape), seed=seed, test=test, permutations=199)
            for seed in range(cohorts)
        )
        yield f"{test}, {shape}", [result.summary["edges"] > 0 for result in results]


def dcr(kind: str) -> Iterator[Row]:
    for test, runs in ("surrogates", 100), ("published", 30):
        data = null_data(kind, 0, runs, 120, 8)
        yield f"{test}, (1, 120, 8)", changing("dcr", data, test=test, bootstraps=40)


def single(kind: str) -> Iterator[Row]:
    # Tuned by AIC, the network is often constant, and then nothing is proposed.
    data = null_data(kind, 0, 100, 120, 8)
    yield "(1, 120, 8)", changing("single", data, width=8, sparsity=0.1, smoothness=0.3)


def ccpd(kind: str) -> Iterator[Row]:
    for test in "surrogates", "published":
        cohorts = [null_data(kind, seed, 20, 120, 10) for seed in range(30)]
        found = [changing("ccpd", data, seed=seed, test=test, **CCPD)[0] for seed, data in enumerate(cohorts)]
        yield f"{test}, (20, 120, 10)", found


def ccpd_individual(kind: str) -> Iterator[Row]:
    for test, cohorts in ("surrogates", 6), ("published", 2):
        runs = [
            changing(
                "ccpd", null_data(kind, seed, 10, 120, 10), seed=seed, test=test, individual=True, **CCPD
            )
            for seed in range(cohorts)
        ]
        yield f"{test}, (10, 120, 10)", np.ravel(runs).tolist()


def ccpd_price(kind: str) -> Iterator[Row]:
    # If every frame won the vote, the price alone would have to hold the level.
    rng, found = np.random.default_rng(0), []
    for seed in range(100):
        values = null_data(kind, seed, 20, 120, 40).transpose(1, 0, 2).astype(np.float32)
        values = (values - values.mean(axis=0)) / values.std(axis=0)
        values, observed = voting.looped(values, np.ones((120, 20), dtype=bool))
        draws = [values, *(voting.shifted_apart(values, observed, rng) for _ in range(19))]
        prices = [segmentation.highest_penalty(segmentation.frame_products(own, observed)) for own in draws]
        found.append(prices[0] > max(prices[1:]))
    yield "surrogates without the vote, (20, 120, 40)", found


if __name__ == "__main__":
    print("method\ttest, (subjects, frames, regions)\tnull\twith any finding")
    for study in mar, dcr, single, ccpd, ccpd_individual, ccpd_price:
        for kind in ("AR(1)", "band-passed") if study.__name__ in (sys.argv[1:] or [study.__name__]) else ():
            for label, hits in study(kind):
                print(
                    f"{study.__name__}\t{label}\t{kind}\t{sum(hits)}/{len(hits)} = {np.mean(hits):.3f}",
                    flush=True,
                )
