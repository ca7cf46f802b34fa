"""Where a surface atlas's regions lie on the inflated cortex, for drawing them."""

from collections.abc import Sequence

import numpy as np

from fluxconn.config.atlas import Atlas
from fluxconn.core.errors import InputError
from fluxconn.inputs import download
from fluxconn.inputs.images.locations import Grayordinates
from fluxconn.signal.parcellate.run import load_atlas
from fluxconn.signal.parcellate.standard import MESH_VERTICES, Sources

_BY_SIZE = {68: "desikan", 360: "glasser"} | {size: f"schaefer{size}" for size in range(100, 1001, 100)}


def cortex_of(names: Sequence[str]) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] | None:
    """For each side: vertices x 3, triangles x 3, and each vertex's region by name ("" for none).

    None unless these are the regions of a built-in surface atlas whose files are in the cache.
    """
    atlas_name = _BY_SIZE.get(len(names))
    if atlas_name is None or not names[0].startswith(("L_", "R_", "7Networks_", "17Networks_")):
        return None
    sides = np.repeat(["L", "R"], MESH_VERTICES)
    vertices = np.tile(np.arange(MESH_VERTICES), 2)
    grid = Grayordinates(
        sides, vertices, np.full((len(sides), 3), np.nan), dict.fromkeys("LR", MESH_VERTICES)
    )
    try:
        with download.forbidden():
            atlas = load_atlas(Atlas(name=f"{atlas_name}_17" if names[0].startswith("17") else atlas_name))
            if set(atlas.regions["name"]) != set(names):
                return None
            meshes = {side: Sources().inflated(side) for side in "LR"}
            members = atlas.lay_over(grid).members
    except InputError:
        return None
    positions = (np.arange(len(names)) + 1) @ members
    labels = np.array(["", *atlas.regions["name"]])[positions.astype(int)]
    return {side: (*mesh, labels[sides == side]) for side, mesh in meshes.items()}
