"""Each run's departure from the cohort's mean network, in the tangent space at that mean."""

from collections.abc import Callable

import numpy as np

from fluxconn.core.data import Arrays, Series
from fluxconn.estimators._shrinkage import LEDOIT, Shrunk

_TOLERANCE = 1e-4
_MOST_STEPS = 30


class Tangent(Shrunk):
    """The matrix logarithm of a run's correlations, once whitened by the cohort's geometric mean."""

    name = "tangent"
    citations = (
        "Varoquaux G, et al. (2010). Detection of brain functional-connectivity difference in post-stroke "
        "patients using group-level covariance modeling. MICCAI 2010, LNCS 6361:200-208.",
        LEDOIT,
    )

    def estimate(self, series: Series) -> np.ndarray:
        return self._correlations(series)

    def fit(self, networks: np.ndarray) -> Arrays:
        """The geometric mean, by gradient descent from the log-Euclidean one, at Barzilai-Borwein rates."""
        mean = _apply(np.exp, _mean_log(networks, np.eye(networks.shape[-1])))
        # Updated from the left, it carries one step's gradient into the next one's frame, so they compare.
        frame, rate, before = _apply(lambda values: values**-0.5, mean), 1.0, np.zeros_like(mean)
        for _ in range(_MOST_STEPS):
            step = _mean_log(networks, frame)
            if np.abs(step).max() < _TOLERANCE:
                break
            if (bend := np.sum(before * (before - step))) > 0:
                rate = min(rate * np.sum(before**2) / bend, 1.0)
            frame, before = _apply(np.exp, -rate / 2 * step) @ frame, step
        return {"whitening": _apply(np.sqrt, frame.T @ frame)}

    def transform(self, networks: np.ndarray, fitted: Arrays) -> np.ndarray:
        whitening = fitted["whitening"]
        return np.array([_apply(_log, whitening @ network @ whitening) for network in networks])

    def describe(self) -> str:
        return f"Networks were {self._shrunk()}, in the tangent space at their geometric mean."


def _mean_log(networks: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    logs = (_apply(_log, whitening @ network @ whitening.T) for network in networks)
    return sum(logs, np.zeros_like(whitening)) / len(networks)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-12))


def _apply(function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """A function of a symmetric matrix, through its eigenvalues."""
    values, vectors = np.linalg.eigh(np.asarray(matrix, dtype=float))
    return (vectors * function(values)) @ vectors.T
