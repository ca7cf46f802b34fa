"""Dividing frames, against plain loops."""

import numpy as np
import pytest

from fluxconn.solvers.partition import block_sums, partition


def cosines_with_changes(rng, rows):
    scales = rng.uniform(0.2, 3, (4, 5))[np.arange(rows) * 4 // rows]
    values = rng.normal(size=(rows, 5)) * scales
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    return (values @ values.T).astype(np.float32)


@pytest.mark.parametrize("memory", [0, 3])
def test_sums_are_of_squared_cosines_with_near_pairs_levelled(memory):
    frames = np.r_[0:14, 16:30, 40:52]
    cosines, after_gap = cosines_with_changes(np.random.default_rng(0), 40), np.isin(frames, [0, 16, 40]) * 1
    similarity, lags = cosines.astype(float) ** 2, np.abs(frames[:, None] - frames)
    distant_mean, kinds = similarity[lags > memory].mean(), after_gap[:, None] + after_gap
    for lag in range(1, memory + 1):
        for kind in np.unique(kinds[lags == lag]):
            pairs = (lags == lag) & (kinds == kind)
            similarity[pairs] += distant_mean - similarity[pairs].mean()
    sums = np.zeros((41, 41))
    block_sums(np.tril(cosines), frames, after_gap, memory, sums)
    wanted = [[similarity[start:stop, start:stop].sum() for start in range(41)] for stop in range(41)]
    np.testing.assert_allclose(sums, wanted, atol=1e-4)


@pytest.mark.parametrize(("seed", "penalty"), [(0, 0.5), (1, 1.0), (2, 2.0), (3, 50.0)])
def test_the_division_is_the_best_of_all(seed, penalty):
    rng, rows, shortest = np.random.default_rng(seed), 170, 5
    sums = np.zeros((rows + 1, rows + 1))
    block_sums(cosines_with_changes(rng, rows), np.arange(rows), np.zeros(rows, dtype=int), 0, sums)
    bounds = np.r_[0, np.sort(rng.choice(np.arange(1, rows), 140, replace=False)), rows]
    best = {0: (0.0, [])}
    for stop in bounds[bounds >= shortest]:
        best[stop] = max(
            (value + sums[stop, start] / (stop - start) - penalty, [*starts, start])
            for start, (value, starts) in best.items()
            if stop - start >= shortest
        )
    places, _ = partition(sums[np.ix_(bounds, bounds)], bounds, shortest, penalty)
    assert bounds[places].tolist() == best[rows][1][1:]
