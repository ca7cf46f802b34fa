"""How closely each run follows the other viewers: the values that are tested against covariates.

A viewer's leave-one-out correlation within their own group depends on who else is in that group. Such values
cannot be permuted as they stand: they must be computed afresh for each order of the people. Here a run is
compared with all other people, whatever their group. Computing that afresh after any permutation of people
gives the same values in the permuted order. So permuting them is that very test, at the cost of one pass.
"""

from collections.abc import Callable

import numpy as np

from fluxconn.core.correlation import edges_of
from fluxconn.methods._viewers.reading import FrameSums, ViewerData, frame_sums, is_kept, zero_filled
from fluxconn.methods.isfc.sizes import BLOCK_VIEWERS, CHUNK_VALUES
from fluxconn.stats.term import group_sums

FEWEST_PEOPLE = 3
"""Two people have one correlation between them, which belongs to neither more than to the other."""

Products = Callable[[np.ndarray, np.ndarray], np.ndarray]


def region_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From two arrays of sets x rows x regions to sets x regions: the products, summed over the rows."""
    return np.einsum("srk,srk->sk", first, second)


def edge_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The same to sets x edges. An edge's product is the mean of its two directions."""
    regions = first.shape[2]
    products = np.empty((len(first), regions * (regions - 1) // 2))
    for edges, one, other in zip(products, first, second, strict=True):
        matrix = one.T @ other
        edges[:] = edges_of(matrix + matrix.T) / 2
    return products


def run_agreement(data: ViewerData, person: np.ndarray, products: Products = region_products) -> np.ndarray:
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


def _deviations(data: ViewerData, person: np.ndarray, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The mean product of a run with other people's mean; and runs x features, each run's less that.

    A run is held against the mean product at the frames that it kept. So to lose the scenes that drive the
    brain most, or least, does not lower or raise its value.
    """
    runs, frames, regions = data.shape
    features = products(*np.empty((2, 1, 0, regions))).shape[1]
    sums = frame_sums(data)
    # A block has all the runs of its people.
    by_person = np.argsort(person, kind="stable")
    first_people = np.arange(0, person.max() + 1, BLOCK_VIEWERS)
    blocks = np.split(by_person, np.searchsorted(person[by_person], first_people[1:]))
    step = max(CHUNK_VALUES // features, 1)
    total = np.zeros(features)
    deviations = np.zeros((runs, features))
    compared = np.zeros((runs, frames), dtype=bool)
    for chunk in (slice(start, start + step) for start in range(0, frames, step)):
        chunk_sums = FrameSums(*(part[chunk] for part in sums))
        by_frame = np.zeros((len(chunk_sums.viewers), features))
        for rows in blocks:
            block = np.array([data[row][chunk] for row in rows])
            values, others, has_both = _with_other_people(block, person[rows] - person[rows[0]], chunk_sums)
            by_frame += products(values.swapaxes(0, 1), others.swapaxes(0, 1))
            deviations[rows] += products(values, others)
            compared[rows, chunk] = has_both
        total += by_frame.sum(axis=0)
        by_frame /= np.maximum(compared[:, chunk].sum(axis=0), 1)[:, None]
        for rows in blocks:
            deviations[rows] -= compared[rows, chunk].astype(float) @ by_frame
    frames_compared = compared.sum(axis=1)
    deviations /= np.where(frames_compared > 0, frames_compared, np.nan)[:, None]
    return total / max(frames_compared.sum(), 1), deviations


def _with_other_people(
    data: np.ndarray, person: np.ndarray, everyone: FrameSums
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some people's runs, and for each the mean of all other people's, with 0 where a frame is missing.

    Then runs x frames: whether a frame has both.
    """
    kept = is_kept(data)
    values = zero_filled(data)
    person_sums = group_sums(values.reshape(len(values), -1), person).reshape(-1, *values.shape[1:])
    other_sums = everyone.values - person_sums[person]
    other_runs = everyone.viewers - group_sums(kept.astype(float), person)[person]
    others = other_sums / np.where(other_runs > 0, other_runs, np.inf)[:, :, None]
    return values, others, kept & (other_runs > 0)
