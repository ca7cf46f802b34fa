"""Powers, splines, pairs of levels, longitudinal terms and effect sizes, against statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fluxconn
from fluxconn.core.terms import terms_of
from fluxconn.stats.curves import fitted_curve
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner
from network_cohorts import coupled

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.uniform(8, 40, 60),
        "group": np.resize(["HC", "PR", "SCZ"], 60),
        "sex": np.resize(["f", "m"], 60),
    }
)
NOISE = RNG.normal(size=(60, 4))


def run(values, covariates, adjust=(), table=PEOPLE, person=None, draws=199, **others):
    design = Design(table, np.arange(len(table)) if person is None else person, covariates, adjust, **others)
    features = Features(table=pd.DataFrame({"feature": list("abcdefgh"[: values.shape[1]])}), subject="it")
    runner = Runner(design, draws, lambda label, block: np.random.default_rng([len(label), block]))
    return runner.test(Measured(values, features))


@pytest.mark.parametrize("written", ["age^2", "age**2", "age:age", "age ^ 2"])
def test_a_square_is_fitted_however_it_is_written(written):
    values = NOISE - 0.02 * (PEOPLE[["age"]].to_numpy() - 20) ** 2
    row = run(values, [written]).table.iloc[0]
    peer = smf.ols("y ~ age + I(age**2)", PEOPLE.assign(y=values[:, 0])).fit()
    assert row["covariate"] == "age^2" and row["p_fwe"] <= 0.05
    assert (row["estimate"], row["t"]) == pytest.approx((peer.params.iloc[2], peer.tvalues.iloc[2]))


def test_a_spline_and_its_curve_are_patsys():
    values = NOISE + 2 * np.sin(PEOPLE[["age"]].to_numpy() / 6)
    test, data = (
        run(values, ["spline(age)"], ["sex"]),
        PEOPLE.assign(y=values[:, 0], male=PEOPLE["sex"] == "m"),
    )
    peer = smf.ols("y ~ cr(age, df=3, constraints='center') + I(1.0 * male)", data).fit()
    assert test.table["F"][0] == pytest.approx(peer.compare_f_test(smf.ols("y ~ sex", data).fit())[0])
    curve = fitted_curve(test.design, "age", values[:, 0])
    predicted = peer.get_prediction(pd.DataFrame({"age": curve.grid, "male": 0.5}))
    np.testing.assert_allclose(curve.fitted, predicted.predicted_mean, atol=1e-8)
    assert np.mean((curve.high - curve.low) / np.ptp(predicted.conf_int(), axis=1)) == pytest.approx(
        1, abs=0.2
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["a", "b", "a^2", "a*b", "b:a", "a*a", "spline(b, 4)", "within(a)*b"])))
def test_spelling_terms_out_again_changes_nothing(written):
    terms = terms_of(written, {"a", "b"})
    assert terms_of(terms, {"a", "b"}) == terms and len(set(terms)) == len(terms)


def test_each_pair_of_levels_is_the_models_contrast_with_the_stated_reference():
    values = NOISE + np.outer(PEOPLE["group"] == "SCZ", [3, 0, 0, 0])
    test = run(values, ["group"], ["age"], levels={"group": ["SCZ", "PR", "HC"]})
    peer = smf.ols("y ~ 0 + group + age", PEOPLE.assign(y=values[:, 0])).fit()
    pairs = test.contrasts[test.contrasts["feature"] == "a"].set_index("contrast")
    assert list(pairs.index) == ["PR minus SCZ", "HC minus SCZ", "HC minus PR"]
    for contrast, row in pairs.iterrows():
        expected = peer.t_test("group[{}] - group[{}]".format(*contrast.split(" minus ")))
        assert (row["estimate"], row["t"]) == pytest.approx((expected.effect.item(), expected.tvalue.item()))
    assert list(test.contrasts["p_fwe"] <= 0.05) == [True, False, False, False] * 2 + [False] * 4


def test_between_and_within_agree_with_a_mixed_model_when_few_return():
    rng = np.random.default_rng(1)
    person = np.r_[np.arange(60), np.arange(15)]
    age = rng.uniform(8, 20, 60)[person] + (np.arange(75) >= 60) * rng.uniform(1, 2, 75)
    data = pd.DataFrame(
        {"person": person, "age": age, "mean": pd.Series(age).groupby(person).transform("mean")}
    )
    data["y"] = (
        0.3 * data["mean"] - (age - data["mean"]) + rng.normal(size=60)[person] + 0.4 * rng.normal(size=75)
    )
    table = run(data[["y"]].to_numpy(), ["between(age)", "within(age)"], table=data, person=person).table
    peer = smf.mixedlm("y ~ mean + I(age - mean)", data, groups="person").fit()
    np.testing.assert_allclose(table["estimate"], peer.fe_params[1:], rtol=0.02)
    np.testing.assert_allclose(table["t"], peer.tvalues[1:3], rtol=0.1)
    assert list(table["subjects"]) == [60, 15] and (table["p_fwe"] <= 0.05).all()


def test_d_and_r_are_the_textbooks():
    men, women = NOISE[1::2], NOISE[::2]
    pooled = np.sqrt((men.var(axis=0, ddof=1) + women.var(axis=0, ddof=1)) / 2)
    np.testing.assert_allclose(run(NOISE, ["sex"]).table["d"], (men - women).mean(axis=0) / pooled)
    paired = run(NOISE, ["sex"], person=np.arange(60) // 2).table
    np.testing.assert_allclose(paired["d"], (men - women).mean(axis=0) / (men - women).std(axis=0, ddof=1))
    row = run(NOISE, ["age"]).table.iloc[0]
    assert row["r"] == pytest.approx(stats.pearsonr(PEOPLE["age"], NOISE[:, 0])[0]) and np.isnan(row["d"])


def test_d_within_people_is_over_the_sd_of_the_tested_difference_however_many_runs_they_have():
    table = pd.DataFrame({"drug": np.resize(list("aabb"), 60), "time": np.resize(list("xy"), 60)})
    person = np.arange(60) // 4
    # People differ far more in their response to the drug than in any other way.
    values = NOISE + 3 * np.outer(PEOPLE["age"].to_numpy()[person] * (table["drug"] == "b"), np.ones(4))
    by_cell = values.reshape(15, 4, 4)
    for term, adjust, weights in [
        ("time", [], [-1, 1, -1, 1]),
        ("drug", ["time"], [-1, -1, 1, 1]),
        ("drug:time", ["drug", "time"], [1, -1, -1, 1]),
    ]:
        differences = np.einsum("pcf,c->pf", by_cell, weights)
        found = run(values, [term], adjust, table, person).table
        np.testing.assert_allclose(found["d"], differences.mean(axis=0) / differences.std(axis=0, ddof=1))
        assert ((found["d_low"] < found["d"]) & (found["d"] < found["d_high"])).all()


@pytest.mark.parametrize("people", [12, 60])
def test_the_intervals_of_d_and_r_cover(people):
    rng, covered = np.random.default_rng(2), []
    for _ in range(50):
        table = pd.DataFrame({"x": rng.normal(size=people), "group": np.arange(people) % 2.0})
        noise = rng.normal(size=(people, 8))
        d = run(noise + 0.8 * table[["group"]].to_numpy(), ["group"], table=table, draws=0).table
        r = run(noise + 0.75 * table[["x"]].to_numpy(), ["x"], table=table, draws=0).table
        covered += [[(d["d_low"] < 0.8) & (d["d_high"] > 0.8), (r["r_low"] < 0.6) & (r["r_high"] > 0.6)]]
    np.testing.assert_allclose(np.mean(covered, axis=(0, 2)), 0.95, atol=0.035)


def analysed(people=PEOPLE[:24], **settings):
    runs = coupled(np.random.default_rng(3), np.ones(24), 40, 4)
    return fluxconn.analyse("group_test", runs, participants=people, permutations=39, **settings)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("sex^2", "needs numbers"),
        ("age^9", "from 2 to 5"),
        ("spline(age, 40)", "from 2 to 10"),
        ("within(age)", "nobody has runs that differ"),
        ("spline(__import__('os'))", "no column"),
    ],
)
def test_a_term_that_cannot_be_made_is_refused(term, message):
    with pytest.raises(fluxconn.InputError, match=message):
        analysed(covariates=[term])


def test_no_adjusted_term_is_dropped_silently():
    people = PEOPLE[:24].assign(months=lambda table: 12 * table["age"], scanner="one")
    warnings = " ".join(analysed(people, covariates=["sex"], adjust=["age", "months", "scanner"]).warnings)
    assert '"months" is determined by age' in warnings and '"scanner" is the same for every run' in warnings


def test_an_interaction_with_an_empty_cell_is_tested_on_the_others_and_names_it():
    people = PEOPLE[:24].assign(site=[*np.repeat(["a", "b"], 12)[:23], "lone"])
    result = analysed(people, covariates=["sex*site"])
    table, features = result.tables["effects"].data, result.tables["features"].data
    data = people.assign(y=features.iloc[:, 4])
    crossed, added = (smf.ols(f"y ~ sex {sign} site", data[:23]).fit() for sign in "*+")
    assert table.query("covariate == 'sex:site'")["F"].iloc[0] == pytest.approx(
        crossed.compare_f_test(added)[0]
    )
    assert any("Nobody has sex f with site lone" in warning for warning in result.warnings)
    assert result.findings[0].startswith("The interaction of sex and site is not established")
