"""sliding_window is dynamics with the window estimator, and that estimator's settings as its own."""

from typing import Literal

from pydantic import Field

from fluxconn.core.estimator import Estimator
from fluxconn.estimators.window import Window
from fluxconn.methods.dynamics.method import Steps
from fluxconn.methods.dynamics.settings import REMOVE_PERSON_MEAN, StepSettings

# Each of 199 draws gets a fresh surrogate of up to 500 runs. Beyond this, draws share them as in `dynamics`.
_RUN_SURROGATES_IN_ALL = 100_000


class WindowSettings(StepSettings):
    window: float = Field(60, gt=0, description=Window.model_fields["window"].description)
    step: float | None = Field(None, gt=0, description=Window.model_fields["step"].description)
    taper: Literal["rectangular", "tukey", "hamming", "gaussian"] = Field(
        "rectangular", description=Window.model_fields["taper"].description
    )
    remove_person_mean: bool = Field(False, description=REMOVE_PERSON_MEAN)


class SlidingWindow(Steps[WindowSettings]):
    """Which networks recur in sliding windows, in whom, and which edges vary more than chance?"""

    name = "sliding_window"
    citations = Window.citations
    estimating = ("window", "taper")

    @property
    def estimator(self) -> Estimator:
        return Window(window=self.settings.window, step=self.settings.step, taper=self.settings.taper)

    @property
    def surrogates_of_each_run(self) -> int:
        afforded = max(super().surrogates_of_each_run, _RUN_SURROGATES_IN_ALL // len(self.cohort.runs))
        return min(self.settings.surrogates, afforded)
