"""The settings of dynamics, and those that it shares with sliding_window."""

from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fluxconn.core.groups import GroupSettings
from fluxconn.estimators._choice import EstimatorChoice
from fluxconn.measures.learnt_states import StatesPathOrTable, is_table
from fluxconn.measures.published_states import MOST_STATES
from fluxconn.measures.state_family import FamilySettings
from fluxconn.measures.timelines import ChangeSettings
from fluxconn.state_models._choice import StateModelChoice

# 800 MB in single precision, which one job can still write and a laptop can load.
MOST_STORED_VALUES = 200_000_000
DEFAULT_WINDOW = 60.0
REMOVE_PERSON_MEAN = (
    "Take each person's own mean network off theirs before finding states, so that states do not tell who it "
    "is. It also removes most stable differences between people."
)
# The least p is 1 / (draws + 1).
_FEWEST_DRAWS = 19


class StepSettings(ChangeSettings, FamilySettings, GroupSettings):
    states: int = Field(4, ge=0, le=MOST_STATES, description="The number of recurring states. 0 finds none.")
    model: StateModelChoice = Field(
        "kmeans",
        validate_default=True,
        description="What finds the states: `kmeans`, `hmm` or a plugin's name, or `{name: NAME, ...its "
        "settings}`.",
    )
    states_from: StatesPathOrTable | None = Field(
        None,
        description="States to apply instead of finding `states`: an earlier result's folder, or a table "
        "with a row for each state and a column for each region or edge.",
    )
    remove_person_mean: bool = Field(
        True, description=f"{REMOVE_PERSON_MEAN} Off by default with a table of states, or `seed_regions`."
    )
    surrogates: int = Field(
        199,
        ge=0,
        le=10_000,
        description="Phase-randomised surrogates for the test of edge variability. 0 skips it, and the test "
        "of whether states come and go within runs.",
    )
    change_points: bool = Field(
        True, description="Find each run's change points, and subgroups of subjects by their states."
    )

    @model_validator(mode="before")
    @classmethod
    def _keeps_means_by_default(cls, given: Any, info: ValidationInfo) -> Any:
        """Published states and co-activation patterns are defined on rows that hold their mean."""
        if not isinstance(given, dict) or "remove_person_mean" in given:
            return given
        if given.get("seed_regions") or is_table(given.get("states_from"), info):
            return given | {"remove_person_mean": False}
        return given

    @model_validator(mode="after")
    def _table_is_applied_as_it_is(self) -> Self:
        if not is_table(self.states_from):
            return self
        if self.remove_person_mean:
            raise ValueError(
                "a table of states is compared with rows that hold their mean, so leave `remove_person_mean` "
                "out"
            )
        if self.model.name != "kmeans":
            raise ValueError("each row goes to the nearest of a table's states, so leave `model` out")
        return self

    @field_validator("states")
    @classmethod
    def _not_one(cls, states: int) -> int:
        if states == 1:
            raise ValueError("use 2 or more, or 0 for none")
        return states

    @field_validator("surrogates", "permutations")
    @classmethod
    def _enough(cls, draws: int) -> int:
        if 0 < draws < _FEWEST_DRAWS:
            raise ValueError(
                f"with fewer than {_FEWEST_DRAWS} no p can reach 0.05. Use more, or 0 to skip the test"
            )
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
    seed_regions: list[str] = Field(
        [],
        description="For co-activation patterns, with `estimator: activity`: regions' or networks' names, or "
        "patterns with `*`. States are found in the frames in which their mean signal is above "
        "`seed_threshold`. All other frames make one more state, the last.",
    )
    seed_threshold: float = Field(
        1.0,
        ge=-3,
        le=3,
        description="In standard deviations of the seed's signal in its run. 1 keeps about 16% of the "
        "frames.",
    )

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        estimators_window = getattr(self.estimator, "window", self.window)
        if self.window and "window" in self.estimator.model_fields_set and estimators_window != self.window:
            raise ValueError("`window` is given twice: here, and in `estimator`")
        return self

    @model_validator(mode="after")
    def _seed_has_patterns(self) -> Self:
        if self.seed_regions and not self.estimator.regional:
            raise ValueError("`seed_regions` needs an estimator of regional patterns, such as `activity`")
        if not self.seed_regions and self.seed_threshold != type(self).model_fields["seed_threshold"].default:
            raise ValueError("`seed_threshold` needs `seed_regions`")
        return self
