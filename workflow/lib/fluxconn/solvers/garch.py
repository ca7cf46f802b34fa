"""The two steps of dynamic conditional correlation (Engle 2002), by Gaussian quasi-likelihood.

Both recursions have the form  q[t] = (1 - a - b) mean + a x[t-1] y[t-1] + b q[t-1],  and begin at the mean
wherever `ages` is 0. Each likelihood has two parameters and can have several maxima, so a coarse grid
picks the start and a compass search refines it.
"""

from collections.abc import Callable

import numpy as np

from fluxconn.solvers.compiled import kernel

_MOST_PAIRS = 200
_MOST_PERSISTENT = 0.999
_FINEST_STEP = 2e-3
# The search runs over the logit of a + b, and the logit of a's share in it.
_GRID = np.array([(total, share) for total in (-2.0, 0.5, 2.5, 4.5) for share in (-4.5, -2.5, 0.0, 3.0)])
_COMPASS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)], dtype=float)


def garch_residuals(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Frames x regions of unit variance, each divided by its conditional standard deviation."""
    squares = np.ascontiguousarray(values**2)
    a, b = _search(lambda a, b: _variances(squares, ages, a, b, np.empty((0, 0))), squares.shape[1])
    _variances(squares, ages, a, b, variances := np.empty_like(squares))
    return values / np.sqrt(variances)


def correlation_weights(residuals: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The a and b that suit pairs of regions best (composite likelihood; Pakel et al. 2021)."""
    first, second = np.triu_indices(residuals.shape[1], 1)
    pairs = np.linspace(0, len(first) - 1, min(len(first), _MOST_PAIRS)).astype(int)
    x, y = (np.ascontiguousarray(residuals[:, side[pairs]]) for side in (first, second))
    means = np.array([(x * x).mean(axis=0), (y * y).mean(axis=0), (x * y).mean(axis=0)])
    return np.concatenate(_search(lambda a, b: np.array([_pair_cost(x, y, means, ages, a[0], b[0])]), 1))


def _weights(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total, share = 1 / (1 + np.exp(-points.T))
    return _MOST_PERSISTENT * total * share, _MOST_PERSISTENT * total * (1 - share)


def _search(
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray], problems: int
) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of least cost, for several problems at once."""
    costs = np.array([cost(*_weights(np.tile(point, (problems, 1)))) for point in _GRID])
    points, least, steps = _GRID[costs.argmin(axis=0)], costs.min(axis=0), np.ones((problems, 1))
    for _ in range(25):
        moved = np.zeros(problems, dtype=bool)
        for direction in _COMPASS:
            tried = (points + steps * direction).clip(-12, 12)
            better = (found := cost(*_weights(tried))) < least - 1e-6
            points[better], least[better], moved = tried[better], found[better], moved | better
        steps[~moved] /= 3
        if steps.max() < _FINEST_STEP:
            break
    return _weights(points)


@kernel(True, allocates=True)
def _variances(
    squares: np.ndarray, ages: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Each region's -2 log likelihood, less a constant. Fills `out`, unless that is empty."""
    regions = squares.shape[1]
    variance, product, cost = np.ones(regions), np.ones(regions), np.zeros(regions)
    for frame in range(len(squares)):
        if ages[frame] == 0:
            variance[:] = 1
        if len(out):
            out[frame] = variance
        for region in range(regions):
            now, square = variance[region], squares[frame, region]
            cost[region] += square / now
            product[region] *= now
            variance[region] = 1 + a[region] * (square - 1) + b[region] * (now - 1)
        if frame % 32 == 31:  # One logarithm for many frames.
            cost += np.log(product)
            product[:] = 1
    return cost + np.log(product)


@kernel(True, allocates=True)
def _pair_cost(
    x: np.ndarray, y: np.ndarray, means: np.ndarray, ages: np.ndarray, a: float, b: float
) -> float:
    xx, yy, xy, product, cost = means[0].copy(), means[1].copy(), means[2].copy(), np.ones(x.shape[1]), 0.0
    for frame in range(len(x)):
        if ages[frame] == 0:
            xx[:], yy[:], xy[:] = means[0], means[1], means[2]
        for pair in range(x.shape[1]):
            u, v = x[frame, pair], y[frame, pair]
            r = xy[pair] / np.sqrt(xx[pair] * yy[pair] + 1e-30)
            rest = max(1 - r * r, 1e-8)
            cost += (u * u + v * v - 2 * r * u * v) / rest
            product[pair] *= rest
            xx[pair] = (1 - a - b) * means[0, pair] + a * u * u + b * xx[pair]
            yy[pair] = (1 - a - b) * means[1, pair] + a * v * v + b * yy[pair]
            xy[pair] = (1 - a - b) * means[2, pair] + a * u * v + b * xy[pair]
        if frame % 32 == 31:
            cost += np.log(product).sum()
            product[:] = 1
    return cost + np.log(product).sum()
