"""The measures of a run's dynamics, against slow obvious versions and known truths."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import fluxconn
from fluxconn.measures.summaries import sd_from_distant_pairs
from fluxconn.solvers.multilayer_modules import modularity_matrix, multilayer_modules
from studies import autocorrelated

TR = 2.0
WHOLE = autocorrelated(np.random.default_rng(0), 300, 6)
CENSORED = np.where(np.isin(np.arange(300), [100, 101, 106])[:, None], np.nan, WHOLE)
STRETCHES = [np.arange(100), np.arange(107, 300)]
UPPER = np.triu_indices(6, 1)


def measured(measure, *runs, **settings):
    result = fluxconn.analyse("group_test", list(runs), tr=TR, measure=measure, **settings)
    return result.tables["features"].data.iloc[:, 4:]


def test_synchrony_and_metastability_are_those_of_the_order_parameter():
    frames, order = [], []
    for stretch in STRETCHES:
        filter_ = signal.butter(2, (0.03, 0.07), "bandpass", fs=1 / TR)
        narrow = signal.filtfilt(*filter_, WHOLE[stretch].T, padtype="even", padlen=len(stretch) - 1)
        phases = np.angle(signal.hilbert(narrow))
        order += list(np.hypot(np.cos(phases).mean(axis=0), np.sin(phases).mean(axis=0))[5:-5])
        frames += list(stretch[5:-5])
    pairs = combinations(zip(frames, order, strict=True), 2)
    halves = [
        (first - second) ** 2 / 2 for (early, first), (late, second) in pairs if (late - early) * TR >= 25
    ]
    assert measured("synchrony", CENSORED)["synchrony"][0] == pytest.approx(np.mean(order))
    metastability = measured("metastability", CENSORED)["metastability"][0]
    assert metastability == pytest.approx(np.sqrt(np.mean(halves)))
    assert metastability == pytest.approx(np.std(order), rel=0.05)


def test_regions_in_phase_have_full_synchrony_and_no_metastability():
    locked = WHOLE[:, :1] * np.arange(1, 7)
    assert measured("synchrony", locked).iloc[0, 0] == pytest.approx(1)
    assert measured("metastability", locked).iloc[0, 0] == pytest.approx(0, abs=1e-7)


def test_a_spread_from_distant_pairs_does_not_shrink_in_short_runs():
    series = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(1).normal(size=(2000, 140)))[:, 100:]
    distant = [sd_from_distant_pairs(values, np.arange(40), 13) for values in series]
    assert np.mean(np.square(distant)) == pytest.approx(1, abs=0.06)
    assert series.var(axis=1, ddof=1).mean() < 0.87


def test_the_amplitude_is_that_of_the_edge_time_series():
    z = stats.zscore(CENSORED[~np.isnan(CENSORED[:, 0])])
    amplitudes = np.sqrt(np.mean((z[:, UPPER[0]] * z[:, UPPER[1]]) ** 2, axis=1))
    expected = [amplitudes.mean(), np.sort(amplitudes)[-15:].mean()]
    np.testing.assert_allclose(measured("edge_amplitude", CENSORED).iloc[0], expected)


def test_fcd_compares_the_windows_that_share_no_frame():
    starts = [start for stretch in STRETCHES for start in stretch[:-6]]
    edges = {start: np.corrcoef(WHOLE[start : start + 7].T)[UPPER] for start in starts}
    pairs = [(first, second) for first, second in combinations(starts, 2) if second - first >= 7 + 5]
    values = np.corrcoef(list(edges.values()))[*np.searchsorted(starts, pairs).T]
    expected = [values.mean(), values.std(), *np.percentile(values, [10, 50, 90])]
    found = measured("fcd", CENSORED, estimator={"name": "window", "window": 14})
    np.testing.assert_allclose(found.iloc[0], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_multilayer_modules_reach_the_best_of_all_partitions(seed):
    rng = np.random.default_rng(seed)
    layers = np.array([np.corrcoef(rng.normal(size=(4, 6)) + 0.5 * rng.normal(size=6)) for _ in range(2)])

    def modularity(modules):
        """Mucha et al.'s equation 3, unscaled, for ... x layers x regions."""
        total = 2 * 0.2 * (modules[..., 0, :] == modules[..., 1, :]).sum(axis=-1)
        for layer, weights in enumerate(np.maximum(layers, 0) * (1 - np.eye(4))):
            for a, b in product(range(4), repeat=2):
                gain = weights[a, b] - weights[a].sum() * weights[b].sum() / weights.sum()
                total = total + gain * (modules[..., layer, a] == modules[..., layer, b])
        return total

    every = np.array(list(product(*map(range, range(1, 9))))).reshape(-1, 2, 4)
    assert modularity(multilayer_modules(layers, 1.0, 0.2, 20, rng)).max() == pytest.approx(
        modularity(every).max()
    )


@pytest.mark.parametrize("resolution", [1.0, 3.0])
def test_no_node_gains_by_leaving_its_module(resolution):
    rng = np.random.default_rng(3)
    layers = np.array([np.corrcoef(autocorrelated(rng, 20, 30).T) for _ in range(5)])
    gains = modularity_matrix(layers, resolution, 0.1).toarray() * (1 - np.eye(150))
    for modules in multilayer_modules(layers, resolution, 0.1, 20, rng).reshape(20, -1):
        by_module = gains @ (modules[:, None] == np.arange(modules.max() + 2))
        np.testing.assert_allclose(by_module[np.arange(150), modules], by_module.max(axis=1), atol=1e-9)


def test_flexibility_counts_a_regions_changes_of_module_and_none_across_a_gap():
    rng = np.random.default_rng(2)
    sources = rng.normal(size=(240, 2))
    values = np.repeat(sources, 8, axis=1)
    values[:, 0] = np.where(np.arange(240) // 80 == 1, sources[:, 1], sources[:, 0])
    values += 0.3 * rng.normal(size=values.shape)
    gapped = np.insert(values, 80, np.nan, axis=0)
    settings = {"estimator": {"name": "window", "window": 80}, "equal_frames": False}
    shares = measured({"name": "flexibility", "by_region": True}, values, gapped, **settings).to_numpy()
    np.testing.assert_allclose(shares[:, 0], [2 / 5, 1 / 4])
    assert not shares[:, 1:].any()
    with pytest.raises(fluxconn.InputError, match="needs networks in windows"):
        measured("flexibility", values, estimator="phase")


@pytest.mark.parametrize("measure", ["synchrony", "metastability", "fcd", "flexibility"])
def test_a_run_in_shreds_is_named_and_costs_no_other_its_value(measure):
    shredded = np.where(np.arange(300)[:, None] % 10, WHOLE, np.nan)
    result = fluxconn.analyse("group_test", [WHOLE, shredded], tr=TR, measure=measure)
    values = result.tables["features"].data.iloc[:, 4]
    assert list(pd.isna(values)) == [False, True]
    assert any("which 1 run did not have: sub-2." in warning for warning in result.warnings)
