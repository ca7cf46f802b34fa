"""The settings that choose the features."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fluxconn.core.conditions import ConditionSettings
from fluxconn.core.exports import COMPACT_FROM_RUNS
from fluxconn.measures.builtin.graph import Densities
from fluxconn.measures.choice import MeasureChoice

Export = bool | Literal["text", "compact"]
EXPORT = (
    "Write each run's connectome, and the table of runs x features: as `text`, or in a `compact` form for "
    f"NumPy. `true` is text for fewer than {COMPACT_FROM_RUNS:,} runs."
)


class FeatureSettings(ConditionSettings):
    measure: MeasureChoice = Field(
        "edges",
        validate_default=True,
        description="What gives a run's features: a name, such as `edges`, `networks` or `graph`, or a "
        "mapping, such as `{name: seed, regions: [PCC*]}`. `fluxconn methods` lists them all.",
    )
    densities: Densities | None = Field(
        None, description="Short for `measure.densities`, as in `graph`: the shares of edges to keep."
    )
    equal_frames: bool = Field(
        True,
        description="Where an estimate's bias depends on the run's length, as in `partial`, `tangent` and "
        "`graph`, average it over blocks with the same length and gaps in every run.",
    )

    @model_validator(mode="after")
    def _pass_densities_on(self) -> Self:
        measure = self.measure
        if self.densities is None or "densities" not in type(measure).model_fields:
            return self
        with_densities = type(measure).model_validate(dict(measure) | {"densities": self.densities})
        if "densities" in measure.model_fields_set and with_densities != measure:
            raise ValueError("`densities` and `measure.densities` differ. Give only one")
        # The settings are frozen once they are checked.
        self.__dict__["measure"] = with_densities
        return self
