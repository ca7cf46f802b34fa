"""ComBat against neuroCombat, each site's effect and I² against statsmodels, and the overall test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import fluxconn
from fluxconn.stats import overall
from fluxconn.stats.combat import combat
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner
from network_cohorts import coupled, written
from studies import run_here

SITE = np.repeat([0, 1, 2], [12, 20, 28])


def study(rng, features=30):
    """The small site is the noisiest, and is nearly all patients."""
    table = pd.DataFrame(
        {"age": rng.normal(size=60), "patient": 1.0 * (rng.random(60) < np.array([0.8, 0.5, 0.2])[SITE])}
    )
    noise = rng.normal(size=(60, features)) * np.array([2.5, 1, 0.7])[SITE, None]
    return table, noise + rng.normal(size=(3, features))[SITE] + 0.5 * table[["age"]].to_numpy()


def run(table, values, rng, draws=99, site="site"):
    design = Design(table, np.arange(60), ["patient"], ["age"], blocks=SITE.astype(str))
    features = Features(table=pd.DataFrame({"feature": range(values.shape[1])}), subject="it")
    return Runner(design, draws, lambda *_: rng, site).test(Measured(values, features, overall=True))


def test_combat_is_neurocombat():
    from neuroCombat import neuroCombat

    table, values = study(np.random.default_rng(0))
    peer = neuroCombat(values.T, table.assign(site=SITE), "site", continuous_cols=["age", "patient"])[
        "data"
    ].T
    np.testing.assert_allclose(combat(values, SITE, table.to_numpy()), peer, atol=2e-4)


def test_a_site_of_one_a_constant_and_a_missing_value_cost_the_rest_nothing():
    table, values = study(np.random.default_rng(1))
    values[:, 0], values[3, 1] = 7, np.nan
    harmonised = combat(values, np.r_[9, SITE[1:]], table.to_numpy())
    np.testing.assert_array_equal(harmonised[:, :2], values[:, :2])
    spreads = pd.DataFrame(harmonised[1:, 2:]).groupby(SITE[1:]).std().mean(axis=1)
    assert np.isfinite(harmonised[:, 2:]).all() and spreads.max() < 1.3 * spreads.min()


def test_uneven_groups_give_no_false_finding_and_a_real_one_is_found():
    rng = np.random.default_rng(2)
    tests = [run(*study(rng), rng) for _ in range(40)]
    limit = stats.binom.ppf(0.995, 40, 0.05)
    assert sum(test.p() <= 0.05 for test in tests) <= limit
    assert sum(test.overall["p"].item() <= 0.05 for test in tests) <= limit
    table, values = study(rng)
    values[:, 0] += 3 * table["patient"]
    assert run(table, values, rng).effects.p_fwe[0, 0] <= 0.05


def test_each_sites_effect_and_i2_are_those_of_separate_fits():
    rng = np.random.default_rng(3)
    table, values = study(rng)
    values[:, 4] += table["patient"] * np.array([1, 6, 3])[SITE]
    test, data = run(table, values, rng), table.assign(y=values[:, 4])
    fits = [smf.ols("y ~ patient + age", data[site == SITE]).fit() for site in range(3)]
    estimates, errors = np.array([(fit.params["patient"], fit.bse["patient"]) for fit in fits]).T
    np.testing.assert_allclose(test.sites.query("feature == '4'")["estimate"], estimates)
    assert test.table["i2"][4] == pytest.approx(combine_effects(estimates, errors**2).i2)


@pytest.mark.parametrize("most_components", [2000, 50])
def test_the_overall_test_finds_a_weak_wide_effect_under_a_strong_common_factor(most_components, monkeypatch):
    monkeypatch.setattr(overall, "MOST_COMPONENTS", most_components)
    rng, found = np.random.default_rng(4), []
    for _ in range(10):
        table, _ = study(rng)
        values = rng.normal(size=(60, 200)) + 3 * rng.normal(size=(60, 1))
        test = run(table, values + np.outer(table["patient"], 0.4 * rng.choice([-1, 1], 200)), rng, site=None)
        found.append([test.overall["p"].item() <= 0.05, test.p() <= 0.05])
    together, strongest = np.sum(found, axis=0)
    assert together >= 7 > 3 >= strongest


def test_a_config_with_sites_gives_their_tables_and_figures(tmp_path):
    rng = np.random.default_rng(5)
    people = pd.DataFrame({"group": list("ab" * 12), "age": rng.uniform(8, 40, 24), "site": list("xxyy" * 6)})
    analysis = {"method": "group_test", "covariates": ["group"], "adjust": ["age^2"], "site": "site"}
    runs = coupled(rng, np.tile([0.1, 1.2], 12), regions=5)
    run_here(written(tmp_path, runs, people, {"a": analysis | {"permutations": 99}}))
    stored = fluxconn.load(tmp_path / "results")["a"]
    assert {"sites", "curves"} <= set(stored.summary["about"]["figures"])
    assert len(stored.table("sites")) == 12 and stored.table("overall")["p"].item() == 0.01
    assert stored.summary["verdict"] == "found" and "ComBat" in stored.summary["about"]["description"]
