"""Each region's instantaneous phase, for the estimators and the measures that use it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np
from pydantic import Field, field_validator

from fluxconn.core.data import Run, Series
from fluxconn.core.estimator import Estimator
from fluxconn.core.settings import Settings
from fluxconn.estimators._timing import missing_tr

# The Hilbert transform of fewer frames is all edge.
_FEWEST_FRAMES = 8
# Run forwards and backwards, this is steep enough, and rings for less long than a higher order.
_FILTER_ORDER = 2


class PhaseBand(Settings):
    band: tuple[float, float] | None = Field(
        (0.03, 0.07),
        description="A phase means something only in a narrow band, so the series are filtered to this one, "
        "in Hz. null: they are narrow already.",
    )

    @field_validator("band")
    @classmethod
    def _is_rising(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 < band[0] < band[1]:
            raise ValueError("give a lower and a higher frequency in Hz, both above 0")
        return band

    def _band_problems(self, setting: str, name: str, runs: Sequence[Run]) -> Iterator[str]:
        """setting: "estimator" or "measure". name: the plugin's."""
        if self.band is None:
            return
        if problems := missing_tr(name, runs, setting):
            yield from problems
        elif self.band[1] >= (nyquist := 0.5 / max(run.tr for run in runs)):
            yield f"{setting}.band: must end below {nyquist:.3g} Hz, the highest that this TR holds."
        elif all(run.kept < self._shortest_stretch(run.tr) for run in runs):
            yield f"{setting}.band: no run lasts one period of {self.band[0]:g} Hz. Raise its lower end."

    def _trimmed_frames(self, tr: float) -> int:
        """Half a period of the band's middle, over which a stretch's end distorts the phase most."""
        return round(1 / sum(self.band) / tr) if self.band else 0

    def _shortest_stretch(self, tr: float) -> int:
        longest_period = round(1 / self.band[0] / tr) if self.band else 0
        return max(longest_period, 2 * self._trimmed_frames(tr) + 2, _FEWEST_FRAMES)

    def _phases(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The frames that have a phase, and frames x regions of exp(i phase). Each stretch is on its own."""
        from scipy.signal import hilbert, sosfiltfilt

        trimmed = self._trimmed_frames(series.tr)
        frames = [series.frames[:0]]
        analytic_parts = [series.values[:0].astype(complex)]
        for segment in series.segments():
            values = series.values[segment] - series.values[segment].mean(axis=0)
            if len(values) < self._shortest_stretch(series.tr):
                continue
            if self.band:
                sections = _band_pass(self.band, series.tr)
                values = sosfiltfilt(sections, values, axis=0, padtype="even", padlen=len(values) - 1)
            inner = slice(trimmed, len(values) - trimmed)
            frames.append(series.frames[segment][inner])
            analytic_parts.append(hilbert(values, axis=0)[inner])
        analytic = np.vstack(analytic_parts)
        amplitudes = np.abs(analytic)
        phasors = np.divide(analytic, amplitudes, out=np.ones_like(analytic), where=amplitudes > 0)
        return np.concatenate(frames), phasors

    def _phases_text(self) -> str:
        text = "Phases came from the Hilbert transform of each unbroken stretch"
        if self.band is None:
            return f"{text}."
        return (
            f"{text}, after a zero-phase Butterworth filter (order {_FILTER_ORDER}) of {self.band[0]:g} to "
            f"{self.band[1]:g} Hz. From each end, {1 / sum(self.band):.2g} s were dropped, rounded to whole "
            "frames."
        )


class Phased(PhaseBand, Estimator):
    """The base of the estimators of phase."""

    handles_gaps = True

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        return self._band_problems("estimator", self.name, runs)


@cache
def _band_pass(band: tuple[float, float], tr: float) -> np.ndarray:
    from scipy.signal import butter

    return butter(_FILTER_ORDER, band, "bandpass", fs=1 / tr, output="sos")
