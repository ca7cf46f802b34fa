"""Standard errors of the pair models' slopes, by leaving out each person or family in turn.

The published ones take the pairs as independent given the scans' effects. Where a covariate has an effect,
each person's own share of it is in all of their pairs, and those errors are several times too small.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.solvers.pair_blocks import PairColumn, PairMatrix, blocks


def jackknife_se(
    columns: Sequence[PairMatrix], counts: np.ndarray, clusters: np.ndarray, ratio: float, scan_effects: bool
) -> np.ndarray:
    """Each slope's. The scans' effects are not fitted again, which errs by about one part in `len(counts)`.

    columns: as for `PairTask`, for each slope and then the distances. counts: each person's scans.
    clusters: each person's family, from 0. ratio: the pairs' variance over the residual's.
    """
    with_anyone, with_kin = _products_by_person(columns, counts, clusters, ratio, scan_effects)
    # Each pair is in the sums of both its people. To leave out a family must remove its own pairs only once.
    total = with_anyone.sum(axis=0) / 2
    without_cluster = np.tile(total, (clusters.max() + 1, 1, 1))
    np.subtract.at(without_cluster, clusters, with_anyone - with_kin / 2)
    scale = np.sqrt(total.diagonal()[:-1])
    scaled = without_cluster[:, :-1, :-1] / np.outer(scale, scale)
    inverse = np.linalg.pinv(scaled, rcond=1e-10, hermitian=True)
    slopes = np.einsum("gab,gb->ga", inverse, without_cluster[:, :-1, -1] / scale) / scale
    return np.sqrt((len(slopes) - 1) * slopes.var(axis=0))


def _products_by_person(
    columns: Sequence[PairMatrix], counts: np.ndarray, clusters: np.ndarray, ratio: float, scan_effects: bool
) -> np.ndarray:
    """2 x people x columns x columns: the cross-products of a person's pairs with anyone, and with kin."""
    split_columns = [PairColumn(column, counts) for column in columns]
    person = np.repeat(np.arange(len(counts)), counts)
    scan_clusters = clusters[person]
    products = np.zeros((2, len(counts), len(columns), len(columns)))
    for block in blocks(counts):
        parts = [column.centred(block, scan_effects) for column in split_columns]
        rows_of_pair = np.outer(counts[block.people], counts)
        weights = rows_of_pair / (1 + ratio * rows_of_pair)
        means = np.stack([column_means for column_means, _ in parts], axis=1)
        is_kin = clusters[block.people, None] == clusters
        products[:, block.people] = [_row_products(means, weights), _row_products(means, weights * is_kin)]
        present = [deviations for _, deviations in parts if deviations is not None]
        if present:
            zeros = np.zeros_like(present[0])
            deviations = np.stack([zeros if part is None else part for _, part in parts], axis=1)
            is_kin = scan_clusters[block.scans, None] == scan_clusters
            np.add.at(products[0], person[block.scans], deviations @ deviations.swapaxes(1, 2))
            np.add.at(products[1], person[block.scans], _row_products(deviations, is_kin))
    return products


def _row_products(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From rows x columns x partners, and weights of rows x partners, to rows x columns x columns."""
    return (values * weights[:, None]) @ values.swapaxes(1, 2)
