"""The least-squares fit of each term of a design to each feature, before any permutation. Private."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from fluxconn.core.data import Arrays
from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import FeatureTable, chunks
from fluxconn.stats.term import Fit, Term, group_sums

_CACHE_VALUES = 50_000
"""So many values stay in the processor's cache, where arithmetic is several times as fast."""
_ROBUST_FROM = 1.1
"""The sandwich's standard error replaces the ordinary one when it is this many times as large."""
_LEAST_UNEXPLAINED = 1e-14
_LEAST_P = 1e-300


@dataclass(eq=False)
class FeatureGroup:
    """The features that lack the same rows, under one term.

    features: their positions. r: each one's partial correlation with the term.
    row_variances: how much each row varies, over these features.
    """

    fit: Fit
    features: np.ndarray
    r: np.ndarray
    row_variances: np.ndarray

    @property
    def freedom(self) -> tuple[int, int]:
        """The term's and the residual's degrees of freedom."""
        return self.fit.tested.shape[1], self.fit.df

    def f(self, r: np.ndarray) -> np.ndarray:
        explained, (term_df, residual_df) = r * r, self.freedom
        return explained / np.maximum(1 - explained, _LEAST_UNEXPLAINED) * (residual_df / term_df)

    def statistic(self, r: np.ndarray) -> np.ndarray:
        """t, or F for a term with several columns."""
        if self.fit.slope is None:
            return self.f(r)
        t = np.empty_like(r)
        step = max(1, _CACHE_VALUES * len(r) // max(r.size, 1))
        for start in range(0, len(r), step):
            correlations, values = r[start : start + step], t[start : start + step]
            np.subtract(1, np.square(correlations, out=values), out=values)
            values[values < _LEAST_UNEXPLAINED] = _LEAST_UNEXPLAINED
            np.divide(correlations, np.sqrt(values, out=values), out=values)
            values *= self.fit.df**0.5
        return t

    def strength(self, r: np.ndarray) -> np.ndarray:
        """-log10 of the model's own p. Where p underflows, its expansion's leading term keeps the order."""
        term_df, residual_df = self.freedom
        unexplained = np.clip(1 - r.astype(float) ** 2, _LEAST_UNEXPLAINED, 1)
        p = scipy.special.betainc(residual_df / 2, term_df / 2, unexplained)
        beyond = -np.log10(_LEAST_P) - residual_df / 2 * np.log10(unexplained)
        return np.where(p > _LEAST_P, -np.log10(np.maximum(p, _LEAST_P)), beyond)

    def correlation_at(self, strength: np.ndarray) -> np.ndarray:
        """The inverse of `strength`."""
        term_df, residual_df = self.freedom
        p = 10 ** -np.minimum(strength, -np.log10(_LEAST_P))
        return np.sqrt(1 - scipy.special.betaincinv(residual_df / 2, term_df / 2, p))


class LeastSquares:
    """features: runs x features, where NaN is a value that does not exist."""

    def __init__(self, features: FeatureTable, design: Design) -> None:
        self.features = features
        self.design = design
        self.shape = (len(design.terms), features.shape[1])

    @cached_property
    def groups(self) -> list[list[FeatureGroup]]:
        """For each term, the features that can be tested, grouped by the rows that they lack."""
        alike = self._by_missing_runs()
        return [
            [group for features, present in alike if (group := self._group(term, features, present))]
            for term in map(self.design._term, self.design.terms)
        ]

    def _by_missing_runs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The positions of the features that lack the same runs, with a flag for each run that they have."""
        runs = len(self.features)
        everyone = np.packbits(np.ones(runs, dtype=bool)).tobytes()
        by_pattern: dict[bytes, list[int]] = {everyone: []}
        for positions, values in chunks(self.features):
            finite = np.isfinite(values)
            complete = finite.all(axis=0)
            by_pattern[everyone] += positions[complete].tolist()
            patterns = np.packbits(finite[:, ~complete].T, axis=1)
            for position, pattern in zip(positions[~complete].tolist(), patterns, strict=True):
                by_pattern.setdefault(pattern.tobytes(), []).append(position)
        return [
            (np.array(positions), np.unpackbits(np.frombuffer(pattern, np.uint8), count=runs).astype(bool))
            for pattern, positions in by_pattern.items()
            if positions
        ]

    def _group(self, term: Term, features: np.ndarray, runs_present: np.ndarray) -> FeatureGroup | None:
        present = runs_present if term.within else np.bincount(term.person, runs_present) > 0
        if present.sum() < 3:
            return None
        fit = term.whole if present.all() else Fit(term, present)
        if fit.df < 2 or not 0 < fit.tested.shape[1] == term.whole.tested.shape[1]:
            return None
        correlations, squares = [], np.zeros(len(fit.tested))
        for _, values, residuals in self.residuals(term, fit, features):
            lengths, scores = np.linalg.norm(residuals, axis=0), fit.tested.T @ residuals
            varies = lengths > 1e-10 * np.linalg.norm(values, axis=0)
            explained = np.linalg.norm(scores, axis=0) if fit.slope is None else scores[0]
            squares += residuals**2 @ np.where(varies, lengths, np.inf) ** -2
            correlations.append(explained / np.where(varies, lengths, np.nan))
        r = np.concatenate(correlations)
        tested = ~np.isnan(r)
        return FeatureGroup(fit, features[tested], r[tested], fit.spread(squares)) if tested.any() else None

    def residuals(
        self, term: Term, fit: Fit, features: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A few features at a time: their positions, their values, and what the other terms leave."""
        for chunk, values in chunks(self.features, features):
            values[np.isinf(values)] = np.nan
            values = term.rows(values)[fit.present]
            yield chunk, values, fit.residuals(values)

    @cached_property
    def strength(self) -> np.ndarray:
        """Terms x features."""
        strength = np.full(self.shape, np.nan)
        for row, groups in enumerate(self.groups):
            for group in groups:
                strength[row, group.features] = group.strength(group.r)
        return strength

    def estimates(self) -> Arrays:
        """The fields of `Effects` that need no draws."""
        names = ("estimate", "se", "t", "F", "low", "high", "people", "residual_sd", "residual_df")
        fields = {name: np.full(self.shape, np.nan) for name in (*names, "person_sd")}
        sandwich = np.full(self.shape, np.nan)
        for row, groups in enumerate(self.groups):
            term = self.design._term(self.design.terms[row])
            for group in groups:
                fit, tests = group.fit, (row, group.features)
                fields["F"][tests] = group.f(group.r)
                fields["people"][tests] = term.people_in(fit)
                fields["residual_df"][tests] = fit.df
                if fit.slope is None:
                    continue
                fields["t"][tests] = group.statistic(group.r)
                weights, sandwich_df = fit.sandwich
                for chunk, _, residuals in self.residuals(term, fit, group.features):
                    fields["estimate"][row, chunk] = fit.slope @ residuals
                    residuals -= fit.tested @ (fit.tested.T @ residuals)
                    variance = np.einsum("rf,rf->f", residuals, residuals) / fit.df
                    fields["residual_sd"][row, chunk] = np.sqrt(variance)
                    fields["se"][row, chunk] = np.sqrt(variance * (fit.slope @ fit.slope))
                    scores = group_sums(weights[:, None] * residuals, fit.clusters)
                    sandwich[row, chunk] = np.linalg.norm(scores, axis=0)
                margin = scipy.special.stdtrit(sandwich_df, 0.975) * sandwich[tests]
                fields["low"][tests] = fields["estimate"][tests] - margin
                fields["high"][tests] = fields["estimate"][tests] + margin
                fields["person_sd"][tests] = sandwich[tests] / _person_weight(term, fit)
        ratios = pd.DataFrame(sandwich**2 / np.maximum(fields["se"] ** 2, 1e-300)).mean(axis=1).to_numpy()
        robust = ratios > _ROBUST_FROM**2
        se = np.where(robust[:, None], sandwich, fields["se"])
        return fields | {"se": se, "robust": robust, "strength": self.strength}


def _person_weight(term: Term, fit: Fit) -> float:
    """The estimate's standard error for each unit of `Effects.person_sd`; NaN where that is not needed.

    With two runs each, the residual is the difference between them. With more, it also holds a person's other
    differences, such as those between repeats of one condition.
    """
    people = term.person[fit.present] if term.within else None
    if people is None or fit.slope is None or np.bincount(people).max() <= 2:
        return np.nan
    return float(np.linalg.norm(np.bincount(people, np.abs(fit.slope))))


def association(design: Design, values: np.ndarray) -> dict[str, float]:
    """For each term, the model's own p for a link with any column of runs x values; 1 if there is no test."""
    values = np.asarray(values)
    strongest = np.nan_to_num(LeastSquares(values, design).strength).max(axis=1, initial=0)
    return {
        term: min(1, values.shape[1] * 10**-strength)
        for term, strength in zip(design.terms, strongest.tolist(), strict=True)
    }
