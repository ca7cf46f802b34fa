"""Logistic regression with a weighted lasso penalty, along paths and over reweightings of the data.

The objective is the summed negative log-likelihood plus sum(penalty |coefficient|). It is minimised by
proximal quasi-Newton steps: the gradient is exact, while the Hessian comes from a sample of the rows, is
kept up to date by BFGS, and is drawn again only when progress slows. Each fit is a generator that yields the
points it wants evaluated, so that eight fits share each pass over the data.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fluxconn.solvers.binary_data import BinaryData
from fluxconn.solvers.compiled import kernel
from fluxconn.solvers.lanes import LANES
from fluxconn.solvers.quadratic_lasso import quadratic_lasso

RIDGE = 1e-3
"""RIDGE |coefficients|^2 / 2 is added to the objective, so that it has a minimum even under separation."""

# A fit ends when no coefficient moves by this much, in log odds: far less than any standard error.
_TOLERANCE = 5e-4
_MOST_STEPS = 100
# The Hessian is estimated from this many rows for each coefficient, and again after so many steps.
# After so many estimates in one fit, all rows are used. These set only the speed.
_ROWS_PER_COEFFICIENT = 150
_STEPS_PER_HESSIAN = 4
_SAMPLED_HESSIANS = 3
# A path has passed its best lambda when the held-out log-likelihood lies this far below its best, at a
# lambda this many times smaller. That is checked after every few lambdas, which share a pass over the data.
_CLEAR_DROP = 5
_CLEAR_LAMBDA_RATIO = 3
_LAMBDAS_PER_CHECK = 4

# Yields coefficients and weights, and is sent their loss and gradient.
_Job = Generator[tuple[np.ndarray, np.ndarray | None], tuple[float, np.ndarray], None]


@dataclass(frozen=True)
class Paths:
    """coefficients: paths x lambdas x (1 + columns). held_out: paths x lambdas, summed log-likelihoods.

    Both are NaN where a path had stopped. `converged` is false if any fit ran out of steps.
    """

    coefficients: np.ndarray
    held_out: np.ndarray
    converged: bool


def largest_lambda(data: BinaryData, factors: np.ndarray) -> float:
    """The lambda above which no penalised column improves on the intercept alone, on any path."""
    gradient = np.abs(data.evaluate(null_model(data)[None])[1][0, 1:])
    return float(np.divide(gradient, factors, out=np.zeros(factors.shape), where=factors > 0).max())


def fit_paths(
    data: BinaryData, factors: np.ndarray, lambdas: np.ndarray, held_out: BinaryData | None = None
) -> Paths:
    """For each row of `factors` (paths x columns), fit the penalties lambda x factors, with lambda falling.

    With `held_out` data, a path stops once their likelihood has clearly passed its best.
    """
    coefficients = np.full((len(factors), len(lambdas), data.width), np.nan)
    likelihood = np.full(coefficients.shape[:2], np.nan)
    start = null_model(data)
    hessian = _fresh_hessian(data, start, None)
    descents = [_Descent(data, start, hessian) for _ in factors]

    def follow(path: int) -> _Job:
        for first in range(0, len(lambdas), _LAMBDAS_PER_CHECK):
            batch = slice(first, min(first + _LAMBDAS_PER_CHECK, len(lambdas)))
            for step in range(batch.start, batch.stop):
                penalty = np.append(0.0, lambdas[step] * factors[path])
                yield from descents[path].minimise(penalty, coefficients[path, step])
            if held_out is not None:
                likelihood[path, batch] = -held_out.evaluate(coefficients[path, batch], gradient=False)[0]
                best = np.nanargmax(likelihood[path])
                last = batch.stop - 1
                has_dropped = likelihood[path, last] < likelihood[path, best] - _CLEAR_DROP
                if has_dropped and _CLEAR_LAMBDA_RATIO * lambdas[last] <= lambdas[best]:
                    return

    _run(data, map(follow, range(len(factors))))
    return Paths(coefficients, likelihood, all(descent.converged for descent in descents))


def fit_weighted(
    data: BinaryData, penalty: np.ndarray, weights: np.ndarray | None = None, start: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """Fit one penalty (for each column) under each row of `weights` (fits x groups), or once without.

    Returns fits x (1 + columns), and whether all converged. `start` is a guess at the coefficients.
    """
    start = null_model(data) if start is None else start
    hessian = _fresh_hessian(data, start, None)
    weightings = [None] if weights is None else list(weights)
    coefficients = np.empty((len(weightings), data.width))
    converged = []

    def fit(number: int) -> _Job:
        descent = _Descent(data, start, hessian, weightings[number])
        yield from descent.minimise(np.append(0.0, penalty), coefficients[number])
        converged.append(descent.converged)

    _run(data, map(fit, range(len(weightings))))
    return coefficients, all(converged)


def null_model(data: BinaryData) -> np.ndarray:
    """The coefficients of the intercept alone."""
    events = data.outcome.sum()
    return np.append(np.log((events + 0.5) / (data.rows - events + 0.5)), np.zeros(data.width - 1))


def _fresh_hessian(
    data: BinaryData, point: np.ndarray, weights: np.ndarray | None, exact: bool = False
) -> np.ndarray:
    hessian = data.hessian(point, weights, None if exact else _ROWS_PER_COEFFICIENT * data.width)
    # The relative term outweighs single-precision rounding, which could leave it indefinite.
    return hessian + np.diag(RIDGE + 1e-5 * np.diag(hessian))


def _run(data: BinaryData, jobs: Iterable[_Job]) -> None:
    """Drive the jobs to their ends, eight at a time."""
    waiting = ((job, next(job)) for job in jobs)
    running = list(islice(waiting, LANES))
    while running:
        points, weights = zip(*(request for _, request in running), strict=True)
        losses, gradients = data.evaluate(np.array(points), None if weights[0] is None else np.array(weights))
        answered = running
        running = []
        for (job, _), loss, gradient in zip(answered, losses, gradients, strict=True):
            try:
                running.append((job, job.send((loss, gradient))))
            except StopIteration:
                running.extend(islice(waiting, 1))


class _Descent:
    """The last point evaluated, with the loss, gradient and approximate Hessian there."""

    def __init__(
        self, data: BinaryData, start: np.ndarray, hessian: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.data = data
        self.weights = weights
        self.point = start
        self.hessian = hessian.copy()
        self.loss = np.nan
        self.gradient = np.empty(0)
        self.converged = True

    def minimise(self, penalty: np.ndarray, out: np.ndarray) -> _Job:
        """Descend to the minimum under this penalty for each coefficient, and put it in `out`."""
        if np.isnan(self.loss):
            self.loss, self.gradient = yield from self._evaluate(self.point)
        # The loss is summed in single precision, so a rise this small may be rounding.
        rounding = 1e-4 + 1e-7 * self.data.rows
        steps_on_hessian = hessians_drawn = 0
        for _ in range(_MOST_STEPS):
            out[:] = quadratic_lasso(self.hessian, self.gradient, self.point, penalty, _TOLERANCE)
            step = out - self.point
            # The second test ends a fit whose remaining steps are along directions that the data leave free.
            if np.abs(step).max() < _TOLERANCE or step @ self.hessian @ step < 1e-7:
                return
            objective = self.loss + penalty @ np.abs(self.point)
            while True:
                point = self.point + step
                loss, gradient = yield from self._evaluate(point)
                if loss + penalty @ np.abs(point) <= objective + rounding:
                    break
                step /= 3
                steps_on_hessian = _STEPS_PER_HESSIAN
            _bfgs(self.hessian, step, gradient - self.gradient)
            self.point = point
            self.loss = loss
            self.gradient = gradient
            steps_on_hessian += 1
            if steps_on_hessian >= _STEPS_PER_HESSIAN:
                self.hessian = _fresh_hessian(
                    self.data, point, self.weights, exact=hessians_drawn >= _SAMPLED_HESSIANS
                )
                steps_on_hessian = 0
                hessians_drawn = hessians_drawn + 1
        out[:] = self.point
        self.converged = False

    def _evaluate(
        self, point: np.ndarray
    ) -> Generator[tuple[np.ndarray, np.ndarray | None], tuple[float, np.ndarray], tuple[float, np.ndarray]]:
        loss, gradient = yield point, self.weights
        return loss + RIDGE * (point @ point) / 2, gradient + RIDGE * point


def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> None:
    """Update in place, so that hessian @ step = change; but not by a leap, which may be rounding."""
    expected = hessian @ step
    modelled = step @ expected
    observed = step @ change
    if 0.1 * modelled < observed < 10 * modelled:
        _rank_two_update(hessian, change, observed, expected, modelled)


@kernel(True)
def _rank_two_update(
    hessian: np.ndarray, new: np.ndarray, observed: float, old: np.ndarray, modelled: float
) -> None:
    """hessian += outer(new, new) / observed - outer(old, old) / modelled."""
    for j in range(len(new)):
        gained = new[j] / observed
        lost = old[j] / modelled
        for k in range(len(new)):
            hessian[j, k] += gained * new[k] - lost * old[k]
