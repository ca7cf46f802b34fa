"""Each numerical part against a slow, obvious version."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn.core.data import Series, as_series
from fluxconn.methods.pooled_states import held_out
from fluxconn.methods.pooled_states.blocks import Blocks
from fluxconn.methods.pooled_states.chain import Chain
from fluxconn.methods.pooled_states.covariances import Pool, angular_log_likelihood, kept_shares, whiten
from fluxconn.methods.pooled_states.frames import Components, Frames, directions
from fluxconn.methods.pooled_states.paths import backward, forward
from fluxconn.methods.pooled_states.prior import covariate_prior

seeded = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def frames_of(runs, owners=None):
    return Frames.stack(map(as_series, runs), range(len(runs)) if owners is None else owners)


@seeded
@given(st.integers(0, 10**6))
def test_forward_and_backward_match_a_list_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    likelihood, prior = np.exp(rng.normal(size=(6, 3))), rng.dirichlet(np.ones(3), 2)
    owner, renewal = np.array([0, 0, 0, 0, 1, 1]), rng.uniform(0.01, 0.6, 6)
    renewal[[0, 4]] = 1
    paths = np.array(list(product(range(3), repeat=6)))
    steps = renewal * prior[owner, paths] + (1 - renewal) * (paths == np.roll(paths, 1, axis=1))
    chances = np.prod(steps * likelihood[np.arange(6), paths], axis=1)
    beliefs = np.zeros((6, 3))
    assert forward(likelihood, renewal, prior, owner, beliefs) == pytest.approx(np.log(chances.sum()))
    backward(renewal, prior, owner, beliefs)
    assert np.allclose(beliefs, np.tensordot(chances, np.eye(3)[paths], 1) / chances.sum())


@pytest.mark.parametrize("rows", [3, 30])
def test_the_likelihood_is_the_angular_gaussians(rows):
    rng = np.random.default_rng(0)
    values, covariance = rng.normal(size=(rows, 4)).astype("f4"), np.cov(rng.normal(size=(4, 9)))
    distances = np.einsum("tr,rs,ts->t", values, np.linalg.inv(covariance), values)
    expected = -np.linalg.slogdet(covariance)[1] / 2 - 2 * np.log(distances)
    assert np.allclose(angular_log_likelihood(values, covariance), expected, atol=1e-4)


def test_a_subject_is_scored_by_the_others_frames():
    rng = np.random.default_rng(0)
    members = np.resize(np.repeat([True, False], 200), 2400)
    values = rng.normal(size=(2400, 4)).astype("f4")
    values[:, 1] += np.where(members, 2, -2) * values[:, 0]
    frames = frames_of(np.split(values, 6))
    state = Pool(frames, frames.values).state(members)
    others = frames.values[400:][members[400:]]
    assert np.allclose(state.without(0), others.T @ others / len(others), atol=0.01)
    assert not np.allclose(state.without(0), state.covariance, atol=0.01)
    assert np.allclose(state.logs[:400], angular_log_likelihood(frames.values[:400], state.without(0)))


@pytest.mark.parametrize("signal", [0.0, 0.5, 2.0])
def test_the_share_kept_is_signal_over_signal_and_noise(signal):
    rng = np.random.default_rng(1)
    sizes, truth = rng.integers(20, 200, 25).astype(float), signal * rng.normal(size=(60, 60))
    scatters = sizes[:, None, None] * truth + 50 * sizes[:, None, None] ** 0.5 * rng.normal(size=(25, 60, 60))
    shares = kept_shares(scatters, sizes, np.zeros((60, 60)), np.zeros(60, dtype=int))
    assert shares[0, 0] == pytest.approx(signal**2 / (signal**2 + 2500 / sizes.sum()), abs=0.05)


def test_the_eigenvalues_are_those_of_the_similarities_between_subjects():
    rng = np.random.default_rng(2)
    frames = frames_of(rng.normal(size=(10, 640, 5)))
    values = directions(frames.values)
    scatters = np.array([part.T @ part for part in np.split(values, 400)]).reshape(10, 40, 25)
    rows = (scatters - scatters.mean(axis=1, keepdims=True)).reshape(400, 25)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    gram = rows @ rows.T * (1 - np.kron(np.eye(10), np.ones((40, 40))))
    found = Blocks(frames, values, np.ones(5), 16).leading(3, rng)[0]
    assert np.allclose(found, np.linalg.eigvalsh(gram)[::-1][:3], rtol=0.01)


def test_no_lag_crosses_a_gap_or_a_join():
    values = np.random.default_rng(3).normal(size=(60, 2)).cumsum(axis=0)
    frames = Frames.stack([Series(values, np.r_[0:20, 25:65], 1.0, joins=(45,))], [0])
    assert np.flatnonzero(frames.elapsed != 1).tolist() == [0, 20, 40]
    projected = Components(np.eye(2), np.ones(2), np.eye(2)).project(frames)
    assert np.flatnonzero((projected.values == frames.values).all(axis=1)).tolist() == [0, 20, 40]


@seeded
@given(st.integers(0, 10**6))
def test_taking_rows_is_censoring_them(seed):
    rng = np.random.default_rng(seed)
    runs, kept = rng.normal(size=(3, 20, 2)), rng.random((3, 20)) < 0.6
    kept[:, 7:9] = True
    taken = frames_of(runs, [0, 0, 1]).rows(kept.ravel())
    censored = frames_of(np.where(kept[:, :, None], runs, np.nan), [0, 0, 1])
    assert np.array_equal(taken.elapsed, censored.elapsed) and np.array_equal(taken.subject, censored.subject)


def test_a_subjects_own_states_leave_out_the_frames_that_they_judge_and_their_neighbours():
    rng = np.random.default_rng(4)
    chain = Chain(frames_of(rng.normal(size=(1, 480, 4))))
    chain.values, beliefs = chain.frames.values, rng.dirichlet([1, 1], 480)

    def scores(changed):
        shares = beliefs.copy()
        shares[changed] = [1, 0]
        return chain.personal_logs(shares, lambda _: np.array([np.eye(4)] * 2, "f4"), 100.0)[192:240]

    assert np.allclose(scores(slice(0)), scores(slice(144, 288)), atol=1e-4)
    assert not np.allclose(scores(slice(0)), scores(slice(96, 144)), atol=1e-4)


def test_a_window_is_scored_as_by_its_own_covariance():
    rng = np.random.default_rng(5)
    values, static = rng.normal(size=(14, 20)).astype("f4"), np.cov(rng.normal(size=(20, 60)))
    white, level = whiten(values, static)
    window = values[:10].T @ values[:10] / 10
    expected = [
        angular_log_likelihood(values[10:], share * window + (1 - share) * static).sum()
        for share in held_out._WINDOW_SHARES
    ]
    assert np.allclose(held_out._window_scores(white[:10], white[10:], level), expected, rtol=1e-4)


@pytest.mark.parametrize(("frames", "join", "scored"), [(100, 92, 4), (22, 11, 3)])
def test_a_joined_run_that_is_too_short_to_hide_frames_in_is_only_learnt_from(frames, join, scored):
    rng = np.random.default_rng(6)
    runs = [rng.normal(size=(size, 5)) + rng.normal(size=(size, 1)) for size in (frames, 100, 100, 100)]
    series = [Series(runs[0], np.arange(frames), 2.0, (join,)), *map(as_series, runs[1:])]
    scores = held_out.held_out_likelihood(
        Frames.stack(series, range(4)), lambda seen: np.zeros(seen.sum(), dtype=int), rng
    )
    assert scores.shape == (scored, len(held_out.ESTIMATES))
    assert np.isfinite(scores).all() and (scores.mean(axis=0) > 0).all()


def test_the_prior_follows_a_covariate_that_predicts_states():
    side = np.resize([-1.0, 1.0], 20)
    design = np.column_stack([np.ones(20), side])
    prior, gain = covariate_prior(np.column_stack([2 + 2 * side, 2 - 2 * side]), design)
    assert gain > 20 and (prior[side > 0, 0] > 0.9).all()
    assert covariate_prior(np.full((20, 2), 2.0), design)[1] < 1e-6


@pytest.mark.parametrize("regions", [2, 3, 8, 9])
def test_more_patterns_are_asked_for_than_a_few_regions_have(regions):
    rng = np.random.default_rng(regions)
    frames = frames_of(rng.normal(size=(104, 156, regions)), np.repeat(range(26), 4))
    values, points = Blocks(frames, directions(frames.values), np.ones(regions), 16).leading(40, rng)
    assert values[0] > 1 and np.isfinite(points).all()
