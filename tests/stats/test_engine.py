"""The permutation engine against scipy, statsmodels and a slow obvious version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fluxconn
from fluxconn.plugin import GroupSettings, InputError, Method, Result
from fluxconn.plugin.findings import report_effects
from fluxconn.plugin.stats import Design, PermutationTest, p_against


def streams(seed=0):
    return lambda label, number: np.random.default_rng([seed, len(label), number])


def people(rng, number=40):
    age = rng.normal(size=number)
    return pd.DataFrame(
        {
            "group": np.where(age + rng.normal(size=number) > 0.5, "patient", "control"),
            "age": age,
            "site": np.resize(["a", "b", "c"], number),
        }
    )


def run(values, table, covariates, person=None, draws=199, seed=0, **others):
    design = Design(table, np.arange(len(table)) if person is None else person, covariates, **others)
    return PermutationTest(values, design, draws, streams(seed)).run()


def test_two_samples_give_students_t_and_welchs_interval():
    rng = np.random.default_rng(0)
    table, values = people(rng), rng.normal(size=(40, 30))
    patients, controls = values[table.group == "patient"], values[table.group == "control"]
    effects, student = run(values, table, ["group"], draws=1999), stats.ttest_ind(patients, controls)
    np.testing.assert_allclose(effects.t[0], student.statistic)
    np.testing.assert_allclose(effects.estimate[0] / effects.se[0], student.statistic)
    np.testing.assert_allclose(effects.p[0], student.pvalue, atol=0.1)
    np.testing.assert_allclose(effects.q[0], stats.false_discovery_control(effects.p[0]))
    welch = stats.ttest_ind(patients, controls, equal_var=False).confidence_interval()
    np.testing.assert_allclose(effects.high[0] - effects.low[0], welch.high - welch.low, rtol=0.05)


def test_a_crossover_with_missing_scans_gives_the_paired_t():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(26, 2, 5)) + 5 * rng.normal(size=(26, 1, 5)) + [[0], [1.5]]
    table, kept = pd.DataFrame({"drug": ["off", "on"] * 26}), np.setdiff1d(range(52), [0, 3])
    effects = run(values.reshape(52, 5)[kept], table.iloc[kept], ["drug"], kept // 2, 999)
    paired = stats.ttest_rel(values[2:, 1], values[2:, 0])
    np.testing.assert_allclose(effects.t[0], paired.statistic)
    np.testing.assert_allclose(effects.low[0], paired.confidence_interval().low)
    assert effects.p_fwe.max() <= 0.005


def test_adjusted_terms_factors_and_interactions_equal_statsmodels():
    rng = np.random.default_rng(2)
    table, values = people(rng), rng.normal(size=(40, 3))
    data = table.assign(y=values[:, 1])
    plain, crossed = (smf.ols(f"y ~ group {sign} age + site", data).fit() for sign in "+*")
    effects = run(values, table, ["group", "site"], adjust=["age"])
    assert effects.t[0, 1] == pytest.approx(plain.tvalues["group[T.patient]"])
    assert effects.F[1, 1] == pytest.approx(plain.compare_f_test(smf.ols("y ~ group + age", data).fit())[0])
    effects = run(values, table, ["group*age"], blocks=table.site)
    assert effects.design.terms == ["group", "age", "group:age"]
    assert effects.estimate[2, 1] == pytest.approx(crossed.params["group[T.patient]:age"])
    assert effects.t[2, 1] == pytest.approx(crossed.tvalues["group[T.patient]:age"])


def test_a_mixed_design_tests_each_term_at_its_own_level():
    rng = np.random.default_rng(3)
    values, first = rng.normal(size=(20, 2, 4)), np.arange(20) < 8
    table = pd.DataFrame({"group": np.repeat(np.where(first, "b", "a"), 2), "task": ["film", "rest"] * 20})
    effects = run(values.reshape(40, 4), table, ["group*task"], np.arange(40) // 2)
    means, changes = values.mean(axis=1), values[:, 1] - values[:, 0]
    np.testing.assert_allclose(effects.t[0], stats.ttest_ind(means[first], means[~first]).statistic)
    np.testing.assert_allclose(effects.estimate[1], changes.mean(axis=0))
    np.testing.assert_allclose(effects.t[2], stats.ttest_ind(changes[first], changes[~first]).statistic)


@pytest.mark.parametrize("number, tolerance", [(30, 1e-4), (300, 0.05)])
def test_the_draws_are_those_of_freedman_and_lane(number, tolerance):
    rng = np.random.default_rng(4)
    table, values = people(rng, number), rng.normal(size=(number, 2))
    design = Design(table, np.arange(number), ["group"], ["age"])
    drawn = PermutationTest(values, design, 5, streams()).run(lambda term, t: t).hooked["group"][0]
    reduced = smf.ols("y ~ age", table.assign(y=values[:, 1])).fit()
    for t, order in zip(drawn, design.exchangeability().draw(streams()("permutations", 0), 5), strict=True):
        again = reduced.fittedvalues + reduced.resid.to_numpy()[np.argsort(order)]
        slow = smf.ols("y ~ age + group", table.assign(y=again)).fit().tvalues["group[T.patient]"]
        assert t[1] == pytest.approx(slow, abs=tolerance)


def test_blocks_made_apart_merge_to_the_same_numbers_and_the_hook_sees_the_same_draws():
    rng = np.random.default_rng(5)
    design, values = Design(people(rng), np.arange(40), ["age"]), rng.normal(size=(40, 300))

    def new():
        return PermutationTest(values, design, 600, streams())

    whole = new().run(lambda term, t: np.abs(t).max(axis=1))
    merged = new().merge([new().block(number) for number in (2, 1, 0)][::-1])
    np.testing.assert_array_equal(whole.p_fwe, merged.p_fwe)
    np.testing.assert_allclose(p_against(np.abs(new().observed[0]), whole.hooked["age"]), whole.p_fwe[0])
    with pytest.raises(ValueError, match="250 draws"):
        new().merge([new().block(0)])


def test_a_missing_value_leaves_out_that_person_alone_and_a_constant_is_not_tested():
    rng = np.random.default_rng(6)
    table, values = people(rng), rng.normal(size=(40, 4))
    values[:, 1] += 3 * (table.group == "patient")
    values[:9, 1], values[:, 2], values[2:, 3] = np.nan, 7, np.nan
    effects = run(values, table, ["group"], adjust=["age"])
    fit = smf.ols("y ~ group + age", table.assign(y=values[:, 1])).fit()
    assert effects.t[0, 1] == pytest.approx(fit.tvalues["group[T.patient]"])
    assert list(effects.people[0, :2]) == [40, 31] and effects.p_fwe[0, 1] <= 0.01
    assert np.isnan(effects.p_fwe[0, 2:]).all()


def test_twins_swap_only_with_twins_of_their_kind():
    kinds = np.array(["MZ", "MZ", "", "DZ", "DZ", ""] * 4 + ["MZ", ""])
    family = np.r_[np.arange(24) // 3, 8, 9]
    design = Design(pd.DataFrame({"x": np.arange(26.0)}), np.arange(26), ["x"], families=family, twins=kinds)
    orders = design.exchangeability().draw(np.random.default_rng(0), 50)
    assert (kinds[orders[:, :24]] == kinds[:24]).all()
    assert (np.ptp(family[orders[:, :24]].reshape(50, 8, 3), axis=2) == 0).all()
    assert set(orders[:, 24]) == {24, 25}


@pytest.mark.parametrize(
    "others, words",
    [
        ({"adjust": ["age", "site"]}, "determined by site,"),
        ({"blocks": list("aabbcc" * 2)}, "within the blocks"),
    ],
)
def test_a_covariate_that_the_site_fixes_is_refused(others, words):
    table = pd.DataFrame({"group": list("xxxxyy" * 2), "site": list("aabbcc" * 2), "age": np.arange(12.0)})
    with pytest.raises(InputError, match=words):
        run(np.eye(12), table, ["group"], **others)


class Means(Method[GroupSettings]):
    """Each region's mean."""

    name = "means"

    @classmethod
    def needs(cls, settings):
        return settings.needs()

    def finish(self):
        values = np.array([self.cohort.series(run).values.mean(axis=0) for run in self.cohort.runs])
        test = PermutationTest(
            values, Design.of(self.cohort, self.settings), self.settings.permutations, self.rng
        )
        result, names = Result(), list(self.cohort.regions["name"])
        report_effects(result, test.run(), pd.DataFrame({"region": names}), names, "the means")
        return result


def test_a_plugin_gets_columns_of_the_runs_and_of_each_session():
    rng = np.random.default_rng(7)
    keys = [(str(person), session, "rest") for person in range(16) for session in "12"]
    drug = pd.Series({key[:2]: "on" if sum(map(int, key[:2])) % 2 else "off" for key in keys})
    data = {key: rng.normal(size=(rng.integers(50, 70), 2)) + np.r_[drug[key[:2]] == "on", 0] for key in keys}
    settings = {"covariates": ["drug", "session"], "adjust": ["frames_kept"], "permutations": 199}
    result = fluxconn.analyse(Means, data, participants=drug.to_frame("drug"), **settings)
    assert result.findings[0].startswith("1 was higher in drug on than in drug off: +")
    assert "with themselves" in result.findings[0] and "no evidence that" in result.findings[1]
    with pytest.raises(InputError, match="no motion is known"):
        fluxconn.analyse(Means, data, covariates=["mean_fd"])
