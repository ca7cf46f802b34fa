"""States that differ in mean activity, states that fill whole runs, and what is said of each."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score, homogeneity_score

import fluxconn
import known_cohorts
from fluxconn.core.data import as_series
from fluxconn.methods.pooled_states import durations
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.learning import learn
from fluxconn.methods.pooled_states.model import Model, apply
from fluxconn.methods.pooled_states.whole_runs import are_mirror_images

QUICK = {"permutations": 0, "held_out": False, "subgroups": 1}


def frames_of(runs, subjects=None):
    return Frames.stack(map(as_series, runs), range(len(runs)) if subjects is None else subjects)


def cohort(rng, means, couplings, people=12, frames=240):
    """State k has means[k] in regions 0 to 2, and couples regions 4 to 7 by couplings[k]."""
    states = len(means)
    steps = rng.integers(1, states, (people, 12)).cumsum(axis=1) + rng.integers(states, size=(people, 1))
    labels = np.array([np.repeat(path % states, rng.integers(25, 45, 12))[:frames] for path in steps])
    runs = rng.normal(size=(people, frames, 8))
    runs[:, :, 4:] += np.array(couplings)[labels][..., None] * rng.normal(size=(people, frames, 1))
    runs = lfilter([0.95], [1, -0.3], runs, axis=1)
    runs[:, :, :3] += np.array(means)[labels][..., None]
    return runs, labels.ravel()


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_decoding_matches_a_list_of_all_paths_through_a_gap(seed, phases):
    rng = np.random.default_rng(seed)
    logs, dwell = rng.normal(size=(4, 3)), rng.uniform(3, 6, 3)
    successors = rng.uniform(size=(3, 3)) * (1 - np.eye(3))
    successors /= successors.sum(axis=1, keepdims=True)
    frames = Frames(logs, np.zeros(4, dtype=int), np.array([np.inf, 1, 2, 1]))

    advance, state = np.repeat(phases / dwell, phases), np.arange(3 * phases) // phases
    steps = np.diag(1 - advance)
    for step in range(3 * phases):
        if step % phases < phases - 1:
            steps[step, step + 1] = advance[step]
        else:
            steps[step, ::phases] += advance[step] * successors[state[step]]
    paths = np.array(list(product(range(3 * phases), repeat=5)))
    seen = state[paths[:, [0, 1, 3, 4]]]
    chances = (
        dwell[state[paths[:, 0]]] / dwell.sum() / phases * steps[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    )
    chances *= np.exp(logs[np.arange(4), seen].sum(axis=1))

    decoded = durations.decode(frames, logs, dwell, successors, phases)
    assert decoded.evidence.sum() == pytest.approx(np.log(chances.sum()))
    assert np.allclose(decoded.beliefs, np.tensordot(chances, np.eye(3)[seen], 1) / chances.sum())


@pytest.mark.parametrize(
    ("means", "couplings", "kinds"),
    [
        ([0, 1.5], [0, 0], ["activity"]),
        ([0, 0], [0, 2], ["coupling"]),
        ([0, 1.5], [0, 2], ["activity", "coupling"]),
        ([0, 1.5, 0], [0, 0, 2], ["activity", "coupling"]),
    ],
)
def test_finds_the_states_and_says_how_they_differ(means, couplings, kinds):
    runs, truth = cohort(np.random.default_rng(0), means, couplings)
    result = fluxconn.analyse("pooled_states", runs, tr=1, permutations=19)
    assert result.summary["states"] == len(means) and result.summary["states_differ_in"] == kinds
    assert adjusted_rand_score(truth, result.tables["state_paths"].data["state"]) > 0.8
    assert result.summary["verdict"] == "found" and "The states differ" in result.findings[0]
    assert (result.tables["state_stability"].data["stability"] > 0.5).all()
    # The co-activation that defines a state is not passed off as its coupling.
    assert np.abs(result.arrays["states"][:, 0, 1]).max() < 0.15


@pytest.mark.parametrize("couplings", [[0, 0, 0], [0, 0, 2]])
def test_a_stored_model_decodes_new_censored_people(couplings):
    rng = np.random.default_rng(1)
    runs, truth = cohort(rng, [0, 2, 0 if any(couplings) else -2], couplings, people=16)
    model, paths, _ = learn(frames_of(runs[:12]), rng, 64, 3)
    kept = rng.random((4, 240)) > 0.15
    labels = apply(
        Model.from_arrays(model.arrays()), frames_of(np.where(kept[..., None], runs[12:], np.nan))
    ).labels
    expected = np.r_[truth[: 12 * 240], truth[12 * 240 :][kept.ravel()]]
    assert adjusted_rand_score(expected, np.r_[paths.labels, labels]) > 0.8


@pytest.mark.parametrize(("regions", "states"), [([0, 3], None), ([0, 0, 3], 4), ([0, 1, 2, 3], 10)])
def test_few_regions_a_copied_one_and_more_states_than_there_are(regions, states):
    runs, truth = cohort(np.random.default_rng(4), [0, 4], [0, 0], people=6, frames=160)
    people = pd.DataFrame({"age": np.arange(6.0)})
    result = fluxconn.analyse(
        "pooled_states",
        runs[:, :, regions],
        participants=people,
        covariates="age",
        states=states,
        permutations=19,
    )
    labels = result.tables["state_paths"].data["state"]
    assert "activity" in result.summary["states_differ_in"] and homogeneity_score(truth, labels) > 0.7


def test_slow_noise_with_gaps_and_one_persons_step_are_no_states_of_activity():
    detected = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        runs = lfilter([1], [1, -0.9], rng.normal(size=(16, 200, 5)), axis=1)[:, 50:]
        runs[0, 70:, :2] += 40
        runs[np.repeat(rng.random((16, 50)) < 0.15, 3, axis=1)] = np.nan
        detected += learn(frames_of(runs), rng, 64, 1)[2].activity_p < 0.01
    assert detected <= 1


def two_runs(rng, sides):
    """Two stationary runs for each person, which differ in one shared pattern, towards their side."""
    runs, pattern = {}, 0.1 * rng.normal(size=(8, 8))
    for person, side in enumerate(sides):
        for session, sign in (("a", side), ("b", -side)):
            runs[str(person), session] = rng.normal(size=(120, 8)) @ (np.eye(8) + sign * pattern)
    return runs


def test_runs_that_only_mirror_each_other_are_one_state():
    result = fluxconn.analyse("pooled_states", two_runs(np.random.default_rng(2), [1, -1] * 8), **QUICK)
    assert result.summary["states"] == 1 and result.summary["verdict"] == "no_evidence"
    assert any("each run's mean was removed instead" in warning for warning in result.warnings)
    assert result.summary["detectable_change"] is None and "planted" not in result.findings[0]


def test_states_that_follow_the_session_are_kept_and_not_called_change_within_runs():
    result = fluxconn.analyse("pooled_states", two_runs(np.random.default_rng(2), [1] * 16), **QUICK)
    assert result.summary["states"] == 2 and result.summary["runs_that_switch"] < 0.2
    assert result.summary["verdict"] == "not_interpretable" and result.summary["within_run_p"] > 0.05


def test_a_kind_that_is_unique_to_each_run_explains_nothing():
    frames = frames_of(np.random.default_rng(3).normal(size=(12, 5, 2)), np.repeat(range(6), 2))
    assert are_mirror_images(frames, frames.run % 2, [frames.run])
    assert not are_mirror_images(frames, frames.run % 2, [frames.run, frames.run % 2])


@pytest.mark.skipif(not known_cohorts.HAS_NBACK, reason="needs the working-memory task in ../shared/data")
def test_a_real_task_that_moves_the_means():
    rng = np.random.default_rng(0)
    runs, labels = known_cohorts.working_memory(rng)
    _, paths, evidence = learn(frames_of(list(runs.values()), np.repeat(range(61), 2)), rng, 64, 3)
    delayed = np.concatenate([np.roll(path, 7) for path in labels.values()])
    assert evidence.activity_p < 0.01 and adjusted_rand_score(delayed, paths.labels) >= 0.17
