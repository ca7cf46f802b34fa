"""predict against a known truth, and the ways in which a prediction can cheat."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import confusion_matrix, roc_auc_score, roc_curve

import fluxconn
from fluxconn.methods.predict.folds import site_folds
from fluxconn.methods.predict.task import Task
from fluxconn.pipeline.planning.study import survey
from fluxconn.plugin import Estimator
from fluxconn.plugin.stats import Design
from network_cohorts import censored, coupled, written

RNG = np.random.default_rng(0)
STRENGTH = RNG.uniform(0.1, 1.3, 48)
RUNS = coupled(RNG, STRENGTH)
PEOPLE = pd.DataFrame(
    {
        "trait": STRENGTH + RNG.normal(0, 0.1, 48),
        "noise": RNG.normal(size=48),
        "dx": np.where(STRENGTH > 0.7, "ill", "well"),
        "level": pd.qcut(STRENGTH, 3, ["low", "mid", "high"]).astype(str),
        "site": list("xyz" * 16),
    }
)


def run(data=RUNS, people=PEOPLE, **settings):
    settings = {
        "target": "trait",
        "estimator": "pearson",
        "folds": 4,
        "repeats": 2,
        "permutations": 99,
    } | settings
    return fluxconn.analyse("predict", data, tr=2, participants=people, **settings)


@pytest.mark.parametrize(
    "settings",
    [{"estimator": None}, {"model": "cpm"}, {"measure": "strength"}, {"site": "site", "folds": "site"}],
    ids=str,
)
def test_a_trait_is_predicted_from_the_edges_that_carry_it(settings):
    result = run(**settings)
    table = result.tables["predictions"].data
    assert result.summary["r"] == pytest.approx(table["observed"].corr(table["predicted"]))
    assert (result.summary["r"] > 0.75, result.summary["p_perm"]) == (True, 0.01)
    top = result.tables["weights"].data[:4]
    assert {*top["region_a"], *top["region_b"]} <= {"", "1", "2", "3", "4"}
    assert result.findings[0].startswith("Trait was predicted")


def test_classes_are_scored_by_auc():
    result = run(target="dx")
    table = result.tables["predictions"].data
    assert result.summary["auc"] == pytest.approx(roc_auc_score(table["observed"], table["predicted"]))
    assert min(result.summary["auc"], result.summary["balanced_accuracy"]) > 0.8
    three = run(target="level").summary
    assert (three["auc"] > 0.75, three["p_perm"]) == (True, 0.01)


@pytest.mark.parametrize("model", ["ridge", "cpm"])
@pytest.mark.parametrize(
    "sizes", [{"AD": 15, "CN": 75}, {"a": 75, "b": 15}, {"a": 12, "b": 66, "c": 12}], ids=str
)
def test_classes_that_do_not_overlap_are_told_apart_however_unequal(model, sizes):
    """Of three, the second lies between the others, where the largest of three scores would miss it."""
    rng, labels = np.random.default_rng(10), np.repeat(list(sizes), list(sizes.values()))
    matrices = rng.normal(0, 0.05, (90, 6, 6))
    matrices[:, 0, 1] += 0.4 * pd.factorize(labels)[0]
    matrices = np.tanh((matrices + matrices.transpose(0, 2, 1)) / 2)
    matrices[:, range(6), range(6)] = 1
    people = pd.DataFrame({"dx": labels})
    result = run(matrices, people, target="dx", model=model, matrices=True, permutations=0)
    assert result.summary["balanced_accuracy"] > 0.95


def test_the_later_level_is_the_positive_class():
    people = PEOPLE.assign(dx=np.where(PEOPLE["trait"] + 0.15 * PEOPLE["noise"] > 0.9, "ill", "well"))
    result = run(RUNS, people, target="dx", levels={"dx": ["well", "ill"]})
    table, summary = result.tables["predictions"].data, result.summary
    counts = confusion_matrix(table["observed"], table["predicted_class"], labels=["well", "ill"])
    assert list(result.tables["confusion"].data["rows"]) == list(counts.ravel())
    assert [summary["specificity"], summary["sensitivity"]] == list(np.diag(counts) / counts.sum(axis=1))
    false, true, _ = roc_curve(table["observed"] == "ill", table["predicted"], drop_intermediate=False)
    roc = result.tables["roc"].data
    np.testing.assert_allclose([1 - roc["specificity"], roc["sensitivity"]], [false, true], atol=1e-12)
    assert 0.5 < summary["auc_low"] < summary["auc"] < summary["auc_high"] < 1
    assert f"({counts[1, 1]} of {counts[1].sum()} ill)" in result.findings[1]
    assert (summary["verdict"], result.finding.p) == ("found", summary["p_perm"])


def test_beyond_site_quotes_the_score_within_sites():
    """An unseen site of four is not centred, so its networks give away its mean."""
    rng, site = np.random.default_rng(11), np.arange(48) // 4
    strength = 0.1 * site + rng.uniform(0, 0.4, 48)
    people = pd.DataFrame({"trait": strength + rng.normal(0, 0.1, 48), "site": site.astype(str)})
    result = run(coupled(rng, strength), people, site="site", folds="site")
    table = result.tables["predictions"].data[["observed", "predicted"]]
    within = (table - table.groupby(site).transform("mean")).corr().iloc[0, 1]
    assert result.summary["r"] > within + 0.15
    assert result.finding.effect.estimate == result.summary["r_within"] == pytest.approx(within)
    assert f"beyond site: r = {within:.2f} within sites" in result.findings[0]


def test_an_unseen_site_is_centred_without_its_labels():
    shifted = coupled(np.random.default_rng(12), STRENGTH + 0.5 * (PEOPLE["site"] == "x"))
    settings = {"estimator": None, "site": "site", "folds": "site", "permutations": 0}
    relabelled = PEOPLE.assign(trait=PEOPLE["trait"].mask(PEOPLE["site"] == "x", PEOPLE["noise"]))
    results = [run(shifted, people, **settings) for people in (PEOPLE, relabelled)]
    tables = [result.tables["predictions"].data for result in results]
    before, after = ((table["predicted"] - table["observed"].mean())[::3] for table in tables)
    np.testing.assert_allclose(before, after, atol=1e-9)
    assert abs(before.mean()) < 1e-9 < before.std()
    assert "used the site's unlabelled data" in results[0].description


def test_a_condition_is_predicted_for_each_run():
    runs = coupled(np.random.default_rng(3), np.tile([0.2, 0.9], 12))
    result = run(
        {(row // 2, "", "ab"[row % 2], ""): own for row, own in enumerate(runs)}, None, target="task"
    )
    table = result.tables["predictions"].data
    assert (len(table), table.groupby("subject")["fold"].nunique().max()) == (24, 1)
    assert (result.summary["auc"] > 0.95, result.summary["p_perm"] <= 0.05) == (True, True)


def alike(rng, pairs):
    """Pairs of runs that share a network, which says nothing about any other pair's."""
    mixings = np.repeat(rng.normal(size=(pairs, 14, 14)), 2, axis=0)
    return [rng.normal(size=(150, 14)) @ mixing for mixing in mixings]


def test_a_trait_that_twins_share_is_not_predicted():
    rng = np.random.default_rng(4)
    runs = alike(rng, 40)
    people = pd.DataFrame({"trait": np.repeat(rng.normal(size=40), 2), "family": np.arange(80) // 2})
    leaking, whole = run(runs, people).summary, run(runs, people, families="family").summary
    assert (leaking["r"] > 0.5, leaking["p_perm"]) == (True, 0.01)
    assert (whole["r"] < 0.25, whole["p_perm"] > 0.05) == (True, True)


def test_a_persons_second_run_does_not_give_them_away():
    rng = np.random.default_rng(5)
    data = {(row // 2, "", "", row % 2): values for row, values in enumerate(alike(rng, 40))}
    result = run(data, pd.DataFrame({"trait": rng.normal(size=40)}))
    assert len(result.tables["predictions"].data) == 40
    assert (result.summary["r"] < 0.25, result.summary["p_perm"] > 0.05) == (True, True)


@pytest.mark.parametrize("model", ["ridge", "cpm"])
def test_a_trait_that_only_motion_carries_is_not_predicted(model):
    people = PEOPLE.assign(mean_fd=STRENGTH)
    assert run(RUNS, people, model=model).summary["r"] > 0.75
    result = run(RUNS, people, model=model, adjust=["mean_fd"])
    assert (result.summary["r"] < 0.25, result.summary["p_perm"] > 0.05) == (True, True)
    assert result.summary["r_nuisance"] > 0.9
    assert result.findings[0].startswith(
        "Trait was not predicted from connectivity, beyond mean framewise displacement"
    )


@pytest.mark.parametrize(
    "settings", [{"target": "trait"}, {"target": "dx", "model": "cpm", "threshold": 0.1}], ids=str
)
def test_false_positives_with_sites_censoring_and_unequal_runs(settings):
    rng, site, found = np.random.default_rng(6), np.arange(30) % 3, []
    for _ in range(30):
        runs = coupled(rng, 0.2 + 0.5 * site, 50 + 30 * site)
        trait = site + rng.normal(size=30) * (1 + site)
        people = pd.DataFrame({"trait": trait, "dx": np.where(trait > 1, "a", "b"), "site": site})
        runs = [censored(rng, values, rng.uniform(0, 0.2)) for values in runs]
        found.append(run(runs, people, site="site", repeats=1, folds=3, **settings).summary["p_perm"])
    assert np.sum(np.array(found) <= 0.05) <= stats.binom.ppf(0.999, 30, 0.05)
    assert 0.3 < np.mean(found) < 0.7


def test_nothing_is_learnt_from_the_test_fold():
    """Changing one test subject's data and trait moves no one else's prediction in that fold."""
    settings = {"estimator": "tangent", "site": "site", "adjust": ["noise"], "repeats": 1, "permutations": 0}
    people = PEOPLE.assign(**{name: PEOPLE[name].mask(PEOPLE.index == 0, 9) for name in ("trait", "noise")})
    changed = [*coupled(np.random.default_rng(7), [3]), *RUNS[1:]]
    before, after = (run(*own, **settings).tables["predictions"].data for own in ((), (changed, people)))
    moved = (after["predicted"] - after["observed"].mean()) - (
        before["predicted"] - before["observed"].mean()
    )
    same = before["fold"] == before["fold"][0]
    assert moved[same][1:].abs().max() < 1e-9 < moved[~same].abs().min()


def test_the_default_reference_is_the_cohorts_and_is_declared():
    shared, strict = (run(estimator=None, reference=choice, permutations=0) for choice in (None, "training"))
    assert ["held-out participants' unlabelled" in result.description for result in (shared, strict)] == [
        True,
        False,
    ]
    assert 0 < abs(shared.summary["r"] - strict.summary["r"]) < 0.02


def test_a_plugins_fitted_step_sees_the_training_fold_alone():
    class Centred(Estimator):
        name = "centred"
        seen: ClassVar[list] = []

        def estimate(self, series):
            return np.corrcoef(series.values.T)

        def fit(self, networks):
            self.seen.append(len(networks))
            return {"mean": networks.mean(axis=0)}

        def transform(self, networks, fitted):
            return networks - fitted["mean"]

    assert run(estimator=Centred).summary["r"] > 0.75
    assert Centred.seen == [36] * 8 + [48]


def test_relatives_at_another_site_are_not_trained_on():
    folds = site_folds(np.array(list("aabb")), np.array([0, 1, 1, 2]))
    assert [(list(train), list(test)) for train, test in folds] == [([3], [0, 1]), ([0], [2, 3])]


def test_runs_are_permuted_with_their_person_and_within_their_site():
    people, sites = np.array([0, 0, 1, 1, 2, 2, 2, 3, 3, 4, 4]), np.array(list("aaaaaaababa"))
    design = Design(pd.DataFrame({"age": np.arange(11.0)}), people, ["age"], blocks=sites)
    orders = Task.for_training(design).permuted_orders(np.random.default_rng(9), 200)
    assert (np.sort(orders) == np.arange(11)).all()
    assert (sites[orders] == sites).all()
    assert all((np.ptp(people[orders][:, people == person], axis=1) == 0).all() for person in range(5))
    assert ({*orders[:, 0]}, {*orders[:, 4]}, {*orders[:, 7]}) == ({0, 1, 2, 3}, {4, 5, 6}, {7, 9})


def test_a_class_of_one_and_a_constant_feature_lose_nothing_else():
    matrices = np.array([np.corrcoef(values.T) for values in RUNS])
    matrices[:, 6, 7] = matrices[:, 7, 6] = 0.3
    people = PEOPLE.assign(dx=["odd", *PEOPLE["dx"][1:]])
    result = run(matrices, people, target="dx", estimator=None, matrices=True)
    assert (result.summary["subjects"], result.summary["auc"] > 0.8) == (47, True)
    assert any('Left out 1, the only participant with dx = "odd"' in warning for warning in result.warnings)
    assert any("constant or missing for someone: 7 -- 8" in warning for warning in result.warnings)


def test_a_constant_feature_is_left_out_where_people_have_several_runs():
    matrices = np.array([np.corrcoef(values.T) for values in RUNS])
    matrices[:, 6, 7] = matrices[:, 7, 6] = 0.3
    twice = {(person, "", "", scan): own for person, own in enumerate(matrices) for scan in "12"}
    once, averaged = (run(data, matrices=True, permutations=0) for data in (matrices, twice))
    assert averaged.summary["runs"] == 96
    assert averaged.summary["r"] == pytest.approx(once.summary["r"])
    assert any("constant or missing for someone: 7 -- 8" in warning for warning in averaged.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": "hand"}, r'Only one subject has "left" \(1\)'),
        ({"adjust": ["twice"]}, '"trait" is determined by twice'),
        ({"target": "text"}, "is text with 48 values"),
        ({"folds": "site"}, "needs `site`"),
        ({"families": "site"}, "at least 10 families, and has 3"),
        ({"target": "trait:noise"}, "must be one column"),
        ({"target": "IQ"}, "IQ"),
    ],
)
def test_what_cannot_be_predicted_is_refused(settings, message):
    people = PEOPLE.assign(
        hand=["left", *["right"] * 47], twice=2 * PEOPLE["trait"], text=PEOPLE["trait"].astype(str)
    )
    with pytest.raises(fluxconn.InputError, match=message):
        run(RUNS, people, **settings)


def test_a_missing_column_is_blamed_on_the_setting_that_names_it(tmp_path):
    analyses = {"iq": {"method": "predict", "target": "IQ", "site": "centre"}}
    target, site = survey(written(tmp_path, RUNS[:12], PEOPLE[:12], analyses)).errors
    assert 'analyses.iq.target: no column "IQ"' in target
    assert 'analyses.iq.site: no column "centre"' in site
