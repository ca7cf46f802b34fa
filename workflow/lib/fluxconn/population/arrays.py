"""Small array steps that the population methods share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.data import Series
from fluxconn.inference.permutation import design_columns
from fluxconn.preprocess.prewhiten import standardise


def as_series(values: np.ndarray | Series) -> Series:
    """Frames x regions as a Series. A row of NaN is a censored frame."""
    if isinstance(values, Series):
        return values
    kept = np.flatnonzero(~np.isnan(values).all(axis=1))
    return Series(np.asarray(values, dtype=float)[kept], kept, np.nan)


def parts(series: Series) -> np.ndarray:
    """For each row, which of the joined runs it belongs to."""
    return np.searchsorted(series.joins, series.frames, side="right")


def design_matrix(covariates: pd.DataFrame) -> np.ndarray:
    """An intercept, and the covariates' columns with mean 0 and variance 1."""
    blocks = [
        (block - block.mean(axis=0)) / block.std(axis=0) for block in design_columns(covariates).values()
    ]
    return np.column_stack([np.ones(len(covariates)), *blocks])


def to_correlation(covariances: np.ndarray) -> np.ndarray:
    """Scale ... x regions x regions to a unit diagonal."""
    scale = np.sqrt(np.einsum("...rr->...r", covariances))
    return covariances / (scale[..., :, None] * scale[..., None, :])


def to_partial(covariances: np.ndarray) -> np.ndarray:
    """The partial correlations of ... x regions x regions."""
    return 2 * np.eye(covariances.shape[-1]) - to_correlation(np.linalg.inv(covariances))


def rows_of(series: Series, rows: slice | np.ndarray) -> Series:
    """The series with only these rows, as if the others were censored."""
    return replace(series, values=series.values[rows], frames=series.frames[rows])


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
