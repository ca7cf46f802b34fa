"""Connectome-based predictive modelling (Shen et al. 2017).

The features that correlate with a column at p < threshold are summed, those that fall with it negated, and
the column is regressed on the sum.
"""

import numpy as np

from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.fitting import Fit, Problem
from fluxconn.methods.predict.folds import Fold

SELECTION_VALUES = 2**25
"""Columns are taken a few at a time, so that features x columns stays below this."""


def connectome_model(problem: Problem, threshold: float, df: int) -> Fit:
    """df: the degrees of freedom of a correlation in the training rows."""
    features, train, observed = problem.features, problem.fold.train, problem.observed_columns
    predicted, weights = _fit(features, problem.targets, problem.fold, threshold, df, observed)
    inner_predicted = []
    for inner in problem.inner:
        targets = problem.within(inner)[1][inner.train, :observed]
        fold = Fold(train[inner.train], train[inner.test])
        inner_df = max(df - len(inner.test), 1)
        inner_predicted.append(_fit(features, targets, fold, threshold, inner_df, observed)[0])
    return Fit(predicted, weights, np.vstack(inner_predicted))


def _fit(
    features: FeatureRows, targets: np.ndarray, fold: Fold, threshold: float, df: int, observed: int
) -> tuple[np.ndarray, np.ndarray]:
    """From training rows x columns to test rows x columns, and features x the `observed` first columns."""
    from scipy.special import stdtrit

    critical_t = -stdtrit(df, threshold / 2)
    critical_r = critical_t / np.sqrt(critical_t**2 + df)
    squares = sum(np.einsum("rf,rf->f", block, block) for _, block in features.blocks(fold.train))
    lengths = np.sqrt(squares)
    lengths[lengths == 0] = 1
    predicted, weights = np.empty((len(fold.test), targets.shape[1])), np.empty((features.width, 0))
    at_once = max(SELECTION_VALUES // features.width, observed)
    for start in range(0, targets.shape[1], at_once):
        known = targets[:, start : start + at_once]
        projections = features.transposed_times(fold.train, known)
        projections /= lengths[:, None]
        least = (critical_r * np.linalg.norm(known, axis=0)).astype(features.dtype)
        signs = (projections > least).astype(features.dtype) - (projections < -least)
        training_sums, test_sums = np.vsplit(features.times(np.concatenate(fold), signs), [len(fold.train)])
        sum_squares = np.sum(training_sums**2, axis=0)
        slopes = np.sum(training_sums * known, axis=0) / np.where(sum_squares > 0, sum_squares, 1)
        predicted[:, start : start + at_once] = test_sums * slopes
        if start == 0:
            weights = signs[:, :observed] * slopes[:observed]
    return predicted, weights
