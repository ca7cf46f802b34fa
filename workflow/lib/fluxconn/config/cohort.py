"""One data set under one atlas and cleaning."""

from typing import Literal

from pydantic import Field

from fluxconn.config.input import Input
from fluxconn.settings import Settings


class CohortConfig(Settings):
    input: Input = Field(description="Where the files are, and how to read them.")
    clean: Literal["none"] = Field("none", description="How the series are denoised.")
    credit: str = Field(
        "", description="Whom to credit for the data. The report shows it with the references."
    )
