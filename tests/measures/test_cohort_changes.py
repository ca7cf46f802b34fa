"""A cohort's own change points: against plain loops, a known truth, and cohorts with no shared change."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fluxconn
import known_cohorts
from fluxconn.core.data import Series
from fluxconn.core.result import Result
from fluxconn.findings.cohort_changes import report_cohort_changes
from fluxconn.measures import cohort_changes
from fluxconn.measures.change_points import shared_change_points
from fluxconn.papers.simulate.kundu_designs import stationary
from fluxconn.pipeline.engine.analyse import start
from fluxconn.stats.agreement import agreement, sign_flips


def points_of(runs, tr=2.0):
    cohort = start("pooled_states", runs, tr)[0].cohort
    result = Result()
    report_cohort_changes(result, cohort, cohort_changes.scan_cohort(cohort, np.random.default_rng(0)), 10)
    return result.tables["cohort_change_points"].data


def changing(rng, people=24, regions=6):
    """Activity rises at frame 30, coupling at frame 70, and both fall at frame 110."""
    runs = rng.normal(size=(people, 150, regions))
    runs[:, 30:110, :3] += rng.uniform(0.5, 2, (people, 1, 1))
    runs[:, 70:110, 2:] += 1.2 * rng.normal(size=(people, 40, 1))
    return runs


def test_the_statistic_is_a_sum_over_pairs_of_people_with_unit_variance():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(9, 4))
    pairs = np.array([vectors[a] @ vectors[b] for a in range(9) for b in range(a)])
    statistics = agreement(vectors @ vectors.T, sign_flips(9, 20_000, rng))
    assert statistics[0] == pytest.approx(pairs.sum() / np.linalg.norm(pairs))
    assert statistics[1:].std() == pytest.approx(1, abs=0.03)


def test_windows_use_the_kept_frames_and_never_span_a_join():
    rng = np.random.default_rng(1)
    frames = np.r_[0:12, 14:20, 28:60]
    values = rng.normal(size=(len(frames), 3))
    runs = [Series(values, frames, 1.0, joins=(45,)), Series(rng.normal(size=(60, 3)), np.arange(60), 1.0)]
    found = {frame: rest for frame, *rest in cohort_changes.window_differences(runs, "activity", 5)}
    assert [frame for frame in found if found[frame][0][0]] == [*range(5, 18), *range(31, 41), *range(50, 56)]
    assert np.allclose(found[10][1][0], values[10:13].mean(axis=0) - values[5:10].mean(axis=0), atol=1e-6)
    kept = np.arange(10) % 4 > 0
    window = (values[:10] * kept[:, None])[:, None].astype("f4")
    expected = np.corrcoef(values[:10][kept].T)[np.triu_indices(3, 1)]
    assert np.allclose(cohort_changes._correlations(window, kept[:, None]), expected, atol=1e-5)


@pytest.mark.parametrize("regions", [6, 70])
def test_each_point_is_found_with_its_kind(regions):
    rng = np.random.default_rng(2)
    runs = changing(rng, regions=regions)
    runs[rng.random(runs.shape[:2]) < 0.1] = np.nan
    points = points_of([run[: 150 - number % 5] for number, run in enumerate(runs)])
    assert points["kind"].tolist() == ["activity", "coupling", "both"]
    assert np.abs(points["frame"] - [30, 70, 110]).max() <= 2
    assert (points["seconds"] == 2 * points["frame"]).all()


def test_cohorts_with_no_shared_change_seldom_have_a_point():
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        if seed % 2:
            runs = [np.roll(run, rng.integers(150), axis=0) for run in changing(rng, 12)]
        else:
            runs = stationary(rng, 8, 30, 80).series
        found.append(len(points_of(runs)) > 0)
    assert sum(found) <= stats.binom.ppf(0.99, 30, 0.05)


def test_a_large_cohort_is_tested_in_a_stated_sample(monkeypatch):
    monkeypatch.setattr(cohort_changes, "_MOST_PEOPLE", 24)
    cohort, result = start("pooled_states", changing(np.random.default_rng(2), 128), 2.0)[0].cohort, Result()
    report_cohort_changes(result, cohort, cohort_changes.scan_cohort(cohort, np.random.default_rng(0)), 10)
    points = result.tables["cohort_change_points"].data
    assert np.abs(points["frame"] - [30, 70, 110]).max() <= 2 and set(points["subjects"]) == {24}
    assert "more than 24 participants had the same run, a random sample" in result.description


def test_too_few_people_are_not_said_to_show_no_change():
    result = fluxconn.analyse("idpac", changing(np.random.default_rng(3), 6, 3), permutations=0)
    table = result.tables["cohort_change_points"]
    assert table.data.empty and {"frame", "p_fwe"} <= set(table.data) and "Not tested" in table.caption
    assert "cohort_change_points" not in result.summary


@pytest.mark.parametrize("method", ["idpac", "idpmac", "pooled_states"])
def test_every_method_reports_them_beside_the_events(method):
    events = pd.DataFrame({"onset": [58.0], "duration": [160.0], "trial_type": ["task"]})
    runs = changing(np.random.default_rng(4), regions=4)
    result = fluxconn.analyse(method, runs, tr=2, events=events, permutations=0)
    assert np.abs(result.tables["cohort_change_points"].data["frame"] - [30, 70, 110]).max() <= 3
    assert any("Of 3 points in runs with events, 2 lie" in finding for finding in result.findings)


@pytest.mark.skipif(not known_cohorts.HAS_NBACK, reason="needs the working-memory task in ../shared/data")
def test_the_blocks_of_a_real_task():
    runs, labels = known_cohorts.working_memory()
    points = points_of(runs, 0.72)
    assert len(points) > 5 and known_cohorts.at_block_edges(points, labels).mean() >= 0.75


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sets(st.integers(0, 30), max_size=8), min_size=1, max_size=6))
def test_a_subgroups_points_match_counting_all_votes_afresh_each_time(points):
    left, expected = {(frame, who) for who, frames in enumerate(points) for frame in frames}, []
    while True:
        near = [[point for point in left if abs(point[0] - centre) <= 2] for centre in range(-2, 33)]
        voters = max(near, key=lambda chosen: len({who for _, who in chosen}))
        votes = len({who for _, who in voters})
        if 2 * votes <= len(points):
            break
        expected.append((int(np.quantile([frame for frame, _ in voters], 0.5, method="lower")), votes))
        left -= set(voters)
    assert shared_change_points([np.array(sorted(frames)) for frames in points]) == sorted(expected)
