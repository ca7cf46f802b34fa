"""The settings of `stimulus_locked`."""

from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from fluxconn.methods._viewers.films import TRIM
from fluxconn.methods.stimulus_locked.covariance import Kind
from fluxconn.methods.stimulus_locked.graph_properties import Clique, Components, GraphProperty, Isolated
from fluxconn.plugin import Field, Settings

MOST_TIMES = 1000


class StimulusLockedSettings(Settings):
    nodes: Literal["regions", "networks"] | Annotated[int, Field(ge=3)] = Field(
        "regions",
        description="What the network joins: `regions`, the means of the atlas's `networks`, or this many "
        "clusters of regions that respond alike. Real films support about one node for each minute.",
    )
    degree: int | None = Field(
        None,
        ge=0,
        description="A hub has more edges than this. Left out: a tenth of the nodes, and at least 1.",
    )
    grid: int | list[float] | Literal["scenes"] = Field(
        26,
        description="When to test the network: a count of evenly spaced times, a list of times in seconds, "
        f"or `scenes` for the middle of each row of the events table. At most {MOST_TIMES:,} times.",
    )
    covariance: Kind = Field(
        "pairs",
        description="`pairs` uses every pair of subjects. `halves` uses the means of two random halves, as "
        "published. `within` uses each subject with itself, so its network is not only the stimulus's.",
    )
    bandwidth: Annotated[float, Field(gt=0)] | Literal["whole"] | None = Field(
        None,
        description="How far the kernel reaches on either side of a time, in seconds, or `whole` for one "
        "network from all frames. Left out: 1.2 n^(-1/5) of the run, for n frames.",
    )
    lambda_scale: Literal["cv"] | Annotated[float, Field(gt=0)] = Field(
        "cv",
        description="The constant C in CLIME's lambda; larger is sparser. `cv` cross-validates it, "
        "among values up to the covariance's noise level.",
    )
    multipliers: Literal["dependent", "iid"] = Field(
        "dependent",
        description=(
            "`dependent` allows for autocorrelation, and guards against indirect edges. `iid` is the "
            "published test, which finds false edges in fMRI."
        ),
    )
    draws: int = Field(1000, ge=19, le=20_000, description="The number of bootstrap draws.")
    alpha: float = Field(
        0.05, gt=0, lt=1, description="The accepted chance of any false edge, over all edges and times."
    )
    min_isc: float | None = Field(
        0.0,
        ge=0,
        lt=1,
        description="Leave out regions whose inter-subject correlation is below this, or not above chance. "
        "`null` keeps every region, as does `covariance: within`.",
    )
    connected: bool = Field(False, description="Also test whether the network is connected at some time.")
    components: int | None = Field(
        None, ge=1, description="Also test whether it has at most this many components at some time."
    )
    isolated: int | None = Field(
        None, ge=0, description="Also test whether at most this many regions lack an edge at some time."
    )
    clique: int | None = Field(
        None,
        ge=3,
        le=10,
        description="Also test whether this many regions are all joined to each other at some time.",
    )
    prewhiten: bool = Field(
        True,
        description="Filter out most of the autocorrelation first, alike in every region and subject, which "
        "gains power. Never done with `multipliers: iid`.",
    )
    trim: bool = Field(False, description=TRIM)

    @field_validator("grid")
    @classmethod
    def _number_of_times(cls, grid: int | list[float] | str) -> int | list[float] | str:
        if not isinstance(grid, str):
            number = grid if isinstance(grid, int) else len(grid)
            if not 1 <= number <= MOST_TIMES:
                raise ValueError(f"must give from 1 to {MOST_TIMES:,} times, not {number:,}")
        return sorted(set(grid)) if isinstance(grid, list) else grid

    @model_validator(mode="after")
    def _enough_draws(self) -> Self:
        if self.alpha * (self.draws + 1) < 1 - 1e-9:
            raise ValueError(
                f"{self.draws} draws can never give a p-value as small as alpha = {self.alpha:g}"
            )
        if self.bandwidth == "whole" and self.grid not in (1, type(self).model_fields["grid"].default):
            raise ValueError("`bandwidth: whole` gives one network, so leave out `grid`")
        return self

    @property
    def times(self) -> int | list[float] | Literal["scenes"]:
        return 1 if self.bandwidth == "whole" else self.grid

    def reach(self, span: float) -> float | None:
        """The bandwidth as a share of `span` seconds. At 2, no frame has under 94% of the full weight."""
        if self.bandwidth is None:
            return None
        return 2.0 if self.bandwidth == "whole" else self.bandwidth / span

    @property
    def fewest_viewers(self) -> int:
        """Of a frame, for it to give a product."""
        return 1 if self.covariance == "within" else 2

    def properties(self) -> dict[str, GraphProperty]:
        """The graph properties to test, by their settings' names."""
        chosen: dict[str, GraphProperty] = {}
        if self.connected:
            chosen["connected"] = Components(1)
        if self.components is not None:
            chosen["components"] = Components(self.components)
        if self.isolated is not None:
            chosen["isolated"] = Isolated(self.isolated)
        if self.clique is not None:
            chosen["clique"] = Clique(self.clique)
        return chosen
