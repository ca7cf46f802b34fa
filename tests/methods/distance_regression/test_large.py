"""The quicker ways of a large cohort give what the plain ways do."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import fluxconn
from fluxconn.methods.distance_regression import design, distances, pair_permutation, results, tiles
from fluxconn.solvers import pair_blocks
from fluxconn.solvers.overlaps import overlaps


def in_tiles(monkeypatch, scans_at_once):
    monkeypatch.setattr(distances, "MANY_SCANS", 5)
    monkeypatch.setattr(tiles, "_MOST_SCANS", scans_at_once)
    monkeypatch.setattr(tiles, "_FEWEST_SCANS", 1)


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


@pytest.mark.parametrize("repeats", [False, True])
def test_small_blocks_and_tiles_give_the_same_effects(monkeypatch, repeats):
    rng = np.random.default_rng(3)
    people = pd.DataFrame(
        {"age": rng.normal(size=20), "site": list("abcd" * 5), "family": np.arange(20) // 2},
        index=[f"{person:02}" for person in range(20)],
    )
    runs = {
        (subject, str(session)): rng.normal(size=(60, 8))
        for person, subject in enumerate(people.index)
        for session in range(1 + person % 3 if repeats else 1)
    }
    settings = {
        "covariates": ["age", "site"],
        "families": "family",
        "metrics": ["euclidean", "pearson", "jaccard"],
        "models": ["3m_bantor", "f_test"],
        "permutations": 19,
    }
    plain = fluxconn.analyse("distance_regression", runs, participants=people, **settings)
    monkeypatch.setattr(pair_blocks, "_BLOCK_VALUES", 400 if repeats else 130)
    in_tiles(monkeypatch, 14)
    monkeypatch.setattr(design, "_PEOPLE_TO_TRY", 10)
    monkeypatch.setattr(pair_permutation, "MOST_KEPT_VALUES", 0)
    monkeypatch.setattr(pair_permutation, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(results, "MOST_STORED_SCANS", 15)
    large = fluxconn.analyse("distance_regression", runs, participants=people, **settings)
    pd.testing.assert_frame_equal(large.tables["effects"].data, plain.tables["effects"].data, rtol=1e-3)
    sampled = slice(None, None, 3 if repeats else 2)
    assert large.tables["scans"].data.equals(plain.tables["scans"].data[sampled].reset_index(drop=True))
    expected = plain.arrays["distances_pearson"][sampled, sampled]
    np.testing.assert_allclose(large.arrays["distances_pearson"], expected, atol=1e-6)


@pytest.mark.parametrize("term", ["age", "task"])
def test_tiles_share_the_cohorts_shrinkage_and_equal_frames(monkeypatch, term):
    rng = np.random.default_rng(4)
    people = pd.DataFrame({"age": np.arange(13.0)}, index=[f"{person:02}" for person in range(13)])
    runs = {
        (subject, "", task): rng.normal(size=(50 + 3 * person, 8))
        for person, subject in enumerate(people.index)
        for task in "ab"
    }
    last = runs["12", "", "b"]
    last[:, 0] = last[:, 1] + 1e-3 * last[:, 0]
    settings = {"participants": people, "covariates": [term], "permutations": 19, "frames": "equal"}
    plain = fluxconn.analyse("distance_regression", runs, **settings)
    in_tiles(monkeypatch, 10)
    tiled = fluxconn.analyse("distance_regression", runs, **settings)
    assert (tiled.summary["lerm_shrinkage"], tiled.summary["equal_frames"]) == (0.05, 50)
    assert tiled.warnings == plain.warnings
    for name, expected in plain.arrays.items():
        np.testing.assert_allclose(tiled.arrays[name], expected, rtol=1e-3, atol=1e-4)


def test_a_metric_that_fails_in_one_band_is_left_out(monkeypatch):
    series = list(np.random.default_rng(5).normal(size=(12, 50, 8)))
    series[-1][:, 0] = series[-1][:, 1]
    in_tiles(monkeypatch, 6)
    result = fluxconn.analyse("distance_regression", series, shrinkage=0)
    assert result.summary["metrics"] == ["euclidean", "pearson", "jaccard", "ks"]
    assert sum("The lerm distance is left out" in warning for warning in result.warnings) == 1


def test_a_nearly_singular_matrix_gets_double_precision():
    matrices = [np.corrcoef(own) for own in np.random.default_rng(2).normal(size=(2, 40, 41))]
    quick, plain = ([distances.log_features(own, 0, single) for own in matrices] for single in (True, False))
    assert not cdist(quick, plain).diagonal().any()
