"""The settings of ccpd."""

from typing import Literal

from pydantic import Field

from fluxconn.core.settings import Settings


class CcpdSettings(Settings):
    individual: bool = Field(
        False, description="Find each subject's own change points, from pairs of subjects, not the cohort's."
    )
    resamples: int = Field(
        100,
        ge=5,
        le=10_000,
        description="Subsamples that vote; with `individual`, the most partners for each subject.",
    )
    candidates: int = Field(
        100, ge=5, le=1000, description="Jumps to take from each group fused lasso before pruning."
    )
    test: Literal["surrogates", "published"] = Field(
        "surrogates",
        description=(
            "surrogates holds the chance of a false point at 5%. published, the rule of Kundu et al., "
            "sets no level."
        ),
    )
    surrogates: int = Field(
        99, ge=19, le=10_000, description="Time-shifted cohorts for the test of the cohort's points."
    )
