"""States that a stored result learnt, applied to new people."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import fluxconn
import known_cohorts
from studies import run_here

QUICK = {"permutations": 0, "held_out": False, "subgroups": 1}
COHORT = known_cohorts.lifelike(np.random.default_rng(0), 13, 24, change=0.4)
NEW = COHORT.series[10:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    first = replace(COHORT, series=COHORT.series[:10])
    config = first.write(tmp_path_factory.mktemp("first"), {"a": {"method": "pooled_states", **QUICK}})
    run_here(config)
    return config.parent / "results"


def test_a_result_holds_its_evidence_stability_and_own_states(folder):
    result = fluxconn.load(folder)["a"]
    evidence = result.table("state_evidence").set_index("states")
    assert (evidence["gain"] > evidence["threshold"]).loc[:4].tolist() == [True, True, False]
    assert (result.table("state_stability")["stability"] > 0.3).all()
    assert result.summary["conditions_p"] < 0.01 and result.summary["states_explained_by"]["person"] < 0.05
    state, (first, second) = result.table("state_paths")["state"][0] - 1, np.triu_indices(24, 1)
    assert np.allclose(result.arrays["own_states"][0, state], result.networks("01")[0][first, second])


@pytest.mark.parametrize(("people", "settings"), [(3, {"permutations": 19}), (1, {})])
def test_new_people_get_the_states_under_their_old_numbers(folder, people, settings):
    earlier = fluxconn.load(folder)["a"]
    result = fluxconn.analyse("pooled_states", NEW[:people], tr=1.5, states_from=folder, **settings)
    labels = np.r_[earlier.table("state_paths")["state"], result.tables["state_paths"].data["state"]]
    truth = np.concatenate(COHORT.labels[: 10 + people])
    meaning = np.array([0, *(np.bincount(truth[:4800][labels[:4800] == k]).argmax() for k in (1, 2, 3))])
    assert np.mean(meaning[labels[4800:]] == truth[4800:]) > 0.85 and adjusted_rand_score(truth, labels) > 0.8
    assert np.array_equal(result.arrays["states"], earlier.arrays["states"])


@pytest.mark.parametrize(
    ("series", "settings", "message"),
    [
        ([run[:, :20] for run in NEW], {}, "are of 24 regions, which differ from the 20 here"),
        (NEW, {"states": 3}, "leave `states` out"),
        (NEW, {"prewhiten": False}, "had `prewhiten: true`"),
    ],
)
def test_what_cannot_be_applied_is_refused(folder, series, settings, message):
    with pytest.raises(fluxconn.InputError, match=message):
        fluxconn.analyse("pooled_states", series, states_from=folder, **settings)


def test_numbered_regions_still_match_once_an_atlas_has_named_them(folder):
    names = [f"Area_L_{number}" for number in range(1, 25)]
    settings = {"tr": 1.5, "states_from": folder, "permutations": 0}
    result = fluxconn.analyse("pooled_states", NEW[:1], regions=names, **settings)
    assert np.array_equal(result.arrays["states"], fluxconn.load(folder)["a"].arrays["states"])
    with pytest.raises(fluxconn.InputError, match="same atlas and regions"):
        fluxconn.analyse("pooled_states", NEW[:1], regions=names[::-1], **settings)


def test_states_of_activity_are_stored_and_applied_at_another_tr(tmp_path):
    rng = np.random.default_rng(1)
    labels = (np.arange(240) + rng.integers(80, size=(10, 1))) // 40 % 2
    runs = rng.normal(size=(10, 240, 5)) + labels[..., None] * [2, 2, 0, 0, -2]
    first = known_cohorts.Known(list(runs[:8]), list(labels[:8]), ["a", "b"], 1.0)
    run_here(first.write(tmp_path, {"a": {"method": "pooled_states", **QUICK}}))
    earlier = fluxconn.load(tmp_path / "results")["a"].table("state_paths")["state"]
    result = fluxconn.analyse("pooled_states", runs[8:, ::2], tr=2, states_from=tmp_path / "results")
    found = np.r_[earlier, result.tables["state_paths"].data["state"]]
    assert adjusted_rand_score(np.r_[labels[:8].ravel(), labels[8:, ::2].ravel()], found) > 0.9
