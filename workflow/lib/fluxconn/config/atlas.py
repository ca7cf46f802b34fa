"""The `atlas` section: which regions images are averaged into."""

from typing import Any, Self

from pydantic import Field, PositiveFloat, model_validator

from fluxconn.core import limits
from fluxconn.core.settings import InputPath, Settings

_BELONGS_TO = {"path": "name", "labels": "image", "space": "image", "radius": "spheres"}
# No part of the head is farther from the origin along any axis.
_MNI_EXTENT_MM = 130


class Atlas(Settings):
    """A built-in atlas, a label image or spheres. `atlas: shen268` is short for `atlas: {name: shen268}`."""

    name: str | None = Field(
        None,
        description=(
            "`schaefer100` to `schaefer1000` (add `_17` for the 17-network order), `aal116`, `aal90`, "
            "`aal2`, `desikan`, `glasser`, `glasser_aal`, `shen268` or `subcortex`. Add `+subcortex` to a "
            "cortical one. For `xcpd`, one of the atlases in the folder."
        ),
    )
    path: InputPath | None = Field(
        None,
        description="A local copy of the built-in atlas's file, or a folder that holds it.",
    )
    image: InputPath | None = Field(
        None,
        description="Your own label image (NIfTI, or CIFTI `.dlabel.nii`), or maps (4D, or `.dscalar.nii`).",
    )
    labels: InputPath | None = Field(
        None,
        description="A table with `index` and `name`, and optionally `hemisphere` and `network`.",
    )
    space: str | None = Field(None, description="The image's template, such as `MNI152NLin6Asym`.")
    spheres: dict[str, tuple[float, float, float]] | None = Field(
        None,
        min_length=1,
        max_length=limits.REGIONS,
        description="Names, each with MNI coordinates `[x, y, z]` in mm.",
    )
    radius: PositiveFloat = Field(5.0, le=50, description="The spheres' radius in mm.")

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in ("name", "image", "spheres") if getattr(self, kind)]
        if len(kinds) != 1:
            raise ValueError("give one of name, image and spheres")
        for key, kind in _BELONGS_TO.items():
            if kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} goes with {kind}, not with {kinds[0]}")
        for name, centre in (self.spheres or {}).items():
            if max(map(abs, centre)) > _MNI_EXTENT_MM:
                raise ValueError(
                    f'sphere "{name}" at {list(centre)} is outside the head: give MNI millimetres'
                )
        return self
