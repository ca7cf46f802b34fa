"""The tests of dynamics that ask about time: how often each finds something, with and without a truth.

    python validation/dynamics.py [STUDIES]

Needs ../shared/data. It uses only released names where it can, so the first table runs on any release.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

import fluxconn

FILES = sorted((Path(__file__).parents[2] / "shared/data/cni-rest").glob("sub-*/timeseries_aal.csv"))
REAL = [stats.zscore(np.loadtxt(path, delimiter=",").T[:, :100]) for path in FILES]
BAND = signal.butter(4, [0.01, 0.08], "band", fs=0.4, output="sos")
STUDIES = int(sys.argv[1]) if sys.argv[1:] else 400


def like(rng, regions=slice(None), change=0.0):
    """A band-passed Gaussian run with a real child's correlations. Halfway, they move towards another's."""
    first, other = (np.corrcoef(REAL[child][:, regions].T) for child in rng.choice(len(REAL), 2, False))
    noise = signal.sosfiltfilt(BAND, rng.normal(size=(356, len(first))), axis=0)[100:-100]
    halves = (first, (1 - change) * first + change * other)
    roots = [np.linalg.cholesky(0.9 * own + 0.1 * np.eye(len(own))) for own in halves]
    return np.vstack([noise[:78] @ roots[0].T, noise[78:] @ roots[1].T])


def censored(values, share, rng):
    """In bursts of three."""
    while np.isnan(values[:, 0]).mean() < share:
        values[(start := rng.integers(len(values) - 2)) : start + 3] = np.nan
    return values


def change_points(rng):
    print(
        "| Censored | Stationary runs with a change point | Changing runs with one within 10 frames of it |"
    )
    print("|---|---|---|")
    settings = {"tr": 2.5, "window": 15, "states": 0, "surrogates": 0}
    for share in (0, 0.15, 0.3):
        found = []
        for change, runs in ((0, STUDIES), (0.7, STUDIES // 8)):
            series = [censored(like(rng, change=change), share, rng) for _ in range(runs)]
            points = fluxconn.analyse("sliding_window", series, **settings).tables["change_points"].data
            points = points[(points["frame"] - 78).abs() <= 10] if change else points
            found.append(f"{points['subject'].nunique()} of {runs}")
        print(f"| {share:.0%} | {' | '.join(found)} |", flush=True)


def long_runs(rng):
    print("\n| Changes in a run | Runs with a point | Changes with one within 10 frames | Other points |")
    print("|---|---|---|---|")
    settings = {"tr": 1, "states": 0, "surrogates": 0}
    for changes, size, runs in ((0, 0.25, STUDIES // 2), (1, 0.25, STUDIES // 10), (8, 0.45, STUDIES // 20)):
        truths = [np.sort(rng.choice(np.arange(80, 1140, 61), changes, replace=False)) for _ in range(runs)]
        series = []
        for truth in truths:
            patterns = (
                size * rng.normal(size=(changes + 1, 3, 30))[np.searchsorted(truth, range(1200), "right")]
            )
            values = rng.normal(size=(1200, 30)) + np.einsum(
                "ts,tsr->tr", rng.normal(size=(1200, 3)), patterns
            )
            series.append(signal.lfilter([1], [1, -0.5], values, axis=0))
        points = fluxconn.analyse("sliding_window", series, **settings).tables["change_points"].data
        hits = others = 0
        for subject, frames in points.groupby("subject")["frame"]:
            near = np.abs(frames.to_numpy()[:, None] - truths[int(subject) - 1]) <= 10
            hits += near.any(axis=0).sum()
            others += (~near.any(axis=1)).sum()
        print(
            f"| {changes} | {points['subject'].nunique()} of {runs} | {hits} of {changes * runs} | {others} |"
        )


def variability(rng):
    print(
        "\n| Estimator | Stationary cohorts with a variable edge | Changing cohorts with one |\n|---|---|---|"
    )
    settings = {"tr": 2.5, "states": 0, "surrogates": 39, "change_points": False}
    for estimator in ("window", "phase", "cofluctuation"):
        found = []
        for change, cohorts in ((0, STUDIES // 4), (1, STUDIES // 20)):
            hits = 0
            for _ in range(cohorts):
                series = [censored(like(rng, slice(0, 100, 17), change), 0.01, rng) for _ in range(12)]
                result = fluxconn.analyse("dynamics", series, estimator=estimator, **settings)
                hits += result.summary["variable_edges"] > 0
            found.append(f"{hits} of {cohorts}")
        print(f"| `{estimator}` | {' | '.join(found)} |", flush=True)


def conditions(rng):
    from fluxconn.measures.conditions import condition_rows, condition_test
    from fluxconn.plugin.measures import StatePath

    series = [censored(values[:, ::5].copy(), rng.uniform(0, 0.04), rng) for values in REAL]
    result = fluxconn.analyse("dynamics", series, tr=2.5, window=30, surrogates=0, change_points=False)
    paths = [
        StatePath(own["frame"].to_numpy(), own["state"].to_numpy() - 1, np.zeros(len(own)), 2.5)
        for _, own in result.tables["state_paths"].data.groupby("subject")
    ]
    hits = 0
    for _ in range(STUDIES):
        onsets = np.arange(-rng.uniform(0, 200), 400, length := rng.uniform(20, 100))
        events = pd.DataFrame({"onset": onsets, "duration": length, "trial_type": np.arange(len(onsets)) % 2})
        some = [paths[child] for child in rng.choice(len(paths), 20, replace=False)]
        covered = [condition_rows(path.frames, 2.5, events, ["0", "1"]) for path in some]
        hits += condition_test(some, covered, 4, rng)["p_fwe"].min() <= 0.05
    print(f"\nStates of real rest follow a made-up task in {hits} of {STUDIES} studies of 20 children.")


if __name__ == "__main__":
    for study in (change_points, long_runs, variability, conditions):
        study(np.random.default_rng(0))
