"""Pearson correlations in sliding windows, rectangular or tapered."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Run, Series
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import WindowNetworks
from fluxconn.core.wording import count
from fluxconn.estimators._timing import FEWEST_WINDOW_FRAMES, missing_tr, window_starts

Taper = Literal["rectangular", "tukey", "hamming", "gaussian"]

# As shares of the window. The Gaussian is cut at two standard deviations, and Tukey's is the usual half flat.
_GAUSSIAN_SD = 0.25
_TUKEY_RAMP = 0.25


class Window(Estimator):
    """Pearson correlations in sliding windows."""

    name = "window"
    citations = (
        "Allen EA, et al. (2014). Tracking whole-brain connectivity dynamics in the resting state. "
        "Cerebral Cortex 24:663-676.",
    )
    correlation = True
    handles_gaps = True

    window: float = Field(60, gt=0, description="The window's length in seconds, rounded to whole frames.")
    step: float | None = Field(None, gt=0, description="Seconds between windows. Left out: one frame.")
    taper: Taper = Field(
        "rectangular", description="How a window weights its frames. A taper stays within `window`."
    )

    def span(self, tr: float) -> int:
        return round(self.window / tr)

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        if problems := missing_tr(self.name, runs):
            yield from problems
        elif (fewest := min(self.span(run.tr) for run in runs)) < FEWEST_WINDOW_FRAMES:
            yield (
                f"window: {self.window:g} s is {count(fewest, 'frame')}; the least is "
                f"{FEWEST_WINDOW_FRAMES}. It is in seconds."
            )
        elif all(self.span(run.tr) > run.kept for run in runs):
            yield (
                f"window: {self.window:g} s is longer than every run. The longest lasts "
                f"{max(run.kept * run.tr for run in runs):g} s."
            )

    def estimate(self, series: Series) -> WindowNetworks:
        step = max(1, round((self.step or 0) / series.tr))
        standard = replace(series, values=standardise(series.values))
        return sliding_windows(standard, self.span(series.tr), step, self.taper)

    def describe(self) -> str:
        step = f"{self.step:g} s" if self.step else "one frame"
        taper = self.taper if self.taper == "rectangular" else f"{self.taper.capitalize()}-tapered"
        return f"Pearson correlations were computed in {taper} windows of {self.window:g} s, {step} apart."


def window_weights(frames: int, taper: str) -> np.ndarray:
    """Weights that are positive at each of the window's frames, and 1 at most."""
    position = (np.arange(frames) + 0.5) / frames
    if taper == "hamming":
        return np.hamming(frames)
    if taper == "gaussian":
        return np.exp(-0.5 * ((position - 0.5) / _GAUSSIAN_SD) ** 2)
    if taper == "tukey":
        from_nearer_end = np.minimum(position, 1 - position)
        return np.sin(np.pi / 2 * np.minimum(from_nearer_end / _TUKEY_RAMP, 1)) ** 2
    return np.ones(frames)


def sliding_windows(series: Series, frames: int, step: int = 1, taper: str = "rectangular") -> WindowNetworks:
    starts = window_starts(series, frames, step)
    return WindowNetworks(
        series.frames[starts + frames // 2], series.values, starts, window_weights(frames, taper)
    )
