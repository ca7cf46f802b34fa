"""The updates of idPAC and idPMAC, against their posteriors written out with scipy's densities."""

import numba
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from fluxconn.core.correlation import matrices_from_edges
from fluxconn.measures.subgroups import find_subgroups
from fluxconn.methods._population import mixture
from fluxconn.methods._population.arrays import design_matrix
from fluxconn.methods._population.panel import Panel
from fluxconn.methods.idpac import kernels as pair
from fluxconn.methods.idpac.model import State as PairState
from fluxconn.methods.idpac.model import fit_idpac
from fluxconn.methods.idpmac import kernels as matrix
from fluxconn.methods.idpmac.model import State, fit_idpmac
from fluxconn.papers.simulate import kundu_scores as scores
from fluxconn.papers.simulate.kundu import simulate

SD = np.sqrt(mixture.VARIANCE)


@pytest.fixture(scope="module")
def small():
    truth = simulate(np.random.default_rng(0), 8, 4, 30, density=0.7)
    truth.series[0][3:7] = np.nan
    return Panel.of(truth.series), design_matrix(truth.covariates)


@pytest.mark.parametrize(("a", "b", "centre"), [(0.3, -1.2, 0.5), (4.0, 4.1, -1.0), (0, 0, 0.2), (9, -9, 2)])
def test_newton_climbs_to_the_mode_of_gamma(a, b, centre):
    def cost(gamma):
        rho = np.tanh(gamma)
        return -multivariate_normal.logpdf([a, b], cov=[[1, rho], [rho, 1]]) - norm.logpdf(gamma, centre, SD)

    # One subject, one component, and sixteen equal frames.
    own = np.repeat(np.float32([(a - b) ** 2 / 2, (a + b) ** 2 / 2, 1, 2.5, centre]), 16).reshape(5, 1, 16)
    room = [np.zeros(shape, np.float32) for shape in [(1, 16), (3, 16), (2, 1, 16)]]
    costs, gamma = [], own[3, 0]
    for _ in range(40):
        costs.append(cost(float(gamma[0])))
        pair.update_subjects(own[:3], own[3], own[4], *np.zeros((2, 1, 1, 1)), *room)
    assert (np.diff(costs) < 1e-6).all()
    assert gamma[0] == pytest.approx(minimize_scalar(cost, bounds=(-3, 3)).x, abs=1e-3)


def log_prior(atoms, coefficients, penalty):
    return -penalty * np.abs(np.diff(atoms, axis=-1)).sum() - np.sum(coefficients**2) / 2


@pytest.mark.parametrize("per_frame", [False, True])
def test_idpac_em_climbs_its_posterior_to_a_mode(small, per_frame):
    panel, design = small
    a, b = panel.values[:2]
    state = PairState(panel, design, 3, per_frame)
    state.start(a, b)
    gamma, atoms, coefficients = state.gamma, state.atoms, state.weights.coefficients

    def density(gamma, atoms, coefficients):
        rho = np.tanh(gamma.astype(float))
        fit = norm.logpdf(a) + norm.logpdf(b, rho * a, np.sqrt(1 - rho**2))
        logits = np.pad(np.einsum("ij,shj->ish", design, coefficients), [(0, 0), (0, 0), (0, 1)])
        weights = logits - logsumexp(logits, axis=2, keepdims=True)
        prior = logsumexp(weights + norm.logpdf(gamma[:, :, None].astype(float), atoms.T, SD), axis=2)
        return np.sum((fit + prior) * panel.observed)

    def posterior(gamma, atoms, coefficients):
        return density(gamma, atoms, coefficients) + log_prior(atoms, coefficients, 1.5)

    climb = []
    for passes in [1] * 20 + [1500]:
        state.converge(1.5, passes, 0.0)
        climb.append(posterior(gamma, atoms, coefficients))
    assert (np.diff(climb) > -1e-3).all() and climb[-1] > climb[0] + 1
    rng = np.random.default_rng(0)
    for which in [0, 1, 2] * 10:
        moved = [gamma, atoms, coefficients]
        moved[which] = moved[which] + 0.01 * rng.normal(size=(3, 1) if which == 1 else moved[which].shape)
        assert posterior(*moved) < climb[-1] + 1e-4

    constant = panel.observed.sum() * np.log((2 * np.pi) ** 1.5 * SD)
    assert state.assess()[0] - constant == pytest.approx(density(gamma, atoms, coefficients), abs=0.02)


def test_sweeps_reach_the_mode_of_a_precision_matrix():
    rng = np.random.default_rng(1)
    frame, centre = (
        (1.5 * rng.normal(size=4)).astype("f4"),
        matrices_from_edges(rng.normal(size=6), 0).astype("f4"),
    )
    off = ~np.eye(4, dtype=bool)

    def precision(entries):
        root = np.zeros((4, 4))
        root[np.tril_indices(4)] = entries
        return root @ root.T

    def cost(entries):
        p = precision(entries)
        fit = (np.linalg.slogdet(p)[1] - frame @ p @ frame - matrix.ALPHA * np.trace(p)) / 2
        return -fit - norm.logpdf(p[off], centre[off], SD).sum()

    matrices, vectors = np.zeros((3, 4, 16), "f4"), np.zeros((matrix.VECTORS, 16), "f4")
    offdiagonal, covariance, centres = matrices[..., :4]
    covariance[:], centres[:], diagonal = np.eye(4), centre, vectors[matrix.DIAGONAL, :4]
    vectors[matrix.FRAME, :4], vectors[matrix.VARIANCES, :4] = frame, 1
    sweep = numba.njit(matrix.sweep.function)
    for _ in range(100):
        sweep(matrices, vectors)
        assert np.linalg.eigvalsh(offdiagonal + np.diag(diagonal))[0] > 0
    best = precision(minimize(cost, np.eye(4)[np.tril_indices(4)]).x)
    assert np.allclose(offdiagonal + np.diag(diagonal), best, atol=2e-3)
    assert np.allclose(covariance @ best, np.eye(4), atol=5e-3)


@pytest.mark.parametrize("per_frame", [False, True])
def test_idpmac_em_climbs_its_posterior(small, per_frame):
    panel, design = small
    state, off = State(panel, design, 3, per_frame), ~np.eye(4, dtype=bool)

    def density():
        upper = np.triu(state.packed.astype(float), 1)
        rows = upper + upper.swapaxes(2, 3)
        p = rows + state.diagonals[..., None] * np.eye(4)
        fit = np.linalg.slogdet(p)[1] - np.einsum("tiv,tivw,tiw->ti", state.values, p, state.values)
        fit -= matrix.ALPHA * state.diagonals.sum(axis=2)
        logs = -np.sum((rows[:, :, None] - state.atoms[:, None]) ** 2 * off, axis=4) / (2 * SD**2)
        prior = logsumexp(logs + state.weights.logs[..., None], axis=2).sum(axis=2)
        return np.sum((fit / 2 + prior) * panel.observed.T)

    climb = []
    for _ in range(25):
        state.step(1.0)
        climb.append(density() + log_prior(np.moveaxis(state.atoms, 0, -1), state.weights.coefficients, 1.0))
    assert (np.diff(climb) > -1e-3).all() and climb[-1] > climb[0] + 1
    assert state.assess()[0] == pytest.approx(density(), abs=0.05)


@pytest.mark.parametrize("fit", [fit_idpac, fit_idpmac])
def test_recovers_groups_and_beats_no_network(fit):
    truth = simulate(np.random.default_rng(2), 24, 7, 120, density=0.5)
    result = fit(Panel.of(truth.series), design_matrix(truth.covariates), 4)
    labels = find_subgroups(result.similarity, 4, np.random.default_rng(0))
    networks = np.array([truth.correlations(subject) for subject in range(24)])
    assert scores.clustering_error(labels, truth.groups) == 0
    assert scores.squared_error(result.correlations, networks) < 0.8 * np.mean(networks**2)
    assert result.converged.all()


def test_idpmac_stays_positive_definite_with_copied_regions_and_outliers():
    values = np.random.default_rng(3).standard_t(1.5, size=(4, 25, 30))
    values[:, :, 1] = values[:, :, 0]
    correlations = fit_idpmac(Panel.of(values), None, 2, most_passes=15).correlations
    assert np.linalg.eigvalsh(matrices_from_edges(correlations)).min() > 0


def test_an_edge_does_not_depend_on_its_shard(small):
    whole, one = fit_idpac(*small, 3), fit_idpac(*small, 3, edges=[4])
    assert np.array_equal(whole.correlations[:, :, 4], one.correlations[:, :, 0])


@pytest.mark.parametrize("fit", [fit_idpac, fit_idpmac])
def test_as_many_components_as_identical_subjects_but_no_more(fit):
    panel = Panel.of([np.random.default_rng(4).normal(size=(30, 3))] * 4)
    result = fit(panel, None, 4)
    assert np.isfinite(result.correlations).all() and (result.empty == 3).all()
    with pytest.raises(ValueError, match="5 components cannot be fitted to 4 subjects"):
        fit(panel, None, 5)
