"""The scores of Kundu et al., and the plain estimates that every table of accuracy shows beside them.

A network estimate is an array of frames x edges.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.core.networks import window_correlations

WINDOW = 41
"""The sliding window from which the authors' code starts, in frames."""

EDGE_THRESHOLD = 0.05
"""The paper's: a smaller partial correlation is no edge."""


def matched(found: Sequence[int] | np.ndarray, true: Sequence[int] | np.ndarray, tolerance: int) -> int:
    """The most pairs of a found and a true point within `tolerance` frames, using each point once."""
    waiting, pairs = sorted(found, reverse=True), 0
    for point in sorted(true):
        while waiting and waiting[-1] < point - tolerance:
            waiting.pop()
        if waiting and waiting[-1] <= point + tolerance:
            waiting.pop()
            pairs += 1
    return pairs


def change_point_scores(
    found: Sequence[np.ndarray], true: Sequence[np.ndarray], tolerance: int = 2
) -> tuple[float, float]:
    """Sensitivity (NaN if nothing changes), and false points for each series: a subject's, or an edge's."""
    hits = sum(matched(ours, theirs, tolerance) for ours, theirs in zip(found, true, strict=True))
    total = sum(map(len, true))
    return hits / total if total else np.nan, (sum(map(len, found)) - hits) / len(found)


def edge_change_points(network: np.ndarray) -> list[np.ndarray]:
    """Where each edge of a true, piecewise constant network jumps."""
    return [np.flatnonzero(jumps) + 1 for jumps in np.abs(np.diff(network, axis=0)).T > 1e-9]


def squared_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((np.asarray(estimate, dtype=float) - truth) ** 2))


def f1_over_time(partial: np.ndarray, true_partial: np.ndarray) -> np.ndarray:
    """Each frame's F1, where an edge is found if its partial correlation is beyond the threshold."""
    found, true = np.abs(partial) > EDGE_THRESHOLD, np.abs(true_partial) > 1e-9
    sizes = found.sum(axis=1) + true.sum(axis=1)
    return np.where(sizes > 0, 2 * (found & true).sum(axis=1) / np.maximum(sizes, 1), 1.0)


def clustering_error(found: np.ndarray, true: np.ndarray) -> float:
    """The share of subjects left over by the best one-to-one matching of clusters."""
    from scipy.optimize import linear_sum_assignment

    shares = _joint_shares(found, true)
    return round(float(1 - shares[linear_sum_assignment(shares, maximize=True)].sum()), 12)


def variation_of_information(found: np.ndarray, true: np.ndarray) -> float:
    """Meila's distance between two clusterings, in nats."""
    shares = _joint_shares(found, true)
    rows, columns = np.nonzero(shares)
    joint = shares[rows, columns]
    return float(joint @ np.log(shares.sum(axis=1)[rows] * shares.sum(axis=0)[columns] / joint**2))


def plain_estimates(series: np.ndarray) -> dict[str, np.ndarray]:
    """Zero, the static correlation, and a centred window of 41 frames that stops at the ends of the run."""
    static = edges_of(np.corrcoef(series, rowvar=False))
    shape, width = (len(series), len(static)), min(WINDOW, len(series))
    starts = np.clip(np.arange(len(series)) - width // 2, 0, len(series) - width)
    return {
        "zero": np.zeros(shape),
        "static": np.broadcast_to(static, shape),
        "sliding window": edges_of(window_correlations(series, starts, np.ones(width))),
    }


def _joint_shares(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    return pd.crosstab(found, true, normalize=True).to_numpy()
