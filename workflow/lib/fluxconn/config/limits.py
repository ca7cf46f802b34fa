"""What the user's machine or cluster allows."""

from pydantic import Field

from fluxconn.core.settings import Settings


class Limits(Settings):
    memory_gb: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="The most memory for one job."
    )
    hours: float | None = Field(None, gt=0, allow_inf_nan=False, description="The longest time for one job.")
    disk_gb: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="The most disk for the output folder."
    )
