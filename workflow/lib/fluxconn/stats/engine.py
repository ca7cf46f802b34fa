"""The permutation test of a table of runs x features against a design."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.core.startup import DEFERRED
from fluxconn.stats import recording
from fluxconn.stats.design import Design
from fluxconn.stats.permutation import fdr, max_statistic_p
from fluxconn.stats.rearrangements import Rearrangements, Sampling, block_sizes
from fluxconn.stats.rearrangements import Streams as Streams
from fluxconn.stats.term import Fit, Term, group_sums

DEFERRED.update(["scipy.special"])

Hook = Callable[[str, np.ndarray], np.ndarray]

# Above this many rows the other terms are taken out of the permuted column, not of the permuted residuals
# (Smith's form). The numerator is the same, and the cost no longer grows with the number of terms.
_FREEDMAN_LANE_ROWS = 200
# Stepping down takes the tests that have passed out of the maximum. Among more than these it gains little.
_STEP_DOWN_TESTS = 250
_CACHE_BYTES, _CHUNK_VALUES, _CACHED_VALUES = 300e6, 2_000_000, 50_000
# A correlation this close to the observed one is a tie that float32 has broken.
_TIE = 3e-6
_ROBUST_FROM = 1.1


@dataclass(frozen=True, eq=False)
class Effects:
    """What a test found. The arrays are terms x features, and NaN where a feature could not be tested.

    estimate, se, t: those of least squares; NaN for a term with several columns, which has only `F`.
    robust: for each term, whether `se` is the sandwich's. It is where that is 10% larger on average.
    low, high: a 95% interval that allows for unequal spreads, repeated runs and families.
    people: how many had a value.
    p, q, p_fwe: by permutation. q covers one term's features, and p_fwe all terms and features.
    strength: -log10 of the model's own p, which puts all tests on one scale.
    strongest: nulls x draws x terms: each draw's greatest `strength` over the features.
    hooked: for each term, nulls x draws x whatever the hook returned. Pass it to `p_against`.
    sampling: how the permutations and the sign flips were drawn. step_down: whether `p_fwe` stepped down.
    """

    design: Design
    permutations: int
    estimate: np.ndarray
    se: np.ndarray
    t: np.ndarray
    F: np.ndarray
    low: np.ndarray
    high: np.ndarray
    people: np.ndarray
    robust: np.ndarray
    p: np.ndarray
    q: np.ndarray
    p_fwe: np.ndarray
    strength: np.ndarray
    strongest: np.ndarray
    hooked: dict[str, np.ndarray]
    sampling: tuple[Sampling, ...] = ()
    step_down: bool = False

    @property
    def least_p(self) -> float:
        """The smallest p that the draws could have given."""
        return max((null.least_p for null in self.sampling), default=1 / (self.permutations + 1))

    def overall(self) -> dict[str, np.ndarray]:
        """For each term, nulls x (1 + draws): its greatest `strength`, as observed and in each draw."""
        observed = np.nan_to_num(self.strength).max(axis=1, initial=0)
        both = np.concatenate([np.tile(observed, (2, 1, 1)), self.strongest], axis=1)
        return {name: both[..., row] for row, name in enumerate(self.design.terms)}


def p_against(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The p of each observed value against nulls x draws, where large is extreme: the nulls' larger."""
    return np.max([max_statistic_p(np.asarray(observed, dtype=float), draws) for draws in null], axis=0)


@dataclass(eq=False)
class _Part:
    """The features that lack the same rows, under one term. r: each one's partial correlation with it."""

    fit: Fit
    features: np.ndarray
    r: np.ndarray
    spread: np.ndarray
    unit: np.ndarray | None = None

    def f(self, r: np.ndarray) -> np.ndarray:
        squares = r * r
        return squares / np.maximum(1 - squares, 1e-14) * (self.fit.df / self.fit.own.shape[1])

    def statistic(self, r: np.ndarray) -> np.ndarray:
        if self.fit.slope is None:
            return self.f(r)
        t = np.empty_like(r)
        # A few draws at a time stay in the cache, which makes this several times as fast.
        step = max(1, _CACHED_VALUES * len(r) // max(r.size, 1))
        for start in range(0, len(r), step):
            some, own = r[start : start + step], t[start : start + step]
            np.subtract(1, np.square(some, out=own), out=own)
            own[own < 1e-14] = 1e-14
            np.divide(some, np.sqrt(own, out=own), out=own)
            own *= self.fit.df**0.5
        return t

    def strength(self, r: np.ndarray) -> np.ndarray:
        """Where p underflows, the leading term of its expansion keeps the order."""
        left = np.clip(1 - r.astype(float) ** 2, 1e-14, 1)
        p = scipy.special.betainc(self.fit.df / 2, self.fit.own.shape[1] / 2, left)
        return np.where(p > 1e-300, -np.log10(np.maximum(p, 1e-300)), 300 - self.fit.df / 2 * np.log10(left))

    def correlation_at(self, strength: np.ndarray) -> np.ndarray:
        """The inverse of `strength`."""
        p = 10 ** -np.minimum(strength, 300)
        return np.sqrt(1 - scipy.special.betaincinv(self.fit.df / 2, self.fit.own.shape[1] / 2, p))


class PermutationTest:
    """Tests each term of a design, given the others, against each column of runs x features.

    A term that is constant in each person is tested on people's means, by permuting people. One that
    varies is tested within people. The statistic is t or F, and the reduced model's residuals are
    permuted (Freedman and Lane 1983; Winkler et al. 2014, 2015). A second null flips their signs, which
    allows for unequal spreads, and each p is the larger of the two. NaN is a value that does not exist.
    Where `permutations` covers every distinct permutation or flip, each is used and p is exact. The
    family-wise p is by the maximum statistic (Westfall and Young 1993), stepping down among up to 250 tests.

    rng: gives a random stream for its labels, as `Method.rng` does. Tests of the same runs and design
        that are given the same streams make the same draws.

    Call `run()`; or make `block` the work of a Stage of `blocks(permutations)` units, and `merge` those.
    """

    def __init__(self, features: np.ndarray, design: Design, permutations: int, rng: Streams) -> None:
        features = np.asarray(features)
        if features.ndim != 2 or len(features) != len(design.table):
            raise ValueError(f"features has shape {features.shape}, not {len(design.table)} runs x features.")
        if problems := design.problems():
            raise InputError(*problems)
        self._features = features if features.dtype.kind == "f" else features.astype(float)
        self._design, self._sizes = design, block_sizes(permutations)
        self._draws = Rearrangements([design._term(name) for name in design.terms], permutations, rng)
        self._shape = (len(design.terms), features.shape[1])
        tests = self._shape[0] * self._shape[1]
        self._step_down = tests <= _STEP_DOWN_TESTS
        self._cached = 0
        self._bars: dict[tuple[int, int], np.ndarray] = {}
        if permutations:
            recording.note(self)

    @staticmethod
    def blocks(permutations: int) -> int:
        """How many blocks these draws are made in."""
        return len(block_sizes(permutations))

    @cached_property
    def observed(self) -> np.ndarray:
        """Terms x features: t, or F for a term with several columns. A hook is given the same."""
        observed = np.full(self._shape, np.nan)
        for row, parts in enumerate(self._parts):
            for part in parts:
                observed[row, part.features] = part.statistic(part.r)
        return observed

    def df(self, term: str) -> tuple[int, int]:
        """The term's and the residual's degrees of freedom, for a feature that every run has."""
        fit = self._design._term(term).whole
        return fit.own.shape[1], fit.df

    def run(self, hook: Hook | None = None) -> Effects:
        """Every block, and their merge."""
        return self.merge(self.block(number, hook) for number in range(len(self._sizes)))

    def block(self, number: int, hook: Hook | None = None) -> Arrays:
        """One block of draws, which depends on its number alone.

        hook: takes a term's name and draws x features of its statistic, with 0 for an untested feature,
            and returns an array with a row for each draw. It is called for each term and null.
        """
        draws, (terms, features) = self._sizes[number], self._shape
        output: Arrays = {
            "reached": np.zeros((2, terms, features), np.uint8),
            "strongest": np.zeros((2, draws, terms)),
        }
        counted = [self._draws.counted(null, number) for null in range(2)]
        # How many of the observed tests each drawn one equals or beats.
        beaten = np.zeros((2, draws, terms, features * self._step_down), np.int16)
        for row, name in enumerate(self._design.terms):
            term, hooked = self._design._term(name), []
            orders, signs = self._draws.orders(term, number), self._draws.signs(term, number)
            for null in range(1 + term.flips):
                # A term that is not flipped has its permutations in both nulls.
                nulls = [null] if term.flips else [0, 1]
                statistics = np.zeros((draws, features if hook else 0), np.float32)
                for part in self._parts[row]:
                    unit = self._unit(term, part)
                    r = _flipped(term, part, signs, unit) if null else _permuted(term, part, orders, unit)
                    if hook and len(part.features) == features:
                        statistics = part.statistic(r)
                    elif hook:
                        statistics[:, part.features] = part.statistic(r)
                    np.abs(r, out=r)
                    bar = (np.abs(part.r) - _TIE).astype(np.float32)
                    reached = r >= bar
                    for each in nulls:
                        total = reached[: counted[each]].sum(axis=0, dtype=np.uint8)
                        output["reached"][each, row, part.features] = total
                    strongest = output["strongest"][null, :, row]
                    np.maximum(strongest, part.strength(r.max(axis=1) + _TIE), out=strongest)
                    if self._step_down:
                        for each in nulls:
                            beaten[each, :, row][:, part.features] = self._beaten(part, r)
                hooked += [hook(name, statistics)] if hook else []
            if not term.flips:
                output["strongest"][1, :, row] = output["strongest"][0, :, row]
            if hook:
                output[f"hooked{row}"] = np.array([hooked[0], hooked[-1]])
        if self._step_down:
            weakest_first, _ = self._ranking
            best = np.maximum.accumulate(beaten.reshape(2, draws, -1)[..., weakest_first], axis=2)
            passed = best > np.arange(len(weakest_first))
            output["stepped"] = np.array([passed[null, : counted[null]].sum(axis=0) for null in range(2)])
        return output

    @cached_property
    def _ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed tests from the weakest up: their places among terms x features, and their strength."""
        strength = np.full(self._shape, np.nan)
        for row, parts in enumerate(self._parts):
            for part in parts:
                strength[row, part.features] = part.strength(part.r)
        places = np.argsort(strength, axis=None, kind="stable")[: np.isfinite(strength).sum()]
        return places, strength.ravel()[places]

    def _beaten(self, part: _Part, drawn: np.ndarray) -> np.ndarray:
        freedom = part.fit.df, part.fit.own.shape[1]
        if freedom not in self._bars:
            self._bars[freedom] = part.correlation_at(self._ranking[1]) - _TIE
        return np.searchsorted(self._bars[freedom], drawn, side="right")

    def merge(self, blocks: Iterable[Arrays]) -> Effects:
        """The effects, from every block in order."""
        reached, kept = np.zeros((2, *self._shape)), {"strongest": [np.zeros((2, 0, self._shape[0]))]}
        stepped = np.zeros((2, len(self._ranking[0]) if self._step_down else 0))
        for block in blocks:
            reached += block["reached"]
            stepped += block.get("stepped", 0)
            for name in block.keys() - {"reached", "stepped"}:
                kept.setdefault(name, []).append(block[name])
        null = {name: np.concatenate(arrays, axis=1) for name, arrays in kept.items()}
        permutations = null["strongest"].shape[1]
        if permutations != sum(self._sizes):
            raise ValueError(f"These blocks hold {permutations} draws, not {sum(self._sizes)}.")
        fitted = self._estimates()
        r = fitted.pop("r")
        counted = np.array([sampling.draws for sampling in self._draws.sampling])
        p = ((1 + reached) / (1 + counted[:, None, None])).max(axis=0)
        p[np.isnan(r) | (not permutations)] = np.nan
        if self._step_down:
            p_fwe, (weakest_first, _) = np.full(self._shape, np.nan), self._ranking
            stepped_p = ((1 + stepped) / (1 + counted[:, None])).max(axis=0)
            p_fwe.flat[weakest_first[::-1]] = np.maximum.accumulate(stepped_p[::-1])
        else:
            maxima = null["strongest"].max(axis=2, initial=0)
            nulls = (maxima[each, : counted[each]] for each in range(2))
            p_fwe = np.max([max_statistic_p(fitted["strength"], draws) for draws in nulls], axis=0)
        terms = enumerate(self._design.terms)
        return Effects(
            self._design,
            permutations,
            **fitted,
            p=p,
            q=np.array([fdr(row) for row in p]).reshape(p.shape),
            p_fwe=np.maximum(p_fwe, p),
            strongest=null["strongest"],
            hooked={name: null[f"hooked{row}"] for row, name in terms if f"hooked{row}" in null},
            sampling=self._draws.sampling,
            step_down=self._step_down,
        )

    def _estimates(self) -> Arrays:
        names = ("r", "strength", "estimate", "se", "t", "F", "low", "high", "people", "sandwich")
        out = {name: np.full(self._shape, np.nan) for name in names}
        for row, name in enumerate(self._design.terms):
            term = self._design._term(name)
            for part in self._parts[row]:
                fit, own = part.fit, (row, part.features)
                out["r"][own], out["F"][own] = np.abs(part.r), part.f(part.r)
                out["strength"][own] = part.strength(part.r)
                out["people"][own] = len(set(term.person[fit.present])) if term.within else fit.present.sum()
                if fit.slope is None:
                    continue
                out["t"][own] = part.statistic(part.r)
                weights, df = fit.sandwich
                for features, _, left in self._residuals(term, fit, part.features):
                    out["estimate"][row, features] = fit.slope @ left
                    left -= fit.own @ (fit.own.T @ left)
                    variance = np.einsum("rf,rf->f", left, left) / fit.df
                    out["se"][row, features] = np.sqrt(variance * (fit.slope @ fit.slope))
                    scores = group_sums(weights[:, None] * left, fit.clusters)
                    out["sandwich"][row, features] = np.linalg.norm(scores, axis=0)
                reach = scipy.special.stdtrit(df, 0.975) * out["sandwich"][own]
                out["low"][own], out["high"][own] = out["estimate"][own] - reach, out["estimate"][own] + reach
        sandwich = out.pop("sandwich")
        ratios = pd.DataFrame(sandwich**2 / np.maximum(out["se"] ** 2, 1e-300)).mean(axis=1).to_numpy()
        out["robust"] = ratios > _ROBUST_FROM**2
        out["se"] = np.where(out["robust"][:, None], sandwich, out["se"])
        return out

    @cached_property
    def _parts(self) -> list[list[_Part]]:
        finite = np.isfinite(self._features)
        complete = finite.all(axis=0)
        groups = [np.flatnonzero(complete)] if complete.any() else []
        if len(lacking := np.flatnonzero(~complete)):
            pattern = np.unique(finite[:, lacking], axis=1, return_inverse=True)[1].ravel()
            groups += [lacking[pattern == number] for number in range(pattern.max() + 1)]
        terms = map(self._design._term, self._design.terms)
        return [
            [part for own in groups if (part := self._part(term, own, finite[:, own[0]]))] for term in terms
        ]

    def _part(self, term: Term, features: np.ndarray, runs: np.ndarray) -> _Part | None:
        present = runs if term.within else np.bincount(term.person, runs) > 0
        if present.sum() < 3:
            return None
        fit = term.whole if present.all() else Fit(term, present)
        if fit.df < 2 or fit.own.shape[1] != term.whole.own.shape[1]:
            return None
        r, squares = [], np.zeros(len(fit.own))
        for _, values, left in self._residuals(term, fit, features):
            norms, scores = np.linalg.norm(left, axis=0), fit.own.T @ left
            varies = norms > 1e-10 * np.linalg.norm(values, axis=0)
            explained = np.linalg.norm(scores, axis=0) if fit.slope is None else scores[0]
            squares += left**2 @ np.where(varies, norms, np.inf) ** -2
            r.append(explained / np.where(varies, norms, np.nan))
        tested = ~np.isnan(every := np.concatenate(r))
        return _Part(fit, features[tested], every[tested], fit.spread(squares)) if tested.any() else None

    def _residuals(self, term: Term, fit: Fit, features: np.ndarray) -> Iterator[Sequence[np.ndarray]]:
        """A few features at a time: their numbers, their values, and what the other terms leave."""
        step = max(1, _CHUNK_VALUES // len(self._features))
        for start in range(0, len(features), step):
            some = features[start : start + step]
            values = self._features.take(some, axis=1).astype(float, copy=False)
            values[np.isinf(values)] = np.nan
            values = term.rows(values)[fit.present]
            yield some, values, fit.residuals(values)

    def _unit(self, term: Term, part: _Part) -> np.ndarray:
        """The part's residuals at length 1, in float32. They are kept while memory allows."""
        if part.unit is not None:
            return part.unit
        unit, start = np.empty((len(part.fit.own), len(part.features)), np.float32), 0
        for some, _, left in self._residuals(term, part.fit, part.features):
            unit[:, start : start + len(some)] = left / np.linalg.norm(left, axis=0)
            start += len(some)
        if not self._cached or self._cached + unit.nbytes <= _CACHE_BYTES:
            part.unit, self._cached = unit, self._cached + unit.nbytes
        return unit


def association(design: Design, values: np.ndarray) -> dict[str, float]:
    """For each term, the model's own p for a link with any column of runs x values; 1 if there is no test."""
    test = PermutationTest(values, design, 0, np.random.default_rng)
    strengths = [max((part.strength(part.r).max() for part in parts), default=0) for parts in test._parts]
    return {
        term: min(1, values.shape[1] * 10**-own) for term, own in zip(design.terms, strengths, strict=True)
    }


def _correlations(columns: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Draws x features, from draws x orthonormal columns x rows. With one column it has a sign."""
    first = np.ascontiguousarray(columns[:, 0], dtype=np.float32) @ unit
    if columns.shape[1] > 1:
        np.square(first, out=first)
        for column in range(1, columns.shape[1]):
            first += np.square(np.ascontiguousarray(columns[:, column], dtype=np.float32) @ unit)
        np.sqrt(first, out=first)
    return first


def _flipped(term: Term, part: _Part, signs: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return _correlations(part.fit.as_variable(term.flipped(part.fit, signs), part.spread), unit)


def _permuted(term: Term, part: _Part, orders: np.ndarray, unit: np.ndarray) -> np.ndarray:
    fit = part.fit
    if fit is not term.whole or len(unit) > _FREEDMAN_LANE_ROWS:
        return _correlations(term.permuted(fit, orders), unit)
    r = _correlations(fit.own[orders].transpose(0, 2, 1), unit)
    if fit.nuisance.shape[1]:
        r /= np.sqrt(np.maximum(1 - _correlations(fit.nuisance[orders].transpose(0, 2, 1), unit) ** 2, 1e-6))
    return r
