"""Any estimator gets states, tests and figures."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import adjusted_rand_score

import fluxconn
from fluxconn.estimators._choice import ESTIMATORS
from fluxconn.measures.variability import variability_tests
from fluxconn.methods.dynamics.variability import Sums
from fluxconn.pipeline.planning.study import survey
from fluxconn.plugin import Estimator
from studies import autocorrelated, run_here, write_study

QUICK = {"tr": 2, "surrogates": 0, "change_points": False, "states": 2}
BLOCKS = np.arange(360) // 90 % 2
EVENTS = pd.DataFrame({"onset": 180.0 * np.arange(4) - 5, "duration": 180, "trial_type": list("abab")})


def two_states(people=8, personal=0.0, seed=0):
    """Regions 1-4 move together, then 5-8. `personal` is the size of a network of each person's own."""
    rng = np.random.default_rng(seed)
    loadings = 2.5 * (np.arange(8) // 4 == BLOCKS[:, None])
    series = rng.normal(size=(people, 360, 8)) + rng.normal(size=(people, 360, 1)) * loadings
    return series + personal * rng.normal(size=(people, 360, 1)) * rng.choice([-1, 1], (people, 1, 8))


def agreement(result):
    paths = result.tables["state_paths"].data
    return adjusted_rand_score(BLOCKS[paths["frame"]], paths["state"])


@pytest.mark.parametrize("name", [name for name in ESTIMATORS.builtin_names() if name != "beta_series"])
def test_every_estimator_gives_states_that_follow_a_planted_task(name):
    states = 4  # Single frames differ in more ways than the task, and need states to spare.
    result = fluxconn.analyse(
        "dynamics", two_states(), estimator=name, events=EVENTS, **QUICK | {"states": states}
    )
    tests = result.tables["condition_tests"].data
    assert result.summary["conditions_p"] == result.finding.p <= 0.05
    assert result.findings[0].startswith("The states follow the conditions")
    assert (tests["occupancy"] / tests["expected"]).max() > 1.15
    assert result.arrays["own_states"].shape == (8, states, 8 if name in ("activity", "leida") else 28)


def test_sliding_window_is_dynamics_with_the_window_estimator():
    one = fluxconn.analyse("sliding_window", two_states(), window=40, remove_person_mean=True, **QUICK)
    other = fluxconn.analyse("dynamics", two_states(), estimator={"name": "window", "window": 40}, **QUICK)
    short = fluxconn.analyse("dynamics", two_states(), window=40, **QUICK)
    for result in (other, short):
        pd.testing.assert_frame_equal(one.tables["state_paths"].data, result.tables["state_paths"].data)


def test_removing_each_persons_mean_finds_the_task_and_keeping_it_warns():
    series = two_states(personal=3)
    removed, kept = (fluxconn.analyse(name, series, **QUICK) for name in ("dynamics", "sliding_window"))
    assert agreement(removed) > 0.7 > 0.1 > agreement(kept)
    assert removed.summary["states_explained_by"]["person"] < 0.05
    assert not any("mostly tell" in warning for warning in removed.warnings)
    assert any("who the person is" in text and "remove_person_mean" in text for text in kept.warnings)


def test_own_states_are_each_persons_mean_network_in_them():
    result = fluxconn.analyse("dynamics", (series := two_states(3, personal=1)), **QUICK)
    path = result.tables["state_paths"].data.query("subject == '2' and state == 1")
    windows = [np.corrcoef(series[1, frame - 15 : frame + 15].T) for frame in path["frame"]]
    wanted = np.mean(windows, axis=0)[np.triu_indices(8, 1)]
    np.testing.assert_allclose(result.arrays["own_states"][1, 0], wanted, atol=1e-5)


def test_one_window_from_each_person_still_covers_every_condition(monkeypatch):
    monkeypatch.setattr("fluxconn.state_models._rows._SAMPLED_NETWORKS", 24)
    series = two_states(24)[:, :270]  # The middle of every run is in the second condition.
    result = fluxconn.analyse("dynamics", series, remove_person_mean=False, **QUICK)
    paths = result.tables["state_paths"].data
    assert result.summary["clustered_windows"] == 24
    assert adjusted_rand_score(BLOCKS[paths["frame"]], paths["state"]) > 0.8


@pytest.mark.parametrize("changes", [False, True])
def test_three_surrogates_of_each_run_hold_the_level_and_find_a_change(changes):
    rng, found = np.random.default_rng(0), 0
    for _ in range(100):
        sums = Sums.of_no_runs(39, 3)
        for squares in rng.uniform(0.5, 2, (30, 1, 3)) * rng.chisquare(10, (30, 4, 3)):
            squares[0, 0] *= 1 + 0.5 * changes
            sums.add_run(squares, 10, rng)
        found += variability_tests(sums.squares, sums.expected)["p_fwe"].min() <= 0.05
    assert found >= 80 if changes else found <= 11


def test_measures_for_each_task_and_a_test_within_people():
    first, second = two_states(10), two_states(10, seed=1)
    runs = {(person, "", "mixed"): values[:180] for person, values in enumerate(first)}
    runs |= {(person, "", "first"): values[:120] for person, values in enumerate(second)}
    result = fluxconn.analyse("dynamics", runs, covariates=["task"], permutations=999, window=30, **QUICK)
    shares = result.tables["task_measures"].data.groupby("task")["occupancy_1"].mean()
    np.testing.assert_allclose(shares, [0.78, 0.5], atol=0.07)
    assert result.tables["effects"].data.set_index("measure").loc["occupancy_1", "p_fwe"] <= 0.05


@pytest.mark.parametrize("name", ["cofluctuation", "phase", "pearson"])
def test_few_copies_of_each_run_find_the_edge_that_varies(name):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(24, 200, 4))
    series[:, :, 1] += 2 * series[:, :, 0] * np.where(np.arange(200) < 100, 1, -1)
    series[::2, 150] = np.nan
    result = fluxconn.analyse("dynamics", series, estimator=name, **QUICK | {"surrogates": 99, "states": 0})
    edges = result.tables["edge_variability"].data
    assert edges.iloc[0][["region_a", "region_b", "p_fwe"]].tolist() == ["1", "2", 0.01]
    np.testing.assert_allclose((edges["sd"] / edges["sd_surrogates"]).iloc[1:], 1, atol=0.1)


def test_a_class_is_an_estimator_too_and_its_values_are_kept_whole():
    class Large(Estimator):
        name = "large"

        def estimate(self, series):
            return 100 * series.values[:, :, None] * series.values[:, None]

    result = fluxconn.analyse("dynamics", (series := two_states(3)), estimator=Large, **QUICK)
    stored = result.networks(fluxconn.plugin.Run(fluxconn.plugin.RunId("2"), 2, 360, 360)).dense()
    np.testing.assert_allclose(stored, 100 * series[1, :, :, None] * series[1, :, None], rtol=1e-6)


def as_stored_before_models_existed(folder):
    with np.load(folder / "arrays.npz") as stored:
        arrays = {
            name: stored[name] for name in stored if not name.startswith(("model_parameter", "model_origin"))
        }
    np.savez(folder / "arrays.npz", **arrays)
    summary = json.loads((folder / "summary.json").read_text())
    for name in ("model", "measures", "seed_regions", "seed_threshold"):
        del summary["settings"][name]
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.mark.parametrize("estimator", ["window", "tangent"])
def test_states_from_an_earlier_result_give_its_people_the_same_paths(estimator, tmp_path):
    analysis = {"method": "dynamics", "estimator": estimator, "window": 30, "states": 3}
    analysis |= {"surrogates": 0, "change_points": False}
    run_here(write_study(tmp_path, {"first": analysis}))
    again = analysis | {"states": 5, "states_from": "results", "select": {"subject": ["03", "04"]}}
    run_here(write_study(tmp_path, {"again": again}, output="later"))
    first, later = fluxconn.load(tmp_path / "results")["first"], fluxconn.load(tmp_path / "later")["again"]
    wanted = first.table("state_paths").query("subject in ['03', '04']").reset_index(drop=True)
    pd.testing.assert_frame_equal(later.table("state_paths"), wanted)
    assert later.summary["settings"]["states"] == 3 and "seed_threshold" not in later.summary["settings"]

    folder, series = tmp_path / "results/analyses/first", autocorrelated(np.random.default_rng(0), 2, 60, 5)
    settings = QUICK | {"estimator": estimator, "window": 30, "states_from": folder, "regions": list("ABCDE")}
    now = fluxconn.analyse("dynamics", series, **settings).tables["state_paths"].data
    as_stored_before_models_existed(folder)
    pd.testing.assert_frame_equal(
        fluxconn.analyse("dynamics", series, **settings).tables["state_paths"].data, now
    )
    for change, message in [
        ({"model": "hmm"}, 'had `model: "kmeans"'),
        ({"regions": list("ABCDX")}, "only here: X; only there: E"),
        ({"regions": list("BACDE")}, "their order differs"),
        ({"window": 40}, "had `window: 30"),
        ({"states_from": tmp_path / "data"}, "is no analysis's folder"),
    ]:
        with pytest.raises(fluxconn.InputError, match=f"states_from: .*{message}"):
            fluxconn.analyse("dynamics", series, **settings | change)


def test_a_misspelt_estimator_is_caught_before_any_job(tmp_path):
    config = write_study(tmp_path, yaml.safe_load("a: {method: dynamics, estimator: lieda}"))
    assert 'analyses.a.estimator: no estimator "lieda". Did you mean "leida"?' in survey(config).errors[0]


def switching(rng, frames, stay):
    signs = np.where(np.cumsum(rng.random(frames) < 1 / stay) % 2 == rng.integers(2), 1, -1)
    values = autocorrelated(rng, frames, 4)
    return values + rng.normal(size=(frames, 1)) * np.column_stack([signs, signs, np.ones((frames, 2))]) * 2


def patients(fault, rng):
    if fault == "slower":
        return switching(rng, 240, 60)
    values = switching(rng, 120 if fault == "shorter" else 240, 20)
    values[rng.random(len(values)) < 0.05 * (fault == "censored")] = np.nan
    return values


@pytest.mark.parametrize("method", ["sliding_window", "dynamics"])
@pytest.mark.parametrize("fault", ["censored", "shorter", "slower"])
def test_lost_frames_are_no_group_difference_and_slower_switching_is(method, fault):
    rng = np.random.default_rng(0)
    series = [switching(rng, 240, 20) for _ in range(40)] + [patients(fault, rng) for _ in range(40)]
    people = pd.DataFrame({"group": ["control"] * 40 + ["patient"] * 40})
    settings = QUICK | {"window": 20, "covariates": ["group"], "permutations": 499}
    effects = fluxconn.analyse(method, series, participants=people, **settings).tables["effects"].data
    assert (effects["p_fwe"].min() <= 0.05) == (fault == "slower")
    assert fault != "slower" or (effects.query("measure == 'dwell_1'")["estimate"] > 0).all()


def test_a_mean_network_nearer_one_state_is_reported_as_no_evidence_about_dynamics():
    rng = np.random.default_rng(0)
    series = autocorrelated(rng, 100, 200, 4)
    series[50:] += 0.6 * autocorrelated(rng, 50, 200, 1)
    people = pd.DataFrame({"group": ["control"] * 50 + ["patient"] * 50})
    settings = QUICK | {"window": 30, "covariates": ["group"], "permutations": 499}
    result = fluxconn.analyse("sliding_window", series, participants=people, **settings)
    effects = result.tables["effects"].data
    assert effects["p_fwe"].min() > 0.05
    assert {"occupancy_1", "dwell_1"} <= set(effects.query("p_fwe_alone <= 0.05")["measure"])
    assert result.summary["verdict"] == "no_evidence"
    assert result.findings[0].startswith("There is no evidence about dynamics")
    assert "static connectivity" in result.findings[0]


@pytest.mark.parametrize("method", ["sliding_window", "dynamics"])
def test_more_time_in_one_state_is_found(method):
    rng, shares = np.random.default_rng(0), np.repeat([0.45, 0.7], 15)
    series = rng.normal(size=(30, 300, 4))
    series[:, :, 1] += series[:, :, 0] * np.where(np.arange(300) % 150 < 150 * shares[:, None], 1, -1)
    settings = QUICK | {"window": 30, "covariates": ["share"], "permutations": 499}
    result = fluxconn.analyse(method, series, participants=pd.DataFrame({"share": shares}), **settings)
    found = result.tables["effects"].data.set_index("measure").loc["occupancy_1"]
    assert found["p_fwe"] <= 0.05
    assert found["estimate"] == pytest.approx(1, abs=0.2)
