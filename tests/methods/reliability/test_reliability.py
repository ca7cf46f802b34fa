"""reliability against a published example, analysis of variance, and people who are known to differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluxconn
from fluxconn.methods.reliability import method
from fluxconn.methods.reliability.icc import Sums, icc
from fluxconn.plugin import Measure
from network_cohorts import censored, fisher

# Shrout and Fleiss (1979), table 2: six targets and four judges. The expected values are pingouin 0.7.0's.
JUDGED = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7.0]])


def scanned(people=12, sessions=("1", "2"), likeness=0.5, seed=0):
    """A person's sessions share a network of their own, as strongly as `likeness` says."""
    rng = np.random.default_rng(seed)
    mixings = np.eye(7) + likeness * rng.normal(size=(people, 7, 7))
    return {
        (f"{person:02}", session): rng.normal(size=(60, 7)) @ mixing
        for person, mixing in enumerate(mixings)
        for session in sessions
    }


def run(data, **settings):
    return fluxconn.analyse("reliability", data, tr=2, **settings)


def iccs(values, form):
    return icc(Sums.of(values, form), form)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("one_way", [0.165742, -0.132932, 0.722560]),
        ("agreement", [0.289764, 0.018787, 0.761084]),
        ("consistency", [0.714841, 0.342465, 0.945858]),
    ],
)
def test_shrout_and_fleiss_example_equals_pingouins(form, expected):
    np.testing.assert_allclose(np.ravel(iccs(JUDGED[:, :, None], form)), expected, atol=1e-6)


def test_unequal_visits_equal_the_one_way_anova():
    values = JUDGED.copy()
    values[0, 1:] = values[1, 2:] = values[2, 3] = np.nan
    people = [row[np.isfinite(row)] for row in values[1:]]
    sizes, f = np.array([len(row) for row in people]), stats.f_oneway(*people).statistic
    visits = (sizes.sum() - sizes @ sizes / sizes.sum()) / 4
    assert iccs(values[:, :, None], "one_way").estimate == pytest.approx((f - 1) / (f + visits - 1))
    np.testing.assert_allclose(iccs(values[:, :, None], "agreement"), iccs(JUDGED[3:, :, None], "agreement"))


@pytest.mark.parametrize("form", ["one_way", "agreement", "consistency"])
@pytest.mark.parametrize(("people", "truth"), [(8, 0), (8, 0.7), (40, 0.3)])
def test_intervals_cover_the_truth(form, people, truth):
    rng = np.random.default_rng(1)
    values = truth**0.5 * rng.normal(size=(people, 1, 3000)) + (1 - truth) ** 0.5 * rng.normal(
        size=(people, 3, 3000)
    )
    values[::4, 0] = np.nan
    _, low, high = iccs(values, form)
    assert 0.93 < np.mean((low <= truth) & (truth <= high)) < 0.975


def test_edges_and_identification_equal_the_obvious_version():
    data = scanned(likeness=0.12)
    result, edges = run(data), fisher(list(data.values()))
    f = stats.f_oneway(*edges.reshape(12, 2, -1)).statistic
    np.testing.assert_allclose(result.tables["icc"].data["icc"], (f - 1) / (f + 1))
    assert result.summary["median_icc"] == pytest.approx(np.median((f - 1) / (f + 1)))
    similarity = np.corrcoef(edges[::2], edges[1::2])[:12, 12:]
    hits = [similarity.argmax(axis=axis) == np.arange(12) for axis in (0, 1)]
    assert 0.3 < result.summary["identified"] == np.mean(hits) < 1
    assert (result.summary["verdict"], result.summary["across"]) == ("descriptive", "session")


@pytest.mark.parametrize("settings", [{}, {"estimator": "tangent"}, {"measure": "strength"}], ids=str)
def test_people_who_differ_are_reliable_and_others_are_not(settings):
    rng = np.random.default_rng(2)
    distinct, alike = (
        run(
            {
                key: censored(rng, values, rng.uniform(0, 0.3))
                for key, values in scanned(30, likeness=likeness).items()
            },
            **settings,
        ).summary
        for likeness in (0.6, 0)
    )
    assert (distinct["median_icc"] > 0.7, distinct["identified"] > 0.8) == (True, True)
    assert (abs(alike["median_icc"]) < 0.15, alike["identified"] < 0.15) == (True, True)


def test_people_with_one_visit_are_counted_and_change_nothing():
    data = scanned()
    short = {("98", "1"): data["00", "1"][:20], ("99", "2"): data["01", "1"][:30]}
    alone, joined = (run(runs, estimator="tangent") for runs in (data, data | short))
    pd.testing.assert_frame_equal(alone.tables["icc"].data, joined.tables["icc"].data)
    assert (joined.summary["subjects"], joined.summary["single_visit"]) == (12, 2)
    assert "Left out 2 participants with only one session: 98, 99." in joined.warnings


def test_sessions_named_by_date_go_by_order_and_runs_within_one_are_averaged():
    data = scanned()
    dated = {
        (person, f"day{9 + int(person) + 90 * (session == '2')}", "", scan): values
        for (person, session), values in data.items()
        for scan in "12"
    }
    plain, by_date = (run(runs, icc="agreement") for runs in (data, dated))
    pd.testing.assert_frame_equal(plain.tables["icc"].data, by_date.tables["icc"].data)
    assert run(dated, across="run").summary["median_icc"] == pytest.approx(1)


def test_a_large_cohort_is_summed_in_groups(monkeypatch):
    data = scanned(13, "123")
    del data["03", "2"]
    whole = run(data)
    monkeypatch.setattr(method, "MOST_CANDIDATES", 5)
    grouped = run(data)
    pd.testing.assert_frame_equal(whole.tables["icc"].data, grouped.tables["icc"].data)
    attempts = grouped.tables["identification"].data
    assert (len(attempts), attempts["candidates"].max(), grouped.summary["identified"]) == (74, 5, 1)
    assert run(data, icc="consistency").summary["subjects"] == 12


def test_a_single_number_gets_its_interval_and_a_tie_identifies_nobody():
    class Positive(Measure):
        name = "positive"

        def measure(self, network):
            return {"sign": float(network[0, 1] > 0), "always": 1.0}

    result = run(scanned(likeness=3), measure=Positive)
    assert result.finding.effect.low < result.summary["median_icc"] <= result.finding.effect.high
    assert result.summary["identified"] == 0
    assert "No ICC, being constant or too often missing: always." in result.warnings


def test_occupancy_is_reliable_and_removing_each_persons_mean_is_warned_of():
    rng, shares = np.random.default_rng(3), np.linspace(0.1, 0.9, 12)
    patterns = 2 * rng.normal(size=(2, 8))
    data = {
        (person, session): patterns[1 * (rng.random(150) < share)] * rng.choice([-1, 1], (150, 1))
        + 0.3 * rng.normal(size=(150, 8))
        for person, share in enumerate(shares)
        for session in "12"
    }
    settings = {"estimator": "cofluctuation", "states": 2, "measures": ["occupancy"]}
    kept, removed = run(data, remove_person_mean=False, **settings), run(data, **settings)
    assert list(kept.tables["icc"].data["feature"]) == ["occupancy_1", "occupancy_2"]
    assert (kept.summary["median_icc"] > 0.8, kept.warnings) == (True, [])
    assert "`remove_person_mean: false`" in removed.warnings[0]
    static = {(person, visit): patterns[person % 2] * rng.choice([-1, 1], (40, 1)) for person, visit in data}
    assert "24 of 24 runs stay in one state" in run(static, remove_person_mean=False, **settings).warnings[0]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (scanned(sessions="1"), {}, "3 people with more than one session, and has 0"),
        (scanned(), {"across": "task"}, "do differ in `session`"),
        (scanned() | {("00", "3"): scanned()["00", "1"]}, {"icc": "agreement"}, "all 3 sessions, and has 1"),
        (scanned(), {"states": 3, "measure": "graph"}, "leave `measure` out"),
        (scanned(), {"states": 3, "measures": ["dwel"]}, "dwel"),
    ],
    ids=range(5),
)
def test_what_cannot_be_compared_is_refused(data, settings, message):
    with pytest.raises(fluxconn.InputError, match=message):
        run(data, **settings)
