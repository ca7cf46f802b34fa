"""Censoring, detrending, filtering and nuisance regression of parcel series, as array functions.

The order follows Lindquist et al. 2019 (Human Brain Mapping 40:2358) and nilearn's `signal.clean`: the
regressors get every step that the data get, so that regression puts back nothing that the filter removed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxconn.core.data import Series
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count

Band = tuple[float | None, float | None]

# Across a longer gap a cubic spline swings far outside the data, and the filter spreads that.
LONGEST_SPLINED_GAP = 3
# A spread below this share of a signal's size is the error of double-precision sums, and no signal.
_ROUNDING = 1e-9
# The fifth-order filter, run forwards and backwards, pads each end with so many frames.
_BAND_PASS_PADDING, _ONE_SIDED_PADDING = 33, 18


@dataclass(frozen=True, eq=False)
class Recording:
    """A run before cleaning, with a row for every frame of its original time axis.

    values: frames x regions. A region that is not finite in every usable frame comes out as NaN.
    usable: the frames that are neither dropped nor censored. The regression is fitted on these.
    regressors: frames x regressors. Joined runs share the coefficient of columns with the same name.
    wanted: the frames to keep after the regression; None for all.
    removed_components: how many were taken out of the values beforehand, each at a degree of freedom.
    """

    values: np.ndarray
    tr: float
    usable: np.ndarray
    regressors: pd.DataFrame = field(default_factory=pd.DataFrame)
    wanted: np.ndarray | None = None
    removed_components: int = 0


class Freedom(NamedTuple):
    """How the usable frames are spent. The filter costs the share of the spectrum that it removes."""

    frames: int
    filter: int
    trend: int
    regressors: int

    @property
    def left(self) -> int:
        return self.frames - self.filter - self.trend - self.regressors

    def check(self) -> None:
        if self.left < 1:
            raise InputError(
                f"no degrees of freedom are left: {count(self.frames, 'frame')} kept, against "
                f"{self.filter} for the filter, {self.trend} for mean and trend, and "
                f"{count(self.regressors, 'regressor')}."
            )


def denoise(
    runs: Sequence[Recording], detrend: bool = False, band: Band | None = None
) -> tuple[Series, Freedom]:
    """Clean one run, or join several: each is filtered alone, and then all share one regression.

    band: the low and high edge in Hz, either of which may be None.
    """
    tr = runs[0].tr
    band, warnings = _below_nyquist(band, tr)
    freedom = checked_freedom(runs, detrend, band)
    if detrend or band or len(runs) > 1 or len(runs[0].regressors.columns):
        values = _cleaned(runs, detrend, band)
    else:
        values = runs[0].values[runs[0].usable].astype(float, copy=False)
    starts = np.cumsum([0, *(len(run.values) for run in runs[:-1])])
    frames = np.concatenate(
        [start + np.flatnonzero(run.usable) for start, run in zip(starts, runs, strict=True)]
    )
    keep = np.concatenate([(run.usable if run.wanted is None else run.wanted)[run.usable] for run in runs])
    return Series(values[keep], frames[keep], tr, tuple(starts[1:].tolist()), warnings), freedom


def checked_freedom(runs: Sequence[Recording], detrend: bool, band: Band | None) -> Freedom:
    """Raises if `denoise` cannot clean these runs. It does not look at their values."""
    band = _below_nyquist(band, runs[0].tr)[0]
    freedom = _degrees_of_freedom(runs, detrend, band)
    freedom.check()
    for run in runs:
        if band and run.usable.any():
            span = int(np.ptp(np.flatnonzero(run.usable))) + 1
            padding = _BAND_PASS_PADDING if all(band) else _ONE_SIDED_PADDING
            if span <= padding:
                raise InputError(
                    f"{count(span, 'frame')} are too few to filter: more than {padding} are needed."
                )
    return freedom


def _degrees_of_freedom(runs: Sequence[Recording], detrend: bool, band: Band | None) -> Freedom:
    tr = runs[0].tr
    frames = sum(int(run.usable.sum()) for run in runs)
    varying: set[str] = set()
    for run in runs:
        if len(run.regressors.columns):
            regressors = run.regressors.to_numpy()[run.usable]
            varying.update(run.regressors.columns[(regressors != regressors[:1]).any(axis=0)])
    fits_a_mean = len(runs) > 1 or any(len(run.regressors.columns) for run in runs)
    terms_per_run = 2 if detrend else int(fits_a_mean)
    return Freedom(
        frames=frames,
        filter=round(frames * (1 - _share_passed(band, tr))),
        trend=max(sum(bool(run.usable.any()) for run in runs), 1) * terms_per_run,
        regressors=len(varying) + sum(run.removed_components for run in runs),
    )


def _cleaned(runs: Sequence[Recording], detrend: bool, band: Band | None) -> np.ndarray:
    """Usable frames x regions."""
    names = list(dict.fromkeys(name for run in runs for name in run.regressors))
    regions = runs[0].values.shape[1]
    raw_runs, filtered_runs = [], []
    for run in runs:
        if run.usable.any():
            regressors = run.regressors.reindex(range(len(run.values)), columns=names, fill_value=0.0)
            table = np.hstack([run.values, regressors])
            raw_runs.append(table[run.usable].astype(float))
            filtered = _one_run(table, run.usable, run.tr, detrend, band)
            filtered_runs.append(filtered - filtered.mean(axis=0) if len(runs) > 1 else filtered)
    raw, filtered = np.vstack(raw_runs), np.vstack(filtered_runs)
    values = filtered[:, :regions]
    if names:
        values = _residuals(values, filtered[:, regions:], np.abs(raw[:, regions:]).max(axis=0))

    # What is left of a flat region, or of one that the regressors explain wholly, is rounding error.
    missing = values.std(axis=0) <= _ROUNDING * raw[:, :regions].std(axis=0)
    missing |= ~np.isfinite(raw[:, :regions]).all(axis=0)
    for table in raw_runs:
        if len(table) > 1:
            missing |= (table[:, :regions] == table[0, :regions]).all(axis=0)
    values[:, missing] = np.nan
    return values


def without_noise_components(values: np.ndarray, mixing: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The non-aggressive removal of Pruim et al. 2015 (NeuroImage 112:267): fit all, and subtract the noise.

    values: frames x signals. mixing: frames x components. noise: whether each component is noise.
    """
    centred = mixing - mixing.mean(axis=0)
    finite = np.isfinite(values).all(axis=0)
    signals = values[:, finite]
    coefficients = np.linalg.lstsq(centred, signals - signals.mean(axis=0), rcond=None)[0]
    cleaned = np.array(values, dtype=float)
    cleaned[:, finite] -= centred[:, noise] @ coefficients[noise]
    return cleaned


def interpolate(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """From rows at `frames` to a row for each frame from the first of them to the last."""
    from scipy.interpolate import CubicSpline, make_interp_spline

    every = np.arange(frames[0], frames[-1] + 1)
    if len(every) == len(frames):
        return values
    filled = CubicSpline(frames, values)(every)
    gap_after = np.append(np.diff(frames) - 1, 0)
    previous_row = np.searchsorted(frames, every, side="right") - 1
    long = gap_after[previous_row] > LONGEST_SPLINED_GAP
    filled[long] = make_interp_spline(frames, values, k=1)(every[long])
    filled[frames - frames[0]] = values
    return filled


def filtered(
    values: np.ndarray, frames: np.ndarray, tr: float, detrend: bool, band: Band | None
) -> np.ndarray:
    """One run's usable frames x columns, detrended and filtered as by `denoise`. frames: their numbers."""
    rows = frames - frames[0]
    table = np.zeros((rows[-1] + 1, values.shape[1]))
    table[rows] = values
    return _one_run(table, np.isin(np.arange(len(table)), rows), tr, detrend, _below_nyquist(band, tr)[0])


def _one_run(
    table: np.ndarray, usable: np.ndarray, tr: float, detrend: bool, band: Band | None
) -> np.ndarray:
    """The usable rows, detrended and filtered."""
    frames = np.flatnonzero(usable)
    values = table[frames].astype(float)
    if not (band or detrend):
        return values
    values = np.where(np.isfinite(values).all(axis=0), values, 0)
    if band is None:
        return _detrended(values, frames)

    from nilearn.signal import butterworth

    filled = interpolate(values, frames)
    if detrend:
        filled = _detrended(filled, np.arange(len(filled)))
    return butterworth(filled, 1 / tr, high_pass=band[0], low_pass=band[1], copy=True)[frames - frames[0]]


def _detrended(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    time = frames - frames.mean()
    centred = values - values.mean(axis=0)
    return centred - np.outer(time, time @ centred / max(time @ time, _ROUNDING))


def _residuals(values: np.ndarray, regressors: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Remove the centred regressors' span.

    magnitudes: their sizes before filtering, which tell signal from rounding.
    """
    centred = regressors - regressors.mean(axis=0)
    spread = centred.std(axis=0)
    real = spread > _ROUNDING * magnitudes
    if not real.any():
        return values
    basis, strengths, _ = np.linalg.svd(centred[:, real] / spread[real], full_matrices=False)
    basis = basis[:, strengths > _ROUNDING * strengths[0]]
    return values - basis @ (basis.T @ values)


def _below_nyquist(band: Band | None, tr: float) -> tuple[Band | None, tuple[str, ...]]:
    if band is None:
        return None, ()
    (low, high) = band
    nyquist = 0.5 / tr
    limit = f"{nyquist:.3g} Hz, the highest frequency that a TR of {tr:g} s can hold"
    if low and low >= nyquist:
        raise InputError(f"clean.band starts at {low:g} Hz, which is not below {limit}.")
    if high and high >= nyquist:
        return ((low, None) if low else None), (f"No low-pass was done: {high:g} Hz is not below {limit}.",)
    return band, ()


def _share_passed(band: Band | None, tr: float) -> float:
    if band is None:
        return 1.0
    nyquist = 0.5 / tr
    return ((band[1] or nyquist) - (band[0] or 0)) / nyquist
