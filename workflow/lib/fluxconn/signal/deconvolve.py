"""Haemodynamic deconvolution by temporal total activation (Karahanoglu et al. 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import ClassVar

import numpy as np

from fluxconn.core.data import Series, usable_regions
from fluxconn.core.errors import InputError
from fluxconn.core.method import Preparation
from fluxconn.core.wording import count

# The inverse of the linearised balloon model, per second.
_ZEROS = np.array([-1.020408, -3.092146, -0.324675 + 0.548717j, -0.324675 - 0.548717j])
_POLE = -11.898107

LAMBDA_BOUNDS = (1.0, 4.0)
"""Lambda's range, in units of the noise level.

The noise estimate runs 17% low, so matching the residual to it fits part of the noise. Below a TR of 1 s the
inverse filter amplifies that part until it swamps the activity. The upper bound keeps a noisy region from
going flat.
"""

# The least noise level, in standard deviations of the series, so that lambda is never 0.
_NOISE_FLOOR = 1e-3
# A region was low-pass filtered if its RMS near the Nyquist frequency is under this share of white noise's.
# Differences of this order isolate that band. The warning is given above this share of such regions.
_FILTERED_BELOW = 0.04
_ROUGHNESS_ORDER = 12
_MOST_FILTERED_REGIONS = 0.25
# A run that keeps a smaller share of its frames than this gets a warning.
_LEAST_FRAMES_KEPT = 0.8
# The median absolute deviation is divided by this to give the noise level, as in the authors' toolbox.
_MAD_TO_NOISE = 0.8095
# No fMRI has a TR outside these, in seconds. It would be in another unit.
_SHORTEST_TR = 0.05
_LONGEST_TR = 30


@dataclass(frozen=True)
class Deconvolved:
    """The arrays are rows x regions, in the units of the input.

    rows: the rows of the input that they describe. A segment's first few frames only set the haemodynamic
        state, so they have no activity.
    activity: the activity-inducing signal, piecewise constant. Held at 1, it gives a signal of 1.
    innovations: its change from the row before; 0 at the start of a segment.
    fitted: the signal without its noise.
    noise, lambdas, converged: for each region.
    filtered: for each region, whether it lacks the high frequencies from which its noise is estimated.
    """

    rows: np.ndarray
    activity: np.ndarray
    innovations: np.ndarray
    fitted: np.ndarray
    noise: np.ndarray
    lambdas: np.ndarray
    converged: np.ndarray
    filtered: np.ndarray


class Deconvolution(Preparation):
    """Replaces each region's signal by its activity-inducing signal."""

    seconds_per_million_values: ClassVar[float] = 1.0

    def apply(self, series: Series) -> Series:
        result = deconvolve(series.values, series.tr, series.segments())
        warnings = list(series.warnings)
        if result.filtered.mean() > _MOST_FILTERED_REGIONS:
            warnings.append(
                "The signal is too heavily low-pass filtered for deconvolution: it has no high frequencies "
                "from which to estimate the noise. Clean without a low-pass, or do not deconvolve."
            )
        if len(result.rows) < _LEAST_FRAMES_KEPT * len(series.frames):
            warnings.append(
                "Deconvolution lost over a fifth of the kept frames: it needs the first "
                f"{len(inverse_response(series.tr)) - 1} frames of the run and after each gap to start up."
            )
        if not result.converged.all():
            warnings.append(
                f"Deconvolution did not converge in {count((~result.converged).sum(), 'region')}."
            )
        return Series(result.activity, series.frames[result.rows], series.tr, series.joins, tuple(warnings))


def inverse_response(tr: float) -> np.ndarray:
    """The taps of the filter D that turns the signal into activity, scaled to sum to 1.

    The model's one pole is so fast that its geometric series is cut where it falls below 1e-6.
    """
    terms = int(np.ceil(np.log(1e-6) / (_POLE * tr)))
    taps = np.convolve(np.poly(np.exp(_ZEROS * tr)).real, np.exp(_POLE * tr * np.arange(terms)))
    return taps / taps.sum()


def deconvolve(
    values: np.ndarray,
    tr: float,
    segments: Sequence[slice] | None = None,
    bounds: tuple[float, float] = LAMBDA_BOUNDS,
) -> Deconvolved:
    """Deconvolve frames x regions. `segments` are the stretches without a gap; by default, the whole.

    Segments share a region's noise level and lambda, and nothing else.
    """
    from fluxconn.solvers.total_activation import solve

    if not _SHORTEST_TR <= tr <= _LONGEST_TR:
        raise InputError(
            f"Deconvolution needs a TR between {_SHORTEST_TR} and {_LONGEST_TR} seconds, not {tr:g}."
        )
    if not usable_regions(values).all():
        raise InputError("Deconvolution needs every region to be finite and to vary.")
    inverse = inverse_response(tr)
    startup_frames = len(inverse) - 1
    shortest = max(startup_frames + 2, _ROUGHNESS_ORDER + 1)
    segments = [slice(0, len(values))] if segments is None else segments
    long_segments = [
        np.arange(len(values))[part] for part in segments if part.stop - part.start >= startup_frames + 2
    ]
    if max(map(len, long_segments), default=0) < shortest:
        raise InputError(f"Deconvolution needs a stretch of at least {shortest} frames with no censored gap.")
    input_rows = np.concatenate(long_segments)
    # From here on, rows are counted within the segments that are long enough.
    segment_rows = np.split(
        np.arange(len(input_rows)), np.cumsum([len(segment) for segment in long_segments])[:-1]
    )
    mean = values.mean(axis=0, dtype=float)
    scale = values.std(axis=0, dtype=float)
    signals = (values[input_rows] - mean) / scale

    noise = np.maximum(_noise_level(signals, segment_rows), _NOISE_FLOOR)
    starts = [rows[: -startup_frames - 1] for rows in segment_rows]
    innovation_filter = np.convolve(inverse, [1, -1])
    solution = solve(signals, innovation_filter, np.concatenate(starts), noise, bounds)

    innovations = []
    activity = []
    steps = np.split(solution.innovations, np.cumsum([len(start) for start in starts])[:-1])
    for rows, step in zip(segment_rows, steps, strict=True):
        innovations.append(np.vstack([np.zeros(len(mean)), step]))
        # Summing the innovations keeps a flat stretch exactly flat; D x gives the level.
        summed = np.cumsum(innovations[-1], axis=0)
        activity.append(summed + (_filter(solution.fitted, inverse, [rows]) - summed).mean(axis=0))
    kept = np.concatenate([rows[startup_frames:] for rows in segment_rows])
    return Deconvolved(
        rows=input_rows[kept],
        activity=np.vstack(activity) * scale + mean,
        innovations=np.vstack(innovations) * scale,
        fitted=solution.fitted[kept] * scale + mean,
        noise=noise * scale,
        lambdas=solution.lambdas * scale,
        converged=solution.converged,
        filtered=_roughness(signals, segment_rows) < _FILTERED_BELOW,
    )


def _filter(
    signals: np.ndarray, taps: np.ndarray, segment_rows: Sequence[np.ndarray], stride: int = 1
) -> np.ndarray:
    """The filter's output at each window that lies within one segment."""
    ends = np.concatenate([rows[len(taps) - 1 :: stride] for rows in segment_rows])
    return np.sum([tap * signals[ends - lag] for lag, tap in enumerate(taps)], axis=0)


def _noise_level(signals: np.ndarray, segment_rows: Sequence[np.ndarray]) -> np.ndarray:
    """The median absolute deviation of the finest db3 wavelet details, scaled as in the authors' toolbox."""
    import pywt

    details = _filter(signals, np.array(pywt.Wavelet("db3").dec_hi), segment_rows, stride=2)
    return np.median(np.abs(details - np.median(details, axis=0)), axis=0) / _MAD_TO_NOISE


def _roughness(signals: np.ndarray, segment_rows: Sequence[np.ndarray]) -> np.ndarray:
    """The RMS near the Nyquist frequency, which is 1 for white noise of unit variance."""
    taps = np.array([(-1) ** k * comb(_ROUGHNESS_ORDER, k) for k in range(_ROUGHNESS_ORDER + 1)], dtype=float)
    return np.sqrt((_filter(signals, taps / np.linalg.norm(taps), segment_rows) ** 2).mean(axis=0))
