"""Change points, events, subgroups, graph measures and the tests over people."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluxconn
from fluxconn.core.data import Series, as_series
from fluxconn.measures.change_points import confirm, network_change_points, shared_change_points
from fluxconn.measures.edge_changes import edge_change_points
from fluxconn.measures.events import EventRun, event_alignment
from fluxconn.measures.subgroups import find_subgroups, make_up, match_labels
from fluxconn.methods._population import sessions, subgroups
from fluxconn.papers.simulate.kundu_designs import stationary
from fluxconn.papers.simulate.kundu_scores import plain_estimates
from fluxconn.plugin.stats import Design, DistanceTest
from fluxconn.stats.measured import Features
from fluxconn.stats.runner import Runner


def subgroup_test(measures, labels, design, draws, rng):
    return subgroups.subgroup_test(measures, labels, Runner(design, draws, rng))


def paired_test(differences, families, draws, rng):
    features = Features(
        table=pd.DataFrame({"feature": range(differences.shape[1])}), subject="", p_column="p_perm"
    )
    return sessions.paired_test(differences, ["pre", "post"], families, features, draws, rng).table


def rarely(rejections):
    """No more than a true rate of 0.05 would give in 999 of 1,000 studies."""
    return np.sum(rejections) <= stats.binom.ppf(0.999, len(rejections), 0.05)


def coupled_late(rng, regions, coupled):
    values = rng.normal(size=(200, regions))
    values[120:, :coupled] += 2 * rng.normal(size=(80, 1))
    return values


def test_a_change_is_reported_on_the_original_axis_and_never_at_a_join():
    rng = np.random.default_rng(0)
    values, frames = coupled_late(rng, 10, 10), np.r_[14:60, 70:224]
    estimate = plain_estimates(values)["sliding window"]
    (point,) = network_change_points(estimate, frames, Series(values, frames, 1.0), rng)
    assert abs(point - 144) <= 5
    assert len(network_change_points(estimate, frames, Series(values, frames, 1.0, joins=(144,)), rng)) == 0


@pytest.mark.parametrize("memory", ["autoregressive", "slow_networks", "band_passed"])
def test_stationary_runs_are_seldom_divided(memory):
    rng = np.random.default_rng(1)
    runs = stationary(rng, 60, 15, 160, memory=memory).series
    assert rarely([len(confirm(np.arange(0, 160, 8), as_series(run), rng)) > 0 for run in runs])


def test_only_the_edge_that_changes_gets_a_point():
    values = coupled_late(np.random.default_rng(2), 15, 2)
    found = edge_change_points(
        plain_estimates(values)["sliding window"], np.arange(200), as_series(values), np.empty(0)
    )
    (point,) = found[found[:, 0] == 0, 1]
    assert abs(point - 120) <= 20
    assert rarely(np.isin(np.arange(1, 105), found[:, 0]))


def test_a_subgroup_changes_where_most_members_do():
    points = [np.array([10, 50, 51]), np.array([12, 80]), np.array([11, 52]), np.array([81])]
    assert shared_change_points(points) == [(11, 3)]
    assert shared_change_points([np.empty(0, dtype=int)]) == []


def alignment(points, rng):
    events = pd.DataFrame({"onset": np.arange(40, 560, 80.0), "duration": 40.0, "trial_type": "task"})
    return event_alignment([EventRun(np.arange(300), own, events, 2.0, 1) for own in points], 6, rng)


def test_points_that_follow_a_periodic_design_are_found_to():
    table = alignment([np.arange(22, 280, 40)] * 3, np.random.default_rng(0)).set_index(
        ["boundary", "subgroup"]
    )
    assert table.loc[("onset", "all"), ["boundaries", "aligned"]].tolist() == [21, 21]
    assert table.loc[("onset", "all"), "p_fwe"] < 0.01
    assert table.loc[("offset", "all"), ["aligned", "p"]].tolist() == [0, 1]


def test_points_that_all_subjects_share_are_not_evidence_about_events():
    rng = np.random.default_rng(3)
    assert rarely([alignment([rng.integers(5, 296, 12)] * 4, rng)["p_fwe"].min() <= 0.05 for _ in range(80)])


@pytest.mark.parametrize("number", [2, 3, 5])
def test_the_elbow_finds_the_number_of_blocks(number):
    rng = np.random.default_rng(number)
    true, noise = np.arange(30) % number, rng.normal(0, 0.04, (30, 30))
    assert np.array_equal(
        find_subgroups(0.3 + 0.4 * (true[:, None] == true) + noise + noise.T, None, rng), true
    )


def test_subgroups_of_identical_subjects_their_names_and_their_make_up():
    assert not find_subgroups(np.ones((6, 6)), 3, np.random.default_rng(0)).any()
    assert match_labels(np.array([0, 0, 1, 1, 2]), np.array([1, 1, 0, 0, 0])).tolist() == [1, 1, 0, 0, 2]
    table = make_up(np.array([0, 0, 1]), pd.DataFrame({"age": [20.0, 30, 50], "sex": ["F", "M", "F"]}))
    assert table["mean"].dropna().tolist() == [25, 50]
    assert table["share"].dropna().tolist() == [0.5, 0.5, 1, 0]


def test_statistics_match_scipy():
    rng = np.random.default_rng(5)
    values, labels = rng.normal(0.4, 1, (14, 1)), np.arange(14) % 2
    design = Design(pd.DataFrame({"g": np.array(["a", "b"])[labels]}), np.arange(14), ["g"])
    peer = stats.ttest_ind(values[labels == 0, 0], values[labels == 1, 0])
    groups = subgroup_test(pd.DataFrame(values), labels, design, 1999, lambda *_: rng).iloc[0]
    covariate = DistanceTest([values @ values.T], design, 1999, lambda *_: rng)
    assert [groups["t"], covariate.observed.item()] == pytest.approx([peer.statistic, peer.statistic**2])
    assert [groups["p_perm"], covariate.run()[0].item()] == pytest.approx([peer.pvalue] * 2, abs=0.05)
    paired, peer = paired_test(values, None, 1999, lambda *_: rng).iloc[0], stats.ttest_1samp(values[:, 0], 0)
    assert paired["t"] == pytest.approx(peer.statistic)
    assert paired["p_perm"] == pytest.approx(peer.pvalue, abs=0.05)


def test_false_positive_rates_with_twins():
    rng, families, found = np.random.default_rng(6), np.arange(24) // 2, []
    for _ in range(150):
        values = rng.normal(size=(12, 6))[families] + 0.3 * rng.normal(size=(24, 6))
        covariates = pd.DataFrame(rng.normal(size=(12, 2))[families], columns=["a", "b"])
        design, labels = (
            Design(covariates, np.arange(24), ["a", "b"], families=families),
            rng.permutation(12) % 3,
        )
        p_fwe = (
            DistanceTest([values @ values.T], design, 99, lambda *_: rng).run()[1],
            subgroup_test(pd.DataFrame(values), labels[families], design, 99, lambda *_: rng)["p_fwe"],
            paired_test(values, families, 99, lambda *_: rng)["p_fwe"],
        )
        found.append([p.min() <= 0.05 for p in p_fwe])
    assert all(map(rarely, np.transpose(found)))


def test_sessions_give_the_same_test_in_blocks_of_edges(monkeypatch):
    rng = np.random.default_rng(0)
    runs = {(str(person), session): rng.normal(size=(30, 6)) for person in range(8) for session in "ab"}
    settings = {"sessions": ["a", "b"], "permutations": 99, "states": 1, "held_out": False, "subgroups": 1}
    whole = fluxconn.analyse("pooled_states", runs, **settings)
    monkeypatch.setattr(sessions, "BLOCK_VALUES", 60)
    blocked = fluxconn.analyse("pooled_states", runs, **settings)
    assert len(blocked.tests[0].measured.values.bounds) == 5
    pd.testing.assert_frame_equal(blocked.tables["session_edges"].data, whole.tables["session_edges"].data)
