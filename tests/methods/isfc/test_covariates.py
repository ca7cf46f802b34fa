"""isfc's test of covariates."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn import InputError, analyse
from fluxconn.methods.isfc import agreement, comparison
from fluxconn.methods.isfc.agreement import edge_products, run_agreement
from fluxconn.methods.stimulus_locked.covariance import standardise
from fluxconn.papers.simulate.autoregression import autocorrelated
from fluxconn.stats.design import Design
from fluxconn.stats.runner import Runner

GROUPS = pd.DataFrame({"group": list("ab" * 8)})


def viewers(strengths, seed=0, frames=150, regions=6, stimulus=0):
    """strengths: how much of the stimulus is in each viewer, or in each viewer's regions."""
    signal = autocorrelated(np.random.default_rng([1, stimulus]), (frames, regions), 0.5)
    noise = autocorrelated(np.random.default_rng([2, seed]), (frames, len(strengths), regions), 0.5)
    return np.reshape(strengths, (len(strengths), 1, -1)) * signal + noise.swapaxes(0, 1)


def run_isfc(data, **options):
    return analyse("isfc", data, **{"tr": 2, "window": 0, "permutations": 499} | options)


def mean_pairwise(data):
    """Regions x regions, made symmetric."""
    mean = np.mean([one.T @ other / len(one) for one, other in combinations(data, 2)], axis=0)
    return (mean + mean.T) / 2


def test_the_values_are_the_jackknife_of_the_mean_pairwise_correlation(monkeypatch):
    monkeypatch.setattr(agreement, "CHUNK_VALUES", 100)
    monkeypatch.setattr(agreement, "BLOCK_VIEWERS", 3)
    data = standardise(viewers(np.linspace(0.2, 1, 7)))
    left_out = np.array([mean_pairwise(np.delete(data, viewer, axis=0)) for viewer in range(7)])
    expected = 7 * mean_pairwise(data) - 6 * left_out
    np.testing.assert_allclose(run_agreement(data, np.arange(7)), expected.diagonal(axis1=1, axis2=2))
    by_edge = run_agreement(data, np.arange(7), edge_products)
    np.testing.assert_allclose(by_edge, expected[:, *np.triu_indices(6, 1)])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_computing_afresh_after_a_permutation_equals_permuting_the_values(seed):
    rng = np.random.default_rng(seed)
    data = viewers(rng.random(9), seed, frames=40)
    data[rng.random(data.shape[:2]) < 0.2] = np.nan
    person, order = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4]), rng.permutation(9)
    afresh = run_agreement(data[order], pd.factorize(person[order])[0])
    np.testing.assert_allclose(afresh, run_agreement(data, person)[order], atol=1e-12)


def test_what_only_one_persons_runs_share_does_not_count():
    data = standardise(viewers(np.zeros(6), frames=2000))
    assert np.abs(run_agreement(np.repeat(data, 2, axis=0), np.repeat(np.arange(6), 2))).max() < 0.12


def test_a_weaker_response_is_found_with_its_size_and_the_tables_p():
    data = viewers([1, 0.6] * 8)
    result = run_isfc(data, participants=GROUPS, covariates=["group"])
    effects, finding = result.tables["effects"].data, result.finding
    assert effects["feature"].tolist() == ["mean over regions", *"123456"]
    assert (finding.verdict, finding.p, finding.people) == ("found", effects["p_fwe"][0], 16)
    assert "lower in group b than in group a" in result.findings[0]
    within_groups = [np.trace(mean_pairwise(standardise(data[first::2]))) / 6 for first in (0, 1)]
    assert finding.effect.estimate == pytest.approx(within_groups[1] - within_groups[0], abs=0.01)


def test_effects_that_cancel_in_the_mean_are_found_in_their_regions():
    strengths = np.full((16, 6), 0.7)
    strengths[::2, 0] = strengths[1::2, 1] = 0.1
    result = run_isfc(viewers(strengths), participants=GROUPS, covariates=["group"])
    passed = result.tables["effects"].data.query("p_fwe <= 0.05")
    assert passed["feature"].tolist() == ["1", "2"]
    assert (result.finding.verdict, result.finding.p) == ("found", passed["p_fwe"].min())


def test_an_edge_that_the_stimulus_drives_in_one_group_is_found():
    data = viewers(np.ones(16))
    data[1::2, :, 1] += viewers(np.ones(16), seed=1)[1::2, :, 0]
    result = run_isfc(data, participants=GROUPS, covariates=["group"], features="edges")
    edges = result.tables["effects"].data.query("p_fwe <= 0.05").dropna(subset="region_a")
    assert edges["feature"].tolist() == ["1 -- 2"]


def sessions(**by_session):
    return {(str(v), name): run for name, data in by_session.items() for v, run in enumerate(data)}


def test_sessions_are_compared_within_people_even_if_one_shares_nothing_or_has_one_viewer():
    runs = sessions(awake=viewers([0.5] * 9), deep=viewers([0] * 8, 1), later=viewers([0.5], 2))
    result = run_isfc(runs, covariates=["session"])
    assert result.summary["stimuli"] == 1 and result.finding.verdict == "found"
    clearest = result.tables["contrasts"].data.iloc[0]
    assert clearest["contrast"] == "deep minus awake" and clearest["ci_high"] < 0
    assert not any("at a delay" in warning for warning in result.warnings)


def test_sessions_that_show_different_films_are_not_each_others_reference():
    """If they were, the film with more viewers would seem the stronger."""
    runs = sessions(a=viewers([0.7] * 20, frames=400), b=viewers([0.7] * 8, 1, frames=400, stimulus=1))
    result = run_isfc(runs, covariates=["session"])
    assert result.summary["stimuli"] == 2
    assert abs(result.tables["effects"].data["estimate"][0]) < 0.05


def test_groups_that_saw_different_films_cannot_be_compared():
    films = {"x": viewers([1] * 8), "y": viewers([0.5] * 8, 1, stimulus=1)}
    runs = {(f"{task}{v}", "", task): run for task, data in films.items() for v, run in enumerate(data)}
    people = pd.DataFrame({"group": [key[2] for key in runs]}, index=[key[0] for key in runs])
    with pytest.raises(InputError, match='"group" is determined by stimulus'):
        run_isfc(runs, participants=people, covariates=["group"])
    assert run_isfc(runs, covariates=["task"]).finding.verdict == "found"


def test_sites_get_their_own_estimates():
    people = GROUPS.assign(site=np.repeat(["north", "south"], 8))
    result = run_isfc(viewers([1, 0.6] * 8), participants=people, covariates=["group"], site="site")
    by_site = result.tables["sites"].data.query("feature == 'mean over regions'")
    assert by_site["site"].tolist() == ["north", "south"] and (by_site["estimate"] < 0).all()
    assert result.finding.verdict == "found"


def test_false_positive_rate_when_one_group_loses_the_same_frames():
    design = Design(GROUPS, np.arange(16), ["group"])
    regions, false = pd.DataFrame({"name": list("ABCDEF")}), 0
    for seed in range(60):
        data = viewers([0.5] * 16, seed, stimulus=seed)
        data[1::2, 40:70] = np.nan
        values = run_agreement(standardise(data), np.arange(16))
        runner = Runner(design, 199, lambda *labels, seed=seed: np.random.default_rng(seed))
        local = comparison.local_features(values, regions, "regions")
        false += comparison.compare(runner, values.mean(axis=1), local).p() <= 0.05
    assert false <= 7
