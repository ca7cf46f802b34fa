"""Do the states come and go within runs, more than they would in stationary series?

Any model divides any run among its states. So each run is decoded with the states of other people, and is
compared with surrogates that have its static connectivity, its spectra and its gaps.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.state_models._fitted import FittedStates, ProjectedRun
from fluxconn.state_models._rows import RunRows, Sample

DRAWS = 1999
MOST_RUNS = 60
"""More runs would cost time, and find only changes too faint to matter."""

# Draws combine the runs' surrogates, so a few of each will do unless the runs themselves are few.
_FEWEST_SURROGATES, _MOST_SURROGATES, _SURROGATES_IN_ALL = 4, 99, 200


def surrogates_of_each(runs: int) -> int:
    return int(np.clip(_SURROGATES_IN_ALL // runs, _FEWEST_SURROGATES, _MOST_SURROGATES))


def state_covariances(sample: Sample, labels: np.ndarray, states: int) -> np.ndarray:
    """States x features x features, of the rows in each state. Zeros where it has fewer than two."""
    covariances = np.zeros((states, sample.rows.shape[1], sample.rows.shape[1]))
    for state in np.flatnonzero(np.bincount(labels, minlength=states) > 1):
        covariances[state] = np.cov(sample.rows[labels == state], rowvar=False)
    return covariances


def resemblance(run: RunRows, fit: FittedStates, covariances: np.ndarray | None) -> np.ndarray:
    """How closely a run follows its path: the correlation, over time, of its rows with their states' centres.

    The run's mean is removed first, so that nothing counts but change within it.
    covariances: of the states. With them, the same for the rows' outer products is a second value.
    """
    if fit.model.nearest_centre:
        run = run.spaced(len(run.chosen))
    rows = run.features()
    if len(rows) < 2:
        return np.zeros(1 if covariances is None else 2)
    lengths = np.array([len(rows)]) if fit.model.nearest_centre else run.stretch_lengths
    labels = fit.decode_centred(ProjectedRun(run.label, fit.project_rows(rows, run.label), lengths))
    members = (labels == np.arange(fit.states)[:, None]).astype(np.float32)
    counts = members.sum(axis=1)
    rows = rows - rows.mean(axis=0)
    squares = np.einsum("rf,rf->r", rows, rows).astype(float)
    values = [_correlation(members @ rows, squares.sum(), fit.centres, counts)]
    if covariances is not None:
        scatter = np.array([rows[labels == state].T @ rows[labels == state] for state in range(fit.states)])
        total = np.sum(squares**2) - np.sum(scatter.sum(axis=0) ** 2) / len(rows)
        flat = fit.states, -1
        values.append(_correlation(scatter.reshape(flat), total, covariances.reshape(flat), counts))
    return np.array(values)


def _correlation(sums: np.ndarray, total_squares: float, patterns: np.ndarray, counts: np.ndarray) -> float:
    """sums, patterns: states x features. total_squares: of the rows about their mean. counts: of rows."""
    departures = patterns - np.average(patterns, axis=0, weights=counts)
    scale = total_squares * (counts @ (departures**2).sum(axis=1))
    if np.count_nonzero(counts) < 2 or scale <= 0:
        return 0.0
    return float(np.sum(sums * departures) / np.sqrt(scale))


def within_run_p(resemblances: Sequence[np.ndarray], halves: np.ndarray, rng: np.random.Generator) -> float:
    """resemblances: for each run, (the run, then its surrogates) x statistics. halves: each run's half.

    A draw takes each run, or one of its surrogates, at random, which makes the test exact. Each half was
    decoded with the other's states, so the two are not independent: the p is Bonferroni's, over the halves
    and the statistics.
    """
    every = np.array(resemblances)
    p_values = []
    for half in np.unique(halves):
        runs = every[halves == half]
        picks = rng.integers(runs.shape[1], size=(DRAWS, len(runs)))
        null = runs[np.arange(len(runs)), picks].sum(axis=1)
        reached = (null >= runs[:, 0].sum(axis=0) - 1e-9).sum(axis=0)
        p_values += list((1 + reached) / (1 + DRAWS))
    return float(min(1, len(p_values) * min(p_values)))
