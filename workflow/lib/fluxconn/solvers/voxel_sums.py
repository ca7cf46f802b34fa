"""Sums of an image's voxels by kind, in one pass over its stored values."""

import numpy as np

from fluxconn.solvers.compiled import kernel


@kernel({"reassoc"})
def add_voxels(
    stored: np.ndarray,
    zero: float,
    offset: float,
    kinds: np.ndarray,
    active_voxels: np.ndarray,
    ends: np.ndarray,
    silent: np.ndarray,
    became_active: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each voxel's `stored + offset` into `sums` at its kind, leaving out values that equal `zero`.

    kinds: for each voxel, a number that it shares with the voxels in the same parcels.
    active_voxels: those with a signal in the first frame, sorted by kind.
    ends: where each kind stops among them.
    silent: flags the other voxels that count; empty if none do.
    became_active: is set for each silent voxel that has a signal in this frame.
    """
    start = 0
    for end in ends:
        voxels = active_voxels[start:end]
        total = 0.0
        if offset:
            for place in range(len(voxels)):
                value = stored[voxels[place]]
                total += value + offset if value != zero else 0.0
        else:
            for place in range(len(voxels)):
                total += stored[voxels[place]]
        sums[kinds[voxels[0]]] += total
        start = end
    # Most of an image with no mask is background, which this quick look passes over.
    any_became_active = False
    for voxel in range(len(silent)):
        any_became_active |= silent[voxel] & (stored[voxel] != zero)
    if not any_became_active:
        return
    for voxel in range(len(silent)):
        if silent[voxel] and stored[voxel] != zero:
            became_active[voxel] = True
            sums[kinds[voxel]] += stored[voxel] + offset
