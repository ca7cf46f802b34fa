"""Sums a NIfTI run into parcels as it is unpacked, each voxel once however many parcels it is in."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fluxconn.inputs.images.read import Bold

# A frame is summed in pieces that are still in the processor's cache, and that 16 bits can index.
_PIECE = 2**16
# Below so many values, loading the compiled loop costs more than it saves.
_FEW_VALUES = 40_000_000


def sum_volumes(bold: Bold, members: sparse.csr_array, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames x parcels of weighted sums, and which locations went into them.

    `members` is parcels x voxels.
    """
    add: Callable[..., None] = _add_voxels
    if bold.frames * bold.grid.size > _FEW_VALUES:
        from fluxconn.solvers.voxel_sums import add_voxels

        add = add_voxels
    zero, offset, slope = bold.scaling
    first = next(bold.stored(bold.grid.size))
    wanted = wanted & np.isfinite(first)
    active = wanted & (first != np.float64(zero))
    became_active = np.zeros(len(wanted), dtype=bool)
    kinds, examples = _kinds(members)
    pieces = [
        _piece(*(array[start : start + _PIECE] for array in (kinds, wanted, active, became_active)))
        for start in range(0, len(wanted), _PIECE)
    ]
    weights = members[:, examples] * slope
    sums = np.empty((bold.frames, members.shape[0]))
    totals = np.zeros(len(examples))
    for number, values in enumerate(bold.stored(_PIECE)):
        frame, piece = divmod(number, len(pieces))
        add(values, zero, offset, *pieces[piece], totals)
        if piece == len(pieces) - 1:
            sums[frame] = weights @ totals
            totals[:] = 0
    if not np.isfinite(sums).all():
        # A voxel that is NaN in only some frames is already in the sums, so this rare file is read again.
        finite = wanted.copy()
        for values in bold.stored(bold.grid.size):
            finite &= np.isfinite(values)
        if (finite != wanted).any():
            return sum_volumes(bold, members, finite)
    return sums, active | became_active


def _kinds(members: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """For each voxel, a number that it shares with those in the same parcels; and a voxel for each number."""
    if (members.data != 1).any():  # Under maps, no two voxels count alike.
        voxels = np.arange(members.shape[1])
        return voxels.astype(np.uint32), voxels
    # Two different sets of parcels have the same sum of these by a chance of 1 in 2**64.
    parcel_hashes = np.random.default_rng(0).integers(2**64, size=members.shape[0], dtype=np.uint64)
    hashed = sparse.csr_array(
        (np.repeat(parcel_hashes, np.diff(members.indptr)), members.indices, members.indptr), members.shape
    )
    voxel_hashes = hashed.T @ np.ones(len(parcel_hashes), dtype=np.uint64)
    starts = np.append(0, np.flatnonzero(voxel_hashes[1:] != voxel_hashes[:-1]) + 1)
    _, first, kinds = np.unique(voxel_hashes[starts], return_index=True, return_inverse=True)
    return np.repeat(kinds.astype(np.uint32), np.diff(starts, append=len(voxel_hashes))), starts[first]


def _piece(
    kinds: np.ndarray, wanted: np.ndarray, active: np.ndarray, became_active: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The arguments of `add_voxels` that stay the same in every frame."""
    voxels = np.flatnonzero(active)
    voxels = voxels[np.argsort(kinds[voxels], kind="stable")]
    ends = np.flatnonzero(np.diff(kinds[voxels].astype(int), append=-1)) + 1
    silent = wanted & ~active
    return kinds, voxels.astype(np.uint16), ends, silent if silent.any() else silent[:0], became_active


def _add_voxels(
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
    """As `solvers.voxel_sums.add_voxels`, with nothing to compile."""
    newly_active = np.flatnonzero(silent & (stored[: len(silent)] != np.float64(zero)))
    became_active[newly_active] = True
    voxels = np.r_[active_voxels, newly_active]
    values = stored[voxels].astype(np.float64)
    sums += np.bincount(kinds[voxels], np.where(values != zero, values + offset, 0), len(sums))
