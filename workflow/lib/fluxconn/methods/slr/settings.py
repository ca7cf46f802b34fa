"""The settings of `slr`."""

from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from fluxconn.methods.slr.coupling import LAMBDAS, XI
from fluxconn.plugin import Field, GroupSettings


class SlrSettings(GroupSettings):
    deconvolve: bool = Field(
        False,
        description="Remove the haemodynamic response first, by total activation, as the paper does for "
        "fMRI. Needs the TR, and series that were not low-pass filtered.",
    )
    split: tuple[
        Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)], Annotated[float, Field(ge=0)]
    ] = Field(
        (5, 3, 5),
        description="The relative sizes of the training, tuning and validation sets of subjects. A last "
        "value of 0 leaves out validation.",
    )
    families: str | None = Field(
        None, description="A participants column. Relatives stay together when splitting and resampling."
    )
    xi: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        XI,
        min_length=1,
        max_length=21,
        description="The balances to try. At 0 only co-activation is penalised; at 1 only causal coupling.",
    )
    lambdas: int = Field(
        LAMBDAS,
        ge=5,
        le=500,
        description="The number of penalties to try, spread over four decades below the one that leaves "
        "no coupling.",
    )
    networks: Annotated[int, Field(ge=1)] | Literal["auto"] = Field(
        "auto", description="The number of networks, or `auto` to cut the tree where shuffled matrices end."
    )
    bootstraps: int = Field(
        0,
        ge=0,
        le=10_000,
        description="Resamples of subjects, for a table of selection frequencies and intervals. "
        "0 for none; otherwise at least 40, and 200 or more to publish.",
    )
    group: str | None = Field(
        None,
        description="A participants column with two values, between which each coefficient is compared. "
        "`covariates` takes any design.",
    )
    permutations: int = Field(
        9999,
        ge=0,
        le=100_000,
        description="Shuffles, for the cut-off between networks and for the tests of lags and groups. 0 "
        "skips those tests. The cut-off always has at least 19.",
    )

    @property
    def tested(self) -> list[str]:
        return [self.group] if self.group else self.covariates

    @property
    def cutoff_shuffles(self) -> int:
        """With fewer than 19, no height is exceeded with a chance of only 5%."""
        return max(self.permutations, 19)

    @model_validator(mode="after")
    def _group_stands_alone(self) -> Self:
        if self.group and (self.covariates or self.adjust or self.blocks):
            raise ValueError("`group` is the plain comparison. List its column under `covariates` instead")
        return self

    @field_validator("xi")
    @classmethod
    def _in_order(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @field_validator("bootstraps")
    @classmethod
    def _enough_for_an_interval(cls, number: int) -> int:
        if 0 < number < 40:
            raise ValueError(
                f"{number} resamples are too few for a selection frequency; use 0, or at least 40"
            )
        return number
