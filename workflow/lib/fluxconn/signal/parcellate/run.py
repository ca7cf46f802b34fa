"""From the config's `atlas` and a run on disk to the run's parcel series."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fluxconn.config.atlas import Atlas as AtlasSettings
from fluxconn.core.errors import InputError
from fluxconn.inputs.images.locations import Grid, Voxels
from fluxconn.inputs.images.read import load_image, open_bold, values_of, voxels_of
from fluxconn.inputs.source import Source
from fluxconn.signal.parcellate import builtin, catalog
from fluxconn.signal.parcellate.atlas import Atlas, Parcels
from fluxconn.signal.parcellate.custom import custom_atlas
from fluxconn.signal.parcellate.desikan import Desikan
from fluxconn.signal.parcellate.extract import Extracted, extract
from fluxconn.signal.parcellate.labels import VolumeLabels
from fluxconn.signal.parcellate.schaefer import schaefer
from fluxconn.signal.parcellate.spheres import Spheres
from fluxconn.signal.parcellate.standard import Sources
from fluxconn.signal.parcellate.subcortex import Subcortex, WithSubcortex
from fluxconn.signal.parcellate.tissues import tissue_masks

T = TypeVar("T")

# A mask that was resampled, or is of probabilities, holds the voxels that are more in it than out.
_INSIDE_A_MASK = 0.5

_BUILT_IN: dict[str, Callable[[Sources], Atlas]] = {
    "desikan": Desikan,
    "shen268": builtin.shen268,
    "glasser": builtin.glasser,
    "aal116": partial(builtin.aal, regions=116),
    "aal90": partial(builtin.aal, regions=90),
    "aal2": builtin.aal2,
    "glasser_aal": builtin.GlasserAal,
    "subcortex": Subcortex,
}


def load_atlas(settings: AtlasSettings) -> Atlas:
    sources = Sources(settings.path)
    if settings.image:
        return custom_atlas(settings.image, settings.labels, sources)
    if settings.spheres:
        return Spheres(settings.spheres, settings.radius, sources)
    assert settings.name is not None
    return _built_in(settings.name, sources)


def _built_in(name: str, sources: Sources) -> Atlas:
    entry = catalog.entry(name)
    if "cortex" in entry:
        return WithSubcortex(_built_in(entry["cortex"], sources), Subcortex(sources))
    if entry["kind"] == "schaefer":
        return schaefer(sources, entry["regions"], entry["networks"])
    atlas = _BUILT_IN[name](sources)
    if "overlap" in entry:
        atlas.regions["network"] = catalog.networks(name)
    return atlas


class Recent:
    """The last answer of each kind, as one subject's runs share their grid and label images."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Grid, object, Any]] = {}

    def get(self, kind: str, grid: Grid, files: object, answer: Callable[[], T]) -> T:
        last = self._last.get(kind)
        if last is None or last[1] != files or not grid.same_as(last[0]):
            last = self._last[kind] = grid, files, answer()
        return last[2]


def parcellate_together(
    orders: Sequence[tuple[Source, Atlas]], recent: Recent
) -> list[Extracted | InputError]:
    """One run under several atlases, from one pass. The sources may differ only in the subject's labels.

    Tissue means are taken in the same pass, so that asking for them later reads no image again. A fault of
    the run is raised, and one of an atlas is returned in its place.
    """
    run = orders[0][0]
    bold = open_bold(run.path)
    grid = bold.grid
    overlays = [_overlay(source, atlas, grid, recent) for source, atlas in orders]
    everywhere = np.ones(grid.size, dtype=bool)
    if isinstance(grid, Voxels):
        mask = _mask(run.files["mask"], grid) if "mask" in run.files else None
        classes, fast = run.files.get("tissues"), run.details.get("fast_order", False)
        tissues = recent.get(
            "tissues", grid, classes, lambda: tissue_masks(classes, grid, fast) if classes else {}
        )
    else:
        mask = None
        tissues = {"gray_matter": everywhere}
    fitting = [overlay for overlay in overlays if isinstance(overlay, Parcels)]
    extracted = iter(extract(bold, fitting, mask, tissues | {"global_signal": everywhere}) if fitting else ())
    empty = InputError(
        f"{run.path}: has no signal in any region. Is it empty, or in another space than the atlas?"
    )
    results: list[Extracted | InputError] = []
    for overlay in overlays:
        if isinstance(overlay, InputError):
            results.append(overlay)
        else:
            series = next(extracted)
            results.append(series if series.coverage.any() else empty)
    return results


def _overlay(source: Source, atlas: Atlas, grid: Grid, recent: Recent) -> Parcels | InputError:
    labels = [source.files[role] for role in ("own_labels", "own_labels_right") if role in source.files]
    try:
        return recent.get(f"parcels {id(atlas)}", grid, (atlas, labels), lambda: atlas.lay_over(grid, labels))
    except InputError as error:
        return InputError(f"{source.path}: {error}")


def _mask(path: Path, grid: Voxels) -> np.ndarray:
    image = load_image(path)
    mask = VolumeLabels(voxels_of(image, path), (values_of(image, path) > _INSIDE_A_MASK).astype(np.int32))
    inside = mask.on(grid) > 0
    if not inside.any():
        raise InputError(f"{path}: the mask has no voxel within the run's image.")
    return inside
