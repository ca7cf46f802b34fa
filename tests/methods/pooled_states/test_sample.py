"""States that are learnt from a sample of the people, and decoded one person at a time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import fluxconn
from fluxconn.core.data import Series
from fluxconn.methods._population.arrays import fisher_edges
from fluxconn.methods._population.sketch import sketched_networks
from fluxconn.methods.pooled_states.sample import draw_sample
from fluxconn.pipeline.engine import stages
from fluxconn.pipeline.engine.analyse import complete, start

PEOPLE, FRAMES, REGIONS = 30, 160, 10
GROUPS = pd.DataFrame({"group": np.resize(["a", "b"], PEOPLE)})
SAMPLED = {"learn_from": 12, "states": 2, "permutations": 199, "held_out": False}


def planted(rng, share, loadings):
    """A run with visits of 20 frames, this share of them to state 0; and its path."""
    path = rng.permutation(np.arange(FRAMES // 20) >= share * FRAMES / 20).repeat(20).astype(int)
    sources = rng.normal(size=(FRAMES, 2))
    return np.einsum("ts,tsr->tr", sources, loadings[path]) + rng.normal(size=(FRAMES, REGIONS)), path


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(2, 2, REGIONS))
    return tuple(
        zip(*(planted(rng, share, loadings) for share in [0.75, 0.375] * (PEOPLE // 2)), strict=True)
    )


@pytest.fixture(scope="module")
def fitted(cohort):
    method, _ = start("pooled_states", cohort[0], 2, GROUPS, settings=SAMPLED | {"covariates": ["group"]})
    return method, complete(method)


def paths_of(result):
    return result.tables["state_paths"].data["state"].to_numpy().reshape(-1, FRAMES)


def test_people_outside_the_sample_get_their_paths_and_the_groups_their_difference(cohort, fitted):
    result = fitted[1]
    outside = np.setdiff1d(range(PEOPLE), result.tables["fitted_subjects"].data["subject"].astype(int) - 1)
    assert len(outside) == 18 and result.summary["fitted_subjects"] == 12
    assert (
        adjusted_rand_score(np.ravel(np.array(cohort[1])[outside]), paths_of(result)[outside].ravel()) > 0.8
    )
    effect = result.tables["effects"].data.set_index("measure").loc["occupancy_1"]
    assert effect["p_fwe_alone"] <= 0.05 and abs(effect["estimate"]) == pytest.approx(0.375, abs=0.05)
    assert "random sample of 12 of the 30 participants" in result.description
    assert any("random sample of 12 of the 30" in sentence for sentence in result.findings)
    assert result.summary["kept_covariates"] == [] and result.summary["covariate_gain"] == 0


def test_a_persons_result_depends_on_their_runs_and_the_sample_alone(cohort, fitted):
    """An outsider is given the run of someone in the sample, and the groups are swapped."""
    inside = fitted[1].tables["fitted_subjects"].data["subject"].astype(int).to_numpy() - 1
    twin, runs = np.setdiff1d(range(PEOPLE), inside)[0], list(cohort[0])
    runs[twin] = runs[inside[0]]
    settings = SAMPLED | {"covariates": ["group"], "permutations": 0}
    other = fluxconn.analyse("pooled_states", runs, tr=2, participants=GROUPS[::-1], **settings)
    source = np.where(np.arange(PEOPLE) == twin, inside[0], np.arange(PEOPLE))
    assert np.array_equal(paths_of(other), paths_of(fitted[1])[source])
    assert np.array_equal(other.arrays["own_states"], fitted[1].arrays["own_states"][source], equal_nan=True)


def test_personal_networks_are_nearly_those_of_a_fit_to_everyone(cohort, fitted):
    whole = fluxconn.analyse("pooled_states", cohort[0], states=2, permutations=0, held_out=False)
    assert "fitted_subjects" not in whole.tables and "sample" not in whole.description
    ours, theirs = fitted[1].arrays["own_states"], whole.arrays["own_states"]
    assert min(np.abs(ours - order).mean() for order in (theirs, theirs[:, ::-1])) < 0.03


def test_only_the_sample_is_loaded_to_fit_and_check_and_nothing_to_finish(fitted, monkeypatch):
    method, loaded = fitted[0], set()
    reader, load = method.cohort._reader, method.cohort._reader.series
    monkeypatch.setattr(
        reader, "series", lambda run, prepared: loaded.add(run.subject) or load(run, prepared)
    )
    fresh = type(method)(method.settings, method.cohort, method._stream, method._outputs)
    result = fresh.finish()
    assert result.networks(method.cohort.runs[3]).dense().shape == (FRAMES, REGIONS, REGIONS) and not loaded
    for stage in fresh.stages()[:2]:
        list(stages.run_units(fresh, stage, range(stage.units)))
    assert loaded == set(result.tables["fitted_subjects"].data["subject"])


def test_sessions_censoring_and_a_covariate_within_people(cohort):
    """Later sessions are shorter and censored, and have a signal that three regions share."""
    rng, runs = np.random.default_rng(1), {}
    for person in range(15):
        later = cohort[0][15 + person][:130].copy()
        later[:, :3] += 2 * rng.normal(size=(130, 1))
        later[rng.random(130) < 0.1] = np.nan
        runs |= {(f"{person:02}", "1"): cohort[0][person], (f"{person:02}", "2"): later}
    people = pd.DataFrame({"visit": ["pre", "post"] * 15}, pd.MultiIndex.from_tuples(list(runs)))
    settings = SAMPLED | {"learn_from": 10, "covariates": ["visit"], "subgroups": 1}
    result = fluxconn.analyse("pooled_states", runs, tr=2, participants=people, **settings)
    assert result.tables["covariates"].data["p_fwe"].item() <= 0.05
    assert "cut and thinned" in " ".join(result.warnings)
    assert len(result.tables["state_paths"].data) == sum(
        np.isfinite(run[:, 0]).sum() for run in runs.values()
    )


def test_everyone_is_as_likely_to_be_sampled():
    rng = np.random.default_rng(0)
    counts = Counter(place for _ in range(2000) for place in set(draw_sample(20, 5, rng).tolist()))
    assert counts.total() == 10_000 and all(420 < counts[place] < 580 for place in range(20))


@pytest.mark.parametrize(("regions", "error"), [(20, 1e-5), (120, 0.2)])
def test_sketches_keep_the_distances_between_networks(regions, error):
    series = Series(np.empty(0), np.arange(60), 2)
    runs = [replace(series, values=run) for run in np.random.default_rng(0).normal(size=(6, 60, regions))]
    sketches = np.vstack([sketched_networks([run], np.random.default_rng(1)) for run in runs])
    edges = np.array([fisher_edges(run.values, False) for run in runs])
    ours, true = (np.sum(np.diff(values, axis=0) ** 2, axis=1) for values in (sketches, edges))
    assert ours == pytest.approx(true, rel=error)
