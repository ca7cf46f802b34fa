"""How well predictions agree with a target, with 95% intervals.

Targets and predictions are rows x columns. The rows may lie in strata, such as sites. Only rows of one
stratum are then compared, so that nothing is gained by telling the strata apart.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_Z = 1.959964
"""The normal quantile of a 95% interval."""
_PRECISION = 1e-7


class Score(NamedTuple):
    """NaN where it is not defined, as an AUC of one class is not."""

    estimate: float
    low: float
    high: float


UNDEFINED = Score(np.nan, np.nan, np.nan)


def correlations(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of each column with its like. A model that says the same of everyone scores 0."""
    predicted, observed = predicted - predicted.mean(axis=0), observed - observed.mean(axis=0)
    lengths = np.linalg.norm(predicted, axis=0) * np.linalg.norm(observed, axis=0)
    return np.asarray(np.sum(predicted * observed, axis=0) / np.where(lengths > 0, lengths, np.inf))


def centred_within(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Rows x columns, less each stratum's mean."""
    return np.asarray(values - pd.DataFrame(values).groupby(strata).transform("mean").to_numpy())


def cross_validation_inflation(r: float) -> float:
    """A bound on how much more a cross-validated score varies than that of a fixed model.

    Each person's noise enters twice: when they are tested, and in the models that test everyone else. That
    adds the share of the predictions' variance that is learnt noise, which is at most 1 - r squared.
    """
    return 2 - max(r, 0) ** 2


def correlation_score(
    observed: np.ndarray, predicted: np.ndarray, groups: np.ndarray, strata: np.ndarray, inflation: float = 1
) -> Score:
    """Pearson's r of one column, with Fisher's interval.

    groups: each row's person or family. Each group counts as one observation in the interval.
    inflation: multiplies the variance.
    """
    if not pd.Series(observed[:, 0]).groupby(strata).nunique().max() > 1:
        return UNDEFINED
    r = float(correlations(centred_within(predicted, strata), centred_within(observed, strata))[0])
    df = len(np.unique(groups)) - len(np.unique(strata)) - 2
    if df < 1:
        return Score(r, -1.0, 1.0)
    with np.errstate(divide="ignore"):
        z = np.arctanh(np.clip(r, -1, 1))
    margin = _Z * np.sqrt(inflation / df)
    return Score(r, float(np.tanh(z - margin)), float(np.tanh(z + margin)))


def auc_score(
    observed: np.ndarray, predicted: np.ndarray, groups: np.ndarray, strata: np.ndarray, inflation: float = 1
) -> Score:
    """The area under the ROC curve, from an indicator and a score for each class. Arguments are as for r.

    Several classes give the mean of each one's area against the rest. Strata are weighted as in van
    Elteren's test, which is about by their size. The interval is Newcombe's (2006, method 5): the areas
    from which the estimate lies within 1.96 of their own standard errors. It has a width even at 1.
    """
    classes = [
        _Comparisons.of(*column, groups, strata) for column in zip(observed.T, predicted.T, strict=True)
    ]
    classes = [comparisons for comparisons in classes if len(comparisons.areas)]
    if not classes:
        return UNDEFINED
    estimate = float(np.clip(np.mean([each.weights @ each.areas for each in classes]), 0, 1))

    def limit(outside: float) -> float:
        """By bisection between the estimate and this end of the scale."""
        inside = estimate
        while abs(outside - inside) > _PRECISION:
            area = (inside + outside) / 2
            variance = inflation * np.mean([each.variance(area) for each in classes])
            if (area - estimate) ** 2 <= _Z**2 * variance:
                inside = area
            else:
                outside = area
        return inside

    return Score(estimate, limit(0.0), limit(1.0))


class _Comparisons(NamedTuple):
    """One class against the rest, in each stratum that has both. members, others: their numbers of groups."""

    areas: np.ndarray
    weights: np.ndarray
    members: np.ndarray
    others: np.ndarray

    @classmethod
    def of(
        cls, indicator: np.ndarray, scores: np.ndarray, groups: np.ndarray, strata: np.ndarray
    ) -> "_Comparisons":
        rows = []
        for stratum in np.unique(strata):
            here = strata == stratum
            is_member = indicator[here] > 0
            members, others = is_member.sum(), (~is_member).sum()
            if members and others:
                ranks = pd.Series(scores[here]).rank().to_numpy()
                area = (ranks[is_member].mean() - (members + 1) / 2) / others
                sizes = (len(np.unique(groups[here][side])) for side in (is_member, ~is_member))
                rows.append((area, members * others / (members + others), *sizes))
        areas, weights, member_groups, other_groups = np.reshape(rows, (-1, 4)).T
        return cls(areas, weights / weights.sum(), member_groups, other_groups)

    def variance(self, area: float) -> float:
        """Of the weighted mean, if each stratum's true area is this: Hanley and McNeil's, made symmetric."""
        mean_size = (self.members + self.others) / 2
        shared = (1 - area) / (2 - area) + area / (1 + area)
        variances = area * (1 - area) * (1 + (mean_size - 1) * shared) / (self.members * self.others)
        return float(self.weights**2 @ variances)


def roc_curve(indicator: np.ndarray, scores: np.ndarray) -> pd.DataFrame:
    """A row for each cut, from the highest down: calling every score at or above `threshold` a member."""
    counts = pd.DataFrame({"members": indicator, "others": 1 - indicator}).groupby(scores).sum()[::-1]
    shares = counts.cumsum() / counts.sum()
    return pd.DataFrame(
        {
            "threshold": [np.nan, *counts.index],
            "sensitivity": [0, *shares["members"]],
            "specificity": [1, *(1 - shares["others"])],
        }
    )
