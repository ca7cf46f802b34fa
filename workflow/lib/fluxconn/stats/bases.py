"""The columns that a covariate, or a function of one, adds to a linear model. Private."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxconn.core.terms import Factor
from fluxconn.stats.term import group_means

HIGHEST_POWER = 5
MOST_SPLINE_DF = 10
"""A more supple curve follows single people."""


def basis_problem(factor: Factor, values: pd.Series) -> str:
    """Why this function of the column cannot be made; empty if it can."""
    if factor.form not in ("power", "spline"):
        return ""
    if not pd.api.types.is_numeric_dtype(values):
        return f'"{factor}" needs numbers, but {factor.column} holds labels.'
    most = HIGHEST_POWER if factor.form == "power" else MOST_SPLINE_DF
    if not 2 <= factor.degree <= most:
        what = "A power" if factor.form == "power" else "A spline's degrees of freedom"
        return f'"{factor}" cannot be fitted. {what} must be from 2 to {most}.'
    if values.nunique() <= factor.degree:
        return (
            f'"{factor}" needs at least {factor.degree + 1} different values of {factor.column}, '
            f"and has {values.nunique()}."
        )
    return ""


def curve_basis(factor: Factor, fitted_to: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Points x columns of a number, its power or its spline.

    A power is taken about the mean, so that the lower powers keep their meaning: the slope at the mean.
    A spline is a natural cubic one, with knots at quantiles of `fitted_to`.
    """
    if factor.form == "power":
        return (at[:, None] - fitted_to.mean()) ** factor.degree
    if factor.form != "spline":
        return at[:, None]
    from formulaic import model_matrix

    formula = f"cr(x, df={factor.degree:d}, constraints='center') - 1"
    spec = model_matrix(formula, pd.DataFrame({"x": fitted_to}), context={}).model_spec
    return np.asarray(spec.get_model_matrix(pd.DataFrame({"x": at})), dtype=float)


def basis(factor: Factor, values: pd.Series, levels: Sequence[object], person: np.ndarray) -> np.ndarray:
    """Runs x columns. levels: those of a column of labels, in order; each but the first gets an indicator."""
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(dtype=float)
        columns = curve_basis(factor, numbers, numbers)
    else:
        columns = 1.0 * (pd.Index(levels).get_indexer(values)[:, None] == np.arange(1, len(levels)))
    if factor.form == "between":
        return group_means(columns, person)[person]
    if factor.form == "within":
        # Measured from each person's first run, a value that never changes leaves exactly zero.
        changes = columns - columns[np.unique(person, return_index=True)[1]][person]
        return changes - group_means(changes, person)[person]
    return columns
