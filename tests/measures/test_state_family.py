"""Transitions and entropy, the declared family, states' names, and subgroups of large cohorts."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import fluxconn
from fluxconn.core.data import Series
from fluxconn.measures.state_family import KINDS, Family
from fluxconn.measures.state_names import name_states
from fluxconn.measures.states import StateCounts, StatePath
from fluxconn.measures.subgroups import find_subgroups, overlap, subgroups_by_occupancy


def path_of(labels, frames):
    return StatePath.of(Series(np.zeros((len(frames), 1)), frames, 2.0), frames, labels[frames])


def chain(rng, frames, leaving=0.2, onward=0.5):
    steps = np.where(rng.random(frames) < onward, 1, 2) * (rng.random(frames) < leaving)
    return (rng.integers(3) + steps.cumsum()) % 3


@settings(deadline=None, derandomize=True, max_examples=15)
@given(st.integers(0, 999), st.floats(0, 0.3))
def test_transitions_and_entropy_are_those_of_a_loop_over_pairs_of_frames(seed, lost):
    rng = np.random.default_rng(seed)
    labels, frames = chain(rng, 60), np.flatnonzero(rng.random(60) > lost)
    pairs = Counter((labels[a], labels[b]) for a, b in pairwise(frames) if b == a + 1)
    leaving = [sum(number for (source, _), number in pairs.items() if source == state) for state in range(3)]
    family = Family.of(KINDS, 3)
    values = dict(
        zip(family.names, family.values([StateCounts.of([path_of(labels, frames)], 3)])[0], strict=True)
    )
    for source, target in ((0, 1), (2, 0)):
        wanted = pairs[source, target] / leaving[source] if leaving[source] else np.nan
        np.testing.assert_allclose(values[f"transition_{source + 1}_{target + 1}"], wanted)
    surprise = sum(-number * np.log2(number / leaving[source]) for (source, _), number in pairs.items())
    assert values["entropy"] == pytest.approx(surprise / pairs.total())


def test_scores_ignore_short_broken_runs_and_see_a_change_of_order():
    rng, family = np.random.default_rng(0), Family.of(["transitions", "entropy"], 3)
    whole = [path_of(chain(rng, 160), np.arange(160)) for _ in range(300)]
    short = [path_of(chain(rng, 70), np.flatnonzero(np.arange(70) % 9)) for _ in range(300)]
    cyclic = [path_of(chain(rng, 160, onward=0.9), np.arange(160)) for _ in range(300)]

    def t(scores):
        return stats.ttest_ind(scores[300:], scores[:300], equal_var=False, nan_policy="omit").statistic

    assert np.abs(t(family.scores(whole + short))).max() < 3
    # The plain entropy of a short run is too low.
    assert t(family.values([StateCounts.of([path], 3) for path in whole + short]))[-1] < -3
    changed = dict(zip(family.names, t(family.scores(whole + cyclic)), strict=True))
    assert changed["transition_1_2"] > 5 and changed["transition_1_3"] < -5 and changed["entropy"] < -5


def test_a_family_holds_each_measure_once():
    family = Family.of(["dwell_2", "occupancy", "occupancy_1", "transition_2_1"], 2)
    assert family.names == ["occupancy_1", "occupancy_2", "dwell_2", "transition_2_1"]


@pytest.mark.parametrize(
    ("measures", "cause"),
    [
        ("ocupancy", 'Did you mean "occupancy"'),
        ("occupancy_0", 'no measure "occupancy_0"'),
        ("occupancy_5", "does not exist. There are 4"),
        ("transition_2_2", "which dwell_2 measures"),
        ([], "measures"),
    ],
)
def test_an_impossible_measure_is_refused(measures, cause):
    with pytest.raises(fluxconn.InputError, match=cause):
        fluxconn.analyse(
            "dynamics", np.random.default_rng(0).normal(size=(2, 50, 3)), tr=2, measures=measures
        )


def test_states_are_named_by_their_networks_or_else_their_regions():
    regions = pd.DataFrame({"name": list("abcdef"), "network": np.repeat(["Vis", "Cont", "Default"], 2)})
    patterns = np.array([[-3, -3, 2, 2, 0, 0.0], [-1] * 6])
    assert name_states(patterns, np.ones(2), regions) == ["Cont+, Vis-", "low everywhere"]
    assert name_states(patterns, np.ones(2), regions, of_phases=True)[1] == "global coherence"
    assert name_states(patterns[:1], np.ones(1), regions.assign(network="")) == ["c+, d+, a-"]
    change = np.zeros((6, 6))
    change[:2, :2], change[2:4, 4:], change[4:, 2:4] = 0.3, -0.2, -0.2
    assert name_states(0.4 + np.array([change, -change]), np.ones(2), regions) == [
        "within Vis stronger, Cont to Default weaker",
        "Cont to Default stronger, within Vis weaker",
    ]


def test_a_large_cohorts_subgroups_are_found_from_a_sample_of_it():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=900)
    shares = np.array([rng.dirichlet(2 + 40 * np.eye(3)[group]) for group in truth])
    labels = subgroups_by_occupancy(shares, 3, np.random.default_rng(1))
    assert adjusted_rand_score(truth, labels) == 1
    np.testing.assert_array_equal(labels, find_subgroups(overlap(shares), 3, np.random.default_rng(1)))
