"""The edges of sums of outer products, without the matrices: half the work, and no second pass."""

import numpy as np

from fluxconn.solvers.compiled import kernel

# A window is flat if its variance is under this share of the run's sum of squares over the window's size.
# Less than that is the rounding of the running sums.
_FLAT = 1e-11


@kernel(True)
def product_edges(values: np.ndarray, starts: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Windows x edges: the sums of the outer products of rows from each start on, weighted by `taper`.

    values: frames x regions. starts: each window's first row. taper: a weight for each row of a window.
    """
    regions = values.shape[1]
    edges = np.empty((len(starts), regions * (regions - 1) // 2), np.float32)
    for row, start in enumerate(starts):
        first_edge = 0
        for first in range(regions - 1):
            out = edges[row, first_edge : first_edge + regions - first - 1]
            weight = np.float32(taper[0] * values[start, first])
            others = values[start, first + 1 :]
            for second in range(len(out)):
                out[second] = weight * others[second]
            for lag in range(1, len(taper)):
                weight = np.float32(taper[lag] * values[start + lag, first])
                others = values[start + lag, first + 1 :]
                for second in range(len(out)):
                    out[second] += weight * others[second]
            first_edge += len(out)
    return edges


def running_edges(values: np.ndarray, size: int) -> np.ndarray:
    """Windows x edges: Pearson's r in every window of `size` rows. A flat region's are 0."""
    values = values - values.mean(axis=0)
    means, scales = np.empty((2, len(values) - size + 1, values.shape[1]))
    least_variances = _FLAT * np.einsum("tr,tr->r", values, values) / size
    _running_moments(values, size, least_variances, np.zeros((2, values.shape[1])), means, scales)
    edges = np.empty((len(means), values.shape[1] * (values.shape[1] - 1) // 2), np.float32)
    _running(values, values[:size].T @ values[:size] / size, size, means, scales, edges)
    return edges


@kernel()
def _running_moments(
    values: np.ndarray,
    size: int,
    least_variances: np.ndarray,
    totals: np.ndarray,
    means: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Sets windows x regions of means, and of 1 / SD. totals: zeros, for the sums of values and squares."""
    for row in range(len(values)):
        window = row - size + 1
        for region in range(values.shape[1]):
            gained = values[row, region]
            lost = values[window - 1, region] if window > 0 else 0.0
            totals[0, region] += gained - lost
            totals[1, region] += gained * gained - lost * lost
            if window >= 0:
                mean = totals[0, region] / size
                variance = totals[1, region] / size - mean * mean
                means[window, region] = mean
                scales[window, region] = 1 / np.sqrt(variance) if variance > least_variances[region] else 0.0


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
        first_edge = 0
        gained = values[row + size - 1]
        lost = values[row - 1 if row else 0]
        step = 1 / size if row else 0.0
        for first in range(regions - 1):
            out = edges[row, first_edge : first_edge + regions - first - 1]
            region_products = products[first, first + 1 :]
            others_gained = gained[first + 1 :]
            others_lost = lost[first + 1 :]
            other_means = means[row, first + 1 :]
            other_scales = scales[row, first + 1 :]
            weight_gained = step * gained[first]
            weight_lost = step * lost[first]
            mean = means[row, first]
            scale = scales[row, first]
            for second in range(len(out)):
                region_products[second] += (
                    weight_gained * others_gained[second] - weight_lost * others_lost[second]
                )
                out[second] = (
                    (region_products[second] - mean * other_means[second]) * scale * other_scales[second]
                )
            first_edge += len(out)
