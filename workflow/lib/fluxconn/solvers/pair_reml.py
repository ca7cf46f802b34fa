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
from fluxconn.solvers.pair_blocks import PairColumn, PairMatrix, blocks, zero_diagonal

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


class PairTask:
    """One task's sufficient statistics.

    columns: a matrix for each covariate, and then the distances.
    counts: each person's number of scans, for at least three people.
    """

    def __init__(self, columns: Iterable[PairMatrix], counts: np.ndarray) -> None:
        split_columns = [PairColumn(column, counts) for column in columns]
        width = len(split_columns)
        # For each scan, the number of scans of other people that it is paired with.
        partners = counts.sum() - counts.repeat(counts)
        self.slopes = width - 1
        self.scans = len(partners)
        self.rows = int(partners.sum()) // 2
        # The most rows that one pair of people has.
        self.most_rows = int(np.prod(np.sort(counts)[-2:]))
        # People with the same number of scans form a group, and the sums are kept by pair of groups.
        levels, self._group, self._sizes = np.unique(counts, return_inverse=True, return_counts=True)
        self._block_rows = np.outer(levels, levels)
        self._pairs = (np.outer(self._sizes, self._sizes) - np.diag(self._sizes)) / 2
        self._products = np.zeros((len(levels), len(levels), width, width))
        self._sums = np.zeros((len(counts), len(levels), width))

        varying = [position for position, column in enumerate(split_columns) if column.has_deviations]
        within, between = np.zeros((2, width, width))
        for block in blocks(counts):
            totals = []
            residuals = []
            deviations = []
            for column in split_columns:
                means, column_deviations = column.parts(block)
                totals.append(zero_diagonal(means - column.weighted_mean, block.people).ravel())
                # Person effects are in the model, so taking them off early only guards the precision.
                residuals.append(column.without_person_effects(means, block))
                if column_deviations is not None:
                    deviations.append(column_deviations.ravel())
            # Each pair is met from both its ends.
            if varying:
                within[np.ix_(varying, varying)] += np.inner(deviations, deviations) / 2
            between += np.inner(totals * np.outer(counts[block.people], counts).ravel(), totals) / 2
            self._add_by_group(np.array(residuals), block.people)
        scan_parts = np.zeros((width, self.scans))
        for position in varying:
            scan_parts[position] = split_columns[position].deviation_sums / np.sqrt(partners)
        self._within = within - scan_parts @ scan_parts.T
        self.plain_products = within + between

    def _add_by_group(self, residuals: np.ndarray, people: slice) -> None:
        """residuals: columns x these people x all people."""
        for column_group in range(len(self._sizes)):
            with_group = residuals[:, :, self._group == column_group]
            self._sums[people, column_group] = with_group.sum(axis=2).T
            for row_group in np.unique(self._group[people]):
                cell = with_group[:, self._group[people] == row_group].reshape(len(residuals), -1)
                self._products[row_group, column_group] += cell @ cell.T / 2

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
