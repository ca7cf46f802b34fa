"""The settings of reliability."""

from typing import Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from fluxconn.config.messages import validate
from fluxconn.core.errors import InputError
from fluxconn.estimators._choice import EstimatorChoice
from fluxconn.measures.learnt_states import StatesPathOrTable
from fluxconn.measures.published_states import MOST_STATES
from fluxconn.methods._features.settings import FeatureSettings
from fluxconn.methods.dynamics.settings import DynamicsSettings
from fluxconn.methods.reliability.icc import Form
from fluxconn.state_models._choice import StateModelChoice

Across = Literal["session", "run", "task", "condition"]

_OF_STATES = (
    *("states", "states_from", "model", "measures", "remove_person_mean"),
    *("window", "seed_regions", "seed_threshold"),
)
_AS_IN_DYNAMICS = "For states: as in `dynamics`, with its default."


class ReliabilitySettings(FeatureSettings):
    across: Across | None = Field(
        None,
        description="What tells visits apart. Runs that share it are averaged. Left out: the first "
        "of `session`, `run`, `task` and `condition` in which anyone's runs differ.",
    )
    icc: Form = Field(
        "one_way",
        description="`one_way` is ICC(1,1), and allows any number of visits. `agreement` is ICC(2,1). "
        "`consistency` is ICC(3,1), which forgives a shift that everyone shares. Those two need every visit.",
    )
    estimator: EstimatorChoice | None = Field(
        None, description="What makes a run's network. Left out: `pearson`, or for states `window`."
    )
    states: int | None = Field(
        None,
        ge=2,
        le=MOST_STATES,
        description="Judge the measures of this many states, in place of `measure`.",
    )
    states_from: StatesPathOrTable | None = Field(None, description=_AS_IN_DYNAMICS)
    model: StateModelChoice | None = Field(None, description=_AS_IN_DYNAMICS)
    measures: list[str] | None = Field(None, description=_AS_IN_DYNAMICS)
    remove_person_mean: bool | None = Field(None, description=_AS_IN_DYNAMICS)
    window: float | None = Field(None, description=_AS_IN_DYNAMICS)
    seed_regions: list[str] | None = Field(None, description=_AS_IN_DYNAMICS)
    seed_threshold: float | None = Field(None, description=_AS_IN_DYNAMICS)

    _dynamics: DynamicsSettings | None = PrivateAttr(None)

    @property
    def dynamics(self) -> DynamicsSettings | None:
        """What finds the states; None if the features are those of `measure`."""
        return self._dynamics

    @model_validator(mode="after")
    def _ask_for_states(self, info: ValidationInfo) -> Self:
        given = {name: value for name in _OF_STATES if (value := getattr(self, name)) is not None}
        if not given:
            return self
        if list(given) == ["window"]:
            raise ValueError("`window` is for `states`. For a measure, write it in `estimator`")
        if self.measure.name != "edges" or self.conditions:
            other = "conditions" if self.conditions else "measure"
            raise ValueError(f"`{next(iter(given))}` asks for the measures of states, so leave `{other}` out")
        if self.estimator:
            given["estimator"] = self.estimator
        only_paths = {"surrogates": 0, "change_points": False}
        try:
            self._dynamics = validate(
                DynamicsSettings, given | only_paths, folder=(info.context or {}).get("folder")
            )
        except InputError as error:
            raise ValueError(error.problems[0].removesuffix(".")) from None
        return self
