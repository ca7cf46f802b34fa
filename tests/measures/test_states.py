"""Measures of paths through states, and their relation to conditions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.metrics import homogeneity_score

from fluxconn.core.data import Series
from fluxconn.measures.conditions import condition_rows, condition_test
from fluxconn.measures.states import StateCounts, StatePath, fair_measures, share_explained
from fluxconn.state_models._checks import find_states


def path_of(labels, frames=None, tr=2.0):
    frames = np.arange(len(labels)) if frames is None else np.asarray(frames)
    return StatePath.of(Series(np.zeros((len(frames), 1)), frames, tr), frames, np.asarray(labels))


def chain(rng, frames, leaving, states=3):
    moves = (rng.random(frames) < leaving) * rng.integers(1, states, frames)
    return (rng.integers(states) + moves.cumsum()) % states


def test_measures_by_hand():
    found = StateCounts.of([path_of([0, 0, 1, 1, 1, 0])], 3)
    np.testing.assert_allclose(found.occupancy, [0.5, 0.5, 0])
    np.testing.assert_allclose(found.dwell, [3, 6, np.nan])
    assert found.transitions.tolist() == [[1, 1, 0], [1, 2, 0], [0, 0, 0]]
    assert found.switch_rate == pytest.approx(2 / 10 * 60)
    broken = StateCounts.of([path_of([0, 0, 1, 1], [0, 1, 3, 4])], 2)
    assert broken.transitions.tolist() == [[1, 0], [0, 1]]


@settings(deadline=None, derandomize=True, max_examples=10)
@given(st.floats(0.02, 0.3), st.integers(0, 99))
def test_dwell_and_switching_do_not_depend_on_censoring(lost, seed):
    rng = np.random.default_rng(seed)
    labels, frames = chain(rng, 60_000, 0.1), np.flatnonzero(rng.random(60_000) > lost)
    found = StateCounts.of([path_of(labels[frames], frames)], 3)
    np.testing.assert_allclose(found.dwell, 20, rtol=0.12)
    assert found.switch_rate == pytest.approx(3, rel=0.08)


def test_tested_measures_have_one_mean_in_short_broken_runs_and_long_ones():
    rng, frames = np.random.default_rng(0), np.flatnonzero(np.arange(40) % 7)
    short = [path_of(chain(rng, 40, 0.05)[frames], frames) for _ in range(1500)]
    long, slow = ([path_of(chain(rng, 200, rate)) for _ in range(500)] for rate in (0.05, 0.04))
    fair = fair_measures(StateCounts.of([path], 3) for path in short + long)
    assert stats.ttest_ind(fair[:1500], fair[1500:], equal_var=False, nan_policy="omit").pvalue.min() > 0.005
    fair = fair_measures(StateCounts.of([path], 3) for path in long + slow)
    assert np.nanmean(fair[500:, 3:6]) - np.nanmean(fair[:500, 3:6]) == pytest.approx(50 - 40, rel=0.3)


def test_the_share_explained_is_scikit_learns_homogeneity():
    rng = np.random.default_rng(0)
    by = rng.integers(5, size=300)
    labels = np.where(rng.random(300) < 0.6, by % 3, rng.integers(3, size=300))
    assert share_explained(pd.crosstab(by, labels).to_numpy()) == pytest.approx(homogeneity_score(labels, by))


def test_a_condition_covers_its_frames_after_the_delay():
    events = pd.DataFrame({"onset": [1.0, 11.0], "duration": [6.0, np.nan], "trial_type": ["a", "b"]})
    rows = condition_rows(np.array([0, 2, 3, 5, 6, 8, 9]), 2.0, events, ["a", "b"])
    assert rows.astype(int).tolist() == [[0, 0, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1, 0]]


def test_the_test_of_conditions_holds_its_level_on_sticky_broken_paths_and_finds_a_link():
    rng, blocks, found = np.random.default_rng(0), np.arange(200) // 25 % 2, []
    for study in range(220):
        paths = []
        for length in (200, 200, 120, 120, 160, 200):
            frames = np.flatnonzero(rng.random(length) > 0.1)
            paths.append(path_of(chain(rng, length, 0.03)[frames], frames))
        if study >= 200:
            paths[:4] = [replace(path, labels=blocks[path.frames]) for path in paths[:4]]
        covered = [blocks[path.frames] == np.array([[0], [1]]) for path in paths]
        found.append(condition_test(paths, covered, 3, rng)["p_fwe"].min() <= 0.05)
    assert stats.binomtest(int(sum(found[:200])), 200, 0.05, alternative="greater").pvalue > 0.01
    assert sum(found[200:]) >= 18


def test_few_rows_are_clustered_as_well_as_scikit_learn_does_it():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(210, 15)) + 0.7 * rng.normal(size=(4, 15))[np.arange(210) % 4]
    labels = find_states(rows, np.arange(210) // 21, 4, rng)["labels"]
    squares = sum(rows[labels == state].var(axis=0).sum() * (labels == state).sum() for state in range(4))
    assert squares == pytest.approx(KMeans(4, n_init=20, random_state=0).fit(rows).inertia_, rel=1e-3)


def test_true_states_are_stable_and_their_number_shows():
    rng = np.random.default_rng(0)
    people, noise = np.repeat(np.arange(12), 20), rng.normal(size=(240, 150))
    found = find_states(noise + rng.normal(size=(3, 150))[np.arange(240) % 3], people, 3, rng)
    assert found["stability"].min() > 0.9
    assert found["numbers"][found["explained"].argmax()] == 3
    personal = find_states(noise + rng.normal(size=(12, 150))[people], people, 3, rng)
    assert personal["stability"].max() < 0.3
