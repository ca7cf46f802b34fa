"""A quick, seeded case of each design that has given false findings. See validation/designs.py."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import fluxconn
from fluxconn.core.correlation import matrices_from_edges
from fluxconn.measures.frames import equal_frames
from fluxconn.methods.distance_regression.jackknife import jackknife_se
from fluxconn.plugin.stats import Design, DistanceTest, PermutationTest
from fluxconn.solvers.pair_reml import PairTask, least_squares
from null_designs import SCENARIOS, as_input
from studies import autocorrelated

DESIGNS = [name for name in SCENARIOS if name != "static"]
METHODS = {
    "group_test": {"estimator": "partial", "threshold_free": False},
    "distance_regression": {"metrics": ["lerm"]},
}


def holds(p):
    return stats.binomtest(int((np.array(p) <= 0.05).sum()), len(p), 0.05, "greater").pvalue > 0.005


def least_p(method, name, seed, planted=False, **settings):
    scenario, rng = SCENARIOS[name], np.random.default_rng(seed)
    size = 20 if scenario.within else 32 + 48 * planted
    people = [autocorrelated(rng, 2, 160, 8) for _ in range(size)]
    keys, table = scenario.study(len(people), rng, planted)
    data, table = as_input(scenario.pool(people, rng, 0.95), keys, table, scenario)
    settings = METHODS[method] | {"covariates": [scenario.tested], "adjust": scenario.adjust} | settings
    result = fluxconn.analyse(method, data, participants=table, permutations=99, seed=seed, **settings)
    return result.tables["effects"].data["p_fwe"].min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DESIGNS)
def test_a_null_study_finds_nothing_and_a_planted_effect_is_found(method, name):
    assert holds([least_p(method, name, seed) for seed in range(4)])
    assert least_p(method, name, 0, planted=True) <= 0.05


def test_shorter_runs_give_a_false_finding_unless_frames_are_made_equal():
    assert not holds([least_p("distance_regression", "shorter", seed, frames="all") for seed in range(5)])


@pytest.mark.parametrize(
    "method, settings",
    [
        ("sliding_window", {"window": 20, "surrogates": 0, "change_points": False, "states": 2}),
        ("dynamics", {"window": 20, "surrogates": 0, "change_points": False, "states": 2}),
        ("pooled_states", {"states": 2, "held_out": False, "subgroups": 1}),
    ],
)
def test_states_tell_another_static_network_from_other_dynamics(method, settings):
    def least(name, effect, planted):
        scenario, rng = SCENARIOS[name], np.random.default_rng(0)
        runs = scenario.pool([autocorrelated(rng, 1, 240, 8) for _ in range(40)], rng, 0.8, effect)
        data, table = as_input(runs, *scenario.study(40, rng, planted), scenario)
        result = fluxconn.analyse(
            method, data, tr=2, participants=table, covariates="group", permutations=199, **settings
        )
        return result.tables["effects"].data[["p_fwe", "p_fwe_alone"]].min()

    static = least("static", "network", False)
    assert static["p_fwe"] > 0.05
    assert method != "sliding_window" or static["p_fwe_alone"] <= 0.05
    assert least("censored", "dwell", True)["p_fwe"] <= 0.05
    assert least("censored", "occupancy", True)["p_fwe"] <= 0.05


def test_shorter_runs_give_the_mixture_no_finding():
    scenario, p = SCENARIOS["shorter"], []
    for rng in map(np.random.default_rng, range(3)):
        runs = scenario.pool([autocorrelated(rng, 1, 100, 4) for _ in range(40)], rng)
        runs = {
            key: np.pad(own, ((0, 100 - len(own)), (0, 0)), constant_values=np.nan)
            for key, own in runs.items()
        }
        data, table = as_input(runs, *scenario.study(40, rng, False), scenario)
        result = fluxconn.analyse(
            "idpac", data, participants=table, covariates="group", subgroups=1, permutations=99
        )
        assert "cut and thinned" in " ".join(result.warnings)
        p.append(result.tables["covariates"].data["p_fwe"].item())
    assert holds(p)


def test_a_small_noisy_group_does_not_inflate_the_family_wise_rate():
    rng, small, edges, whole = np.random.default_rng(0), np.arange(60) < 12, [], []
    design = Design(pd.DataFrame({"group": 1.0 * small}), np.arange(60), ["group"])
    for _ in range(150):
        values = rng.normal(size=(60, 100)) * np.where(small, 2, 1)[:, None]
        edges.append(PermutationTest(values, design, 99, lambda *_: rng).run())
        whole.append(DistanceTest([values @ values.T], design, 99, lambda *_: rng).run()[1].item())
    assert holds([effects.p_fwe.min() for effects in edges]) and holds(whole)
    assert np.mean([np.abs(effects.estimate) < 2 * effects.se for effects in edges]) > 0.92
    assert np.mean([effects.low * effects.high < 0 for effects in edges]) == pytest.approx(0.95, abs=0.015)
    assert np.mean([np.abs(effects.t).max() > 3.7 for effects in edges]) > 0.5


def test_each_persons_own_response_to_a_task_is_no_effect_of_the_task():
    rng, task, p = np.random.default_rng(1), np.tile([0.0, 1.0], 48), []
    design = Design(pd.DataFrame({"task": task}), np.arange(96) // 8, ["task"])
    for _ in range(150):
        values = rng.normal(size=96) + 2 * task * rng.normal(size=12).repeat(8)
        p.append(PermutationTest(values[:, None], design, 99, lambda *_: rng).run().p.item())
    assert holds(p)


def test_equal_frames_leaves_one_count_and_span_and_gaps_in_bursts():
    rng = np.random.default_rng(2)
    bursts = [
        np.setdiff1d(np.arange(100), np.arange(3) + rng.choice(np.arange(2, 95), (5, 1))) for _ in range(6)
    ]
    frames = [*bursts, np.arange(140), np.arange(4, 104)]
    kept = [own[rows] for own, rows in zip(frames, equal_frames(frames, rng), strict=True)]
    assert {len(own) for own in kept} == {min(map(len, bursts))}
    assert {np.ptp(own) for own in kept} == {99}
    assert all((np.diff(own) > 1).sum() <= 8 for own in kept[-2:])


@pytest.mark.parametrize("scans", [1, 2])
def test_the_jackknife_is_close_to_refitting_without_each_person(scans):
    rng, counts = np.random.default_rng(3), np.full(40, scans)
    x = rng.normal(size=(40, 1)).repeat(scans, axis=0) + 0.3 * rng.normal(size=(40 * scans, 1))
    points = x + rng.normal(size=(40 * scans, 4))
    columns, slopes = [cdist(x, x), cdist(points, points)], []
    for person in range(40):
        rows = np.ix_(*[np.arange(40 * scans) // scans != person] * 2)
        slopes.append(least_squares([PairTask([own[rows] for own in columns], counts[1:])], True)[0].estimate)
    slow = np.sqrt(39 * np.var(slopes))
    assert jackknife_se(columns, counts, np.arange(40), 0, True).item() == pytest.approx(slow, rel=0.1)


def test_the_interval_of_a_slope_on_distance_covers():
    rng, tables = np.random.default_rng(4), []
    for _ in range(80):
        age = rng.normal(size=30)
        result = fluxconn.analyse(
            "distance_regression",
            matrices_from_edges(0.05 * (age[:, None] + rng.normal(size=(30, 6)))),
            participants=pd.DataFrame({"age": age}),
            matrices=True,
            covariates="age",
            metrics="euclidean",
            permutations=0,
        )
        tables.append(result.tables["effects"].data)
    table = pd.concat(tables)
    error = (table["estimate"] - table["estimate"].mean()).abs()
    assert (error < table["ci_high"] - table["estimate"]).mean() > 0.88
    assert (error < 2 * table["se_model"]).mean() < 0.75


@pytest.mark.parametrize(
    "method, table, settings",
    [
        ("distance_regression", "effects", {"metrics": "euclidean", "estimator": "tangent"}),
        ("slr", "covariates", {"networks": 2, "lambdas": 5, "xi": [0.5]}),
        ("idpac", "covariates", {"subgroups": 1}),
    ],
)
def test_tasks_are_compared_within_people_with_adjust_and_blocks(method, table, settings):
    rng, data = np.random.default_rng(5), {}
    for person in range(14):
        for task in ("film", "rest"):
            data[str(person), "", task] = values = autocorrelated(rng, 100, 4)
            values[:, :2] += 2 * (task == "film") * autocorrelated(rng, 100, 1)
    people = pd.DataFrame({"age": rng.normal(size=14), "iq": rng.normal(size=14), "wave": list("ab" * 7)})
    design = {"covariates": ["task", "iq"], "adjust": ["age"], "blocks": "wave", "permutations": 399}
    result = fluxconn.analyse(method, data, tr=2, participants=people, **design, **settings)
    p = result.tables[table].data.groupby("covariate")["p_fwe"].min()
    assert p["task"] <= 0.05 < p["iq"]
