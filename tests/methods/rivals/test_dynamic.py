"""single, dcr and ccpd, against slow versions and known truths."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from comparison_data import chain, stationary, switching
from fluxconn import analyse
from fluxconn.core.correlation import to_partial
from fluxconn.core.errors import InputError
from fluxconn.methods._rivals.segments import split_gain
from fluxconn.methods.ccpd import segmentation, voting
from fluxconn.methods.dcr.model import binary_segmentation, stationary_order
from fluxconn.methods.single import model as single
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.plugin import Series

QUICK = {"resamples": 6, "candidates": 10, "surrogates": 19}


@pytest.mark.parametrize(
    ("name", "subjects", "settings"),
    [
        ("dcr", 1, {}),
        ("dcr", 1, {"test": "published", "bootstraps": 40}),
        ("single", 1, {"width": 6, "sparsity": 0.02, "smoothness": 1}),
        ("ccpd", 12, QUICK),
        ("ccpd", 12, QUICK | {"test": "published"}),
        ("ccpd", 6, QUICK | {"individual": True}),
    ],
)
def test_points_and_networks_are_found_on_the_original_time_axis(name, subjects, settings):
    data = switching(np.random.default_rng(0), subjects, 240, 8, [80, 160])
    data[:, :12] = data[0, 100:108] = np.nan
    method, warnings = start(name, data, settings=settings)
    result = complete(method, warnings)
    np.testing.assert_allclose(
        result.tables["change_points"].data.query("subject == '1'")["frame"], [80, 160], atol=4
    )
    assert any("published" in text for text in result.warnings) == ("test" in settings)
    networks = result.networks(method.cohort.runs[0])
    np.testing.assert_array_equal(networks.frames, np.flatnonzero(np.isfinite(data[0, :, 0])))
    partial = to_partial(networks.dense(np.searchsorted(networks.frames, [40, 120, 200])))
    np.testing.assert_allclose(partial[:, chain(8) < 0].mean(axis=1), [0.45, -0.45, 0.45], atol=0.15)
    assert np.abs(partial[:, chain(8) == 0]).mean() < 0.08


@pytest.mark.parametrize(
    ("name", "settings"),
    [("dcr", {"shortest": 20}), ("single", {"width": 8, "sparsity": 0.1, "smoothness": 0.3})],
)
def test_few_stationary_autocorrelated_runs_get_a_point(name, settings):
    result = analyse(name, stationary(np.random.default_rng(1), 60, 80, 5), **settings)
    assert result.summary["runs_with_change_points"] <= 9  # The 99.9% point of Binomial(60, 0.05).


def test_the_price_of_a_shared_point_holds_on_autocorrelated_cohorts():
    rng, hits = np.random.default_rng(2), 0
    for _ in range(100):
        values, observed = voting.looped(
            stationary(rng, 12, 60, 30).transpose(1, 0, 2), np.ones((60, 12), dtype=bool)
        )
        cohorts = [values, *(voting.shifted_apart(values, observed, rng) for _ in range(19))]
        hits += (
            np.argmax(
                [segmentation.highest_penalty(segmentation.frame_products(own, observed)) for own in cohorts]
            )
            == 0
        )
    assert 1 <= hits <= 13


def test_frame_products_are_those_of_correlations_across_the_subjects_observed(monkeypatch):
    monkeypatch.setattr(segmentation, "_BLOCK_CELLS", 150)
    rng = np.random.default_rng(3)
    observed = rng.random((10, 9)) < 0.8
    values = rng.normal(size=(10, 9, 7)) * observed[..., None]
    edges = np.array(
        [np.corrcoef(own[kept].T)[np.triu_indices(7, 1)] for own, kept in zip(values, observed, strict=True)]
    )
    edges -= edges.mean(axis=0)
    np.testing.assert_allclose(segmentation.frame_products(values, observed), edges @ edges.T, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_splits_are_those_of_an_exhaustive_search(seed):
    series, candidates = np.random.default_rng(seed).normal(size=(30, 3)), np.arange(2, 30, 3)

    def residual(splits):
        return sum(np.sum((piece - piece.mean(axis=0)) ** 2) for piece in np.split(series, list(splits)))

    explained, splits = segmentation.best_splits(series @ series.T, candidates)
    assert len(splits) == 4
    for number, found in enumerate(splits):
        best = min(combinations(candidates, number), key=residual)
        assert tuple(found) == best
        assert explained[number] == pytest.approx(residual([]) - residual(best))


def test_votes_within_four_frames_are_joined():
    votes = np.zeros(100, dtype=int)
    votes[[3, 30, 34, 39, 60]] = 9, 2, 5, 4, 1
    np.testing.assert_array_equal(voting.most_voted(votes), [[34, 39], [7, 4]])


def test_pairs_are_all_or_evenly_spread():
    assert voting.pairs(6, 100) == list(combinations(range(6), 2))
    assert set(np.bincount(np.ravel(voting.pairs(50, 10)))) == {10}


def test_the_rough_scan_finds_the_split_of_a_full_one():
    values = switching(np.random.default_rng(4), 1, 130, 6, [57])[0]
    assert binary_segmentation(values, 40) == [max(range(40, 91), key=lambda row: split_gain(values, row))]


def test_bootstrap_blocks_average_a_twentieth_of_the_stretch():
    rng = np.random.default_rng(5)
    breaks = [np.mean(np.diff(stationary_order(rng, 200)) % 200 != 1) for _ in range(200)]
    assert np.mean(breaks) == pytest.approx(0.1, abs=0.01)


def test_kernel_weights_follow_original_frames_and_stop_at_a_join():
    frames = np.r_[0:10, 14:40]
    series = Series(np.random.default_rng(6).normal(size=(36, 3)), frames, 1.0, joins=(25,))
    scores = []
    for row, packed in enumerate(single.kernel_covariances(series, 4)):
        weights = np.exp(-((frames - frames[row]) ** 2) / 32) * ((frames < 25) == (frames[row] < 25))
        expected = np.cov(series.values.T, aweights=weights, bias=True)
        np.testing.assert_allclose(packed, expected[np.triu_indices(3)], atol=1e-5)
        weights[row] = 0
        spread = np.cov(series.values.T, aweights=weights, bias=True) + 0.1 * np.eye(3)
        scores.append(
            multivariate_normal(np.average(series.values, 0, weights), spread).logpdf(series.values[row])
        )
    assert single.left_out_likelihood(series, 4) - 1.5 * np.log(2 * np.pi) == pytest.approx(
        np.mean(scores), abs=1e-4
    )


def test_the_aic_counts_constant_stretches_that_are_not_zero():
    edge = np.array([0.2, 0.2, 0, 0.2, 0.3, 0.3])
    precisions, samples = np.column_stack([np.ones(6), edge, np.ones(6)]), np.tile([1.0, 0, 1], (6, 1))
    assert single.aic(samples, precisions) == pytest.approx(12 - np.log(1 - edge**2).sum() + 2 * 3)


def test_single_tunes_a_stationary_run_to_a_wide_kernel():
    assert analyse("single", switching(np.random.default_rng(9), 1, 100, 5, [])).summary["median_width"] > 20


def test_single_tunes_a_changing_run_to_a_changing_network():
    data = switching(np.random.default_rng(0), 1, 240, 8, [120])
    method, _ = start("single", data)
    partial = to_partial(complete(method).networks(method.cohort.runs[0]).dense([50, 190]))
    assert (partial[:, chain(8) < 0].mean(axis=1) * [1, -1] > 0.25).all()
    published = analyse("single", data, tuning="published").summary
    assert published["median_smoothness"] <= 0.5 and 0.25 < published["median_sparsity"] < 0.75


def test_autocorrelation_is_warned_of_until_it_is_removed():
    data = stationary(np.random.default_rng(7), 1, 120, 5)
    assert "prewhiten: true" in analyse("dcr", data).warnings[0]
    assert not analyse("dcr", data, prewhiten=True).warnings


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("dcr", (1, 70, 4), "no run holds two segments of 40"),
        ("single", (1, 8, 4), "needs 10 kept frames"),
        ("single", (1, 300, 900), "above the limit"),
        ("ccpd", (3, 60, 4), "at least 4 subjects"),
        ("ccpd", (4, 5001, 2), "The limit is 5,000 frames"),
    ],
)
def test_unfit_data_is_refused(name, shape, message):
    with pytest.raises(InputError, match=message):
        analyse(name, np.random.default_rng(8).normal(size=shape))
