"""Prewhitening: each region's series is replaced by the errors of its autoregressive prediction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.core.method import Preparation

# The highest order that is tried. After each gap, up to this many frames are only partly filtered.
MAX_ORDER = 10
# An order is tried only if it has this many frames for each coefficient.
_FRAMES_PER_COEFFICIENT = 10
# A band-passed series can be predicted almost exactly, and its errors would then be the file's rounding.
_LEAST_VARIANCE_LEFT = 0.01
# Keeps the filter stable, and the variance that it leaves above 0.
_LARGEST_REFLECTION = 0.9999
# A lag-1 autocorrelation left above this gets a warning. It costs a correlation a sixth of its frames.
_STILL_CORRELATED = 0.3


class Prewhiten(Preparation):
    """Removes autocorrelation. Keeps every frame, and gives series of mean 0 and variance 1."""

    seconds_per_million_values: ClassVar[float] = 0.2

    def apply(self, series: Series) -> Series:
        values, _ = prewhiten(series.values, series.segments())
        warnings = series.warnings
        if np.mean(values[1:] * values[:-1]) > _STILL_CORRELATED:
            warnings += (
                f"Prewhitening left a lag-1 autocorrelation above {_STILL_CORRELATED}, as it does in "
                "low-pass filtered series. A run then holds less information than its length suggests.",
            )
        return replace(series, values=values, warnings=warnings)


def prewhiten(
    values: np.ndarray, segments: Sequence[slice] = (slice(None),), most: int = MAX_ORDER
) -> tuple[np.ndarray, int]:
    """Standardised prediction errors (frames x regions), and the autoregressive order.

    Each region has its own coefficients, by Burg's method. The order minimises BIC summed over regions: a
    common order keeps their filters alike, and with them their correlations. No lag spans two `segments`.
    The k-th frame of a segment is predicted from the k frames before it, until k reaches the order.
    """
    place_in_segment = np.zeros(len(values), dtype=int)
    for segment in segments:
        place_in_segment[segment] = np.arange(len(place_in_segment[segment]))
    forward = standardise(values)
    backward = forward.copy()
    best_errors = forward.copy()
    best_order = 0
    bic = best_bic = log_variance_left = 0.0
    for order in range(1, most + 1):
        rows = np.flatnonzero(place_in_segment >= order)
        if len(rows) < _FRAMES_PER_COEFFICIENT * order:
            break
        forward_errors = forward[rows]
        backward_errors = backward[rows - 1]
        power = np.maximum((forward_errors**2 + backward_errors**2).sum(axis=0), 1e-300)
        reflection = 2 * (forward_errors * backward_errors).sum(axis=0) / power
        reflection = np.clip(reflection, -_LARGEST_REFLECTION, _LARGEST_REFLECTION)
        variance_left = 1 - reflection**2
        log_variance_left += np.log(variance_left).mean()
        if order > 1 and log_variance_left < np.log(_LEAST_VARIANCE_LEFT):
            break
        forward[rows] = (forward_errors - reflection * backward_errors) / np.sqrt(variance_left)
        backward[rows] = (backward_errors - reflection * forward_errors) / np.sqrt(variance_left)
        bic += len(rows) * np.log(variance_left).mean() + np.log(len(rows))
        if bic < best_bic:
            best_errors = forward.copy()
            best_order = order
            best_bic = bic
    return standardise(best_errors), best_order
