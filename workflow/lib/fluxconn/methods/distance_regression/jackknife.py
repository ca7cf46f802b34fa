"""Standard errors of the pair models' slopes, by leaving out each person or family in turn.

The published ones take the pairs as independent given the scans' effects. Where a covariate has an effect,
each person's own share of it is in all of their pairs, and those errors are several times too small.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.solvers.pair_reml import centred_parts


def jackknife_se(
    columns: Sequence[np.ndarray], counts: np.ndarray, clusters: np.ndarray, ratio: float, scan_effects: bool
) -> np.ndarray:
    """Each slope's. The scans' effects are not fitted again, which errs by about one part in `len(counts)`.

    columns: as for `PairTask`, for each slope and then the distances. counts: each person's scans.
    clusters: each person's family, from 0. ratio: the pairs' variance over the residual's.
    """
    rows = np.outer(counts, counts)
    weights = rows / (1 + ratio * rows)
    person = np.repeat(np.arange(len(counts)), counts)
    parts = [centred_parts(column, counts, scan_effects) for column in columns]
    kin = clusters == clusters[:, None]
    # Each person's part of every cross-product. A pair of relatives is shared between the two.
    by_person = np.zeros((len(counts), len(parts), len(parts)))
    total = np.zeros((len(parts), len(parts)))
    for first, (between, within) in enumerate(parts[:-1]):
        for second, (other_between, other_within) in enumerate(parts):
            products = weights * between * other_between
            sums = products.sum(axis=1)
            among_kin = (products * kin).sum(axis=1)
            if within is not None and other_within is not None:
                products = within * other_within
                sums += np.bincount(person, products.sum(axis=1))
                among_kin += np.bincount(person, (products * kin[person][:, person]).sum(axis=1))
            by_person[:, first, second] = sums - among_kin / 2
            total[first, second] = sums.sum() / 2
    without_cluster = np.tile(total, (clusters.max() + 1, 1, 1))
    np.subtract.at(without_cluster, clusters, by_person)
    scale = np.sqrt(total.diagonal()[:-1])
    inverse = np.linalg.pinv(
        without_cluster[:, :-1, :-1] / np.outer(scale, scale), rcond=1e-10, hermitian=True
    )
    slopes = np.einsum("gab,gb->ga", inverse, without_cluster[:, :-1, -1] / scale) / scale
    return np.sqrt((len(slopes) - 1) * slopes.var(axis=0))
