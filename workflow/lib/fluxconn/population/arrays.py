"""Small array steps that the population methods share."""

import numpy as np
import pandas as pd

from fluxconn.correlation import standardise, to_partial
from fluxconn.data import Series, rows_of
from fluxconn.inference.permutation import design_columns


def design_matrix(covariates: pd.DataFrame) -> np.ndarray:
    """An intercept, and the covariates' columns with mean 0 and variance 1."""
    blocks = map(standardise, design_columns(covariates).values())
    return np.column_stack([np.ones(len(covariates)), *blocks])


def autocorrelations(values: np.ndarray, lags: int = 10) -> np.ndarray:
    """Lags x regions, from lag 1, of standardised frames x regions."""
    return np.array([(values[lag:] * values[:-lag]).sum(axis=0) for lag in range(1, lags + 1)]) / len(values)


def own_network(values: np.ndarray, partial: bool) -> np.ndarray:
    """The correlations of frames x regions, or partial correlations with a ridge of regions / frames."""
    rows, regions = values.shape
    standard = standardise(values)
    matrix = standard.T @ standard / rows
    return to_partial(matrix + regions / rows * np.eye(regions)) if partial else matrix


def halves(series: Series) -> tuple[Series, Series]:
    """A run's first and second half, with a few frames left out between them for autocorrelation."""
    middle = len(series.frames) // 2
    return rows_of(series, slice(middle)), rows_of(series, slice(middle + min(10, middle // 5), None))
