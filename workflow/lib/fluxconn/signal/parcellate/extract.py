"""Averages a run into the regions of any number of atlases in one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fluxconn.inputs.images.locations import Voxels
from fluxconn.inputs.images.read import Bold
from fluxconn.signal.parcellate.atlas import Parcels, membership
from fluxconn.signal.parcellate.volume_sums import sum_volumes


@dataclass(frozen=True, eq=False)
class Extracted:
    """values: frames x regions, NaN for a region with no covered location.
    coverage: the share of each region that was averaged.
    means: the mean signal of each extra mask that has a covered location.
    """

    values: np.ndarray
    coverage: np.ndarray
    means: dict[str, np.ndarray]


def extract(
    bold: Bold, atlases: Sequence[Parcels], mask: np.ndarray | None, extra: Mapping[str, np.ndarray]
) -> list[Extracted]:
    """A location is covered if it is in `mask`, is finite in every frame and is not zero in all of them."""
    wanted = np.ones(bold.grid.size, dtype=bool) if mask is None else mask
    masks = [membership((locations & wanted).view(np.int8), 1) for locations in extra.values()]
    members = sparse.vstack([*(parcels.members for parcels in atlases), *masks], format="csr", dtype=float)
    sum_members = sum_volumes if isinstance(bold.grid, Voxels) else _sum_series
    sums, covered = sum_members(bold, members, wanted)
    counts = members @ covered
    averages = sums / np.where(counts > 0, counts, np.nan)
    shares = counts / np.maximum(members.sum(axis=1), 1)
    ends = np.cumsum([0, *(parcels.members.shape[0] for parcels in atlases)])
    means = {name: averages[:, row] for row, name in enumerate(extra, ends[-1]) if counts[row]}
    results = []
    for parcels, rows in zip(atlases, map(slice, ends, ends[1:]), strict=True):
        if parcels.are_maps:
            values, coverage = _fitted(parcels, sums[:, rows], covered)
        else:
            values, coverage = _regions(parcels, averages[:, rows], shares[rows])
        results.append(Extracted(values, coverage, means))
    return results


def _regions(parcels: Parcels, values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The regions' series and coverage, from the parcels' series and covered shares."""
    coverage = shares * parcels.in_view
    if parcels.mix is None:
        return values, coverage
    weights = parcels.mix * (shares > 0)
    total = weights.sum(axis=1)
    mixed = np.nan_to_num(values) @ weights.T / np.where(total > 0, total, np.nan)
    return mixed, parcels.mix @ coverage / parcels.mix.sum(axis=1)


def _fitted(maps: Parcels, sums: np.ndarray, covered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maps' least-squares series and their coverage, from frames x maps of weighted sums."""
    weights = maps.members[:, np.flatnonzero(covered)]
    products = (weights @ weights.T).toarray()
    present = products.diagonal() > 0
    # Maps of very different sizes would make the normal equations needlessly ill-conditioned.
    sizes = np.sqrt(products.diagonal()[present])
    cosines = products[np.ix_(present, present)] / np.outer(sizes, sizes)
    values = np.full(sums.shape, np.nan)
    values[:, present] = (sums[:, present] / sizes) @ np.linalg.pinv(cosines, hermitian=True) / sizes
    mass = abs(maps.members).sum(axis=1)
    return values, maps.in_view * abs(weights).sum(axis=1) / np.where(mass > 0, mass, 1)


def _sum_series(bold: Bold, members: sparse.csr_array, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = members.tocsc()
    covered = wanted.copy()
    sums = np.zeros((members.shape[0], bold.frames))
    start = 0
    for block in bold.series():
        here = slice(start, start + len(block))
        covered[here] &= np.isfinite(block).all(axis=1) & block.any(axis=1)
        block[~covered[here]] = 0
        sums += columns[:, here] @ block
        start = here.stop
    return sums.T, covered
