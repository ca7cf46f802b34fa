"""The two steps of dynamic conditional correlation (Engle 2002), by Gaussian quasi-likelihood.

Both recursions have the form  q[t] = (1 - a - b) mean + a x[t-1] y[t-1] + b q[t-1],  and begin at the mean
wherever `ages` is 0. Each likelihood has two parameters and can have several maxima, so a coarse grid
picks the start and a compass search refines it.
"""

from collections.abc import Callable

import numpy as np

from fluxconn.solvers.compiled import kernel

# Two parameters are well fixed by this many pairs of regions, spread over all of them.
_MOST_PAIRS = 200
# a + b stays under 1, so that the recursion is stationary.
_MOST_PERSISTENT = 0.999
# The search ends at this step, in logits, or after so many rounds. A smaller gain in cost is rounding.
_FINEST_STEP = 2e-3
_MOST_ROUNDS = 25
_LEAST_GAIN = 1e-6
_LARGEST_LOGIT = 12
# One logarithm is taken for the product over so many frames, which is too few to overflow.
_FRAMES_PER_LOGARITHM = 32
# The search runs over the logit of a + b, and the logit of a's share in it.
_GRID = np.array([(total, share) for total in (-2.0, 0.5, 2.5, 4.5) for share in (-4.5, -2.5, 0.0, 3.0)])
_COMPASS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)], dtype=float)


def garch_residuals(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Frames x regions of unit variance, each divided by its conditional standard deviation.

    ages: for each frame, the number of frames since the run's start or its last gap.
    """
    squares = np.ascontiguousarray(values**2)
    no_output = np.empty((0, 0))
    a, b = _search(lambda a, b: _variance_costs(squares, ages, a, b, no_output), squares.shape[1])
    variances = np.empty_like(squares)
    _variance_costs(squares, ages, a, b, variances)
    return values / np.sqrt(variances)


def correlation_weights(residuals: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The a and b that suit pairs of regions best (composite likelihood; Pakel et al. 2021)."""
    first, second = np.triu_indices(residuals.shape[1], 1)
    pairs = np.linspace(0, len(first) - 1, min(len(first), _MOST_PAIRS)).astype(int)
    x, y = (np.ascontiguousarray(residuals[:, side[pairs]]) for side in (first, second))
    means = np.array([(x * x).mean(axis=0), (y * y).mean(axis=0), (x * y).mean(axis=0)])
    return np.concatenate(_search(lambda a, b: np.array([_pair_cost(x, y, means, ages, a[0], b[0])]), 1))


def _weights(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From points of the search (problems x 2) to each problem's a and b."""
    total, share = 1 / (1 + np.exp(-points.T))
    return _MOST_PERSISTENT * total * share, _MOST_PERSISTENT * total * (1 - share)


def _search(
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray], problems: int
) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of least cost, for several problems at once."""
    costs = np.array([cost(*_weights(np.tile(point, (problems, 1)))) for point in _GRID])
    points = _GRID[costs.argmin(axis=0)]
    least_costs = costs.min(axis=0)
    steps = np.ones((problems, 1))
    for _ in range(_MOST_ROUNDS):
        moved = np.zeros(problems, dtype=bool)
        for direction in _COMPASS:
            trials = (points + steps * direction).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
            trial_costs = cost(*_weights(trials))
            better = trial_costs < least_costs - _LEAST_GAIN
            points[better] = trials[better]
            least_costs[better] = trial_costs[better]
            moved |= better
        steps[~moved] /= 3
        if steps.max() < _FINEST_STEP:
            break
    return _weights(points)


@kernel(True)
def _variance_costs(
    squares: np.ndarray, ages: np.ndarray, a: np.ndarray, b: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Each region's -2 log likelihood, less a constant. Fills frames x regions `variances`, unless empty."""
    regions = squares.shape[1]
    variance = np.ones(regions)
    product = np.ones(regions)
    cost = np.zeros(regions)
    for frame in range(len(squares)):
        if ages[frame] == 0:
            variance[:] = 1
        if len(variances):
            variances[frame] = variance
        for region in range(regions):
            current = variance[region]
            square = squares[frame, region]
            cost[region] += square / current
            product[region] *= current
            variance[region] = 1 + a[region] * (square - 1) + b[region] * (current - 1)
        if (frame + 1) % _FRAMES_PER_LOGARITHM == 0:
            cost += np.log(product)
            product[:] = 1
    return cost + np.log(product)


@kernel(True)
def _pair_cost(
    x: np.ndarray, y: np.ndarray, means: np.ndarray, ages: np.ndarray, a: float, b: float
) -> float:
    """The pairs' summed -2 log likelihood, less a constant.

    x, y: frames x pairs, the two regions of each. means: 3 x pairs, the means of x x, y y and x y.
    """
    xx = means[0].copy()
    yy = means[1].copy()
    xy = means[2].copy()
    product = np.ones(x.shape[1])
    cost = 0.0
    for frame in range(len(x)):
        if ages[frame] == 0:
            xx[:] = means[0]
            yy[:] = means[1]
            xy[:] = means[2]
        for pair in range(x.shape[1]):
            u = x[frame, pair]
            v = y[frame, pair]
            r = xy[pair] / np.sqrt(xx[pair] * yy[pair] + 1e-30)
            unexplained = max(1 - r * r, 1e-8)
            cost += (u * u + v * v - 2 * r * u * v) / unexplained
            product[pair] *= unexplained
            xx[pair] = (1 - a - b) * means[0, pair] + a * u * u + b * xx[pair]
            yy[pair] = (1 - a - b) * means[1, pair] + a * v * v + b * yy[pair]
            xy[pair] = (1 - a - b) * means[2, pair] + a * u * v + b * xy[pair]
        if (frame + 1) % _FRAMES_PER_LOGARITHM == 0:
            cost += np.log(product).sum()
            product[:] = 1
    return cost + np.log(product).sum()
