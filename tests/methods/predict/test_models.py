"""predict's solvers and scores, against scikit-learn, SciPy and slow, obvious versions."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold

from fluxconn.methods.predict import cpm, feature_rows, ridge, scores
from fluxconn.methods.predict.adjustment import Adjustment
from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.fitting import Problem, activation_pattern
from fluxconn.methods.predict.folds import Fold, inner_folds, random_folds
from fluxconn.methods.predict.nuisance import nuisance_basis, without_nuisance

FOLD = Fold(np.arange(40), np.arange(40, 50))
ONE_STRATUM = np.zeros(50)


def rows_of(values):
    return FeatureRows(*values.shape, lambda rows: values[rows])


def made_up(width, nuisances=0, seed=1):
    rng = np.random.default_rng(seed)
    nuisance = rng.normal(size=(50, nuisances))
    features = rng.normal(size=(50, width)) * np.linspace(0.1, 3, width) + 2 + nuisance.sum(axis=1)[:, None]
    signal = features[:, -3:].sum(axis=1) + 2 * rng.normal(size=50)
    return features, np.column_stack([signal, rng.normal(size=(50, 11))]), nuisance


def problem_of(features, targets, nuisance, equal_spreads=False):
    basis, sites = nuisance_basis(nuisance, FOLD.train), np.array(list("ab" * 25))
    adjustment = Adjustment.learn(
        rows_of(features), basis, sites, FOLD.train, equal_spreads=equal_spreads, standardise=False
    )
    residuals = without_nuisance(targets, basis, FOLD.train)[:40]
    inner = inner_folds(np.arange(40) // 2, np.random.default_rng(0))
    return Problem(
        adjustment.applied(rows_of(features), basis, sites), residuals, nuisance[:40], FOLD, inner, 2
    )


@pytest.mark.parametrize("width", [70, 12], ids=["dual", "primal"])
def test_nested_ridge_equals_scikit_learns_grid_search(width):
    features, targets, none = made_up(width)
    problem = problem_of(features, targets, none)
    fit = ridge.ridge(problem)
    grid = {"alpha": ridge.PENALTIES * features[:40].var(axis=0).sum()}
    for column, target in enumerate(targets.T[:2]):
        peer = GridSearchCV(Ridge(), grid, cv=problem.inner, scoring="neg_mean_squared_error")
        peer.fit(features[:40], target[:40])
        np.testing.assert_allclose(fit.predicted[:, column] + target[:40].mean(), peer.predict(features[40:]))
        np.testing.assert_allclose(fit.weights[:, column], peer.best_estimator_.coef_, atol=1e-9)


@pytest.mark.parametrize("width", [70, 12], ids=["dual", "primal"])
def test_the_nuisance_is_learnt_afresh_in_each_inner_fold(width):
    features, targets, nuisance = made_up(width, 3)
    design = np.column_stack([np.ones(50), nuisance])

    def predict(fold, penalty):
        x, y = (
            values - design @ np.linalg.lstsq(design[fold.train], values[fold.train])[0]
            for values in (features, targets[:, 0])
        )
        peer = Ridge(penalty, fit_intercept=False).fit(x[fold.train], y[fold.train])
        return peer.predict(x[fold.test]), y[fold.test]

    problem = problem_of(features, targets, nuisance)
    penalties = ridge.PENALTIES * np.sum(problem.features.take(FOLD.train) ** 2) / 40
    paths = [np.hstack([predict(fold, penalty) for fold in problem.inner]) for penalty in penalties]
    best = np.argmin([np.sum((predicted - truth) ** 2) for predicted, truth in paths])
    fit = ridge.ridge(problem)
    np.testing.assert_allclose(fit.inner_predicted[:, 0], paths[best][0])
    np.testing.assert_allclose(fit.predicted[:, 0], predict(FOLD, penalties[best])[0])


@pytest.mark.parametrize("width", [70, 12], ids=["dual", "primal"])
def test_a_large_problems_blocks_and_single_precision_give_the_exact_solution(width, monkeypatch):
    data, largest_read = made_up(width, 2), []
    exact = problem_of(*data, equal_spreads=True)
    expected = ridge.ridge(exact), cpm.connectome_model(exact, 0.05, 36)
    limits = {
        "HELD_VALUES": 0,
        "BLOCK_VALUES": 3 * width,
        "FEWEST_BLOCK_ROWS": 1,
        "PANEL_VALUES": 11 * width,
        "DOUBLE_VALUES": 0,
    }
    for name, limit in limits.items():
        monkeypatch.setattr(feature_rows, name, limit)
    monkeypatch.setattr(ridge, "SMALL_ORDER", 0)
    monkeypatch.setattr(cpm, "SELECTION_VALUES", 5 * width)
    take = FeatureRows.take
    monkeypatch.setattr(
        FeatureRows, "take", lambda self, rows: largest_read.append(len(rows)) or take(self, rows)
    )
    large = problem_of(*data, equal_spreads=True)
    for fit, exact_fit in zip(
        (ridge.ridge(large), cpm.connectome_model(large, 0.05, 36)), expected, strict=True
    ):
        for ours, theirs in zip(fit, exact_fit, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert large.features.dtype == np.float32
    assert max(largest_read) <= 11


def test_folds_are_scikit_learns():
    groups = np.random.default_rng(4).integers(17, size=50)
    peer = GroupKFold(4, shuffle=True, random_state=int(np.random.default_rng(5).integers(2**32)))
    ours = random_folds(groups, 4, np.random.default_rng(5))
    np.testing.assert_equal(list(map(tuple, ours)), list(peer.split(groups, groups=groups)))


def test_cpm_equals_the_obvious_version():
    features, targets, none = made_up(60)
    tests = stats.pearsonr(features[:40], targets[:40, :1], axis=0)
    sums = features @ (np.sign(tests.statistic) * (tests.pvalue < 0.05))
    predicted = cpm.connectome_model(problem_of(features, targets, none), 0.05, 38).predicted[:, 0]
    line = np.polyfit(sums[:40], targets[:40, 0], 1)
    np.testing.assert_allclose(predicted + targets[:40, 0].mean(), np.polyval(line, sums[40:]))


def test_the_pattern_is_each_features_correlation_with_the_output():
    features = stats.zscore(made_up(9)[0])
    weights = np.arange(9.0)[:, None]
    expected = stats.pearsonr(features, features @ weights, axis=0).statistic
    np.testing.assert_allclose(activation_pattern(rows_of(features), np.arange(50), weights)[:, 0], expected)


def test_sites_get_the_same_mean_and_spread_whether_trained_on_or_not():
    site, train = np.arange(120) % 4, np.flatnonzero(np.arange(80) % 4 < 3)
    values = np.random.default_rng(8).normal(size=(120, 200)) * np.array([0.5, 1, 3, 6])[site, None]
    features, sites = rows_of(values + 5 * site[:, None]), site.astype(str)
    basis = nuisance_basis(np.eye(4)[site], train)
    adjustment = Adjustment.learn(features, basis, sites, train, equal_spreads=True, standardise=False)
    adjustment = adjustment.with_unseen_sites(features, basis, sites, np.flatnonzero(site == 3))
    adjusted = adjustment.applied(features, basis, sites)
    by_site = [adjusted.take(np.arange(80 + number, 120, 4)) for number in range(4)]
    spreads = [rows.std() for rows in by_site]
    assert np.ptp(spreads) < 0.1 * np.mean(spreads)
    assert max(abs(rows.mean()) for rows in by_site) < 0.2


def test_scores_equal_scikit_learns_and_scipys():
    rng = np.random.default_rng(2)
    predicted = rng.normal(size=(50, 1)).round(1)
    observed, people = predicted + rng.normal(size=(50, 1)), np.arange(50)
    peer = stats.pearsonr(observed[:, 0], predicted[:, 0])
    ours = scores.correlation_score(observed, predicted, people, ONE_STRATUM)
    np.testing.assert_allclose(ours, [peer.statistic, *peer.confidence_interval()], atol=1e-6)
    ill, site = 1.0 * (observed > 0), people % 2
    assert scores.auc_score(ill, predicted, people, ONE_STRATUM)[0] == pytest.approx(
        roc_auc_score(ill, predicted)
    )
    areas = [roc_auc_score(ill[site == number], predicted[site == number]) for number in (0, 1)]
    weights = [ill[site == number].var() for number in (0, 1)]
    within = scores.auc_score(ill, predicted + 100 * site[:, None], people, site)
    assert within.estimate == pytest.approx(np.average(areas, weights=weights))


@pytest.mark.parametrize(("patients", "gap"), [(25, 0), (25, 1), (8, 2.5)])
def test_the_aucs_interval_covers_the_truth(patients, gap):
    rng, ill = np.random.default_rng(3), 1.0 * (np.arange(50) < patients)[:, None]
    truth = stats.norm.cdf(gap / np.sqrt(2))
    draws = (gap * ill + rng.normal(size=(50, 1)) for _ in range(300))
    intervals = np.array([scores.auc_score(ill, draw, np.arange(50), ONE_STRATUM)[1:] for draw in draws])
    assert np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])) > 0.92
    assert np.median(intervals[:, 1] - intervals[:, 0]) < 0.32


def test_a_perfect_auc_has_an_interval_and_relatives_widen_it():
    ill = 1.0 * (np.arange(50) < 24)[:, None]
    alone, paired = (scores.auc_score(ill, ill, np.arange(50) // size, ONE_STRATUM) for size in (1, 2))
    assert 0.7 < paired.low < alone.low < alone.estimate == alone.high == 1
