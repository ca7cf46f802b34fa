import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from fluxconn.solvers import logistic_path
from fluxconn.solvers.binary_data import BinaryData, pack
from fluxconn.solvers.logistic_path import fit_paths, fit_weighted, largest_lambda
from fluxconn.solvers.quadratic_lasso import quadratic_lasso
from slr_reference import STORED, optimality_gap

quick = settings(max_examples=30, deadline=None, derandomize=True)


def problem(rows, columns, seed=0, shared=1.0):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((rows, columns)) + shared * rng.standard_normal((rows, 1)) > 0
    truth = rng.standard_normal(columns) * (rng.random(columns) < 0.3)
    return design, rng.random(rows) < expit((design - 0.5) @ truth - 1)


def packed(design, outcome, groups=None):
    return BinaryData(pack(design), np.arange(design.shape[1]), outcome, groups)


@quick
@given(
    st.sampled_from([1, 7, 2048, 2049, 16384, 20001]),
    st.integers(1, 70),
    st.integers(1, 8),
    st.integers(0, 99),
)
def test_packed_kernels_equal_dense_algebra(rows, columns, models, seed):
    rng = np.random.default_rng(seed)
    design, outcome = problem(rows, columns + 2, seed)
    used = rng.permutation(columns + 2)[:columns]
    groups, weights = rng.integers(0, 4, rows), rng.integers(0, 3, (models, 4))
    coefficients = rng.standard_normal((models, 1 + columns)) * rng.choice([0.1, 3])
    data = BinaryData(pack(design), used, outcome, groups)
    dense = np.column_stack([np.ones(rows), design[:, used]])
    eta, by_row = coefficients @ dense.T, weights[:, groups]
    fitted = expit(eta)

    loss, gradient = data.evaluate(coefficients, weights)
    np.testing.assert_allclose(
        loss, (by_row * (np.logaddexp(0, eta) - outcome * eta)).sum(axis=1), 1e-5, 1e-6
    )
    np.testing.assert_allclose(gradient, (by_row * (fitted - outcome)) @ dense, atol=3e-5 * rows)
    hessian = dense.T * (by_row[0] * fitted[0] * (1 - fitted[0])) @ dense
    np.testing.assert_allclose(data.hessian(coefficients[0], weights[0]), hessian, atol=1e-5 * rows)
    scores = (groups == np.arange(5)[:, None]) * (outcome - fitted[0]) @ dense
    np.testing.assert_allclose(data.scores(coefficients[0], 5), scores, atol=1e-5 * rows)


@quick
@given(st.integers(2, 40), st.floats(0, 30), st.integers(0, 99))
def test_the_quadratic_step_is_optimal(size, shared, seed):
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((2 * size, size)) + shared * rng.standard_normal((2 * size, 1))
    hessian, gradient, start = columns.T @ columns, 5 * rng.standard_normal(size), rng.standard_normal(size)
    penalty = np.append(0, rng.choice([0, 1, 20], size - 1)).astype(float)
    point = quadratic_lasso(hessian, gradient, start, penalty, 1e-8)
    slope = gradient + hessian @ (point - start)
    breach = np.where(point != 0, np.abs(slope + penalty * np.sign(point)), np.abs(slope) - penalty)
    assert breach.max() < 1e-3


def test_agrees_with_glmnet():
    stored = np.load(STORED)
    paths = fit_paths(packed(stored["design"], stored["outcome"]), stored["factors"], stored["lambdas"])
    assert paths.converged
    np.testing.assert_allclose(paths.coefficients, stored["coefficients"], atol=1e-3)


@quick
@given(st.sampled_from([60, 500, 20000]), st.integers(2, 40), st.floats(0, 3), st.integers(0, 99))
def test_paths_meet_the_optimality_conditions(rows, columns, shared, seed):
    design, outcome = problem(rows, columns, seed, shared)
    data = packed(design, outcome)
    factors = np.array([np.resize([1 - xi, xi], columns) for xi in (0, 0.25, 0.5, 1)])
    lambdas = largest_lambda(data, factors) * np.geomspace(1, 1e-3, 8)
    paths = fit_paths(data, factors, lambdas)
    assert paths.converged
    for path, step in np.ndindex(4, 8):
        gap = optimality_gap(design, outcome, paths.coefficients[path, step], lambdas[step] * factors[path])
        # The second term is the pull of the ridge.
        assert gap < 5e-5 * rows + 2e-3 * np.abs(paths.coefficients[path, step]).max()


def test_the_largest_lambda_is_where_the_first_column_enters():
    data, factors = packed(*problem(5000, 10)), np.full((1, 10), 0.5)
    above, below = fit_paths(
        data, factors, largest_lambda(data, factors) * np.array([1.01, 0.98])
    ).coefficients[0]
    assert not above[1:].any()
    assert below[1:].any()


def test_stopping_early_finds_the_same_best_model():
    design, outcome = problem(2000, 60)
    data, factors = packed(design[:1000], outcome[:1000]), np.ones((1, 60))
    lambdas = largest_lambda(data, factors) * np.geomspace(1, 1e-4, 60)
    whole = fit_paths(data, factors, lambdas).coefficients[0]
    eta = whole[:, :1] + whole[:, 1:] @ design[1000:].T
    likelihood = (outcome[1000:] * eta - np.logaddexp(0, eta)).sum(axis=1)
    stopped = fit_paths(data, factors, lambdas, packed(design[1000:], outcome[1000:])).held_out[0]
    reached = ~np.isnan(stopped)
    assert not reached.all()
    assert np.nanargmax(stopped) == likelihood.argmax()
    np.testing.assert_allclose(stopped[reached], likelihood[reached], atol=1e-3)


def test_weights_equal_repeating_the_rows():
    design, outcome = problem(3000, 12)
    groups, penalty = np.arange(3000) % 6, np.full(12, 8.0)
    weights = np.random.default_rng(0).multinomial(6, np.full(6, 1 / 6), size=11)
    fits, converged = fit_weighted(packed(design, outcome, groups), penalty, weights)
    assert converged
    for fit, counts in zip(fits, weights, strict=True):
        rows = np.repeat(np.arange(3000), counts[groups])
        np.testing.assert_allclose(
            fit, fit_weighted(packed(design[rows], outcome[rows]), penalty)[0][0], atol=1e-3
        )


@pytest.mark.parametrize("rows", [200, 30000])
def test_separation_and_repeated_columns_give_a_finite_fit(rows):
    design, _ = problem(rows, 6)
    design = np.column_stack([design, design[:, :2], np.zeros(rows, bool), np.ones(rows, bool)])
    fits, converged = fit_weighted(packed(design, design[:, 0]), np.zeros(10))
    assert converged
    assert np.abs(expit(fits[0, 0] + design @ fits[0, 1:]) - design[:, 0]).max() < 1e-3


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(logistic_path, "_MOST_STEPS", 1)
    assert not fit_weighted(packed(*problem(500, 8)), np.ones(8))[1]
