"""The base of the estimators that need an invertible correlation matrix."""

import numpy as np
from pydantic import Field

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.core.estimator import Estimator

LEDOIT = (
    "Ledoit O, Wolf M (2004). A well-conditioned estimator for large-dimensional covariance matrices. "
    "Journal of Multivariate Analysis 88:365-411."
)

# Keeps the matrix invertible where Ledoit and Wolf's weight comes out as 0.
_LEAST_WEIGHT = 1e-6


class Shrunk(Estimator):
    handles_gaps = True

    shrinkage: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The weight of the identity in each correlation matrix. Left out: Ledoit and Wolf's.",
    )

    def _correlations(self, series: Series) -> np.ndarray:
        from sklearn.covariance import ledoit_wolf_shrinkage

        z = standardise(series.values)
        weight = self.shrinkage or max(ledoit_wolf_shrinkage(z, assume_centered=True), _LEAST_WEIGHT)
        return (1 - weight) * (z.T @ z) / len(z) + weight * np.eye(z.shape[1])

    def _shrunk(self) -> str:
        weight = f"{self.shrinkage:g}" if self.shrinkage else "Ledoit and Wolf's weight"
        return f"correlation matrices shrunk towards the identity by {weight}"
