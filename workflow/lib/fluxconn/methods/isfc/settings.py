"""The settings of `isfc`."""

from typing import Literal

from fluxconn.core.groups import SiteSettings
from fluxconn.methods._viewers.films import TRIM
from fluxconn.plugin import Field


class IsfcSettings(SiteSettings):
    window: float = Field(
        120,
        ge=0,
        description=(
            "The length in seconds of the windows, which overlap by half. 0 for the whole stimulus alone."
        ),
    )
    trim: bool = Field(False, description=TRIM)
    features: Literal["regions", "edges"] = Field(
        "regions",
        description="Where `covariates` are tested, besides the mean over regions: in each region's "
        "inter-subject correlation, or in each edge's.",
    )
