"""The permutation engine, and the false-positive rates of the tests built on it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import fluxconn
from fluxconn.core.correlation import matrices_from_edges
from fluxconn.methods.distance_regression.pair_permutation import PairPermutation
from fluxconn.stats.conditional import ConditionalPermutation
from fluxconn.stats.permutation import Exchangeability, min_p_stepdown, p_values


def within_chance(p, level=0.05):
    """Neither too many nor far too few rejections, by an exact binomial test at 0.001."""
    return stats.binomtest(int((np.asarray(p) <= level).sum()), len(p), level).pvalue > 0.001


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 1)), min_size=1, max_size=16))
def test_orders_keep_families_whole_and_strata_apart(people):
    families, strata = np.array(people).T
    for order in Exchangeability(len(people), families, strata).draw(np.random.default_rng(0), 5):
        assert sorted(order) == list(range(len(people)))
        assert (strata[order] == strata).all()
        assert ((families[order] == families[order, None]) == (families == families[:, None])).all()


def test_every_allowed_order_is_equally_likely():
    allowed = Exchangeability(6, np.array([0, 0, 1, 1, 2, 3]))
    counts = np.unique(allowed.draw(np.random.default_rng(0), 3200), axis=0, return_counts=True)[1]
    assert len(counts) == 16
    assert stats.chisquare(counts).pvalue > 0.001


def test_stepdown_equals_its_definition():
    draws = np.random.default_rng(0).normal(size=(200, 4)) * [1, 5, 2, 9]
    draws[0] = [2.5, 1, 3.5, 12]
    raw = (draws[None] >= draws[:, None]).mean(axis=1)
    ranked = raw - 1e-6 * stats.zscore(draws)  # Of two equal p-values, the larger z counts as the less.
    expected, worst = np.empty(4), 0
    for step, test in enumerate(order := np.argsort(ranked[0])):
        expected[test] = worst = max(worst, (ranked[:, order[step:]].min(axis=1) <= ranked[0, test]).mean())
    np.testing.assert_allclose(min_p_stepdown(draws[0], draws[1:]), expected)
    np.testing.assert_allclose(p_values(draws[0], draws[1:]), raw[0])


@pytest.mark.parametrize(("people", "dimensions"), [(9, 2), (60, 1)])
def test_pair_statistic_equals_a_dense_regression(people, dimensions):
    rng = np.random.default_rng(0)
    y, x, z = (cdist(points, points) for points in rng.normal(size=(3, people, dimensions)))
    upper, order = np.triu_indices(people, 1), rng.permutation(people)
    others = np.column_stack([z[upper], np.eye(people)[upper[0]] + np.eye(people)[upper[1]]])
    for one in (np.arange(people), order):
        design = np.column_stack([x[np.ix_(one, one)][upper], others])
        slopes, (squares,), *_ = np.linalg.lstsq(design, y[upper])
        t = slopes[0] / np.sqrt(squares / (len(design) - people - 2) * np.linalg.inv(design.T @ design)[0, 0])
        assert PairPermutation([y], [x, z]).t(np.array([[one], [one]]))[0, 0, 0] == pytest.approx(t)


def test_conditional_orders_come_as_often_as_their_weights_say():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(6, 1))
    x = 0.3 * z + rng.normal(size=(6, 1))
    allowed = Exchangeability(6, np.array([0, 0, 1, 1, 2, 3]))
    shuffle = ConditionalPermutation(allowed, x, z, rng)
    shuffle._pull = 0.4 * z
    orders, counts = np.unique(shuffle.draw(rng, 8000), axis=0, return_counts=True)
    weights = np.exp(stats.zscore(x)[orders, 0] @ (0.4 * z[:, 0]))
    assert len(orders) == 16
    assert stats.chisquare(counts, 8000 * weights / weights.sum()).pvalue > 0.001


@pytest.mark.parametrize("size", [1, 3])
def test_conditional_orders_keep_the_link_to_other_covariates(size):
    rng, family = np.random.default_rng(0), np.arange(300) // size
    z = rng.normal(size=(300, 1))[family]
    x = z + rng.normal(size=(300, 1))[family]
    orders = ConditionalPermutation(Exchangeability(300, family), x, z, rng).draw(rng, 200)
    r = np.corrcoef(np.vstack([z.T, x.T, x[orders, 0]]))
    assert r[0, 2:].mean() == pytest.approx(r[0, 1], abs=0.03)
    assert r[1, 2:].mean() < 0.7


def effects(edges, people, **options):
    matrices = {key: matrices_from_edges(own) for key, own in edges.items()}
    settings = {
        "metrics": "euclidean",
        "permutations": 99,
        "matrices": True,
        "participants": people,
    } | options
    return fluxconn.analyse("distance_regression", matrices, **settings).tables["effects"].data


def test_holds_with_unequal_scans_and_missing_tasks_and_finds_a_real_effect():
    rng, tables = np.random.default_rng(0), []
    for seed in range(120):
        real = rng.normal(size=20)
        people = pd.DataFrame({"real": real, "null": real + rng.normal(size=20)})
        own = rng.normal(size=(20, 10)) + 1.5 * real[:, None]
        edges = {
            (person, "", task, run): own[person] + rng.normal(size=10)
            for person in range(20)
            for task in "ab"[: 1 + (person % 4 > 0)]
            for run in range(1 + person % 3)
        }
        tables.append(effects(edges, people, covariates=["real", "null"], models="f_test_sle", seed=seed))
    table = pd.concat(tables).query("task == 'b'").set_index("covariate")
    assert within_chance(table.loc["null", "p_perm"])
    assert (table.loc["null", "p"] <= 0.05).mean() > 0.15
    assert (table.loc["real", "p_fwe"] <= 0.05).mean() > 0.8


def test_relatives_make_false_links_unless_families_are_named():
    rng, family, p = np.random.default_rng(0), np.repeat(np.arange(10), 3), {None: [], "family": []}
    for seed in range(100):
        people = pd.DataFrame(
            {"trait": rng.normal(size=10)[family] + 0.3 * rng.normal(size=30), "family": family}
        )
        edges = dict(enumerate(rng.normal(size=(10, 15))[family] + 0.5 * rng.normal(size=(30, 15))))
        for column, found in p.items():
            found.append(
                effects(edges, people, covariates="trait", families=column, seed=seed)["p_perm"].item()
            )
    assert np.mean(np.array(p[None]) <= 0.05) > 0.5
    assert within_chance(p["family"])


@pytest.mark.parametrize(
    ("people", "cause"),
    [
        ({"a": [1] * 8, "b": range(8)}, "is 1.0 for everyone"),
        ({"a": list("xyyyyyyy"), "b": range(8)}, 'slope of "a" cannot be estimated'),
        ({"a": range(8), "b": range(0, 16, 2)}, '"b" is determined by a'),
        ({"a": [1, 2, 4, 8, *[np.nan] * 4], "b": range(8)}, "4 subjects are too few"),
    ],
)
def test_covariates_that_cannot_be_fitted_are_named(people, cause):
    edges = dict(enumerate(np.random.default_rng(0).normal(size=(8, 10))))
    with pytest.raises(fluxconn.InputError, match=cause):
        effects(edges, pd.DataFrame(people), covariates=["a", "b"])
