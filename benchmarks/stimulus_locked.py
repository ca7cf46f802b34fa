"""Stimulus-locked networks: CLIME against HiGHS, and the whole analysis

The size is that of Tan et al.: 17 subjects, 945 frames, 172 regions, 26 times and 500 draws. HiGHS is tuned
(bounded slacks, no presolve), timed on every twelfth column and scaled up. The gap is between the objectives.
CLIME's limit is two products with the basis for each entry that joins it, at the rate of a matrix product.
"""

import cProfile
import pstats
import time

import numpy as np
from harness import QUICK, cpu_seconds, matrix_rate, table
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

import fluxconn
from fluxconn.methods.stimulus_locked.covariance import default_bandwidth, frame_products, kernel, standardise
from fluxconn.papers.simulate.tan import simulate
from fluxconn.solvers.clime import clime_path

SUBJECTS, FRAMES, REGIONS, TR = 17, 945, 172, 1.5
SETTINGS = {"degree": 15, "grid": 26, "draws": 500, "lambda_scale": "cv"}
SAMPLED_COLUMNS = range(0, REGIONS, 12)


def cohort(noise=0.25):
    """As autocorrelated as fMRI. The inter-subject correlation is about 0.3, or 0.1 with a `noise` of 1."""
    rng = np.random.default_rng(0)
    return simulate(rng, FRAMES, REGIONS, 15, subjects=SUBJECTS, noise=noise, lag_one=0.7, even=True).data


def highs(matrix, level):
    """With bounded slacks and no presolve, which is quicker than the textbook form with 2d inequalities."""
    d = len(matrix)
    problem = {
        "c": np.r_[np.ones(2 * d), np.zeros(d)],
        "A_eq": np.hstack([matrix, -matrix, -np.eye(d)]),
        "bounds": [(0, None)] * (2 * d) + [(-level, level)] * d,
        "options": {"presolve": False},
    }
    return [linprog(b_eq=np.eye(d)[j], **problem).fun for j in SAMPLED_COLUMNS]


def clime():
    matrix = frame_products(standardise(cohort(noise=1))).covariance(0.5, default_bandwidth(FRAMES))
    clime_path(matrix, 0.9)
    for level in (0.34, 0.2, 0.1):
        ours, path = cpu_seconds(lambda level=level: clime_path(matrix, level))
        theirs, expected = cpu_seconds(lambda level=level: highs(matrix, level), 1 if QUICK else 3)
        theirs *= REGIONS / len(SAMPLED_COLUMNS)
        sizes = np.count_nonzero(path.columns[0], axis=0)
        yield {
            "Lambda": level,
            "Non-zeros in a column": np.count_nonzero(path.columns) / REGIONS,
            "fluxconn, s": ours,
            "HiGHS, s": theirs,
            "Ratio": theirs / ours,
            "Of the limit": f"{2 * REGIONS * (sizes * (sizes + 1)).sum() / matrix_rate() / ours:.0%}",
            "Gap": f"{np.abs(np.abs(path.columns[0]).sum(axis=0)[SAMPLED_COLUMNS] - expected).max():.0e}",
        }


def whole():
    data = cohort()
    fluxconn.analyse("stimulus_locked", data[:, :, :10], tr=TR, grid=1)
    profiler = cProfile.Profile(time.process_time)
    profiler.runcall(fluxconn.analyse, "stimulus_locked", data, tr=TR, **SETTINGS)
    stats = pstats.Stats(profiler).get_stats_profile().func_profiles
    z, bandwidth = np.linspace(0, 1, FRAMES), default_bandwidth(FRAMES)
    frames = sum(np.count_nonzero(kernel(z, at, bandwidth)) for at in np.linspace(0, 1, SETTINGS["grid"]))
    rate = frames * REGIONS * (REGIONS - 1) * SETTINGS["draws"] / stats["_multiply"].cumtime
    yield {
        "Whole analysis, s": stats["analyse"].cumtime,
        "Cross-validation, s": stats["fold_errors"].cumtime,
        "The bootstrap's product, s": stats["_multiply"].cumtime,
        "Its share of the peak rate": f"{rate / matrix_rate(np.float32):.0%}",
    }


if __name__ == "__main__":
    with threadpool_limits(1):
        table(list(clime()))
        if not QUICK:
            table(list(whole()))
