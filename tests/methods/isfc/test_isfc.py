from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn import InputError, analyse
from fluxconn.methods import _viewers
from fluxconn.methods.isfc import agreement, model, sizes
from fluxconn.methods.isfc.model import Spectra, family_wise_p, lag_test, leave_one_out
from fluxconn.methods.stimulus_locked.covariance import standardise
from fluxconn.papers.simulate.autoregression import autocorrelated


def film(seed=0, viewers=5, frames=600, regions=6, joined=True):
    """The stimulus drives regions 1 and 2 together. Each viewer's own noise joins 3 and 4."""
    rng = np.random.default_rng(seed)
    signal = autocorrelated(rng, (frames, regions), 0.7)
    signal[:, 1] += joined * signal[:, 0]
    noise = autocorrelated(rng, (frames, viewers, regions), 0.5).swapaxes(0, 1)
    noise[:, :, 2:4] += 2 * rng.standard_normal((viewers, frames, 1))
    return signal + noise


def found(result, table="edges"):
    edges = result.tables[table].data.query("p_fwe <= 0.05")
    return set(zip(edges["region_a"], edges["region_b"], strict=True))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 6), st.booleans())
def test_estimates_follow_brainiaks_definition(seed, viewers, censor):
    data, each = standardise(film(seed, viewers, 50)), []
    if censor and viewers > 2:
        data[0, 10:20] = np.nan
    for viewer, own in enumerate(data):
        others, kept = np.nanmean(np.delete(data, viewer, axis=0), axis=0), ~np.isnan(own[:, 0])
        r = np.corrcoef(own[kept].T, others[kept].T)[:6, 6:]
        each.append(np.arctanh((r + r.T) / 2))
    np.testing.assert_allclose(leave_one_out(data), np.tanh(np.mean(each, axis=0)), atol=1e-10)


def test_lagged_products_equal_a_loop_over_pairs_of_viewers():
    data, frames = standardise(film(viewers=3, frames=60)), slice(10, 40)
    total, expected = data.sum(axis=0), []
    for lag in range(60):
        first, second = data[:, frames, 0], np.roll(data[:, :, 2], -lag, axis=1)[:, frames]
        size = np.linalg.norm(total[frames, 0]) * np.linalg.norm(second.sum(axis=0)) / np.sqrt(30)
        expected.append(sum(first[i] @ second[j] for i, j in permutations(range(3), 2)) / size)
    np.testing.assert_allclose(next(Spectra(data, 1).lagged(frames))[1], expected, atol=1e-4)


def test_finds_the_shared_edge_and_not_the_viewers_own():
    result = analyse("isfc", film(), tr=2, window=400)
    assert found(result) == found(result, "edges_over_time") == {("1", "2")}
    assert len(result.tables["edges"].data) == 15 and result.summary["regions"] == 6
    assert result.tables["times"].data["time"].tolist() == [199, 399, 599, 799, 999]
    assert result.warnings == []


def test_an_edge_is_found_in_the_windows_that_hold_it():
    data = np.concatenate([film(frames=750), film(1, frames=750, joined=False)], axis=1)
    edges = analyse("isfc", data, tr=1, window=300).tables["edges_over_time"].data
    assert len(edges) >= 3 and edges["time"].max() < 800


def test_false_positive_rate_with_censoring_and_films_of_unequal_length():
    rng, false = np.random.default_rng(0), 0
    for seed in range(200):
        films = [film([seed, frames], 4, frames, joined=False) for frames in (150, 230)]
        for data in films:
            data[rng.random(data.shape[:2]) < 0.1] = data[:, :15] = np.nan
        false += family_wise_p(*lag_test([Spectra(standardise(data), 1) for data in films])).min() <= 0.05
    assert 2 <= false <= 17


def keyed(**films):
    return {(str(v), "", "film", run[1:]): own for run, data in films.items() for v, own in enumerate(data)}


def test_several_films_pool_their_evidence():
    runs = keyed(r1=film(frames=200), r2=film(1, 4, 300))
    both = analyse("isfc", runs, tr=1, window=100)
    one = analyse("isfc", film(frames=200), tr=1, window=0)
    assert both.summary["stimuli"] == 2 and found(both) == {("1", "2")}
    assert both.tables["edges"].data["z"][0] > 1.2 * one.tables["edges"].data["z"][0]
    assert both.tables["times"].data["stimulus"].value_counts().tolist() == [5, 3]
    assert len(both.tables["subjects"].data) == 9


def test_viewers_read_in_blocks_give_the_same_as_viewers_held_together(monkeypatch):
    twice = film(viewers=14, frames=120)
    twice[2, 30:50] = np.nan
    runs = keyed(r1=twice[:7], r2=twice[7:13], r3=film(1, 5, 90))
    people = pd.DataFrame({"age": np.arange(7.0)}, index=map(str, range(7)))
    settings = {"tr": 1, "window": 40, "participants": people, "covariates": ["age"], "permutations": 9}
    held = analyse("isfc", runs, **settings)
    monkeypatch.setattr(_viewers.films.Viewers, "whole", None)
    monkeypatch.setattr(sizes, "_MOST_WINDOWS_TOGETHER", 2)
    monkeypatch.setattr(model, "BAND_REGIONS", 2)
    for module in (sizes, model, agreement):
        monkeypatch.setattr(module, "BLOCK_VIEWERS", 3)
    in_blocks = analyse("isfc", runs, **settings)
    assert held.summary["stimuli"] == 2
    for name, table in held.tables.items():
        pd.testing.assert_frame_equal(in_blocks.tables[name].data, table.data, atol=1e-4)


def test_a_second_viewing_is_not_a_second_film():
    data = film(viewers=8)
    result = analyse("isfc", keyed(r1=data[:4], r2=data[4:]), tr=1)
    assert result.summary["stimuli"] == 1
    assert any("show the same stimulus" in warning for warning in result.warnings)


def test_viewers_out_of_step_are_named():
    data = film(viewers=8)
    data[1], data[3] = np.roll(data[1], 7, axis=0), film(9)[0]
    warnings = " ".join(analyse("isfc", data, tr=2, window=0).warnings)
    assert "at a delay: sub-2 (+14 s)." in warnings and "little with the others: sub-4." in warnings


def test_a_short_film_says_what_it_cannot_show():
    warnings = " ".join(analyse("isfc", film(frames=40), tr=1).warnings)
    assert "too short for signals this slow" in warnings and "enough for two windows" in warnings


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (film()[:1], {}, "at least 2 subjects"),
        (film(), {"window": 5}, "under the 10 frames"),
        ([*film()[:2], film()[2, :500]], {}, "trim: true"),
        (keyed(r1=film(), r2=film(1)[:1]), {}, "no other subject has a run like sub-0_task-film_run-2"),
        (film()[[0, 1, 1]], {}, "hold the same data"),
    ],
)
def test_bad_input_gets_a_clear_error(data, options, message):
    with pytest.raises(InputError, match=message):
        analyse("isfc", data, tr=1, **options)
