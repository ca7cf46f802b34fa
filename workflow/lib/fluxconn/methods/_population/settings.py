"""The settings that the population methods share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fluxconn.core.groups import GroupSettings
from fluxconn.measures.timelines import ChangeSettings

MOST_COMPONENTS = 50


class PopulationSettings(ChangeSettings, GroupSettings):
    covariates: list[str] = Field(
        [],
        description="As in every method that tests. Those that are constant in a person also guide who is "
        "pooled with whom.",
    )
    screen: bool = Field(
        False, description="Use only the covariates with p <= 0.05 against a fit without any."
    )
    prewhiten: bool = Field(
        True,
        description="Remove each region's autocorrelation first. The networks are then of the residuals.",
    )
    sessions: list[str] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="Two sessions, earlier first, between which to test each edge.",
    )
    permutations: int = Field(
        4999,
        ge=0,
        le=1_000_000,
        description="Draws for the tests of covariates, subgroups and sessions. 0 skips those tests and the "
        "extra fits that they need.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.screen and not self.covariates:
            raise ValueError("`screen` needs `covariates`")
        if (self.screen or self.sessions) and not self.permutations:
            raise ValueError("`screen` and `sessions` are tests, so `permutations` cannot be 0")
        if self.sessions and self.sessions[0] == self.sessions[1]:
            raise ValueError("`sessions` names the same session twice")
        return self


class MixtureSettings(PopulationSettings):
    components: Annotated[int, Field(ge=1, le=MOST_COMPONENTS)] | Literal["auto"] | None = Field(
        None,
        description="The number of mixture components, H, or `auto` for the paper's criterion. Left out: 5, "
        "or half the subjects if that is fewer.",
    )
    weights: Literal["shared", "per_frame"] = Field(
        "shared", description="Whether the covariates' coefficients hold for all frames, or each has its own."
    )
    estimate: Literal["segments", "frames"] = Field(
        "segments",
        description="`segments` estimates the network afresh between each subject's change points. `frames` "
        "gives the mixture's own estimate in every frame, as published, which is far noisier.",
    )
    max_passes: int = Field(200, ge=3, le=10_000, description="The most passes of EM at each lambda.")
