"""The fitted curve of a covariate that has a power or a spline. Private."""

from dataclasses import dataclass

import numpy as np
import scipy

from fluxconn.stats.bases import curve_basis
from fluxconn.stats.design import Design
from fluxconn.stats.term import Term, group_sums

_POINTS = 100


@dataclass(frozen=True, eq=False)
class Curve:
    """grid, fitted, low, high: the curve and its pointwise 95% band, with the other terms at their means.

    x, adjusted: each run's covariate, and its value less the other terms' and the blocks' effects.
    """

    grid: np.ndarray
    fitted: np.ndarray
    low: np.ndarray
    high: np.ndarray
    x: np.ndarray
    adjusted: np.ndarray


def curve_terms(design: Design) -> dict[str, list[str]]:
    """For each column that has a power or a spline, the terms that make its curve."""
    by_column: dict[str, list[str]] = {}
    for term in design._columns:
        first, *others = design._factors(term)
        if not others and first.form in ("plain", "power", "spline"):
            by_column.setdefault(first.column, []).append(term)
    return {column: terms for column, terms in by_column.items() if terms != [column]}


def fitted_curve(design: Design, column: str, values: np.ndarray) -> Curve:
    """By least squares over the runs. values: one feature's, for each run; NaN is no value.

    The band is from the sandwich variance, with each person's or family's runs as one cluster.
    """
    terms, present = curve_terms(design)[column], np.isfinite(values)
    x = design.table[column].to_numpy(dtype=float)
    grid = np.linspace(x[present].min(), x[present].max(), _POINTS)
    at_runs = design._stacked(terms)[present]
    at_grid = np.hstack([curve_basis(design._factors(term)[0], x, grid) for term in terms])
    centre, scale = at_runs.mean(axis=0), at_runs.std(axis=0)
    at_runs, at_grid = (at_runs - centre) / scale, (at_grid - centre) / scale

    others = design._stacked([term for term in design._columns if term not in terms])[present]
    blocks = np.zeros(len(x)) if design.blocks is None else np.asarray(design.blocks)
    clusters = design._family[design.person][present]
    fit = Term(at_runs, others, blocks[present], clusters, design.person[present], None).whole
    basis, remainder = fit.residuals(at_runs), fit.residuals(values[present, None].astype(float))[:, 0]
    solver = np.linalg.pinv(basis, rcond=1e-7)
    slopes = solver @ remainder
    residuals = remainder - basis @ slopes

    units = fit.clusters.max() + 1
    scores = group_sums(solver.T * residuals[:, None], fit.clusters) @ at_grid.T
    variance = (scores**2).sum(axis=0) * len(residuals) / max(fit.df, 1) + residuals.var() / units
    margin = scipy.special.stdtrit(max(min(fit.df, units - 1), 1), 0.975) * np.sqrt(variance)
    mean = values[present].mean()
    fitted = mean + at_grid @ slopes
    return Curve(
        grid, fitted, fitted - margin, fitted + margin, x[present], mean + at_runs @ slopes + residuals
    )
