"""Subgroups of subjects, from how alike their networks are, and who is in them."""

import numpy as np
import pandas as pd

from fluxconn.measures.clustering import small_k_means

MOST_BY_ELBOW = 8
_STARTS = 20


def overlap(occupancy: np.ndarray) -> np.ndarray:
    """Subjects x subjects: the share of their time that two spend in the same states, in any order."""
    return np.array([np.minimum(own, occupancy).sum(axis=1) for own in occupancy])


def find_subgroups(similarity: np.ndarray, number: int | None, rng: np.random.Generator) -> np.ndarray:
    """Labels from 0, in order of first member, by k-means on the rows of subjects x subjects.

    Without a `number`, take the elbow: the count at which one more subgroup helps least, compared with the
    last one. Subjects with identical rows are never parted, so there may be fewer than `number`.
    """
    if len(similarity) < 3:
        return np.arange(len(similarity)) % (number or 1)
    rows = similarity.astype(float)
    # Each subject's similarity to itself would set it apart from all others.
    np.fill_diagonal(rows, -np.inf)
    np.fill_diagonal(rows, rows.max(axis=1))
    distinct = len(np.unique(rows.round(9), axis=0))
    if number is not None:
        return _k_means(rows, min(number, distinct), rng)[0]
    most = min(MOST_BY_ELBOW, max(len(rows) // 2, 2), distinct)
    fits = [_k_means(rows, min(count, distinct), rng) for count in range(1, most + 2)]
    if most == 1:
        return fits[0][0]
    spread = np.array([inertia for _, inertia in fits])
    gains = np.maximum(-np.diff(spread), 0) + 1e-3 * spread[0]
    return fits[1 + int(np.argmax(gains[:-1] / gains[1:]))][0]


def match_labels(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Rename `labels` after the subgroups of `reference` that they overlap most; spare ones come after."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((labels.max() + 1, max(labels.max(), reference.max()) + 1))
    np.add.at(shared, (labels, reference), 1)
    return linear_sum_assignment(shared, maximize=True)[1][labels]


def make_up(labels: np.ndarray, covariates: pd.DataFrame) -> pd.DataFrame:
    """For each subgroup, each numeric covariate's mean and range, and the share at each level of the rest."""
    rows = []
    for label in np.unique(labels):
        base = {"subgroup": label + 1, "subjects": np.count_nonzero(labels == label)}
        for name, values in covariates.items():
            own = values[labels == label]
            if pd.api.types.is_numeric_dtype(values):
                rows.append(
                    {**base, "covariate": name, "mean": own.mean(), "min": own.min(), "max": own.max()}
                )
            else:
                rows += [
                    {**base, "covariate": name, "level": level, "share": (own == level).mean()}
                    for level in sorted(values.unique())
                ]
    columns = ["subgroup", "subjects", "covariate", "level", "share", "mean", "min", "max"]
    return pd.DataFrame(rows, columns=columns)


def _k_means(rows: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    labels, squares = small_k_means(rows, count, _STARTS if count > 1 else 1, rng)
    return pd.factorize(labels)[0], squares
