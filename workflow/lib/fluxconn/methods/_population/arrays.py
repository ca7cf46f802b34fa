"""Small array steps that the population methods share."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of, own_network, standardise
from fluxconn.core.data import Series, rows_of
from fluxconn.stats.permutation import design_columns

# Left out between a run's halves, so that autocorrelation does not tie them: 10 frames, or a fifth of a half.
_GAP_FRAMES = 10
_GAP_DIVISOR = 5
# Keeps Fisher's z finite for identical regions.
LARGEST_CORRELATION = 0.9999


def design_matrix(covariates: pd.DataFrame) -> np.ndarray:
    """An intercept, and the covariates' columns with mean 0 and variance 1."""
    blocks = map(standardise, design_columns(covariates).values())
    return np.column_stack([np.ones(len(covariates)), *blocks])


def halves(series: Series) -> tuple[Series, Series]:
    """A run's first and second half, with a few frames left out between them."""
    middle = len(series.frames) // 2
    gap = min(_GAP_FRAMES, middle // _GAP_DIVISOR)
    return rows_of(series, slice(middle)), rows_of(series, slice(middle + gap, None))


def fisher_edges(values: np.ndarray, partial: bool) -> np.ndarray:
    """Fisher's z of each edge's correlation, or partial correlation, over frames x regions."""
    return np.arctanh(edges_of(own_network(values, partial)).clip(-LARGEST_CORRELATION, LARGEST_CORRELATION))
