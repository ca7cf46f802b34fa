import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn.solvers import group_fused_lasso as group
from fluxconn.solvers.fused_lasso import fused_lasso
from fluxconn.solvers.multinomial import improve

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def steps(rng, count, series, noise=0.3):
    levels = rng.normal(size=(4, series))
    return levels[np.arange(count) * 4 // count] + noise * rng.normal(size=(count, series))


def test_fused_lasso_matches_cvxpy_with_zero_weights_and_cuts():
    rng = np.random.default_rng(0)
    values, weights, penalty = steps(rng, 60, 1)[:, 0], rng.uniform(0.1, 3, 60), rng.uniform(0.2, 2, 59)
    weights[[0, 7, 8, 59]] = 0
    penalty[30] = 0
    x = cp.Variable(60)
    cost = weights @ cp.square(values - x) / 2 + penalty @ cp.abs(cp.diff(x))
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    x.value = fused_lasso(values, penalty, weights)
    assert cost.value == pytest.approx(best, rel=1e-6)


@quick
@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(0, 30))
def test_fused_lasso_meets_its_optimality_conditions(seed, count, penalty):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=(2, count)).round(1), rng.uniform(0.01, 5, (2, count))
    fit = fused_lasso(values, penalty, weights)
    dual = np.cumsum(weights * (fit - values), axis=1)
    jumps = np.diff(fit, axis=1)
    moved = np.abs(jumps) > 1e-9
    assert np.allclose(dual[:, -1], 0, atol=1e-8)
    assert (np.abs(dual) <= penalty + 1e-8).all()
    assert np.allclose(dual[:, :-1][moved], penalty * np.sign(jumps[moved]), atol=1e-8)


def test_group_fused_lasso_matches_cvxpy():
    values = steps(np.random.default_rng(1), 40, 5)
    penalty = 0.5 * group.gap_weights(40)
    x = cp.Variable(values.shape)
    cost = cp.sum_squares(values - x) / 2 + penalty @ cp.norm(x[1:] - x[:-1], axis=1)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    fit = group.group_fused_lasso(values, penalty)
    assert group.objective(values, fit, penalty) == pytest.approx(best, rel=1e-6)
    assert np.allclose(fit, x.value, atol=1e-3)


@quick
@given(st.integers(0, 10**6), st.integers(2, 60), st.floats(0.01, 20), st.sampled_from([1e-6, 1, 1e6]))
def test_group_fused_lasso_of_one_series_is_the_fused_lasso(seed, count, penalty, scale):
    values = steps(np.random.default_rng(seed), count, 1).round(1)
    fit = group.group_fused_lasso(values * scale, penalty * scale) / scale
    assert np.allclose(fit[:, 0], fused_lasso(values[:, 0], penalty), atol=1e-4)


def test_largest_penalty_is_where_the_first_jump_appears():
    values = steps(np.random.default_rng(2), 50, 3)
    top = group.largest_penalty(values)
    assert not np.ptp(group.group_fused_lasso(values, 1.001 * top), axis=0).any()
    assert np.ptp(group.group_fused_lasso(values, 0.999 * top), axis=0).any()


@pytest.mark.parametrize("series", [8, 300])
def test_candidates_hold_the_true_jumps(series):
    rng = np.random.default_rng(3)
    assert {20, 40, 60} <= set(group.candidate_jumps(steps(rng, 80, series), 6))
    assert {20, 40, 60} <= set(group.candidate_jumps(steps(rng, 80, series, noise=0), 20))
    assert len(group.candidate_jumps(np.ones((80, series)), 6)) == 0


@pytest.mark.parametrize("solver", [fused_lasso, group.group_fused_lasso])
def test_bad_input_is_refused(solver):
    with pytest.raises(ValueError, match="finite"):
        solver(np.full((3, 3), np.nan), 1.0)
    with pytest.raises(ValueError, match="penalties"):
        solver(np.eye(3), -1.0)


def test_multinomial_matches_cvxpy():
    rng = np.random.default_rng(4)
    design = np.column_stack([np.ones(15), rng.normal(size=(15, 2))])
    counts, ridge = rng.uniform(0, 20, (15, 4)) * (rng.random((15, 4)) < 0.6), np.array([0.1, 1.0, 2.0])
    beta = cp.Variable((3, 3))
    logits = cp.hstack([design @ beta.T, np.zeros((15, 1))])
    cost = counts.sum(axis=1) @ cp.log_sum_exp(logits, axis=1) - cp.sum(cp.multiply(counts, logits))
    cp.Problem(cp.Minimize(cost + cp.sum(cp.square(beta) @ ridge) / 2)).solve()
    coefficients = np.full((3, 3), 5.0)
    logs = improve(design, counts, coefficients, ridge, 100)
    assert np.allclose(coefficients, beta.value, atol=1e-3)
    assert np.allclose(np.exp(logs).sum(axis=1), 1)
