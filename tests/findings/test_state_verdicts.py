"""Results on states mean what they say: whole runs, static differences, seconds, seeds, and `vary`."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.core.data import Series
from fluxconn.measures.clustering import best_k_means, label_agreement
from fluxconn.measures.states import StatePath
from studies import autocorrelated

QUICK = {"tr": 2, "window": 30, "states": 2, "surrogates": 0, "change_points": False}


def coupled(rng, signs):
    """Regions 1 and 2 move together or against each other, as `signs` says of each frame."""
    values = autocorrelated(rng, len(signs), 4)
    values[:, 1] += 2 * signs * values[:, 0]
    return values


def blocks(rng, frames, visit):
    return np.where((np.arange(frames) + rng.integers(2 * visit)) // visit % 2, 1, -1)


def test_states_that_come_and_go_are_found_and_those_of_stationary_runs_are_not():
    rng, settings = np.random.default_rng(0), QUICK | {"surrogates": 19}
    changing = fluxconn.analyse(
        "dynamics", [coupled(rng, blocks(rng, 150, 40)) for _ in range(8)], **settings
    )
    assert (changing.summary["verdict"], changing.summary["runs_that_switch"]) == ("found", 1)
    assert changing.findings[0].startswith("2 states come and go within runs")
    stationary = fluxconn.analyse("dynamics", autocorrelated(rng, 8, 150, 4), **settings)
    assert (stationary.summary["verdict"], stationary.summary["runs_that_switch"]) == ("no_evidence", 1)
    assert stationary.finding.p == stationary.summary["within_run_p"]


@pytest.mark.parametrize(
    ("method", "key", "sign", "words"),
    [
        ("dynamics", lambda run: (run // 2, run % 2), lambda run: run % 2 + run // 2, "mirror each other"),
        ("dynamics", lambda run: (run // 2, "", run % 2), lambda run: run, "sort whole runs by task"),
        ("sliding_window", lambda run: (run // 2, run % 2), lambda run: run // 2, "sort people"),
    ],
)
def test_states_that_only_sort_runs_are_not_called_change(method, key, sign, words):
    rng = np.random.default_rng(0)
    runs = {key(run): coupled(rng, np.full(100, (-1) ** sign(run))) for run in range(12)}
    result = fluxconn.analyse(method, runs, **QUICK)
    assert (result.summary["verdict"], result.summary["runs_that_switch"]) == ("not_interpretable", 0)
    assert words in result.findings[0] and "12 of 12 runs never switch" in result.findings[0]


def test_a_change_at_a_join_is_no_switch_within_a_run():
    frames = np.arange(6)
    path = StatePath.of(Series(np.zeros((6, 1)), frames, 2.0, joins=(3,)), frames, frames // 3)
    assert [labels.tolist() for labels in path.scans()] == [[0, 0, 0], [1, 1, 1]]


@pytest.fixture(scope="module")
def static_change():
    """A signal that all regions share runs through the whole of each person's second run."""
    rng = np.random.default_rng(0)
    runs = {(person, session): autocorrelated(rng, 150, 4) for person in range(20) for session in "ab"}
    return {key: run + (key[1] == "b") * 0.7 * autocorrelated(rng, 150, 1) for key, run in runs.items()}


def test_a_static_difference_within_people_is_no_evidence_about_dynamics(static_change):
    result = fluxconn.analyse("dynamics", static_change, covariates=["session"], permutations=199, **QUICK)
    effects = result.tables["effects"].data
    assert effects["p_fwe_alone"].min() <= 0.05 < effects["p_fwe"].min() == result.finding.p
    assert result.summary["verdict"] == "no_evidence"
    assert "static connectivity" in result.findings[0]


def test_nor_is_a_static_difference_between_three_groups():
    rng = np.random.default_rng(0)
    sizes = np.repeat([0, 0.6, 1.2], 25)
    series = autocorrelated(rng, 75, 120, 4) + sizes[:, None, None] * autocorrelated(rng, 75, 120, 1)
    people = pd.DataFrame({"dose": sizes.astype(str)})
    settings = QUICK | {"covariates": ["dose"], "permutations": 199}
    effects = (
        fluxconn.analyse("sliding_window", series, participants=people, **settings).tables["effects"].data
    )
    assert effects["p_fwe_alone"].min() <= 0.05 < effects["p_fwe"].min()


def test_occupancy_alone_is_reported_with_the_static_difference_that_could_explain_it(static_change):
    settings = QUICK | {"covariates": ["session"], "permutations": 199, "measures": ["occupancy"]}
    result = fluxconn.analyse("dynamics", static_change, **settings)
    effects = result.tables["effects"].data
    assert effects["measure"].tolist() == ["occupancy_1", "occupancy_2"]
    assert effects["p_fwe"].min() <= 0.05 < effects["p_fwe_dynamic"].min()
    assert "could explain" in result.findings[0] and "no evidence about dynamics" in result.findings[0]


def test_dwell_times_and_their_effects_are_in_seconds_and_a_removed_mean_is_a_caution():
    rng = np.random.default_rng(0)
    series = [coupled(rng, blocks(rng, 240, visit)) for visit in [20] * 10 + [60] * 10]
    people = pd.DataFrame({"group": ["fast"] * 10 + ["slow"] * 10})
    settings = QUICK | {"covariates": ["group"], "permutations": 199, "measures": ["dwell", "entropy"]}
    result = fluxconn.analyse("dynamics", series, participants=people, **settings)
    dwell = result.tables["tested_measures"].data["dwell_1"]
    np.testing.assert_allclose(dwell, result.tables["state_measures"].data["dwell_1"])
    effects = result.tables["effects"].data.set_index("measure")
    assert effects.loc["dwell_1", "estimate"] == pytest.approx(dwell[10:].mean() - dwell[:10].mean())
    assert (effects["p_fwe"] <= 0.05).all() and effects.loc["entropy", "estimate"] < 0
    assert "static connectivity does not explain" in result.findings[0]
    assert any("`remove_person_mean` takes away" in warning for warning in result.warnings)


def test_k_means_makes_enough_starts_for_seeds_to_agree():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 8)) + 1.2 * rng.normal(size=(12, 8))[np.arange(600) % 12]

    def labels(seed):
        centres = best_k_means(rows, 7, np.random.default_rng(seed))
        return np.linalg.norm(rows[:, None] - centres, axis=2).argmin(axis=1)

    assert min(label_agreement(labels(0), labels(seed)) for seed in (1, 2, 3)) > 0.95


def three_patterns(rng, shares, frames=120):
    """Each frame shows one of three patterns of activity."""
    labels = rng.choice(3, frames, p=shares)
    return 0.4 * rng.normal(size=(frames, 6)) + np.kron(np.eye(3), [2, 2])[labels] * rng.choice(
        [1, 1.2], (frames, 1)
    )


def test_vary_follows_a_state_through_other_numberings():
    rng = np.random.default_rng(0)
    series = [three_patterns(rng, shares) for shares in [(0.5, 0.2, 0.3)] * 8 + [(0.5, 0.4, 0.1)] * 8]
    people = pd.DataFrame({"group": list("aaaaaaaabbbbbbbb")})
    settings = QUICK | {
        "window": None,
        "estimator": "activity",
        "measures": ["occupancy"],
        "permutations": 199,
    }
    result = fluxconn.analyse(
        "dynamics", series, participants=people, covariates=["group"], vary={"states": [3, 4]}, **settings
    )
    matched, paths = result.tables["matched"].data, result.tables["effect_paths"].data
    # The commonest state splits, so the others move up the order.
    assert (matched["state"] != matched["matched"]).any()
    for effect, change in (("occupancy_2", 0.2), ("occupancy_3", -0.2)):
        np.testing.assert_allclose(paths.loc[paths["effect"] == effect, "estimate"], [change] * 2, atol=0.05)
    assert result.tables["held"].data.set_index("effect").loc["occupancy_3", "negative"] == 2


def test_co_activation_patterns_are_found_in_the_frames_above_the_seeds_threshold():
    rng = np.random.default_rng(0)
    series, partner = rng.normal(size=(3, 200, 5)), rng.integers(2, size=(3, 200))
    z = (series[:, :, 0] - series[:, :, 0].mean(axis=1, keepdims=True)) / series[:, :, 0].std(
        axis=1, keepdims=True
    )
    active = z > 0.8
    series[:, :, 1:] += 4 * active[..., None] * np.kron(np.eye(2), [1, 1])[partner]
    settings = QUICK | {"window": None, "estimator": "activity", "regions": ["PCC_L", *"abcd"]}
    result = fluxconn.analyse("dynamics", series, seed_regions="pcc*", seed_threshold=0.8, **settings)
    states = result.tables["state_paths"].data["state"].to_numpy().reshape(3, 200)
    np.testing.assert_array_equal(states == 3, ~active)
    assert label_agreement(states[active] - 1, partner[active]) == 1
    assert result.summary["state_names"][2] == "seed below threshold"
    with pytest.raises(fluxconn.InputError, match='no region or network matches "PCX"'):
        fluxconn.analyse("dynamics", series, seed_regions="PCX", **settings)
