"""The settings of dynamics, and those that it shares with sliding_window."""

from typing import Self

from pydantic import field_validator, model_validator

from fluxconn.plugin import Field, GroupSettings
from fluxconn.plugin.estimators import EstimatorChoice
from fluxconn.plugin.measures import ChangeSettings, StatesPath

MOST_STORED_VALUES = 200_000_000
REMOVE_PERSON_MEAN = (
    "Take each person's own mean network off theirs before clustering, so that states do not tell who it is."
)


class StepSettings(ChangeSettings, GroupSettings):
    states: int = Field(4, ge=0, le=50, description="The number of recurring states. 0 finds none.")
    states_from: StatesPath | None = Field(
        None, description="An earlier result's folder, whose states to apply instead of finding `states`."
    )
    remove_person_mean: bool = Field(True, description=REMOVE_PERSON_MEAN)
    surrogates: int = Field(
        199,
        ge=0,
        le=10_000,
        description="Phase-randomised surrogates for the test of edge variability. 0 skips it.",
    )
    change_points: bool = Field(
        True, description="Find each run's change points, and subgroups of subjects by their states."
    )

    @field_validator("states")
    @classmethod
    def _not_one(cls, states: int) -> int:
        if states == 1:
            raise ValueError("use 2 or more, or 0 for none")
        return states

    @field_validator("surrogates", "permutations")
    @classmethod
    def _enough(cls, draws: int) -> int:
        if 0 < draws < 19:
            raise ValueError("with fewer than 19 no p can reach 0.05. Use more, or 0 to skip the test")
        return draws


class DynamicsSettings(StepSettings):
    estimator: EstimatorChoice = Field(
        "window",
        validate_default=True,
        description="What gives the networks: a name, or `{name: NAME, ...its settings}`.",
    )
    window: float | None = Field(
        None,
        gt=0,
        description="Seconds in a window. An estimator that gives one network, such as `partial`, is applied "
        "in windows too. Left out: the estimator's own, or 60.",
    )

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        own = getattr(self.estimator, "window", self.window)
        if self.window and "window" in self.estimator.model_fields_set and own != self.window:
            raise ValueError("`window` is given twice: here, and in `estimator`")
        return self
