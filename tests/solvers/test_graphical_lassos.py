"""The graphical lasso, its refit and its fused form, against outside solvers and optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn.solvers.fused_graphical_lasso import fused_graphical_lasso, unpacked
from fluxconn.solvers.graphical_lasso import RIDGE, lowest_bic, precision_path, refit
from fluxconn.solvers.sparse_rotation import sparsest_rotation


def correlation(rng, frames, regions):
    return np.corrcoef((rng.normal(size=(frames, regions)) + rng.normal(size=(frames, 1))).T)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(3, 40), st.integers(2, 12), st.floats(0.02, 1))
def test_the_path_is_optimal_even_for_singular_matrices(seed, frames, regions, penalty):
    sample = correlation(np.random.default_rng(seed), frames, regions)
    *_, precision = precision_path(sample, [2 * penalty, penalty], 1e-9)
    slack = np.linalg.inv(precision) - sample
    signs = np.sign(precision.round(7)) - np.eye(regions)
    assert np.linalg.eigvalsh(precision)[0] > 0
    assert np.abs(slack).max() <= penalty + 1e-5
    np.testing.assert_allclose(
        slack[precision.round(7) != 0], penalty * signs[precision.round(7) != 0], atol=1e-5
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_refit_keeps_the_edges_covariances_and_has_no_other_edge(seed):
    rng = np.random.default_rng(seed)
    sample, support = correlation(rng, 30, 9), rng.random((9, 9)) < 0.25
    support |= support.T | np.eye(9, dtype=bool)
    fitted = refit(sample, support, 1e-10)
    np.testing.assert_allclose(fitted[support], sample[support], atol=1e-8)
    np.testing.assert_allclose(np.linalg.inv(fitted)[~support], 0, atol=1e-7)


def test_the_bic_is_that_of_the_graph_returned():
    sample = 4 * correlation(np.random.default_rng(0), 200, 6)
    graph = lowest_bic(sample, 200, np.arange(10, 0, -1) / 10)
    precision = np.linalg.inv(graph.covariance)
    edges = np.count_nonzero(np.abs(np.triu(precision, 1)) > 1e-3)
    deviance = 200 * (np.sum((sample + 4 * RIDGE * np.eye(6)) * precision) - np.linalg.slogdet(precision)[1])
    assert graph.edges == edges > 0
    assert graph.bic == pytest.approx(deviance + np.log(200) * (edges + 12), abs=0.1)


@pytest.mark.parametrize(
    ("dtype", "tolerance", "error"), [(np.float64, 1e-6, 1e-3), (np.float32, 1e-3, 0.03)]
)
def test_the_fused_graphical_lasso_matches_cvxpy(dtype, tolerance, error):
    rng = np.random.default_rng(1)
    samples, gaps = [correlation(rng, 8, 4) for _ in range(6)], np.array([0.1, 0.1, 0, 0.1, 0.1])
    unknown = [cp.Variable((4, 4), symmetric=True) for _ in samples]
    cost = sum(
        cp.trace(s @ p) - cp.log_det(p) + 0.1 * cp.sum(cp.abs(p))
        for s, p in zip(samples, unknown, strict=True)
    )
    cost += sum(gap * cp.sum(cp.abs(unknown[t + 1] - unknown[t])) for t, gap in enumerate(gaps))
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    packed = np.array([sample[np.triu_indices(4)] for sample in samples], dtype=dtype)
    fit = fused_graphical_lasso(packed, 0.1, gaps, tolerance=tolerance)
    assert fit.converged
    np.testing.assert_allclose(list(unpacked(fit.precisions)), [p.value for p in unknown], atol=error)


@pytest.mark.parametrize("seed", range(3))
def test_a_rotation_is_unitary_and_lowers_the_norm(seed):
    rng = np.random.default_rng(seed)
    matrix = np.eye(7) + 0.1 * (rng.normal(size=(7, 7)) + 1j * rng.normal(size=(7, 7)))
    rotated, between = sparsest_rotation(matrix), ~np.eye(7, dtype=bool)
    np.testing.assert_allclose(rotated.conj().T @ rotated, matrix.conj().T @ matrix, atol=1e-10)
    assert np.abs(rotated[between]).sum() < 0.9 * np.abs(matrix[between]).sum()
