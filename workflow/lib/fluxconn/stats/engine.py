"""The permutation test of a table of runs x features against a design."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects, p_against_sampled
from fluxconn.stats.feature_table import BlockedTable, FeatureTable
from fluxconn.stats.least_squares import FeatureGroup, LeastSquares
from fluxconn.stats.permutation import fdr
from fluxconn.stats.rearrangements import Rearrangements, Streams, block_sizes
from fluxconn.stats.term import Term

Hook = Callable[[str, np.ndarray], np.ndarray]
Correlator = Callable[[np.ndarray], np.ndarray]
"""From rows x features of residuals at length 1, to draws x features of correlations."""

_FREEDMAN_LANE_ROWS = 200
"""Above this many rows the other terms are taken out of the permuted column, not of the permuted residuals
(Smith's form). The numerator is the same, and the cost no longer grows with the number of terms."""
_STEP_DOWN_TESTS = 250
"""Stepping down takes the tests that have passed out of the maximum. Among more tests it gains little."""
CACHED_VALUES = 250_000_000
"""1 GB of residuals is kept between blocks of draws. Any more are computed afresh for each."""
TIE = 3e-6
"""A correlation this close to the observed one is a tie that float32 has broken."""
_CHUNKS_IN_A_PRODUCT = 8
"""With many rows a chunk has few features, and a product with so thin a matrix is slow."""
_PERMUTED, _FLIPPED = 0, 1


class _Draws(NamedTuple):
    """One block's permutations or its sign flips, and the nulls that they count for."""

    block: int
    nulls: tuple[int, ...]

    @property
    def are_flips(self) -> bool:
        return self.nulls == (_FLIPPED,)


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

    def __init__(self, features: FeatureTable, design: Design, permutations: int, rng: Streams) -> None:
        features = features if isinstance(features, BlockedTable) else np.asarray(features)
        if features.ndim != 2 or len(features) != len(design.table):
            raise ValueError(f"features has shape {features.shape}, not {len(design.table)} runs x features.")
        if problems := design.problems():
            raise InputError(*problems)
        self._design, self._permutations = design, permutations
        self._fits = LeastSquares(features, design)
        self._draws = Rearrangements([design._term(name) for name in design.terms], permutations, rng)
        self._step_down = len(design.terms) * features.shape[1] <= _STEP_DOWN_TESTS
        self._kept: dict[FeatureGroup, np.ndarray] = {}
        self._bars: dict[tuple[int, int], np.ndarray] = {}

    @staticmethod
    def blocks(permutations: int) -> int:
        """How many blocks these draws are made in."""
        return len(block_sizes(permutations))

    @cached_property
    def observed(self) -> np.ndarray:
        """Terms x features: t, or F for a term with several columns. A hook is given the same."""
        observed = np.full(self._fits.shape, np.nan)
        for row, groups in enumerate(self._fits.groups):
            for group in groups:
                observed[row, group.features] = group.statistic(group.r)
        return observed

    def df(self, term: str) -> tuple[int, int]:
        """The term's and the residual's degrees of freedom, for a feature that every run has."""
        fit = self._design._term(term).whole
        return fit.tested.shape[1], fit.df

    def run(self, hook: Hook | None = None) -> Effects:
        """Every block, and their merge."""
        return self.merge(self.block(number, hook) for number in range(len(self._draws.sizes)))

    def block(self, number: int, hook: Hook | None = None) -> Arrays:
        """One block of draws, which depends on its number alone.

        hook: takes a term's name and draws x features of its statistic, with 0 for an untested feature,
            and returns an array with a row for each draw. It is called for each term and null.
        """
        return self._blocks([number], hook)[0]

    def _blocks(self, numbers: Sequence[int], hook: Hook | None) -> list[Arrays]:
        """Several blocks together, which share each reading of the features."""
        outputs = {number: self._empty_block(number) for number in numbers}
        for row, name in enumerate(self._design.terms):
            term, groups = self._design._term(name), self._fits.groups[row]
            # A term that is not flipped has its permutations in both nulls.
            kinds = [(_PERMUTED,), (_FLIPPED,)] if term.flips else [(_PERMUTED, _FLIPPED)]
            wanted = [_Draws(number, nulls) for number in numbers for nulls in kinds]
            moves = [self._moves(term, draws) for draws in wanted]
            statistics: dict[_Draws, np.ndarray] = {}
            hooked: dict[_Draws, np.ndarray] = {}
            for group in groups:
                for draws, r in zip(wanted, self._drawn(term, group, wanted, moves), strict=True):
                    if hook:
                        statistics[draws] = self._with_statistics(statistics.get(draws), group, r)
                    self._count(outputs[draws.block], draws, row, group, np.abs(r, out=r))
                    if hook and group is groups[-1]:
                        hooked[draws] = hook(name, statistics.pop(draws))
            if hook and not groups:
                for draws in wanted:
                    shape = self._draws.sizes[draws.block], self._fits.shape[1]
                    hooked[draws] = hook(name, np.zeros(shape, np.float32))
            for number in numbers if hook else ():
                by_null = [hooked[_Draws(number, nulls)] for nulls in (kinds[0], kinds[-1])]
                outputs[number][f"hooked{row}"] = np.array(by_null)
        for number, output in outputs.items():
            beaten = output.pop("beaten")
            if self._step_down:
                output["matched"] = self._matched(number, beaten)
        return list(outputs.values())

    def _empty_block(self, number: int) -> Arrays:
        draws, (terms, features) = self._draws.sizes[number], self._fits.shape
        return {
            "reached": np.zeros((2, terms, features), np.uint8),
            "strongest": np.zeros((2, draws, terms)),
            "beaten": np.zeros((2, draws, terms, features if self._step_down else 0), np.int16),
        }

    def _moves(self, term: Term, draws: _Draws) -> np.ndarray:
        """Draws x rows: signs or orders."""
        return (self._draws.signs if draws.are_flips else self._draws.orders)(term, draws.block)

    def _drawn(
        self, term: Term, group: FeatureGroup, wanted: Sequence[_Draws], moves: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        """For each of `wanted`, draws x the group's features of correlations."""
        correlators = (
            (_flipped if draws.are_flips else _permuted)(term, group, its_moves)
            for draws, its_moves in zip(wanted, moves, strict=True)
        )
        if (unit := self._kept_residuals(term, group)) is not None:
            yield from (correlate(unit) for correlate in correlators)
            return
        pieces: dict[Correlator, list[np.ndarray]] = {correlate: [] for correlate in correlators}
        residuals = self._unit_residuals(term, group)
        while joined := list(islice(residuals, _CHUNKS_IN_A_PRODUCT)):
            unit = np.hstack(joined)
            for correlate, its_pieces in pieces.items():
                its_pieces.append(correlate(unit))
        for correlate in list(pieces):
            yield np.hstack(pieces.pop(correlate))

    def _with_statistics(self, earlier: np.ndarray | None, group: FeatureGroup, r: np.ndarray) -> np.ndarray:
        """Draws x all features of t or F: those of the earlier groups, and this group's."""
        features = self._fits.shape[1]
        if len(group.features) == features:
            return group.statistic(r)
        statistics = np.zeros((len(r), features), np.float32) if earlier is None else earlier
        statistics[:, group.features] = group.statistic(r)
        return statistics

    def _count(self, output: Arrays, draws: _Draws, row: int, group: FeatureGroup, sizes: np.ndarray) -> None:
        """Enter the sizes of the drawn correlations in a block's output. row: the term's."""
        as_large = sizes >= (np.abs(group.r) - TIE).astype(np.float32)
        largest = group.strength(sizes.max(axis=1) + TIE)
        for null in draws.nulls:
            counted = self._draws.counted(null, draws.block)
            output["reached"][null, row, group.features] = as_large[:counted].sum(0, np.uint8)
            output["strongest"][null, :, row] = np.maximum(output["strongest"][null, :, row], largest)
            if self._step_down:
                output["beaten"][null, :, row][:, group.features] = self._tests_beaten(group, sizes)

    def _matched(self, number: int, beaten: np.ndarray) -> np.ndarray:
        """Nulls x tests: the draws in which the test, or any weaker one, is at least as strong."""
        by_test = beaten.reshape(2, self._draws.sizes[number], -1)[..., self._weakest_first]
        matched = np.maximum.accumulate(by_test, axis=2) > np.arange(len(self._weakest_first))
        counted = [self._draws.counted(null, number) for null in (_PERMUTED, _FLIPPED)]
        return np.array([matched[null, :size].sum(0) for null, size in enumerate(counted)])

    def merge(self, blocks: Iterable[Arrays]) -> Effects:
        """The effects, from every block in order."""
        terms, sampling = self._design.terms, self._draws.sampling
        reached = np.zeros((2, *self._fits.shape))
        matched = np.zeros((2, len(self._weakest_first) if self._step_down else 0))
        by_draw = {"strongest": [np.zeros((2, 0, len(terms)))]}
        for block in blocks:
            reached += block["reached"]
            matched += block.get("matched", 0)
            for name in block.keys() - {"reached", "matched"}:
                by_draw.setdefault(name, []).append(block[name])
        null = {name: np.concatenate(arrays, axis=1) for name, arrays in by_draw.items()}
        if null["strongest"].shape[1] != self._permutations:
            raise ValueError(
                f"These blocks hold {null['strongest'].shape[1]} draws, not {self._permutations}."
            )
        arrangements = np.array([1 + how.draws for how in sampling])
        p = ((1 + reached) / arrangements[:, None, None]).max(axis=0)
        p[np.isnan(self._fits.strength) | (not self._permutations)] = np.nan
        if self._step_down:
            p_fwe = np.full(self._fits.shape, np.nan)
            steps = ((1 + matched) / arrangements[:, None]).max(axis=0)
            p_fwe.flat[self._weakest_first[::-1]] = np.maximum.accumulate(steps[::-1])
        else:
            p_fwe = p_against_sampled(self._fits.strength, null["strongest"].max(axis=2, initial=0), sampling)
        return Effects(
            self._design,
            self._permutations,
            **self._fits.estimates(),
            p=p,
            q=np.array([fdr(row) for row in p]).reshape(p.shape),
            p_fwe=np.maximum(p_fwe, p),
            strongest=null["strongest"],
            hooked={name: null[f"hooked{row}"] for row, name in enumerate(terms) if f"hooked{row}" in null},
            sampling=sampling,
            step_down=self._step_down,
            values=self._fits.features,
        )

    @cached_property
    def _weakest_first(self) -> np.ndarray:
        """The places, among terms x features, of the tests that were made."""
        strength = self._fits.strength
        return np.argsort(strength, axis=None, kind="stable")[: np.isfinite(strength).sum()]

    def _tests_beaten(self, group: FeatureGroup, r: np.ndarray) -> np.ndarray:
        """How many of the observed tests each drawn correlation equals or beats."""
        if group.freedom not in self._bars:
            observed = self._fits.strength.ravel()[self._weakest_first]
            self._bars[group.freedom] = group.correlation_at(observed) - TIE
        return np.searchsorted(self._bars[group.freedom], r, side="right")

    def _unit_residuals(self, term: Term, group: FeatureGroup) -> Iterator[np.ndarray]:
        """The group's residuals at length 1, in float32, some features at a time."""
        for _, _, residuals in self._fits.residuals(term, group.fit, group.features):
            yield (residuals / np.linalg.norm(residuals, axis=0)).astype(np.float32)

    def _kept_residuals(self, term: Term, group: FeatureGroup) -> np.ndarray | None:
        """All of `_unit_residuals`, if memory allows."""
        if group in self._kept:
            return self._kept[group]
        shape = len(group.fit.tested), len(group.features)
        if sum(array.size for array in self._kept.values()) + shape[0] * shape[1] > CACHED_VALUES:
            return None
        unit, start = np.empty(shape, np.float32), 0
        for piece in self._unit_residuals(term, group):
            unit[:, start : start + piece.shape[1]] = piece
            start += piece.shape[1]
        self._kept[group] = unit
        return unit


def _correlations(columns: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Draws x features, from orthonormal columns x draws x rows. With one column it has a sign."""
    r = columns[0] @ unit
    if len(columns) > 1:
        np.square(r, out=r)
        for column in columns[1:]:
            r += np.square(column @ unit)
        np.sqrt(r, out=r)
    return r


def _by_column(columns: np.ndarray) -> np.ndarray:
    """From draws x columns x rows to columns x draws x rows, in float32."""
    return np.ascontiguousarray(columns.swapaxes(0, 1), dtype=np.float32)


def _flipped(term: Term, group: FeatureGroup, signs: np.ndarray) -> Correlator:
    tested = _by_column(group.fit.as_variable(term.flipped(group.fit, signs), group.row_variances))
    return partial(_correlations, tested)


def _permuted(term: Term, group: FeatureGroup, orders: np.ndarray) -> Correlator:
    fit = group.fit
    if fit is not term.whole or len(fit.tested) > _FREEDMAN_LANE_ROWS:
        return partial(_correlations, _by_column(term.permuted(fit, orders)))
    tested, others = (_by_column(columns[orders].swapaxes(1, 2)) for columns in (fit.tested, fit.nuisance))

    def correlate(unit: np.ndarray) -> np.ndarray:
        r = _correlations(tested, unit)
        if len(others):
            r /= np.sqrt(np.maximum(1 - _correlations(others, unit) ** 2, 1e-6))
        return r

    return correlate
