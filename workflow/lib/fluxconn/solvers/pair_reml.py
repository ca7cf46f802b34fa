"""Regression of distances between scans on differences between people (Tomlinson et al. 2023).

A row is a pair of scans, of one task, from two people. The fixed part has a slope for each covariate
and a column for each scan; the random part, an intercept for each pair of people. The design is never
formed. Rows split into block means (one for each pair of people) and deviations from them:

- The deviations do not depend on the random intercept, and lose their scan effects by centring.
- A block mean of m rows has weight m / (1 + ratio * m), with ratio the intercepts' variance over the
  residual's. That depends only on how many scans the two people have, so sums over groups of people
  with equal counts are enough, and the likelihood costs the same for any number of people.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from fluxconn.core.startup import DEFERRED

DEFERRED.update(["scipy.optimize", "scipy.special"])

# The step of the central differences in a task's variance parameter, which is on a log scale.
_STEP = 1e-3
# That parameter's upper bound, and the value below which the variance counts as zero.
_LARGEST_PARAMETER = 30
_ZERO_PARAMETER = 1e-7


@dataclass(frozen=True)
class Slopes:
    """One task's slopes, with Student's t-test of each."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray

    @property
    def p(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * scipy.special.stdtr(self.df, -np.abs(self.estimate / self.se))


def pair_means(matrix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """People x people: the mean over each two people's scans, with a zero diagonal.

    matrix: scans x scans, with each person's `counts` scans together. Here and below, a matrix that is
        alike for all of a person's scans may come as people x people.
    """
    if len(matrix) == len(counts):
        return matrix * ~np.eye(len(counts), dtype=bool)
    starts = np.cumsum(counts) - counts
    sums = np.add.reduceat(np.add.reduceat(matrix, starts, axis=1), starts, axis=0)
    means = sums / np.outer(counts, counts)
    np.fill_diagonal(means, 0)
    return means


def _deviations(column: np.ndarray, means: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """Scans x scans less their `pair_means`, and 0 within a person. None if that leaves nothing."""
    if len(column) == len(counts):
        return None
    deviations = means.repeat(counts, axis=1).repeat(counts, axis=0)
    np.subtract(column, deviations, out=deviations)
    _zero_within_people(deviations, counts)
    is_rounding = max(deviations.max(), -deviations.min()) <= 1e-13 * np.abs(means).max()
    return None if is_rounding else deviations


def _zero_within_people(matrix: np.ndarray, counts: np.ndarray) -> None:
    for stop, count in zip(np.cumsum(counts), counts, strict=True):
        matrix[stop - count : stop, stop - count : stop] = 0


def without_person_effects(means: np.ndarray) -> np.ndarray:
    """The least-squares residual of people x people, off its zero diagonal, on a column for each person."""
    people = len(means)
    sums = means.sum(axis=1)
    effects = (sums - sums.sum() / (2 * (people - 1))) / (people - 2)
    residual = means - effects - effects[:, None]
    np.fill_diagonal(residual, 0)
    return residual


def centred_parts(
    column: np.ndarray, counts: np.ndarray, scan_effects: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Scans x scans as people x people means, and the deviations from those (None if there are none).

    Both are free of the scans' effects, or else of the overall mean.
    """
    means = pair_means(column, counts)
    off_diagonal = ~np.eye(len(counts), dtype=bool)
    between = (
        without_person_effects(means) if scan_effects else (means - means[off_diagonal].mean()) * off_diagonal
    )
    within = _deviations(column, means, counts)
    if scan_effects and within is not None:
        effects = within.sum(axis=1) / (len(within) - counts.repeat(counts))
        within -= effects
        within -= effects[:, None]
        _zero_within_people(within, counts)
    return between, within


class PairTask:
    """One task's sufficient statistics.

    columns: symmetric scans x scans matrices, one for each covariate and then the distances.
    counts: each person's number of scans, for at least three people.
    """

    def __init__(self, columns: Iterable[np.ndarray], counts: np.ndarray) -> None:
        # For each scan, the number of scans of other people that it is paired with.
        partners = counts.sum() - counts.repeat(counts)
        means = []
        deviations = {}
        scan_parts = []
        totals = []
        for position, column in enumerate(columns):
            block = pair_means(column, counts)
            scan_parts.append(np.zeros(len(partners)))
            deviation = _deviations(column, block, counts)
            if deviation is not None:
                deviations[position] = deviation
                scan_parts[-1] = deviation.sum(axis=1) / np.sqrt(partners)
            level = counts @ block @ counts / partners.sum()
            totals.append(block - level + level * np.eye(len(counts)))
            # Person effects are in the model, so taking them off early only guards the precision.
            means.append(without_person_effects(block))
        self.slopes = len(means) - 1
        self.scans = len(partners)
        self.rows = int(partners.sum()) // 2
        # The most rows that one pair of people has.
        self.most_rows = int(np.prod(np.sort(counts)[-2:]))

        within = np.zeros((len(means), len(means)))
        for first, one in deviations.items():
            for second, other in deviations.items():
                within[first, second] = np.vdot(one, other) / 2
        self._within = within - np.array(scan_parts) @ np.array(scan_parts).T
        flat = np.array(totals).reshape(len(means), -1)
        self.plain_products = within + (flat * np.outer(counts, counts).ravel()) @ flat.T / 2

        # People with the same number of scans form a group, and the sums are kept by pair of groups.
        levels, self._group, self._sizes = np.unique(counts, return_inverse=True, return_counts=True)
        members = [np.flatnonzero(self._group == group) for group in range(len(levels))]
        stacked = np.array(means)
        blocks = [
            [stacked[:, rows][:, :, cols].reshape(len(means), -1) for cols in members] for rows in members
        ]
        self._products = np.array([[block @ block.T / 2 for block in row] for row in blocks])
        self._sums = np.stack([stacked[:, :, cols].sum(axis=2).T for cols in members], axis=1)
        self._block_rows = np.outer(levels, levels)
        self._pairs = (np.outer(self._sizes, self._sizes) - np.diag(self._sizes)) / 2

    def reduced(self, ratio: float) -> tuple[np.ndarray, float]:
        """The columns' weighted cross-products with the scan effects taken out, and the log determinants."""
        weights = self._block_rows / (1 + ratio * self._block_rows)
        sizes = self._sizes
        products = self._within + np.tensordot(weights, self._products, 2)
        log_det = float((self._pairs * np.log1p(ratio * self._block_rows)).sum())
        # The persons' normal equations split into contrasts within each group, and the groups' means.
        sums = np.einsum("ph,phc->pc", weights[self._group], self._sums)
        group_sums = np.array([sums[self._group == group].sum(axis=0) for group in range(len(sizes))])
        diagonal = weights @ sizes - 2 * weights.diagonal()
        contrast = np.where(sizes > 1, diagonal, 1.0)
        centred = sums - (group_sums / sizes[:, None])[self._group]
        between = np.diag(diagonal) + weights * np.sqrt(np.outer(sizes, sizes))
        scaled = group_sums / np.sqrt(sizes)[:, None]
        of_contrasts = (centred / contrast[self._group, None]).T @ centred
        products -= of_contrasts + scaled.T @ np.linalg.solve(between, scaled)
        return products, log_det + float((sizes - 1) @ np.log(contrast) + np.linalg.slogdet(between)[1])


def _solve(products: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Slopes, their variances over the residual variance, the sum of squares, and a log determinant."""
    scale = np.sqrt(products.diagonal()[:-1])
    scaled = products[:-1, :-1] / np.outer(scale, scale)
    inverse = np.linalg.inv(scaled) / np.outer(scale, scale)
    slopes = inverse @ products[:-1, -1]
    squares = max(products[-1, -1] - slopes @ products[:-1, -1], 1e-300)
    return slopes, inverse.diagonal(), squares, np.linalg.slogdet(scaled)[1] + 2 * np.log(scale).sum()


def least_squares(tasks: Sequence[PairTask], scan_effects: bool) -> list[Slopes]:
    """With no random part: a column for each scan, or else an intercept for each task."""
    fits = [_solve(task.reduced(0.0)[0] if scan_effects else task.plain_products) for task in tasks]
    df = sum(task.rows - task.slopes - (task.scans if scan_effects else 1) for task in tasks)
    variance = sum(fit[2] for fit in fits) / df
    return [
        Slopes(slopes, np.sqrt(variance * unit_variances), np.full(len(slopes), float(df)))
        for slopes, unit_variances, _, _ in fits
    ]


def reml(tasks: Sequence[PairTask]) -> tuple[list[Slopes], np.ndarray]:
    """The mixed model with Satterthwaite's df, and each task's variance ratio.

    With one scan a person in every task, the random part is dropped: it cannot be told from the residual.
    """
    if all(task.most_rows == 1 for task in tasks):
        return least_squares(tasks, scan_effects=True), np.zeros(len(tasks))
    df = sum(task.rows - task.slopes - task.scans for task in tasks)
    # A task's parameter is log(1 + ratio * most_rows): 0 at the boundary, and smooth just beyond it.
    curves = [_curve(task) for task in tasks]

    def profile(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope, _ = _derivatives(curves, point)
        squares = value[:, 0].sum()
        gradient = df * slope[:, 0] / squares + slope[:, 1]
        return (df * np.log(squares) + value[:, 1].sum()) / df, gradient / df

    bounds = [(0, _LARGEST_PARAMETER)] * len(tasks)
    options = {"ftol": 1e-15, "gtol": 1e-10}
    point = scipy.optimize.minimize(
        profile, np.ones(len(tasks)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    value, slope, curvature = _derivatives(curves, point)
    variance = value[:, 0].sum() / df

    # The deviance's Hessian in the free parameters and the log residual variance. As in lmerTest, a
    # variance at zero counts as known.
    free = np.flatnonzero(point > _ZERO_PARAMETER)
    hessian = np.diag([*(curvature[free, 0] / variance + curvature[free, 1]), df])
    hessian[-1, :-1] = hessian[:-1, -1] = -slope[free, 0] / variance
    covariance = 2 * np.linalg.pinv(hessian)
    ratios = np.expm1(point) / [task.most_rows for task in tasks]
    results = []
    for position, task in enumerate(tasks):
        slopes, unit_variances, _, _ = _solve(task.reduced(ratios[position])[0])
        gradient = np.zeros((task.slopes, len(hessian)))
        gradient[:, -1] = 1
        gradient[:, :-1][:, free == position] = (slope[position, 2:] / unit_variances)[:, None]
        results.append(
            Slopes(
                slopes,
                np.sqrt(variance * unit_variances),
                2 / ((gradient @ covariance) * gradient).sum(axis=1),
            )
        )
    return results, ratios


def _curve(task: PairTask) -> Callable[[float], np.ndarray]:
    """From a task's parameter to its sum of squares, its log determinant and its slopes' variances."""

    def at(parameter: float) -> np.ndarray:
        products, log_det = task.reduced(np.expm1(parameter) / task.most_rows)
        _, unit_variances, squares, slopes_log_det = _solve(products)
        return np.array([squares, log_det + slopes_log_det, *unit_variances])

    return at


def _derivatives(
    curves: Sequence[Callable[[float], np.ndarray]], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tasks x (squares, log determinant, slopes' variances): values and two central differences."""
    low, middle, high = (
        np.array([curve(at + step) for curve, at in zip(curves, point, strict=True)])
        for step in (-_STEP, 0, _STEP)
    )
    return middle, (high - low) / (2 * _STEP), (high - 2 * middle + low) / _STEP**2
