"""The settings of pooled_states."""

from typing import Self

from pydantic import Field, model_validator

from fluxconn.core.limits import SUBJECTS
from fluxconn.measures.learnt_states import StatesPath
from fluxconn.measures.state_family import FamilySettings
from fluxconn.methods._population.settings import PopulationSettings


class PooledSettings(FamilySettings, PopulationSettings):
    states: int | None = Field(
        None, ge=1, le=50, description="The number of states. Left out: chosen from the data."
    )
    states_from: StatesPath | None = Field(
        None, description="An earlier result's folder, whose states to apply instead of finding new ones."
    )
    learn_from: int | None = Field(
        None,
        ge=10,
        le=SUBJECTS,
        description="The most participants from whom states are learnt. A larger cohort gives a random "
        "sample, and everyone is then decoded with its states. Left out: as many as have 250,000 frames, "
        "from 100 to 500.",
    )
    components: int = Field(
        64,
        ge=2,
        le=250,
        description="The leading principal components in which states are sought. More can see a change "
        "that is confined to a few regions, and take longer.",
    )
    held_out: bool = Field(
        True,
        description="Fit again with a fifth of the frames hidden, and compare how well the states, a static "
        "network and a sliding window predict them.",
    )

    @model_validator(mode="after")
    def _one_source_of_states(self) -> Self:
        if self.states and self.states_from:
            raise ValueError("`states_from` brings its own number of states, so leave `states` out")
        return self
