"""Least squares of each frame on the one before, and two tests of its coefficients. Rows are sources."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy.special import stdtr

from fluxconn.core.correlation import standardise
from fluxconn.plugin import InputError, Series
from fluxconn.stats.permutation import max_statistic_p

# The published test's shuffles. They give only each coefficient's spread, so few will do.
SHUFFLES = 100
# An eigenvalue under this share of the largest is rounding.
_RANK_TOLERANCE = 1e-9
_DRAWS_AT_ONCE = 100


def lagged_rows(series: Series) -> np.ndarray:
    """The rows that the next row follows with no gap."""
    return np.concatenate([np.arange(segment.start, segment.stop - 1) for segment in series.segments()])


def moments(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """2 x regions x regions: the products of these rows with themselves, and with the next rows."""
    before = values[rows]
    return np.array([before.T @ before, before.T @ values[rows + 1]])


def coefficients(pooled: np.ndarray) -> np.ndarray:
    """Sources x targets, from the summed `moments`."""
    eigenvalues = np.linalg.eigvalsh(pooled[0])
    rank = np.sum(eigenvalues > _RANK_TOLERANCE * eigenvalues[-1])
    if rank < len(eigenvalues):
        raise InputError(
            f"The {len(eigenvalues)} regions span only {rank} dimensions, so their effects cannot be told "
            "apart. Use more subjects or fewer regions, and none that copies others."
        )
    return np.linalg.solve(*pooled)


def sign_flip_p(by_subject: Sequence[np.ndarray], pooled: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Family-wise p of each coefficient off the diagonal, from each subject's `moments`.

    A subject's score for a coefficient is the product of the source, less what the other sources explain of
    it, with the target's residual when that coefficient is 0. Whole subjects' scores are given the random
    `signs` (draws x subjects), which keeps all dependence over time and between regions.
    """
    inverse = np.linalg.inv(pooled[0])
    fitted = coefficients(pooled)
    off_diagonal = ~np.eye(len(fitted), dtype=bool)
    scores = np.empty((len(by_subject), off_diagonal.sum()), dtype=np.float32)
    for row, (gram, lagged) in enumerate(by_subject):
        share = np.sum(inverse @ gram * inverse, axis=1) / inverse.diagonal()
        scores[row] = (inverse @ (lagged - gram @ fitted) + share[:, None] * fitted)[off_diagonal]
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-30)
    blocks = np.array_split(signs.astype(np.float32), ceil(len(signs) / _DRAWS_AT_ONCE))
    maxima = np.concatenate([np.abs(block @ scores).max(axis=1) for block in blocks])
    p = np.full(fitted.shape, np.nan)
    # The margin lets a draw of equal signs tie with the data in single precision.
    p[off_diagonal] = max_statistic_p(np.abs(scores.sum(axis=0)) * (1 - 1e-5), maxima)
    return p


def shuffled_p(runs: Sequence[Series], fitted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uncorrected p, against fits in which each region's series are dealt among the runs on their own.

    The runs have the same frames. The tails needed lie far beyond the shuffles, so each coefficient's null
    is taken as normal, with their mean square.
    """
    stack = np.array([standardise(series.values).T for series in runs])
    rows = lagged_rows(runs[0])
    regions = np.arange(len(fitted))
    squares = np.zeros_like(fitted)
    for _ in range(SHUFFLES):
        # For each new run and region, the run that it is taken from.
        sources = rng.random(stack.shape[:2]).argsort(axis=0)
        pooled = np.sum([moments(stack[run_sources, regions].T, rows) for run_sources in sources], axis=0)
        squares += coefficients(pooled) ** 2
    p = 2 * stdtr(SHUFFLES, -np.abs(fitted) / np.sqrt(squares / SHUFFLES))
    np.fill_diagonal(p, np.nan)
    return p
