from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fluxconn
from fluxconn.core.errors import InputError
from fluxconn.demo import film as demo
from fluxconn.figures import plots
from fluxconn.methods.stimulus_locked.covariance import frame_products, standardise
from fluxconn.methods.stimulus_locked.hubs import fit_networks
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.pipeline.engine.needs import check_method

FRAMES, TR = 800, 2.0
QUICK = {"grid": 3, "draws": 199, "degree": 2}
STAR = {("1", "2"), ("1", "3"), ("1", "4")}
SCENES = pd.DataFrame(
    {"onset": [0.0, 600, 1000], "duration": [600.0, 400, 500], "trial_type": ["a", "b", "$c$"]}
)


@pytest.fixture
def data():
    """Region 1 is joined to 2, 3 and 4. Each subject's own noise joins 5 to 6."""
    rng = np.random.default_rng(0)
    precision = np.eye(8)
    precision[0, 1:4] = precision[1:4, 0] = -0.42
    signal = rng.multivariate_normal(np.zeros(8), np.linalg.inv(precision), FRAMES)
    noise = 0.5 * rng.normal(size=(5, FRAMES, 8))
    noise[:, :, 4:6] += rng.normal(size=(5, FRAMES, 1))
    return signal + noise


def analyse(data, **settings):
    return fluxconn.analyse("stimulus_locked", data, **{"tr": TR} | QUICK | settings)


def edge_set(result):
    return set(result.tables["edges"].data[["region_a", "region_b"]].itertuples(index=False, name=None))


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("covariance", ["pairs", "halves"])
def test_finds_the_shared_hub_and_not_the_subjects_own_edge(data, covariance):
    result = analyse(data, covariance=covariance)
    assert edge_set(result) == STAR
    assert (result.tables["edges"].data["estimate"] < 0).all()
    assert [result.summary[key] for key in ("reject", "max_degree", "hubs", "p")] == [True, 3, ["1"], 1 / 200]
    assert set(result.tables["hubs"].data["region"]) == {"1"}
    assert not result.warnings


def test_within_sees_the_subjects_own_edge_and_takes_one_subject(data):
    assert ("5", "6") in edge_set(analyse(data[:1], covariance="within"))


def test_the_degree_must_be_exceeded(data):
    result = analyse(data, degree=3)
    assert not result.summary["reject"] and result.summary["p"] > 0.05 and result.tables["hubs"].data.empty


def test_other_properties(data):
    result = analyse(data, connected=True, components=5, isolated=3, clique=3)
    rejects = {name: test["reject"] for name, test in result.summary["properties"].items()}
    assert rejects == {"connected": False, "components": True, "isolated": False, "clique": False}
    assert analyse(data, isolated=4).summary["properties"]["isolated"]["reject"]


def test_the_plugin_equals_the_array_function(data):
    method, _ = start("stimulus_locked", data, TR, settings=QUICK)
    result = complete(method)
    test = fit_networks(frame_products(standardise(data)), [0, 0.5, 1], method.rng("multipliers"), draws=199)
    np.testing.assert_allclose(result.arrays["statistic"], test.statistic, atol=1e-5)
    assert result.summary["critical_value"] == pytest.approx(test.maxima[-10], rel=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"covariance": "halves"},
        {"bandwidth": 700},
        {"lambda_scale": 0.5},
        {"multipliers": "iid"},
        {"draws": 299},
        {"alpha": 0.2},
        {"grid": 2},
        {"min_isc": 0.6},
        {"seed": 1},
    ],
)
def test_each_setting_changes_the_threshold(data, change):
    assert analyse(data, **change).summary["critical_value"] != analyse(data).summary["critical_value"]


def test_units_and_the_order_of_subjects_do_not_matter(data):
    rescaled = (data * np.geomspace(1e-3, 1e3, 40).reshape(5, 1, 8) + 100)[::-1]
    np.testing.assert_allclose(
        analyse(rescaled).arrays["estimate"], analyse(data).arrays["estimate"], atol=1e-5
    )


def test_times_are_seconds_on_the_original_axis(data):
    data[:, FRAMES // 2 :] = data[:, FRAMES // 2 :, ::-1]
    data[:, :100] = np.nan
    edges = analyse(data, grid=[500, 1200], bandwidth=300, degree=1).tables["edges"].data
    assert set(edges["region_a"][edges["time"] == 500]) == {"1"}
    assert set(edges["region_b"][edges["time"] == 1200]) == {"8"}
    assert analyse(data).arrays["times"].tolist() == [200, 899, 1598]


def test_scenes_give_their_middles(data):
    late = pd.DataFrame({"onset": [1590.0], "duration": [100.0], "trial_type": ["credits"]})
    result = analyse(data, grid="scenes", events=pd.concat([SCENES, late]))
    assert result.tables["times"].data[["time", "scene"]].values.tolist() == [
        [300, "a"],
        [800, "b"],
        [1250, "$c$"],
    ]
    assert warned(result, "credits")


def test_more_scenes_than_units_equal_the_same_times_listed(data):
    scenes = pd.DataFrame({"onset": 50.0 * np.arange(30), "duration": 50.0, "trial_type": "scene"})
    by_scene, listed = (
        analyse(data, grid="scenes", events=scenes),
        analyse(data, grid=list(scenes["onset"] + 25)),
    )
    pd.testing.assert_frame_equal(by_scene.tables["edges"].data, listed.tables["edges"].data)


def test_scenes_that_differ_between_subjects_are_refused(data):
    method, _ = start("stimulus_locked", data, TR, settings={"grid": "scenes"})
    method.cohort.events = lambda run: SCENES.assign(onset=SCENES["onset"] + 10 * (run.id.subject == "4"))
    with pytest.raises(InputError, match="scenes of sub-4 are not at the same times"):
        complete(method)


def test_frames_censored_in_some_subjects_keep_their_places(data):
    whole = analyse(data)
    data[np.random.default_rng(1).random((5, FRAMES)) < 0.2] = np.nan
    data[0, :50] = np.nan
    result = analyse(data)
    assert edge_set(result) == STAR
    np.testing.assert_allclose(result.tables["isc"].data["isc"], whole.tables["isc"].data["isc"], atol=0.04)


def test_unequal_lengths_need_trim(data):
    runs = [*data[:4], data[4, :700]]
    with pytest.raises(InputError, match=r"sub-5 has 700 frames and sub-1 has 800.*trim: true"):
        analyse(runs)
    trimmed = analyse(runs, trim=True)
    np.testing.assert_array_equal(trimmed.arrays["statistic"], analyse(data[:, :700]).arrays["statistic"])
    assert warned(trimmed, "first 700 frames")


def test_unequal_trs_are_refused(data):
    method, _ = start("stimulus_locked", data, TR)
    method.cohort.runs = (replace(method.cohort.runs[0], tr=1.5), *method.cohort.runs[1:])
    with pytest.raises(InputError, match="same TR"):
        check_method(method)


def test_two_films_end_to_end_equal_one_of_their_length(data):
    halves = [standardise(half) for half in np.split(data, 2, axis=1)]
    runs = {
        (str(viewer), "", f"film{k}"): half[viewer] for k, half in enumerate(halves) for viewer in range(5)
    }
    both = analyse(runs)
    np.testing.assert_allclose(
        both.arrays["statistic"], analyse(np.hstack(halves)).arrays["statistic"], atol=1e-4
    )
    assert both.tables["stimuli"].data["start"].tolist() == [0, 800]
    del runs["0", "", "film1"]
    assert edge_set(analyse(runs, bandwidth="whole", grid=1)) == STAR
    scenes = analyse(runs, grid="scenes", events=SCENES[:1]).tables["times"].data
    assert scenes["time"].tolist() == [300, 1100]


def test_a_stimulus_needs_two_viewers_and_a_repeat_is_averaged(data):
    with pytest.raises(InputError, match="no other subject has a run like sub-1_task-cartoon"):
        analyse({("1", "", "cartoon"): data[0], ("2", "", "sitcom"): data[1]})
    assert warned(analyse({("1", "", "a", "1"): data[0], ("2", "", "a", "2"): data[1]}), "run number")
    twice = analyse({(str(k % 2), "", "a", str(k // 2)): data[k] for k in range(4)})
    assert warned(twice, "same stimulus, so") and "stimuli" not in twice.tables


@pytest.mark.parametrize("nodes", ["networks", 8])
def test_nodes_are_means_of_regions(data, nodes):
    copies = np.repeat(data, 3, axis=2) + 0.3 * np.random.default_rng(1).normal(size=(5, FRAMES, 24))
    regions = pd.DataFrame({"name": [f"r{k}" for k in range(24)], "network": np.repeat(list("12345678"), 3)})
    method, _ = start("stimulus_locked", copies, TR, regions=regions, settings=QUICK | {"nodes": nodes})
    result = complete(method)
    assert {(a[-1], b[-1]) for a, b in edge_set(result)} == STAR
    assert [node[-1] for node in result.tables["nodes"].data["node"]] == list(regions["network"])
    with plots.style():
        assert "networks" in [figure.name for figure in method.draw(result)]


def test_a_size_that_the_data_cannot_support_is_named(data):
    method, _ = start("stimulus_locked", data[:, :200], TR)
    assert not list(method.check())
    assert any("supports about 5 nodes, not 8" in warning for warning in method._warnings)
    rng = np.random.default_rng(0)
    few_dimensions = data[0, :, :2] @ rng.normal(size=(2, 10)) + rng.normal(size=(5, FRAMES, 10))
    assert warned(analyse(few_dimensions), "too weak to tell")


def test_prewhitening_recovers_power_in_slow_signals(data):
    slow = lfilter([1], [1, -0.92], data, axis=1)
    assert edge_set(analyse(slow, prewhiten=False)) < edge_set(analyse(slow)) == STAR


def test_a_region_with_no_shared_signal_is_left_out_and_named(data):
    clean = analyse(data[:, :, :7])
    data[:, :, 7] = np.random.default_rng(2).normal(size=(5, FRAMES))
    result = analyse(data)
    assert warned(result, "no shared signal, or less than min_isc: 8.")
    np.testing.assert_allclose(result.arrays["statistic"], clean.arrays["statistic"])
    assert warned(analyse(data, min_isc=None), "Kept 1 region with no shared signal (8)")


def test_no_shared_signal_at_all_is_a_finding():
    method, _ = start(
        "stimulus_locked", np.random.default_rng(3).normal(size=(5, 200, 8)), TR, settings={"clique": 3}
    )
    result = complete(method)
    assert [result.summary[key] for key in ("reject", "max_degree", "p")] == [False, 0, 1]
    assert list(result.tables["edges"].data)[:5] == ["time", "region_a", "region_b", "estimate", "statistic"]
    assert "no stimulus-locked network" in result.findings[0]
    assert [figure.name for figure in method.draw(result)] == ["isc"]


def test_repeated_regions_are_reported_as_untested(data):
    data[:, :, 7] = data[:, :, 6]
    result = analyse(data, lambda_scale=0.7)
    assert warned(result, "no usable solution for 7, 8,")
    assert edge_set(result) == STAR and np.isnan(result.arrays["estimate"][:, 7]).all()


def test_a_region_that_shares_far_less_than_the_rest_is_untested(data):
    data[:, :, 7] += 4 * np.random.default_rng(5).normal(size=(5, FRAMES))
    result = analyse(data)
    assert result.summary["regions"] == 8 and warned(result, "no usable solution for 8,")
    assert edge_set(result) == STAR


def test_a_late_subject_and_one_with_another_film_are_named(data):
    data[1] = np.roll(data[1], 7, axis=0)
    data[3] = np.random.default_rng(4).normal(size=(FRAMES, 8))
    result = analyse(data)
    assert warned(result, "at a delay: sub-2 (+14 s).") and warned(result, "little with the others: sub-4.")


def test_a_copied_subject_is_refused(data):
    data[4] = 3 * data[1]
    with pytest.raises(InputError, match="sub-2 and sub-5"):
        analyse(data)


def test_subjects_never_present_together_are_refused(data):
    data[0, :400] = data[1, 400:] = np.nan
    with pytest.raises(InputError, match="Only 0 frames"):
        analyse(data[:2])


def test_warns_of_settings_that_break_the_test(data):
    smooth = sum(np.roll(data, lag, axis=1) for lag in range(8))
    assert warned(analyse(smooth, multipliers="iid"), "autocorrelated")
    narrow = analyse(smooth, bandwidth=40, prewhiten=False)
    assert warned(narrow, "30% of frames") and warned(narrow, "bootstrap keeps only")
    assert warned(analyse(data, lambda_scale=2.5), "noise level")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tr": None}, "needs the TR"),
        ({"grid": [10, 5000]}, "5000 s is outside the run, 0 to 1598 s"),
        ({"grid": 0}, "from 1 to 1,000 times"),
        ({"grid": []}, "from 1 to 1,000 times"),
        ({"grid": 10**9}, "from 1 to 1,000 times"),
        ({"grid": "scenes"}, "no run has one"),
        ({"grid": "scenes", "events": SCENES.assign(duration=0.0)}, "duration"),
        ({"grid": "scenes", "events": SCENES.assign(onset=1e6)}, "Are onsets in seconds"),
        ({"bandwidth": 0.3}, "Widen it"),
        ({"lambda_scale": 50}, "estimate is empty"),
        ({"nodes": 9}, "more than the 8 regions"),
        ({"nodes": "networks"}, "belong to 0 networks"),
        ({"bandwidth": "whole"}, "leave out `grid`"),
        ({"degree": 7}, "at most 6"),
        ({"components": 8}, "at most 7"),
        ({"alpha": 0.001}, "199 draws can never"),
    ],
)
def test_bad_settings(data, settings, message):
    with pytest.raises(InputError, match=message):
        analyse(data, **settings)


def test_too_few_subjects_or_frames(data):
    with pytest.raises(InputError, match="at least 2 subjects"):
        analyse(data[:1])
    with pytest.raises(InputError, match="12 frames, and 20 are needed"):
        analyse(data[:, :12])


def test_the_demo_finds_its_planted_hubs_and_draws_every_figure(tmp_path):
    demo.write(tmp_path)
    regions, scenes = (pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in ("regions", "scenes"))
    data = [pd.read_csv(path, sep="\t").to_numpy() for path in sorted(tmp_path.glob("sub-*.tsv"))]
    settings = {"grid": "scenes", "degree": demo.DEGREE, "draws": 199}
    method, _ = start("stimulus_locked", data, demo.TR, regions=regions, events=scenes, settings=settings)
    result = complete(method)
    assert set(result.summary["hubs"]) == {"planted_hub_1", "planted_hub_2"}
    with plots.style():
        names = [figure.name for figure in method.draw(result)]
    assert names == ["hubs", "degree", "networks", "cross_validation", "isc"]
