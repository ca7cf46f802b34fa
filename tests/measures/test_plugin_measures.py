"""What the pipeline does for a user's measure: tests, prediction, figures, and checks of what it returns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluxconn
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.plugin import InputError, Measure
from network_cohorts import coupled, fisher

PEOPLE = pd.DataFrame({"group": list("ab" * 12)})
RUNS = coupled(np.random.default_rng(0), np.tile([0.0, 1.0], 12))
NAMES = ["PCC_L", "PCC_R", "mPFC", "AG", "V1", "V2", "M1", "S1"]


def plugin(function, **more):
    members = {"name": "mine", "measure": lambda self, given: function(given), "__module__": __name__}
    return type("Mine", (Measure,), members | more)


def negative_share(network):
    return {"share": (network[np.triu_indices(len(network), 1)] < 0).mean()}


def group_test(measure, runs=RUNS, people=PEOPLE, **settings):
    settings = {"covariates": ["group"], "permutations": 199, "regions": NAMES} | settings
    return fluxconn.analyse("group_test", runs, tr=2, participants=people, measure=measure, **settings)


def features(measure, runs=RUNS, **settings):
    return group_test(measure, runs, None, covariates=[], **settings).tables["features"].data.iloc[:, 4:]


def test_named_numbers_are_tested_as_scipy_would():
    shares = (fisher(RUNS) < 0).mean(axis=1)
    result = group_test(plugin(negative_share))
    effect = result.tables["effects"].data.set_index("feature").loc["share"]
    assert effect["t"] == pytest.approx(stats.ttest_ind(shares[1::2], shares[::2]).statistic)
    assert effect["p_fwe"] <= 0.05
    assert 'the measure "mine"' in result.description


def test_the_form_of_the_values_names_the_features():
    matrices = np.array([np.corrcoef(run.T) for run in RUNS])
    by_region = features(plugin(lambda network: network.min(axis=1)))
    assert list(by_region) == NAMES
    np.testing.assert_allclose(by_region, matrices.min(axis=2))
    by_edge = features(plugin(np.abs, fisher_z=True))
    assert by_edge.columns[1] == "PCC_L -- mPFC"
    np.testing.assert_allclose(by_edge, np.abs(fisher(RUNS)))
    assert list(features(plugin(np.min))) == ["mine"]


def test_names_may_come_in_any_order():
    def either_way(network):
        values = {"low": network.min(), "high": network.max()}
        return values if network[6, 7] > 0 else dict(reversed(values.items()))

    np.testing.assert_allclose(features(plugin(either_way))["high"], 1)


def test_a_measure_may_take_the_series_or_the_networks_over_time():
    spreads = features(plugin(lambda series: series.values.std(axis=0), takes="series"))
    np.testing.assert_allclose(spreads, np.std(RUNS, axis=1))
    highest = plugin(lambda networks: {"highest": networks.matrices()[:, 0, 1].max()}, takes="networks")
    expected = [pd.Series(run[:, 0]).rolling(20).corr(pd.Series(run[:, 1])).max() for run in RUNS]
    np.testing.assert_allclose(
        features(highest, estimator={"name": "window", "window": 40})["highest"], expected
    )


def test_unequal_runs_are_made_equal_unless_the_measure_declines():
    runs = coupled(np.random.default_rng(1), np.full(40, 0.5), np.tile([20, 160], 20), regions=4)
    people = pd.DataFrame({"group": list("ab" * 20)})
    equal, raw = (
        group_test(plugin(negative_share, needs_equal_frames=flag), runs, people, regions=None)
        for flag in (True, False)
    )
    assert raw.tables["effects"].data["p_fwe"][0] <= 0.05 < equal.tables["effects"].data["p_fwe"][0]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda network: network[:3], r"sub-1, gave the shape \(3, 8\)"),
        (lambda network: {"a": network[0]}, r'sub-1, gave the shape \(8,\) for "a"'),
        (lambda network: None, "sub-1, gave NoneType, not real numbers"),
        (lambda network: {}, "sub-1, gave no numbers"),
        (lambda network: np.triu(network), "sub-1, gave an asymmetric matrix"),
        (lambda network: {"a": np.log(0.3 - network[0, 1])}, 'sub-2, gave NaN for "a"'),
        (lambda network: {"ab"[int(network[0, 1] > 0.3)]: 1}, "sub-2, gave the names b, but sub-1 gave a"),
        (lambda network: network.absent, r"sub-1, raised AttributeError at line \d+"),
    ],
)
def test_a_fault_names_the_plugin_the_run_and_the_cause(function, cause):
    with pytest.raises(InputError, match=rf'measure "mine" \(test_plugin_measures.py\), on {cause}'):
        group_test(plugin(function))


def test_densities_can_be_given_beside_the_measure_or_inside_it():
    beside = features("graph", RUNS[:2], densities=[0.5, 0.4])
    pd.testing.assert_frame_equal(beside, features({"name": "graph", "densities": [0.4, 0.5]}, RUNS[:2]))
    assert "clustering_0.4" in beside
    with pytest.raises(InputError, match="Give only one"):
        features({"name": "graph", "densities": [0.3]}, densities=[0.4])


def test_a_seed_has_its_own_edges_once_each_and_is_corrected_over_those_alone():
    seed = group_test({"name": "seed", "regions": ["pcc*"]}).tables["effects"].data.set_index("feature")
    every = group_test("edges").tables["effects"].data.set_index("feature")
    assert list(seed.index) == [name for name in every.index if "PCC" in name]
    np.testing.assert_allclose(seed["t"], every["t"][seed.index])
    assert (seed["p_fwe"] <= every["p_fwe"][seed.index]).all()
    assert (seed["p_fwe"] < every["p_fwe"][seed.index]).any()
    late = group_test({"name": "seed", "regions": "S1"}).tables["effects"].data
    assert (list(late["region_a"].unique()), list(late["region_b"])) == (["S1"], NAMES[:-1])


def test_a_large_seed_is_named_and_drawn_as_one_map():
    settings = {
        "measure": {"name": "seed", "regions": ["*C*", "V*"]},
        "covariates": "group",
        "permutations": 99,
    }
    method, _ = start("group_test", RUNS, participants=PEOPLE, regions=NAMES, settings=settings)
    result = complete(method)
    assert "of the seed *C*, V* (5 regions)" in result.findings[0]
    t = result.tables["effects"].data.query("region_b == 'AG'")["t"]
    drawn = next(figure for figure in method.draw(result) if figure.name == "effects").data.set_index(
        "region"
    )
    assert drawn.loc["AG"].iloc[0] == pytest.approx(t[t.abs().idxmax()])


def test_a_seed_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match=r'named "PCC". Did you mean "\*PCC\*"'):
        group_test({"name": "seed", "regions": ["PCC"]})
