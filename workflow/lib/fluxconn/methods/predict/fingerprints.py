"""A few of each run's correlations, kept with a model to tell whether data are new, and of its kind.

IDs alone cannot tell: two studies may both have a sub-01, and one scan may be shared under two names.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of

# Their 190 edges identify most people from another session.
_REGIONS = 20
# Fewer edges can agree by chance.
_FEWEST_EDGES = 15
_SAME_SCAN_R = 0.9999
# Among all training runs, a namesake's ranks at 0.5 on average, and the same person's near 1.
_NAMESAKE_RANK = 0.7
_FEWEST_NAMESAKES = 5
# With the same regions even one person's network correlates with a cohort's mean at about 0.6.
_OTHER_REGIONS_R = 0.3
# Below this correlation between its halves, the training cohort has no clear mean network to compare with.
_CLEAR_MEAN_R = 0.8


class Overlap(NamedTuple):
    """trained_on: new subjects whom the model has seen. namesakes: those who only share an ID with one."""

    trained_on: list[str]
    namesakes: list[str]


def fingerprints(cohort: Cohort, runs: np.ndarray) -> np.ndarray:
    """These runs, by position, x Pearson's r between some evenly spaced regions."""
    regions = np.unique(np.linspace(0, len(cohort.regions) - 1, _REGIONS).round().astype(int))

    def network(position: int) -> np.ndarray:
        run = cohort.runs[position]
        if cohort.has_series:
            return np.asarray(np.corrcoef(cohort.series(run).values[:, regions], rowvar=False))
        return np.asarray(cohort.connectome(run)[np.ix_(regions, regions)])

    return np.nan_to_num(np.array([edges_of(network(position)) for position in runs], dtype=np.float32))


def overlap(
    trained: np.ndarray, trained_subjects: np.ndarray, new: np.ndarray, new_subjects: Sequence[str]
) -> Overlap:
    """From two sets of fingerprints, with each run's subject. In doubt, a shared ID is the same person."""
    shared = set(new_subjects) & set(trained_subjects.tolist())
    if trained.shape[1] < _FEWEST_EDGES:
        return Overlap(sorted(shared), [])
    mean = trained.mean(axis=0)
    trained, new = _standardised(trained - mean), _standardised(new - mean)
    same_scan, ranks = set(), []
    for subject, fingerprint in zip(new_subjects, new, strict=True):
        similarity = trained @ fingerprint
        if similarity.max() > _SAME_SCAN_R:
            same_scan.add(subject)
        elif subject in shared:
            ranks.append(np.mean(similarity <= similarity[trained_subjects == subject].mean()))
    if len(shared - same_scan) >= _FEWEST_NAMESAKES and np.mean(ranks) < _NAMESAKE_RANK:
        return Overlap(sorted(same_scan), sorted(shared - same_scan))
    return Overlap(sorted(same_scan | shared), [])


def looks_like_other_regions(trained: np.ndarray, new: np.ndarray) -> bool:
    """Whether the new mean network is unlike the trained one, as when regions are in another order."""
    if trained.shape[1] < _FEWEST_EDGES:
        return False
    runs = (trained[::2], trained[1::2], trained, new)
    even, odd, trained_mean, new_mean = _standardised(np.array([part.mean(axis=0) for part in runs]))
    return bool(even @ odd > _CLEAR_MEAN_R and trained_mean @ new_mean < _OTHER_REGIONS_R)


def _standardised(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))
