"""Sums of an image's voxels by kind, in one pass over its stored values."""

import numpy as np

from fluxconn.solvers.compiled import kernel


@kernel({"reassoc"})
def add_voxels(
    stored: np.ndarray,
    zero: float,
    offset: float,
    kinds: np.ndarray,
    live: np.ndarray,
    ends: np.ndarray,
    silent: np.ndarray,
    woken: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each voxel's `stored + offset` into `sums` at its kind, leaving out values that equal `zero`.

    live: the voxels that had a signal at first, sorted by kind; `ends` is where each kind's stop among them.
    silent: flags the others that count, or is empty if none do. Any that has a signal now is marked `woken`.
    """
    start = 0
    for end in ends:
        voxels, total = live[start:end], 0.0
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
    stirs = False
    for voxel in range(len(silent)):
        stirs |= silent[voxel] & (stored[voxel] != zero)
    for voxel in range(len(silent) * stirs):
        if silent[voxel] and stored[voxel] != zero:
            woken[voxel] = True
            sums[kinds[voxel]] += stored[voxel] + offset
