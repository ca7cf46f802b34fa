"""The subcortical structures of HCP's grayordinates, alone or after a cortical atlas."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from fluxconn.inputs.images.locations import Grid, Voxels
from fluxconn.signal.parcellate.atlas import Atlas, Parcels, describe, membership
from fluxconn.signal.parcellate.standard import SUBCORTEX, Sources

# By FreeSurfer's codes, in the order of a CIFTI file.
STRUCTURES = {
    **{26: "L_accumbens", 58: "R_accumbens", 18: "L_amygdala", 54: "R_amygdala", 16: "brainstem"},
    **{11: "L_caudate", 50: "R_caudate", 8: "L_cerebellum", 47: "R_cerebellum"},
    **{28: "L_diencephalon", 60: "R_diencephalon", 17: "L_hippocampus", 53: "R_hippocampus"},
    **{13: "L_pallidum", 52: "R_pallidum", 12: "L_putamen", 51: "R_putamen"},
    **{10: "L_thalamus", 49: "R_thalamus"},
}


class Subcortex:
    """`codes` are the structures to take, in order."""

    def __init__(self, sources: Sources, codes: Sequence[int] = tuple(STRUCTURES)) -> None:
        names = [STRUCTURES[code] for code in codes]
        self.labels = sources.volume(SUBCORTEX).renumber({code: row + 1 for row, code in enumerate(codes)})
        sides = [name[0] if "_" in name else "" for name in names]
        self.regions = describe(names, self.labels.centres(len(names)), sides)
        self.regions["network"] = ["Cerebellum" if "cerebellum" in name else "Subcortex" for name in names]

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        count = len(self.regions)
        if isinstance(grid, Voxels):
            return Parcels(membership(self.labels.on(grid), count), self.labels.share_inside(grid, count))
        labels = np.zeros(grid.size, dtype=int)
        labels[grid.side == ""] = self.labels.at(grid.voxel_xyz[grid.side == ""])
        return Parcels(membership(labels, count), np.ones(count))


class WithSubcortex:
    """Where both claim a voxel, the cortex keeps it, so that its series are those of that atlas alone."""

    def __init__(self, cortex: Atlas, subcortex: Subcortex) -> None:
        self._cortex, self._subcortex = cortex, subcortex
        self.regions = pd.concat([cortex.regions, subcortex.regions], ignore_index=True)

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        cortex, subcortex = self._cortex.lay_over(grid, subject_labels), self._subcortex.lay_over(grid)
        unclaimed = subcortex.members @ sparse.diags_array((cortex.members.sum(axis=0) == 0).astype(float))
        members = sparse.vstack([cortex.members, unclaimed], format="csr")
        return Parcels(members, np.r_[cortex.in_view, subcortex.in_view])
