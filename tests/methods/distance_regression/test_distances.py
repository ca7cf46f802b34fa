"""Each distance against scipy, pair by pair."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.spatial.distance import cdist

import fluxconn
from fluxconn.solvers import compiled
from fluxconn.solvers.ks_distance import ks_distances
from studies import autocorrelated

SERIES = autocorrelated(np.random.default_rng(0), 5, 80, 14)
MATRICES = np.array([np.corrcoef(values.T) for values in SERIES])
FEATURES = {
    "edges": MATRICES[:, *np.triu_indices(14, 1)],
    "degrees": MATRICES.clip(min=0).sum(axis=1) - 1,
}
# The 0.7 quantile of 91 edges is the 64th, but numpy lands on it or a hair below as rounding has it.
TOP = 0.7 + 1e-9
BY_PAIR = {
    "euclidean": "euclidean",
    "pearson": lambda a, b: (1 - stats.pearsonr(a, b).statistic) / 2,
    "jaccard": lambda a, b: cdist([a > np.quantile(a, TOP)], [b > np.quantile(b, TOP)], "jaccard").item(),
    "ks": lambda a, b: np.log(stats.ks_2samp(a, b, method="asymp").statistic or 1),
}
OFF = ~np.eye(5, dtype=bool)


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("metric", BY_PAIR)
def test_feature_distances(metric, features):
    result = fluxconn.analyse(
        "distance_regression", SERIES, metrics=metric, features=features, jaccard_top=0.3
    )
    expected = cdist(FEATURES[features], FEATURES[features], BY_PAIR[metric])
    np.testing.assert_allclose(result.arrays[f"distances_{metric}"][OFF], expected[OFF], rtol=1e-6)


@pytest.mark.parametrize(("frames", "weight"), [(80, 0), (10, 0.05)])
def test_lerm_shrinks_only_singular_matrices_and_says_so(frames, weight):
    result = fluxconn.analyse("distance_regression", SERIES[:, :frames], metrics="lerm")
    logs = [
        linalg.logm((1 - weight) * np.corrcoef(x[:frames].T) + weight * np.eye(14)).ravel() for x in SERIES
    ]
    np.testing.assert_allclose(result.arrays["distances_lerm"], cdist(logs, logs), rtol=1e-6)
    assert result.summary["lerm_shrinkage"] == weight
    assert any("shrunk" in warning for warning in result.warnings) == bool(weight)


def test_lerm_refuses_a_singular_matrix_that_may_not_be_shrunk():
    with pytest.raises(fluxconn.InputError, match="not positive definite"):
        fluxconn.analyse("distance_regression", SERIES[:, :10], metrics="lerm", shrinkage=0)


def test_matrices_give_what_their_series_give():
    options = {
        "participants": pd.DataFrame({"age": [3, 9, 4, 7, 20]}),
        "covariates": "age",
        "permutations": 99,
    }
    from_series = fluxconn.analyse("distance_regression", SERIES, **options)
    from_matrices = fluxconn.analyse("distance_regression", MATRICES, matrices=True, **options)
    pd.testing.assert_frame_equal(from_series.tables["effects"].data, from_matrices.tables["effects"].data)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from([2, 7, 500, 3000]),
    st.sampled_from([0, 1, 8]),
    st.sampled_from([0, 0.1, 9]),
)
def test_ks_is_exact_with_ties_and_far_apart(seed, size, decimals, spread):
    rng = np.random.default_rng(seed)
    samples = rng.normal(rng.normal(0, spread, (18, 1)), size=(18, size)).round(decimals)
    points = np.unique(samples)
    below = np.array([np.searchsorted(np.sort(row), points, side="right") for row in samples]) / size
    for few in (0, 20_000):
        with mock.patch.object(compiled, "_FEW_STEPS", few):
            np.testing.assert_allclose(ks_distances(samples), cdist(below, below, "chebyshev"), atol=1e-12)


@pytest.mark.parametrize("top", [0.05, 0.3])
def test_jaccard_says_when_thresholding_leaves_too_few_edges(top):
    cuts = np.quantile(FEATURES["edges"], 0.85, axis=1)[:, None, None]
    matrices = np.where(cuts < MATRICES, MATRICES, 0)
    result = fluxconn.analyse(
        "distance_regression", matrices, matrices=True, metrics="jaccard", jaccard_top=top
    )
    assert any("Lower `jaccard_top`" in warning for warning in result.warnings) == (top == 0.3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_diagonal_of_zeros_is_read_as_ones():
    hollow = MATRICES * (1 - np.eye(14))
    whole, without = (
        fluxconn.analyse("distance_regression", data, matrices=True, metrics="lerm")
        for data in (MATRICES, hollow)
    )
    np.testing.assert_allclose(without.arrays["distances_lerm"], whole.arrays["distances_lerm"], atol=1e-6)
    assert not hollow[0].diagonal().any()
