"""Whether an atlas can be laid over a run, before any job reads the run's values."""

from pathlib import Path

import numpy as np

from fluxconn.config.atlas import Atlas
from fluxconn.core.errors import InputError
from fluxconn.inputs.images.locations import Grayordinates
from fluxconn.inputs.images.read import open_bold
from fluxconn.signal.parcellate.meshes import on_mesh
from fluxconn.signal.parcellate.run import load_atlas
from fluxconn.signal.parcellate.standard import MESH_VERTICES

# The first has no vertices, and the second may take the subject's labels, on the run's own mesh.
_ON_ANY_MESH = ("subcortex", "desikan")


def misfit(atlas: Atlas, image: Path) -> str:
    """Why it cannot, as far as the run's header shows; empty if it can."""
    try:
        grid = open_bold(image).grid
    except InputError:
        return ""  # The run's own fault, which its job reports.
    try:
        if atlas.image:
            if not load_atlas(atlas).lay_over(grid).members.nnz:
                return f"no region of {atlas.image.name} lies within it. Are they in the same space?"
        elif isinstance(grid, Grayordinates) and not (atlas.name or "").startswith(_ON_ANY_MESH):
            for vertices in grid.meshes.values():
                on_mesh(np.zeros(MESH_VERTICES), vertices)
    except InputError as error:
        return str(error)
    return ""
