"""Subgroups of subjects, from how alike their networks are, and who is in them."""

import numpy as np
import pandas as pd

from fluxconn.measures.clustering import small_k_means, state_means

MOST_BY_ELBOW = 8
_STARTS = 20
# A larger cohort's subgroups are found in this many of its people, which gives each of eight some dozens.
# Everyone then joins the nearest, so that the cost grows in step with the cohort.
MOST_CLUSTERED = 300
# Added to each gain, as a share of the whole spread, so that a ratio of two trifles is no elbow.
_TRIFLING_GAIN = 1e-3


def overlap(occupancy: np.ndarray) -> np.ndarray:
    """Subjects x subjects: the share of their time that two spend in the same states, in any order."""
    return _overlap_with(occupancy, occupancy)


def find_subgroups(similarity: np.ndarray, number: int | None, rng: np.random.Generator) -> np.ndarray:
    """Labels from 0, in order of first member, by k-means on the rows of subjects x subjects.

    Without a `number`, take the elbow: the count at which one more subgroup helps least, compared with the
    last one. Subjects with identical rows are never parted, so there may be fewer than `number`.
    """
    clustered = _clustered_people(len(similarity), rng)
    return _subgroups(similarity[:, clustered].astype(float), clustered, number, rng)


def subgroups_by_occupancy(occupancy: np.ndarray, number: int | None, rng: np.random.Generator) -> np.ndarray:
    """`find_subgroups` of the `overlap` of subjects x states, without forming all pairs of subjects."""
    clustered = _clustered_people(len(occupancy), rng)
    return _subgroups(_overlap_with(occupancy, occupancy[clustered]), clustered, number, rng)


def match_labels(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Rename `labels` after the subgroups of `reference` that they overlap most; spare ones come after."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((labels.max() + 1, max(labels.max(), reference.max()) + 1))
    np.add.at(shared, (labels, reference), 1)
    _, new_names = linear_sum_assignment(shared, maximize=True)
    return new_names[labels]


def make_up(labels: np.ndarray, covariates: pd.DataFrame) -> pd.DataFrame:
    """For each subgroup, each numeric covariate's mean and range, and the share at each level of the rest."""
    rows = []
    for label in np.unique(labels):
        for name, values in covariates.items():
            members = values[labels == label]
            keys = {"subgroup": label + 1, "subjects": len(members), "covariate": name}
            if pd.api.types.is_numeric_dtype(values):
                rows.append(keys | {"mean": members.mean(), "min": members.min(), "max": members.max()})
            else:
                levels = sorted(values.unique())
                rows += [keys | {"level": level, "share": (members == level).mean()} for level in levels]
    columns = ["subgroup", "subjects", "covariate", "level", "share", "mean", "min", "max"]
    return pd.DataFrame(rows, columns=columns)


def _overlap_with(occupancy: np.ndarray, others: np.ndarray) -> np.ndarray:
    shared = np.zeros((len(occupancy), len(others)))
    for shares, other_shares in zip(occupancy.T, others.T, strict=True):
        shared += np.minimum(shares[:, None], other_shares)
    return shared


def _clustered_people(people: int, rng: np.random.Generator) -> np.ndarray:
    if people <= MOST_CLUSTERED:
        return np.arange(people)
    return np.sort(rng.choice(people, MOST_CLUSTERED, replace=False))


def _subgroups(
    profiles: np.ndarray, clustered: np.ndarray, number: int | None, rng: np.random.Generator
) -> np.ndarray:
    """profiles: subjects x clustered subjects, of similarity. It is changed."""
    if len(profiles) < 3:
        return np.arange(len(profiles)) % (number or 1)
    # Each subject's similarity to itself would set it apart from all others.
    selves = clustered, np.arange(len(clustered))
    profiles[selves] = -np.inf
    profiles[selves] = profiles[clustered].max(axis=1)
    labels = _cluster(profiles[clustered], number, rng)
    if len(clustered) == len(profiles):
        return labels
    centres = state_means(profiles[clustered], labels, labels.max() + 1)
    nearest = (profiles @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    return pd.factorize(nearest)[0]


def _cluster(rows: np.ndarray, number: int | None, rng: np.random.Generator) -> np.ndarray:
    distinct = len(np.unique(rows.round(9), axis=0))
    if number is not None:
        return _k_means(rows, min(number, distinct), rng)[0]
    most = min(MOST_BY_ELBOW, max(len(rows) // 2, 2), distinct)
    fits = [_k_means(rows, min(count, distinct), rng) for count in range(1, most + 2)]
    if most == 1:
        return fits[0][0]
    spreads = np.array([spread for _, spread in fits])
    gains = np.maximum(-np.diff(spreads), 0) + _TRIFLING_GAIN * spreads[0]
    elbow = 1 + int(np.argmax(gains[:-1] / gains[1:]))
    return fits[elbow][0]


def _k_means(rows: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    labels, squares = small_k_means(rows, count, _STARTS if count > 1 else 1, rng)
    return pd.factorize(labels)[0], squares
