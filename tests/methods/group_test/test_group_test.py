"""group_test against scipy and statsmodels, a known truth, and null data."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fluxconn
from fluxconn.measures.frames import equal_blocks
from network_cohorts import censored, coupled, fisher, written
from studies import run_here

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "group": list("ab" * 15),
        "age": RNG.uniform(20, 60, 30),
        "site": list("xyz" * 10),
        "iq": RNG.normal(size=30),
    }
)
RUNS = coupled(RNG, np.tile([0.2, 0.9], 15))
REGIONS = pd.DataFrame({"name": list("ABCDEFGH"), "network": [*["one"] * 4, *["two"] * 3, ""]})
TRUE = np.triu_indices(8, 1)[1] < 4


def run(data=RUNS, people=PEOPLE, **settings):
    settings = {"covariates": ["group"], "permutations": 199, "regions": REGIONS} | settings
    return fluxconn.analyse("group_test", data, tr=2, participants=people, **settings)


def effects(*given, **settings):
    return run(*given, **settings).tables["effects"].data


def test_two_samples_give_scipys_t_and_the_true_edges():
    result, z = run(), fisher(RUNS)
    table, peer = result.tables["effects"].data, stats.ttest_ind(z[1::2], z[::2])
    np.testing.assert_allclose(table["t"], peer.statistic, rtol=1e-9)
    np.testing.assert_allclose(table["estimate"], z[1::2].mean(axis=0) - z[::2].mean(axis=0))
    np.testing.assert_allclose(table["estimate"] / table["se"], table["t"])
    np.testing.assert_allclose(table["q"], stats.false_discovery_control(table["p"]))
    assert list(table["p_fwe"] <= 0.05) == list(TRUE) == list(table["p_tfnbs"] <= 0.05)
    assert list(table["component"] > 0) == list(peer.pvalue < 0.001)
    first = result.tables["components"].data.iloc[0]
    assert first[["sign", "edges", "regions", "p_fwe"]].tolist() == ["positive", 6, 4, 1 / 200]
    assert result.findings[0].startswith(
        "Connectivity was higher in group b than in group a at 6 of 28 edges"
    )
    assert (result.finding.verdict, result.finding.p, result.finding.people) == ("found", 1 / 200, 30)


def test_pairs_give_scipys_t():
    data = {(row // 2, "", "ab"[row % 2], ""): values for row, values in enumerate(RUNS)}
    table, z = effects(data, None, covariates=["task"]), fisher(RUNS)
    np.testing.assert_allclose(table["t"], stats.ttest_rel(z[1::2], z[::2]).statistic, rtol=1e-9)
    assert list(table["p_fwe"] <= 0.05) == list(TRUE)


def test_adjustment_factors_and_interactions_match_statsmodels():
    table = effects(covariates=["group*age", "site"], adjust=["iq"]).set_index(["feature", "covariate"])
    people = PEOPLE.assign(z=fisher(RUNS)[:, 0], group=(PEOPLE["group"] == "b") - 0.5)
    peer = smf.ols(
        "z ~ group * age + site + iq", people.assign(age=people["age"] - people["age"].mean())
    ).fit()
    for term in ("group", "age", "group:age"):
        own = table.loc["A -- B", term]
        assert (own["estimate"], own["t"]) == pytest.approx((peer.params[term], peer.tvalues[term]))
    assert table.loc["A -- B", "site"]["F"] == pytest.approx(peer.f_test("site[T.y] = site[T.z] = 0").fvalue)


def test_an_effect_both_between_and_within_people_is_an_interaction():
    rng = np.random.default_rng(1)
    runs = coupled(rng, np.tile([0.2, 0.2, 0.2, 1.2], 10))
    data = {(f"{row // 2:02}", "12"[row % 2], "", ""): values for row, values in enumerate(runs)}
    people = PEOPLE[:20].set_axis([f"{row:02}" for row in range(20)])
    table = effects(data, people, covariates=["group*session"]).query("covariate == 'group:session'")
    change = fisher(runs[1::2]) - fisher(runs[::2])
    np.testing.assert_allclose(table["t"], stats.ttest_ind(change[1::2], change[::2]).statistic, rtol=1e-8)
    assert list(table["p_fwe"] <= 0.05) == list(TRUE)


def test_network_means_and_strengths_are_means_of_edges():
    z, (first, second) = fisher(RUNS), np.triu_indices(8, 1)
    means = run(measure="networks")
    table = means.tables["features"].data
    assert list(table)[4:] == ["one -- one", "one -- two", "two -- two"]
    np.testing.assert_allclose(
        table["one -- two"], z[:, (first < 4) & (second > 3) & (second < 7)].mean(axis=1)
    )
    assert list(means.tables["effects"].data["p_fwe"] <= 0.05) == [True, False, False]
    assert any("1 of the regions have no network" in warning for warning in means.warnings)
    table = run(measure="strength").tables["features"].data
    np.testing.assert_allclose(table["C"], z[:, (first == 2) | (second == 2)].mean(axis=1))


def test_graph_measures_find_modules():
    rng = np.random.default_rng(6)
    runs = [np.hstack(coupled(rng, [own] * 4, regions=4)) for own in np.tile([0, 1], 15)]
    tables = run(runs, regions=None, measure="graph", densities=[0.3, 0.2]).tables
    table = tables["effects"].data.set_index("feature")
    assert tables["strongest"].data["feature"].iloc[0] == table["F"].idxmax()
    assert list(table.index[:3]) == ["path_length", "path_length_0.2", "path_length_0.3"]
    assert (table.loc[["clustering", "modularity"], "t"] > 0).all()
    assert (table.loc[["clustering", "modularity"], "p_fwe"] <= 0.05).all()


@pytest.mark.parametrize("estimator", ["pearson", {"name": "window", "window": 30}, "cofluctuation"])
def test_variability_finds_an_edge_that_switches(estimator):
    runs = coupled(np.random.default_rng(2), np.zeros(30), 240)
    for values in runs[1::2]:
        values[:, 1] = 0.5 * values[:, 1] + np.repeat([1, -1, 1, -1], 60) * values[:, 0]
    table = effects(runs, measure="variability", estimator=estimator)
    assert (table["t"].idxmax(), table["p_fwe"][0]) == (0, 1 / 200)


def test_the_tangent_space_is_nilearns():
    from nilearn.connectome import ConnectivityMeasure

    peer = ConnectivityMeasure(kind="tangent").fit_transform([stats.zscore(values) for values in RUNS])
    table = run(estimator="tangent", permutations=0).tables["features"].data
    np.testing.assert_allclose(table.iloc[:, 4:], peer[:, *np.triu_indices(8, 1)], atol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{}, {"estimator": "partial"}, {"measure": "variability", "estimator": {"name": "window", "window": 16}}],
    ids=["edges", "partial", "variability"],
)
def test_short_censored_runs_in_one_group_give_no_false_finding(settings):
    rng, found, studies = np.random.default_rng(3), [], 20
    people = pd.DataFrame({"group": list("abb" * 6)})
    for _ in range(studies):
        runs = coupled(rng, np.full(18, 1.0), np.tile([60, 120, 120], 6))
        runs[::3] = [censored(rng, values, 0.05) for values in runs[::3]]
        result = run(runs, people, permutations=99, threshold=0.05, **settings)
        tables = result.tables["effects"].data, result.tables["components"].data
        found.append([tables[0]["p_fwe"].min(), tables[0]["p_tfnbs"].min(), tables[1]["p_fwe"].min()])
    assert (np.array(found) <= 0.05).sum(axis=0).max() <= stats.binom.ppf(0.999, studies, 0.05)


def test_unequal_lengths_bias_shrunk_estimates_unless_frames_are_made_equal():
    runs = coupled(np.random.default_rng(4), np.full(60, 1.5), np.tile([20, 160], 30))
    people = pd.DataFrame({"group": list("ab" * 30)})
    for estimator in ("partial", "tangent"):
        raw, equal = (
            effects(runs, people, estimator=estimator, measure="networks", equal_frames=flag)["t"][0]
            for flag in (False, True)
        )
        assert abs(raw) > 4 > 2.5 > abs(equal)


@pytest.mark.parametrize("seed", range(5))
def test_blocks_are_equal_and_span_a_censored_run(seed):
    rng = np.random.default_rng(seed)
    kept = [np.arange(100), np.arange(5, 260), np.flatnonzero(rng.random(100) > 0.3), np.r_[:110, 190:200]]
    blocks = equal_blocks(kept, rng)
    assert len({own.shape[1] for own in blocks}) == 1
    assert blocks[0].shape[1] > 0.85 * len(kept[2])
    assert all(np.ptp(frames[own], axis=1).min() > 85 for frames, own in zip(kept, blocks, strict=True))
    assert blocks[1].max() > 240


def test_a_constant_feature_loses_nothing_else():
    matrices = np.array([np.corrcoef(values.T) for values in RUNS])
    matrices[:, 6, 7] = matrices[:, 7, 6] = 0.3
    result = run(matrices, matrices=True)
    table = result.tables["effects"].data
    np.testing.assert_allclose(table["t"][:-1], effects()["t"][:-1])
    assert table.iloc[-1][["t", "p", "p_fwe", "p_tfnbs"]].isna().all()
    assert any(warning.endswith("the same for all: G -- H.") for warning in result.warnings)


@pytest.mark.parametrize("measure", ["edges", "variability"])
def test_a_run_with_no_window_loses_nothing_else(measure):
    settings = {"estimator": {"name": "window", "window": 30}, "measure": measure, "permutations": 0}
    broken = np.where(np.arange(80)[:, None] % 10, RUNS[-1], np.nan)
    result = run([*RUNS[:-1], broken], **settings)
    np.testing.assert_allclose(
        result.tables["effects"].data["t"], effects(RUNS[:-1], PEOPLE[:-1], **settings)["t"]
    )
    assert any("which 1 run did not have: sub-30." in warning for warning in result.warnings)


def test_a_missing_value_and_a_class_of_one_lose_nothing_else():
    people = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index == 3), hand=["left", *["right"] * 29])
    result = run(RUNS, people, covariates=["group", "hand"], adjust=["age"])
    assert "Left out 1 subject with no value for age: 4." in result.warnings
    assert any('"hand" has only one subject with left (1)' in warning for warning in result.warnings)
    assert result.summary["significant"] == {"group": 6, "hand": 0}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adjust": ["twice"], "covariates": ["age"]}, '"age" is determined by twice'),
        ({"covariates": ["IQ"]}, "IQ"),
        ({"measure": "networks", "regions": None}, "needs each region's network"),
        ({"measure": "variability", "estimator": {"name": "window", "window": 150}}, "do not overlap"),
        ({"densities": [20]}, "densities: got 20"),
    ],
)
def test_what_cannot_be_tested_is_refused(settings, message):
    with pytest.raises(fluxconn.InputError, match=message):
        run(RUNS, PEOPLE.assign(twice=2 * PEOPLE["age"]), **settings)


def test_connectomes_and_features_are_written_for_other_tools(tmp_path):
    runs = coupled(np.random.default_rng(5), np.ones(4), regions=22)
    run_here(written(tmp_path, runs, PEOPLE[:4], {"plain": {"method": "group_test"}}))
    folder = tmp_path / "results/analyses/plain"
    path = folder / "connectomes/sub-03_stat-pearsoncorrelation_relmat.tsv"
    matrix = pd.read_csv(path, sep="\t", index_col="Node")
    np.testing.assert_allclose(matrix, np.corrcoef(runs[2].T), atol=1e-6)
    assert list(matrix.columns) == list(map(str, matrix.index))
    sidecar = json.loads(path.with_suffix(".json").read_text())
    assert (sidecar["Run"], sidecar["NumberOfFramesKept"]) == ({"subject": "03"}, 80)
    table = fluxconn.load(tmp_path / "results")["plain"].table("features")
    assert list(table["subject"]) == ["01", "02", "03", "04"]
    np.testing.assert_allclose(table.iloc[:, 4:], fisher(runs), atol=1e-12)
