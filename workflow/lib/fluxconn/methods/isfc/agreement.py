"""How closely each run follows the other viewers: the values that are tested against covariates.

A viewer's leave-one-out correlation within their own group depends on who else is in that group. Such values
cannot be permuted as they stand: they must be computed afresh for each order of the people. Here a run is
compared with all other people, whatever their group. Computing that afresh after any permutation of people
gives the same values in the permuted order. So permuting them is that very test, at the cost of one pass.
"""

from collections.abc import Callable

import numpy as np

from fluxconn.core.correlation import edges_of
from fluxconn.stats.term import group_sums

FEWEST_PEOPLE = 3
"""Two people have one correlation between them, which belongs to neither more than to the other."""

# The frames are taken in chunks of about this many values, and at least this many frames.
_CHUNK_VALUES = 10_000_000
_FEWEST_FRAMES_IN_CHUNK = 32

Products = Callable[[np.ndarray, np.ndarray], np.ndarray]


def region_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From two arrays of sets x rows x regions to sets x regions: the products, summed over the rows."""
    return np.einsum("srk,srk->sk", first, second)


def edge_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The same to sets x edges. An edge's product is the mean of its two directions."""
    matrices = (one.T @ other for one, other in zip(first, second, strict=True))
    return np.array([edges_of(matrix + matrix.T) / 2 for matrix in matrices])


def run_agreement(data: np.ndarray, person: np.ndarray, products: Products = region_products) -> np.ndarray:
    """Runs x features: each run's jackknife pseudo-value of the mean correlation between two viewers.

    data: standardised runs x frames x regions of one stimulus, NaN where censored.
    person: each run's, numbered from 0. A run is never compared with the same person's.

    A difference between two groups' mean values estimates the difference between their mean pairwise
    correlations, whatever the number of viewers. A run that shares no frame with another person is NaN.
    """
    mean, deviations = _deviations(data, person, products)
    people = person.max() + 1
    if people < FEWEST_PEOPLE:
        return np.full(deviations.shape, np.nan)
    # A person is in both ends of their pairs, so their effect on the mean is twice their deviation. Being
    # left out of their own reference shrinks that deviation, but not the differences among their own runs.
    has_value = ~np.isnan(deviations[:, :1])
    runs_with_value = np.maximum(group_sums(has_value.astype(float), person), 1)
    person_means = (group_sums(np.nan_to_num(deviations), person) / runs_with_value)[person]
    return mean + 2 * (deviations + person_means / (people - 2))


def _deviations(data: np.ndarray, person: np.ndarray, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The mean product of a run with other people's mean; and runs x features, each run's less that.

    A run is held against the mean product at the frames that it kept. So to lose the scenes that drive the
    brain most, or least, does not lower or raise its value.
    """
    runs, frames, regions = data.shape
    features = products(data[:1, :0], data[:1, :0]).shape[1]
    step = max(_CHUNK_VALUES // max(runs * regions, features), _FEWEST_FRAMES_IN_CHUNK)
    total = np.zeros(features)
    deviations = np.zeros((runs, features))
    frames_compared = np.zeros(runs)
    for start in range(0, frames, step):
        values, others, compared = _with_other_people(data[:, start : start + step], person)
        frame_sums = products(values.swapaxes(0, 1), others.swapaxes(0, 1))
        frame_means = frame_sums / np.maximum(compared.sum(axis=0), 1)[:, None]
        total += frame_sums.sum(axis=0)
        deviations += products(values, others) - compared @ frame_means
        frames_compared += compared.sum(axis=1)
    deviations /= np.where(frames_compared > 0, frames_compared, np.nan)[:, None]
    return total / max(frames_compared.sum(), 1), deviations


def _with_other_people(data: np.ndarray, person: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs, and for each the mean of other people's, with 0 where a frame is missing.

    Then runs x frames: 1 where a frame has both.
    """
    kept = (~np.isnan(data[:, :, 0])).astype(float)
    values = np.nan_to_num(data)
    person_sums = group_sums(values.reshape(len(values), -1), person).reshape(-1, *values.shape[1:])
    other_sums = values.sum(axis=0) - person_sums[person]
    other_runs = kept.sum(axis=0) - group_sums(kept, person)[person]
    others = other_sums / np.where(other_runs > 0, other_runs, np.inf)[:, :, None]
    return values, others, kept * (other_runs > 0)
