"""The tangent space as predict uses it."""

import numpy as np
import pytest
from scipy import linalg
from sklearn.covariance import ledoit_wolf_shrinkage

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.estimators.tangent import Tangent, variance_inflation
from studies import autocorrelated


def test_the_arithmetic_mean_gives_scipys_logarithms():
    networks = np.array([np.corrcoef(run.T) for run in autocorrelated(np.random.default_rng(0), 8, 60, 6)])
    tangent, whitening = Tangent(mean="arithmetic"), linalg.inv(linalg.sqrtm(networks.mean(axis=0)))
    expected = [linalg.logm(whitening @ network @ whitening) for network in networks]
    np.testing.assert_allclose(tangent.transform(networks, tangent.fit(networks)), expected, atol=1e-5)


@pytest.mark.parametrize(("rho", "kept"), [(0, 1), (0.7, 1), (0.7, 0.6)])
def test_the_inflation_is_that_of_unrelated_series_correlations(rho, kept):
    from scipy.signal import lfilter

    rng = np.random.default_rng(1)
    frames = np.flatnonzero(rng.random(600) < kept)
    z = standardise(lfilter([1], [1, -rho], rng.normal(size=(600, 120)), axis=0)[frames])
    truth = len(z) * np.mean(np.corrcoef(z.T)[np.triu_indices(120, 1)] ** 2)
    assert variance_inflation(z, frames) == pytest.approx(truth, rel=0.07)


def test_autocorrelated_runs_are_shrunk_more_unless_the_weight_is_given():
    values = autocorrelated(np.random.default_rng(2), 300, 20)
    series, z = Series(values, np.arange(300), 2), standardise(values)
    weight = 1 - Tangent(effective_frames=True).estimate(series)[0, 1] / np.corrcoef(values.T)[0, 1]
    assert weight == pytest.approx(ledoit_wolf_shrinkage(z) * variance_inflation(z, series.frames))
    assert weight / ledoit_wolf_shrinkage(z) == pytest.approx((1 + 0.6**2) / (1 - 0.6**2), rel=0.2)
    given = Tangent(effective_frames=True, shrinkage=0.3).estimate(series)
    assert given[0, 1] == pytest.approx(0.7 * np.corrcoef(values.T)[0, 1])
