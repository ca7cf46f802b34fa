"""Pearson's correlation over a whole run."""

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.core.estimator import Estimator


class Pearson(Estimator):
    """Pearson's correlation over the kept frames."""

    name = "pearson"
    correlation = True
    handles_gaps = True

    def estimate(self, series: Series) -> np.ndarray:
        z = standardise(series.values)
        return z.T @ z / len(z)

    def describe(self) -> str:
        return "Networks were Pearson correlations between regions."
