"""Each built-in estimator against an outside implementation or a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal, stats

from fluxconn.core.data import Run, RunId, Series
from fluxconn.estimators._choice import ESTIMATORS
from fluxconn.plugin.estimators import estimate_run, run_network
from fluxconn.solvers import garch
from studies import autocorrelated

VALUES = 100 + autocorrelated(np.random.default_rng(0), 150, 5) * [1, 2, 3, 4, 5]
WHOLE = Series(VALUES, np.arange(150), 2.0)
Z = stats.zscore(VALUES)
RUN = Run(RunId("01"), 2.0, 150, 150)


class One:
    """A cohort of one run."""

    has_series = True

    def __init__(self, series):
        self.series = lambda run: series


def estimate(name, series=WHOLE, **options):
    return estimate_run(ESTIMATORS.find(name)(**options), One(series), RUN)


def dense(name, series=WHOLE, **options):
    return estimate(name, series, **options).stored().dense()


@pytest.mark.parametrize(
    ("name", "kind"), [("pearson", "correlation"), ("partial", "partial correlation"), ("tangent", "tangent")]
)
def test_static_estimators_equal_nilearns(name, kind):
    from nilearn.connectome import ConnectivityMeasure
    from sklearn.covariance import EmpiricalCovariance, LedoitWolf

    rng = np.random.default_rng(1)
    runs = [stats.zscore(autocorrelated(rng, 60, 6) @ rng.normal(size=(6, 6))) for _ in range(8)]
    estimator = ESTIMATORS.find(name)()
    ours = np.array([run_network(estimator, One(Series(run, np.arange(60), 2)), RUN) for run in runs])
    ours = estimator.transform(ours, estimator.fit(ours))
    covariance = EmpiricalCovariance() if name == "pearson" else LedoitWolf()
    theirs = ConnectivityMeasure(covariance, kind=kind, standardize=False).fit_transform(runs)
    np.testing.assert_allclose(ours, theirs, atol=5e-4 if name == "tangent" else 1e-10)


def test_phase_is_the_cosine_of_differences_and_leida_its_leading_eigenvector():
    angles = np.angle(signal.hilbert(Z, axis=0))
    coherence = np.cos(angles[:, :, None] - angles[:, None])
    np.testing.assert_allclose(dense("phase", band=None), coherence, atol=1e-10)
    leading = np.linalg.eigh(coherence)[1][:, :, -1]
    leading[(leading > 0).sum(axis=1) > 2] *= -1
    np.testing.assert_allclose(estimate("leida", band=None).features(), leading, atol=1e-6)


def test_the_filter_recovers_a_known_phase_difference_under_other_frequencies():
    seconds = 2.0 * np.arange(300)[:, None]
    values = np.cos(2 * np.pi * 0.05 * seconds + [0, 1]) + 2 * np.cos(2 * np.pi * seconds * [0.005, 0.2])
    coherence = dense("phase", Series(values, np.arange(300), 2.0))[10:-10, 0, 1]
    np.testing.assert_allclose(coherence, np.cos(1), atol=0.1)


def test_cofluctuation_and_activity_are_z_scores():
    np.testing.assert_allclose(dense("cofluctuation"), [np.outer(row, row) for row in Z])
    np.testing.assert_allclose(estimate("activity").features(), Z, atol=1e-6)
    np.testing.assert_allclose(estimate("cofluctuation").mean(), np.corrcoef(VALUES.T))


def test_derivatives_by_a_loop():
    changes = np.diff(VALUES, axis=0) / np.diff(VALUES, axis=0).std(axis=0)
    slow = [np.mean([np.outer(row, row) for row in changes[t : t + 7]], axis=0) for t in range(143)]
    np.testing.assert_allclose(dense("derivatives"), slow, atol=1e-12)


def test_jackknife_by_leaving_each_frame_out():
    slow = [150 * np.corrcoef(Z.T) - 149 * np.corrcoef(np.delete(Z, t, axis=0).T) for t in range(150)]
    np.testing.assert_allclose(dense("jackknife"), slow, atol=1e-9)


def recursion(x, y, a, b):
    q = [np.mean(x * y)]
    for product in (x * y)[:-1]:
        q.append((1 - a - b) * q[0] + a * product + b * q[-1])
    return np.array(q)


def least(cost):
    def penalised(point):
        return cost(*point) if min(point) >= 0 and sum(point) < 0.999 else 1e9

    return optimize.minimize(penalised, [0.1, 0.8], method="Nelder-Mead").x


def test_dcc_equals_a_slow_fit_by_scipy_and_follows_a_known_correlation():
    rng = np.random.default_rng(0)
    truth, noise = 0.8 * np.sin(np.arange(800) / 50), rng.normal(size=(800, 2))
    noise[:, 1] = truth * noise[:, 0] + np.sqrt(1 - truth**2) * noise[:, 1]
    values = stats.zscore(noise * (1.5 + np.sin(np.arange(800)[:, None] / [20, 33])))

    def residuals(x):
        a, b = least(lambda a, b: np.sum(np.log(h := recursion(x, x, a, b)) + x * x / h))
        return x / np.sqrt(recursion(x, x, a, b))

    x, y = map(residuals, values.T)
    np.testing.assert_allclose(garch.garch_residuals(values, np.arange(800)).T, [x, y], atol=0.02)

    def path(a, b):
        return recursion(x, y, a, b) / np.sqrt(recursion(x, x, a, b) * recursion(y, y, a, b))

    def cost(a, b):
        r = path(a, b)
        return np.sum(np.log(1 - r * r) + (x * x + y * y - 2 * r * x * y) / (1 - r * r))

    ours = dense("dcc", Series(values, np.arange(800), 1.0), prewhiten=False)[:, 0, 1]
    np.testing.assert_allclose(ours, path(*least(cost)), atol=0.01)
    assert np.corrcoef(ours, truth)[0, 1] > 0.85


@pytest.mark.parametrize("name", ESTIMATORS.builtin_names())
def test_batches_any_rows_the_mean_and_the_stored_form_agree(name):
    kept = np.delete(np.arange(150), [60, 61, 70])
    found = estimate(name, Series(VALUES[kept], kept, 2.0))
    matrices, rows = found.stored().dense(), np.array([1, 2, 5, len(found.frames) - 1])
    np.testing.assert_allclose(found.stored().dense(rows), matrices[rows], atol=1e-9)
    np.testing.assert_allclose(found.mean(), matrices.mean(axis=0), atol=1e-6)
    assert np.isin(found.frames, kept).all()
    if not found.regional:
        np.testing.assert_allclose(found.features(), matrices[:, ~np.tri(5, dtype=bool)], atol=2e-4)


@pytest.mark.parametrize("name", ["window", "phase", "leida", "derivatives", "dcc", "jackknife"])
@settings(deadline=None, derandomize=True, max_examples=8)
@given(st.integers(45, 100), st.booleans())
def test_none_crosses_a_gap_or_a_join(name, at, joined):
    """Swapping the two sides of a break changes what lies across it, and nothing else."""
    found = []
    for values, cut in ((VALUES, at), (np.roll(VALUES, -at, axis=0), 150 - at)):
        frames = np.arange(150) + (0 if joined else 3) * (np.arange(150) >= cut)
        series = Series(values, frames, 2.0, (cut,) if joined else ())
        own = estimate(name, series)
        found.append([own.stored().dense(np.flatnonzero((own.frames >= cut) == side)) for side in (0, 1)])
    for one, other in zip(found[0], found[1][::-1], strict=True):
        np.testing.assert_allclose(one, other, atol=1e-6)


def test_blocks_of_equal_length_remove_the_bias_of_a_short_run():
    rng, partial, sizes = np.random.default_rng(0), ESTIMATORS.find("partial")(), {}
    for frames, blocks in ((60, None), (180, None), (180, 60)):
        runs = [
            One(Series(values, np.arange(frames), 2)) for values in autocorrelated(rng, 150, frames, 8, rho=0)
        ]
        sizes[frames, blocks] = np.mean([run_network(partial, run, RUN, blocks)[0, 1:] for run in runs])
    assert abs(sizes[180, 60] - sizes[60, None]) < abs(sizes[180, None] - sizes[60, None]) / 3


@pytest.mark.parametrize("name", ["window", "phase", "cofluctuation"])
def test_the_kernels_for_large_runs_give_the_matrices_edges(name):
    values, kept = autocorrelated(np.random.default_rng(0), 400, 80), np.delete(np.arange(400), [200, 201])
    values[20:70, 3] = 5.0
    found = estimate(name, Series(values[kept], kept, 2.0))
    wanted = found.stored().dense()[:, ~np.tri(80, dtype=bool)]
    np.testing.assert_allclose(found.features(), wanted, atol=1e-5)
