"""Intraclass correlations of single visits, with 95% intervals (McGraw and Wong 1996, tables 4 and 7).

They need only sums over people, so their cost is linear in people, and groups of people can be summed apart.
"""

from typing import Literal, NamedTuple

import numpy as np

Form = Literal["one_way", "agreement", "consistency"]

FORM_NAMES = {"one_way": "ICC(1,1)", "agreement": "ICC(2,1)", "consistency": "ICC(3,1)"}
_UPPER_TAIL = 0.975
_FEWEST_PEOPLE = 3
# Variation below this share of the values' squares is rounding, so the feature is constant.
_ROUNDING = 1e-13


class Sums(NamedTuple):
    """Over the people who have a feature at two or more visits. Each has a number for each feature.

    visits, squared_visits: the sums of their numbers of visits, and of those numbers' squares.
    between: of each person's squared mean times their visits. within: of the squares about those means.
    by_occasion: occasions x features, the sums of the values less their person's mean.
    """

    people: np.ndarray
    visits: np.ndarray
    squared_visits: np.ndarray
    total: np.ndarray
    between: np.ndarray
    within: np.ndarray
    by_occasion: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, form: Form) -> "Sums":
        """From people x occasions x features, with NaN for what is missing."""
        known = np.isfinite(values)
        fewest = 2 if form == "one_way" else values.shape[1]
        known &= known.sum(axis=1, keepdims=True) >= fewest
        visits = known.sum(axis=1)
        values = np.where(known, values, 0).astype(float)
        totals = values.sum(axis=1)
        means = totals / np.maximum(visits, 1)
        departures = (values - means[:, None]) * known
        return cls(
            people=np.sum(visits > 0, axis=0),
            visits=visits.sum(axis=0),
            squared_visits=np.sum(visits**2, axis=0),
            total=totals.sum(axis=0),
            between=np.sum(totals * means, axis=0),
            within=np.sum(departures**2, axis=(0, 1)),
            by_occasion=departures.sum(axis=0),
        )

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Icc(NamedTuple):
    """A number for each feature. It is NaN for one that is constant, or that too few people have twice."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


def icc(sums: Sums, form: Form) -> Icc:
    """With unequal numbers of visits, `one_way` uses their weighted mean, and its interval is approximate."""
    with np.errstate(divide="ignore", invalid="ignore"):
        people = np.where(sums.people >= _FEWEST_PEOPLE, sums.people, np.nan)
        between_squares = np.maximum(sums.between - sums.total**2 / sums.visits, 0)
        varies = between_squares + sums.within > _ROUNDING * (sums.between + sums.within)
        between = np.where(varies, between_squares, np.nan) / (people - 1)
        visits = (sums.visits - sums.squared_visits / sums.visits) / (people - 1)
        if form == "one_way":
            error_df = sums.visits - people
            return _from_f_ratio(between, sums.within / error_df, visits, people - 1, error_df)
        occasion_squares = np.sum(sums.by_occasion**2, axis=0) / people
        error_df = (people - 1) * (visits - 1)
        error = np.maximum(sums.within - occasion_squares, 0) / error_df
        if form == "consistency":
            return _from_f_ratio(between, error, visits, people - 1, error_df)
        return _agreement(between, occasion_squares / (visits - 1), error, people, visits)


def _from_f_ratio(
    between: np.ndarray, error: np.ndarray, visits: np.ndarray, between_df: np.ndarray, error_df: np.ndarray
) -> Icc:
    """between, error: mean squares."""
    from scipy.special import fdtri

    def at(mean_square: np.ndarray) -> np.ndarray:
        return np.asarray((mean_square - error) / (mean_square + (visits - 1) * error))

    lowest = between / fdtri(between_df, error_df, _UPPER_TAIL)
    highest = between * fdtri(error_df, between_df, _UPPER_TAIL)
    return Icc(at(between), at(lowest), at(highest))


def _agreement(
    between: np.ndarray, occasions: np.ndarray, error: np.ndarray, people: np.ndarray, visits: np.ndarray
) -> Icc:
    """From three mean squares. The interval has Satterthwaite's degrees of freedom."""
    from scipy.special import fdtri

    def at(mean_square: np.ndarray) -> np.ndarray:
        total = mean_square + (visits - 1) * error + visits * (occasions - error) / people
        return np.asarray((mean_square - error) / total)

    estimate = at(between)
    of_occasions = visits * estimate * occasions
    of_error = (people * (1 + (visits - 1) * estimate) - visits * estimate) * error
    error_df = (people - 1) * (visits - 1)
    df = (of_occasions + of_error) ** 2 / (of_occasions**2 / (visits - 1) + of_error**2 / error_df)
    df = np.where(np.isnan(df), error_df, df)  # With no error at all, any will do.
    lowest = between / fdtri(people - 1, df, _UPPER_TAIL)
    highest = between * fdtri(df, people - 1, _UPPER_TAIL)
    return Icc(estimate, at(lowest), at(highest))
