"""One data set under one atlas and cleaning."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fluxconn.config.atlas import Atlas
from fluxconn.config.clean import Clean, default_clean
from fluxconn.config.input import Input
from fluxconn.config.sample import SampleSettings


class CohortConfig(SampleSettings):
    input: Input = Field(description="Where the files are, and how to read them.")
    atlas: Atlas | None = Field(
        None,
        description="The regions that images are averaged into, or that tables are in: a name or a mapping.",
    )
    clean: Clean | Literal["none"] | None = Field(
        None,
        description="How the series are denoised. Left out: a default for images, and else `none`.",
    )
    credit: str = Field(
        "", description="Whom to credit for the data. The report shows it with the references."
    )
    simulated: bool = Field(False, description="The data are made up. Every headline then says so.")

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        input_format = self.input.format_record
        if input_format.has_images and self.atlas is None:
            raise ValueError(
                "atlas: images need one, such as schaefer200, desikan or glasser, or a mapping with "
                "`image` or `spheres`"
            )
        if self.atlas and input_format.brings_atlas and not self.atlas.name:
            raise ValueError("atlas: XCP-D's series are in regions already. Name one of the folder's atlases")
        if not input_format.has_series and isinstance(self.clean, Clean):
            raise ValueError("clean: ready-made matrices cannot be cleaned")
        return self

    def cleaning(self, denoised: bool) -> Clean:
        """The steps for a run. `denoised`: its producer has removed noise from it already."""
        if self.clean is None:
            return default_clean(self.input.format_record, denoised, bool(self.input.motion))
        return self.clean if isinstance(self.clean, Clean) else Clean()
