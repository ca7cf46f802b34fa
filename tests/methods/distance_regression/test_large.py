"""The quicker ways of a large cohort give what the plain ways do."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fluxconn
from fluxconn.methods.distance_regression import distances
from fluxconn.solvers.overlaps import overlaps


def test_overlaps_equal_a_product():
    members = np.random.default_rng(0).random((131, 2101)) < 0.3
    assert np.array_equal(overlaps(members), members.astype(int) @ members.T)


@pytest.mark.parametrize("frames", [300, 43])
def test_every_distance_keeps_five_figures(monkeypatch, frames):
    series = np.random.default_rng(1).normal(size=(12, frames, 40))
    plain = fluxconn.analyse("distance_regression", series, shrinkage=0).arrays
    monkeypatch.setattr(distances, "_MOST_DOUBLE_PRODUCTS", 0)
    quick = fluxconn.analyse("distance_regression", series, shrinkage=0).arrays
    assert len(plain) == 5
    for name, expected in plain.items():
        np.testing.assert_allclose(quick[name], expected, rtol=1e-5)


def test_a_nearly_singular_matrix_gets_double_precision():
    matrices = [np.corrcoef(own) for own in np.random.default_rng(2).normal(size=(2, 40, 41))]
    quick, plain = ([distances.log_features(own, 0, single) for own in matrices] for single in (True, False))
    assert not cdist(quick, plain).diagonal().any()
