"""Each run's departure from the cohort's mean network, in the tangent space at that mean."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Arrays, Series
from fluxconn.estimators._shrinkage import LEDOIT, Shrunk

# The geometric mean has converged once no entry of the mean logarithm exceeds this: a thousandth of the
# spread of an edge between people. That takes about five steps.
_TOLERANCE = 1e-4
_MOST_STEPS = 30
# At a weight of 1 every run would be the identity, and nothing would be left to compare.
_MOST_SHRINKAGE = 0.9
# Enough to make any correlation matrix invertible.
_LEAST_SHRINKAGE = 1e-6
# The autocorrelation is summed up to this share of a run's length. Longer lags hold mostly noise.
_LONGEST_LAG = 0.25
# Rounding can leave an eigenvalue of a barely shrunk matrix at or below 0.
_SMALLEST_EIGENVALUE = 1e-12


class Tangent(Shrunk):
    """The matrix logarithm of a run's correlations, once whitened by the cohort's mean."""

    name = "tangent"
    citations = (
        "Varoquaux G, et al. (2010). Detection of brain functional-connectivity difference in post-stroke "
        "patients using group-level covariance modeling. MICCAI 2010, LNCS 6361:200-208.",
        LEDOIT,
    )

    mean: Literal["geometric", "arithmetic"] | None = Field(
        None,
        exclude_if=lambda value: value is None,
        description="The mean at which the space touches. `geometric` is nilearn's, and is iterated. Left "
        "out: `arithmetic` in `predict`, and otherwise `geometric`.",
    )
    effective_frames: bool | None = Field(
        None,
        exclude_if=lambda value: value is None,
        description="Raise Ledoit and Wolf's weight as far as autocorrelation makes a run's frames worth "
        "less. Left out: only in `predict`.",
    )

    def estimate(self, series: Series) -> np.ndarray:
        if self.shrinkage or not self.effective_frames:
            return self._correlations(series)
        z = standardise(series.values)
        correlations = z.T @ z / len(z)
        departures = correlations - np.eye(len(correlations))
        # Ledoit and Wolf's weight (2004, lemmas 3.3 and 3.4) is the share of the correlations' squared
        # distance from the identity that is sampling error. They take the frames to be independent.
        fourth_moment = np.mean(np.einsum("fr,fr->f", z, z) ** 2)
        independent_error = (fourth_moment - np.vdot(correlations, correlations)) / len(z)
        error = independent_error * variance_inflation(z, series.frames)
        distance = np.vdot(departures, departures)
        weight = np.clip(error / distance, _LEAST_SHRINKAGE, _MOST_SHRINKAGE) if distance else _MOST_SHRINKAGE
        return np.asarray(correlations - weight * departures)

    def fit(self, networks: np.ndarray) -> Arrays:
        """From runs x regions x regions to `whitening`, the inverse square root of their mean."""
        if self.mean != "arithmetic":
            return {"whitening": _geometric_whitening(networks)}
        whitening = _of_eigenvalues(_inverse_root, networks.mean(axis=0, dtype=float))
        # This mean is chosen for speed. Single precision saves a third, and errs by about 1e-6.
        return {"whitening": whitening.astype(np.float32)}

    def _fitting_seconds_a_value(self) -> float:
        return 0 if self.mean == "arithmetic" else super()._fitting_seconds_a_value()

    def transform(self, networks: np.ndarray, fitted: Arrays) -> np.ndarray:
        """Any number x regions x regions, in the precision of the whitening."""
        whitening = fitted["whitening"]
        networks = networks.astype(whitening.dtype, copy=False)
        return np.array([_of_eigenvalues(_log, whitening @ network @ whitening) for network in networks])

    def describe(self) -> str:
        matrices = self._shrunk()
        if self.effective_frames and not self.shrinkage:
            matrices += " times Bartlett's factor for the run's autocorrelation"
        return f"Networks were {matrices}, in the tangent space at their {self.mean or 'geometric'} mean."


def variance_inflation(z: np.ndarray, frames: np.ndarray) -> float:
    """How many times more a correlation varies than if the frames were independent (Bartlett 1935).

    z: rows x regions, standardised. frames: each row's frame number, so that a lag spans censored frames.
    All regions are given their mean autocorrelation.
    """
    from scipy import fft

    positions = frames - frames[0]
    span = int(positions[-1]) + 1
    lags = int(_LONGEST_LAG * span)
    length = fft.next_fast_len(span + lags, real=True)

    def lagged_sums(values: np.ndarray) -> np.ndarray:
        filled = np.zeros((length, values.shape[1]))
        filled[positions] = values
        spectrum = fft.rfft(filled, axis=0)
        power = np.einsum("fr,fr->f", spectrum, spectrum.conj()).real / values.shape[1]
        return np.asarray(fft.irfft(power, length)[1 : lags + 1])

    pairs = lagged_sums(np.ones((len(z), 1))).round()
    autocorrelation = lagged_sums(z) / np.maximum(pairs, 1)
    return float(1 + 2 * pairs @ autocorrelation**2 / len(z))


def _geometric_whitening(networks: np.ndarray) -> np.ndarray:
    """Found by gradient descent from the log-Euclidean mean, at Barzilai and Borwein's rates."""
    log_euclidean_mean = _of_eigenvalues(np.exp, _mean_log(networks, np.eye(networks.shape[-1])))
    # Updated from the left, it carries one step's gradient into the next one's basis, so that they compare.
    whitening = _of_eigenvalues(_inverse_root, log_euclidean_mean)
    rate, last_gradient = 1.0, np.zeros_like(whitening)
    for _ in range(_MOST_STEPS):
        gradient = _mean_log(networks, whitening)
        if np.abs(gradient).max() < _TOLERANCE:
            break
        curvature = np.sum(last_gradient * (last_gradient - gradient))
        if curvature > 0:
            rate = min(rate * np.sum(last_gradient**2) / curvature, 1.0)
        whitening = _of_eigenvalues(np.exp, -rate / 2 * gradient) @ whitening
        last_gradient = gradient
    return _of_eigenvalues(np.sqrt, whitening.T @ whitening)


def _mean_log(networks: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    logs = (_of_eigenvalues(_log, whitening @ network @ whitening.T) for network in networks)
    return sum(logs, np.zeros_like(whitening)) / len(networks)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, _SMALLEST_EIGENVALUE))


def _inverse_root(values: np.ndarray) -> np.ndarray:
    return values**-0.5


def _of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """A function of a symmetric matrix, in the matrix's own precision."""
    if matrix.dtype == np.float32:  # NumPy would decompose it in double precision.
        from scipy.linalg import eigh

        values, vectors = eigh(matrix, driver="evd", check_finite=False)
    else:
        values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.T
