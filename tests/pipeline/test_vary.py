"""`vary`: each combination is the analysis that it names, common stages run once, the joint test holds."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluxconn
from fluxconn.plugin import Method, Needs, Preparation, Result, Settings, Stage
from fluxconn.stats.joint import joint_p
from network_cohorts import censored, coupled, written
from studies import run_here

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"group": list("ab" * 12), "age": RNG.normal(size=24), "site": list("xxyy" * 6)})
RUNS = coupled(RNG, np.tile([0.3, 0.8], 12))


def run(method="group_test", data=RUNS, **settings):
    return fluxconn.analyse(method, data, tr=2, participants=PEOPLE, **settings)


def test_each_row_is_the_analysis_that_it_names():
    vary = {"estimator": ["pearson", "tangent"], "adjust": [[], ["age"]], "blocks": [None, "site"]}
    result = run(covariates=["group"], permutations=199, vary=vary)
    table = result.tables["multiverse"].data
    assert table.iloc[-1][["estimator", "adjust", "blocks"]].tolist() == ["tangent", "[age]", "site"]
    for row, own in ((0, {}), (7, {"estimator": "tangent", "adjust": ["age"], "blocks": "site"})):
        alone = run(covariates=["group"], permutations=199, **own).tables["strongest"].data.iloc[0]
        assert table.iloc[row][["effect", "t", "p"]].tolist() == alone[["feature", "t", "p_fwe"]].tolist()
    assert result.findings[0].startswith("An effect of group held in 8 of 8 combinations")
    assert result.summary["p_joint"] == {"group": 1 / 200}


class Counting(Settings):
    early: int = 0
    late: int = 0


class Counted(Method[Counting]):
    name = "counted"
    calls: ClassVar[list] = []

    def stages(self):
        return [Stage("one", self.one, 2, ignores=["late"]), Stage("two", self.two, self.settings.late)]

    def one(self, unit):
        self.calls.append(("one", self.settings.early, unit))
        return {"value": self.settings.early + unit}

    def two(self, unit):
        return {"value": 10 * sum(own["value"] for own in self.outputs("one"))}

    def finish(self):
        return Result(["Counted."], {"total": sum(own["value"] for own in self.outputs("two")[:])})


def test_a_plugins_common_stages_run_once():
    result = run(Counted, vary={"early": [1, 5], "late": [0, 1, 3]})
    assert Counted.calls == [("one", 1, 0), ("one", 1, 1), ("one", 5, 0), ("one", 5, 1)]
    assert list(result.tables["multiverse"].data["total"]) == [0, 30, 90, 0, 110, 330]
    assert "total from 0 to 330" in result.findings[0]


class Sited(Method[Counting]):
    name = "sited"

    def finish(self):
        return Result(["Counted."], {"sites": len(set(self.cohort.sites or ()))})


def test_each_combination_knows_the_sites():
    assert run(Sited).summary["sites"] == 2
    assert list(run(Sited, vary={"early": [0, 1]}).tables["multiverse"].data["sites"]) == [2, 2]


def test_a_part_of_a_setting_can_vary():
    vary = {"estimator.window": [20, 40]}
    table = (
        run(covariates=["group"], permutations=99, estimator="window", vary=vary).tables["multiverse"].data
    )
    alone = run(covariates=["group"], permutations=99, estimator={"name": "window", "window": 40})
    assert table["t"][1] == alone.tables["strongest"].data["t"].iloc[0] != table["t"][0]


class Differenced(Preparation):
    order: int

    def apply(self, series):
        return replace(
            series, values=np.diff(series.values, self.order, 0), frames=series.frames[self.order :]
        )


class Spread(Method[Counting]):
    name = "spread"

    @classmethod
    def needs(cls, settings):
        return Needs(preparation=Differenced(order=settings.early) if settings.early else None)

    def finish(self):
        run = self.cohort.runs[-1]
        return Result(["Measured."], {"sd": self.cohort.series(run).values.std(), "kept": run.kept})


@pytest.mark.parametrize("vary", [{"early": [0, 1, 2]}, {"early": [2], "late": [0, 1]}])
def test_a_preparation_can_vary_or_be_common(vary):
    for row in run(Spread, vary=vary).tables["multiverse"].data.itertuples():
        assert (row.sd, row.kept) == (pytest.approx(np.diff(RUNS[-1], row.early, 0).std()), 80 - row.early)


def test_predictions_vary_too():
    table = run(
        "predict", target="group", folds=3, repeats=1, permutations=39, vary={"model": ["ridge", "cpm"]}
    )
    table = table.tables["multiverse"].data
    assert list(table["effect"]) == ["auc", "auc"]
    assert (table["estimate"] > 0.8).all()
    assert list(table["p_fwe"]) == [1 / 40] * 2


@pytest.mark.parametrize("shared", [True, False])
def test_the_joint_test_holds_its_level_even_if_the_draws_differ(shared):
    rng, found, alone = np.random.default_rng(1), 0, 0
    for _ in range(600):
        common = rng.normal(size=100)
        draws = np.abs(common + rng.normal(size=(8, 100))) * np.arange(1, 9)[:, None]
        if not shared:
            draws[:, 1:] = rng.permuted(draws[:, 1:], axis=1)
        found += joint_p(list(draws)).min() <= 0.05
        alone += min(joint_p([own])[0] for own in draws) <= 0.05
    assert found <= stats.binom.ppf(0.999, 600, 0.05) < alone
    assert found >= stats.binom.ppf(0.001, 600, 0.05) or not shared


def test_copies_of_one_analysis_cost_nothing():
    draws = np.random.default_rng(2).normal(size=200)
    assert list(joint_p([draws, 3 * draws + 1])) == [np.mean(draws >= draws[0])] * 2


def test_null_data_with_censoring_and_unequal_runs():
    rng, found = np.random.default_rng(3), 0
    for _ in range(12):
        runs = [censored(rng, own, 0.1) for own in coupled(rng, np.ones(24), np.tile([50, 100], 12), 6)]
        own = {"measure": "strength", "permutations": 99, "vary": {"estimator": ["pearson", "partial"]}}
        found += run(data=runs, covariates=["group"], **own).summary["p_joint"]["group"] <= 0.05
    assert found <= stats.binom.ppf(0.999, 12, 0.05)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (
            {"permutations": range(10**5), "threshold": [0.01] * 10**4},
            "1,000,000,000 combinations.*the most is 200",
        ),
        ({"estimater": ["pearson"]}, 'vary.estimater: is no setting of group_test. Did you mean "estimator"'),
        ({"measure": "edges"}, "expected a list"),
        (["measure"], "expected a mapping"),
        (
            {"measure": ["edges", "edge"], "threshold": [0.01, 0.1]},
            'vary: with measure: edge: measure: no measure "edge"',
        ),
        ({"measure": ["edges", "networks"]}, "vary: with measure: networks: measure: `networks` needs"),
        ({"estimator": ["pearson", {"name": "pearson"}]}, "are the same analysis"),
        ({"blocks": ["site", "group"]}, "several columns of blocks"),
    ],
)
def test_bad_choices_are_refused(vary, message):
    with pytest.raises(fluxconn.InputError, match=message):
        run(covariates=["age"], vary=vary)


def test_sharded_jobs_give_the_same_table_and_a_curve(tmp_path):
    own = {"covariates": ["group", "age"], "permutations": 300, "densities": [0.3]}
    own["vary"] = {"estimator": ["pearson", "tangent"], "measure": ["graph"]}
    run_here(written(tmp_path, RUNS, PEOPLE, {"group_test": {"method": "group_test", "shards": 3, **own}}))
    stored, table = fluxconn.load(tmp_path / "results")["group_test"], run(**own).tables["multiverse"].data
    pd.testing.assert_frame_equal(stored.table("multiverse"), table, check_dtype=False)
    assert next(iter(stored.summary["about"]["figures"])) == "specification_curve"
    assert stored.summary["settings"]["vary"] == own["vary"]
