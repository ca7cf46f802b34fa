"""The edges of sums of outer products, without the matrices: half the work, and no second pass."""

import numpy as np

from fluxconn.solvers.compiled import kernel


@kernel(True, allocates=True)
def product_edges(values: np.ndarray, starts: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Starts x edges: the sums of the outer products of rows from each start on, weighted by `taper`."""
    regions = values.shape[1]
    edges = np.empty((len(starts), regions * (regions - 1) // 2), np.float32)
    for row, start in enumerate(starts):
        at = 0
        for first in range(regions - 1):
            out = edges[row, at : at + regions - first - 1]
            weight, others = np.float32(taper[0] * values[start, first]), values[start, first + 1 :]
            for second in range(len(out)):
                out[second] = weight * others[second]
            for lag in range(1, len(taper)):
                weight = np.float32(taper[lag] * values[start + lag, first])
                others = values[start + lag, first + 1 :]
                for second in range(len(out)):
                    out[second] += weight * others[second]
            at += len(out)
    return edges


def running_edges(values: np.ndarray, size: int) -> np.ndarray:
    """Windows x edges: Pearson's r in every window of `size` rows. A flat region's are 0."""
    values = values - values.mean(axis=0)
    totals = np.cumsum(np.pad([values, values**2], ((0, 0), (1, 0), (0, 0))), axis=1)
    means, squares = (totals[:, size:] - totals[:, :-size]) / size
    variances = squares - means**2
    scales = 1 / np.sqrt(np.where(variances > 1e-11 * totals[1, -1] / size, variances, np.inf))
    edges = np.empty((len(means), values.shape[1] * (values.shape[1] - 1) // 2), np.float32)
    _running(values, values[:size].T @ values[:size] / size, size, means, scales, edges)
    return edges


@kernel(True)
def _running(
    values: np.ndarray,
    products: np.ndarray,
    size: int,
    means: np.ndarray,
    scales: np.ndarray,
    edges: np.ndarray,
) -> None:
    """`products` starts as the first window's mean products, and gains a row and loses one at each step."""
    regions = values.shape[1]
    for row in range(len(means)):
        at, gained, lost = 0, values[row + size - 1], values[row - 1 if row else 0]
        step = 1 / size if row else 0.0
        for first in range(regions - 1):
            out, own = edges[row, at : at + regions - first - 1], products[first, first + 1 :]
            new, old = gained[first + 1 :], lost[first + 1 :]
            centres, factors = means[row, first + 1 :], scales[row, first + 1 :]
            up, down = step * gained[first], step * lost[first]
            mean, scale = means[row, first], scales[row, first]
            for second in range(len(out)):
                own[second] += up * new[second] - down * old[second]
                out[second] = (own[second] - mean * centres[second]) * scale * factors[second]
            at += len(out)
