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
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Recording:
    """A run before cleaning, with a row for every frame of its original time axis.

    values: frames x regions. A region that is not finite in every usable frame comes out as NaN.
    usable: the frames that are neither dropped nor censored. The regression is fitted on these.
    regressors: frames x regressors. Joined runs share the coefficient of columns with the same name.
    wanted: the frames to keep after the regression; None for all.
    """

    values: np.ndarray
    tr: float
    usable: np.ndarray
    regressors: pd.DataFrame = field(default_factory=pd.DataFrame)
    wanted: np.ndarray | None = None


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
    """Clean one run, or join several: each is filtered alone, and then all share one regression."""
    tr, joined = runs[0].tr, len(runs) > 1
    band, warnings = _below_nyquist(band, tr)
    names = list(dict.fromkeys(name for run in runs for name in run.regressors))
    if not (detrend or band or names or joined):
        (run,) = runs
        (freedom := Freedom(int(run.usable.sum()), 0, 0, 0)).check()
        frames = np.flatnonzero(run.usable if run.wanted is None else run.usable & run.wanted)
        return Series(run.values[frames].astype(float, copy=False), frames, tr, (), warnings), freedom
    regions = runs[0].values.shape[1]
    tables = [
        np.hstack([run.values, run.regressors.reindex(range(len(run.values)), columns=names, fill_value=0.0)])
        for run in runs
    ]
    usable = [table[run.usable] for table, run in zip(tables, runs, strict=True)]
    raw, lengths = np.vstack(usable).astype(float), np.array([len(part) for part in usable])
    varies = np.array([(part != part[:1]).any(axis=0) for part in usable])
    freedom = Freedom(
        frames=len(raw),
        filter=round(len(raw) * (1 - _share_passed(band, tr))),
        trend=max(int((lengths > 0).sum()), 1) * (2 if detrend else int(joined or bool(names))),
        regressors=int(varies[:, regions:].any(axis=0).sum()),
    )
    freedom.check()

    parts = [
        _one_run(table, run.usable, tr, detrend, band)
        for table, run in zip(tables, runs, strict=True)
        if run.usable.any()
    ]
    cleaned = np.vstack([part - part.mean(axis=0) if joined else part for part in parts])
    values = cleaned[:, :regions]
    if names:
        values = _residuals(values, cleaned[:, regions:], np.abs(raw[:, regions:]).max(axis=0))
    # What is left of a flat region, or of one that the regressors explain wholly, is rounding error.
    flat = ~varies[lengths > 1, :regions].all(axis=0)
    flat |= values.std(axis=0) <= _ROUNDING * raw[:, :regions].std(axis=0)
    values[:, flat | ~np.isfinite(raw[:, :regions]).all(axis=0)] = np.nan

    starts = np.cumsum([0, *(len(run.values) for run in runs[:-1])])
    frames = np.concatenate(
        [start + np.flatnonzero(run.usable) for start, run in zip(starts, runs, strict=True)]
    )
    keep = np.concatenate([(run.usable if run.wanted is None else run.wanted)[run.usable] for run in runs])
    return Series(values[keep], frames[keep], tr, tuple(starts[1:].tolist()), warnings), freedom


def interpolate(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """From rows at `frames` to a row for each frame from the first of them to the last."""
    from scipy.interpolate import CubicSpline, make_interp_spline

    every = np.arange(frames[0], frames[-1] + 1)
    if len(every) == len(frames):
        return values
    filled = CubicSpline(frames, values)(every)
    gap = np.r_[np.diff(frames) - 1, 0][np.searchsorted(frames, every, side="right") - 1]
    long = gap > LONGEST_SPLINED_GAP
    filled[long] = make_interp_spline(frames, values, k=1)(every[long])
    filled[frames - frames[0]] = values
    return filled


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
    # The fifth-order filter, run forwards and backwards, pads each end with this many frames.
    if len(filled) <= (padding := 33 if all(band) else 18):
        raise InputError(
            f"{count(len(filled), 'frame')} are too few to filter: more than {padding} are needed."
        )
    if detrend:
        filled = _detrended(filled, np.arange(len(filled)))
    return butterworth(filled, 1 / tr, high_pass=band[0], low_pass=band[1], copy=True)[frames - frames[0]]


def _detrended(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    time, centred = frames - frames.mean(), values - values.mean(axis=0)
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
    (low, high), nyquist = band, 0.5 / tr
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
