"""Cohorts made from a real one, in which the truth is known."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort, Reader
from fluxconn.core.correlation import standardise
from fluxconn.core.data import RunId, Series, rows_of
from fluxconn.core.terms import columns_of
from fluxconn.stats.conditional import ConditionalPermutation
from fluxconn.stats.design import Design

_BLOCK_SECONDS = 60
"""A timed signal is on for this long, and then off: about the length of a usual window."""


class Relabelling:
    """Hands the tested columns to other runs, which makes the null true.

    Every other column stays with its series, so real effects of those remain. So does the tested columns'
    link with them, and with blocks and families.
    """

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self._moved = design, columns_of(design.covariates, design.table)
        self._within = next((design._term(term) for term in design.terms if design.within(term)), None)
        counts = np.bincount(design.person)
        self._people = ConditionalPermutation.of(design, self._moved, rng, counts)
        self._rows, self._starts = np.argsort(design.person, kind="stable"), np.cumsum(counts) - counts
        self._place = np.argsort(self._rows) - self._starts[design.person]

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """The new table, and for each run the one whose values it has taken."""
        order = self._people.draw(rng, 1)[0]
        sources = self._rows[self._starts[order[self.design.person]] + self._place]
        if self._within:
            sources = sources[self._within.orders(rng, 1)[0]]
        table = self.design.table
        return table.assign(**{name: table[name].to_numpy()[sources] for name in self._moved}), sources


def dose(design: Design) -> np.ndarray:
    """Each run's share of a planted effect of the first term, from 0 to 1."""
    column = design.columns(design.terms[:1])[:, 0]
    ranks = np.unique(column, return_inverse=True)[1]
    return ranks / max(ranks.max(), 1)


@dataclass(frozen=True)
class _Altered:
    source: Reader
    of_series: Callable[[RunId, Series], Series]
    of_matrix: Callable[[RunId, np.ndarray], np.ndarray]

    def series(self, run: RunId, prepared: bool) -> Series:
        return self.of_series(run, self.source.series(run, prepared))

    def matrix(self, run: RunId) -> np.ndarray:
        return self.of_matrix(run, self.source.matrix(run))

    def events(self, run: RunId) -> pd.DataFrame | None:
        return self.source.events(run)

    def displacement(self, run: RunId) -> np.ndarray | None:
        return self.source.displacement(run)


def _altered(
    cohort: Cohort,
    of_series: Callable[[RunId, Series], Series],
    of_matrix: Callable[[RunId, np.ndarray], np.ndarray] = lambda run, matrix: matrix,
) -> Cohort:
    altered = copy(cohort)
    altered._reader = _Altered(cohort._source, of_series, of_matrix)
    return altered


def with_gaps_of(cohort: Cohort, frames: list[np.ndarray], sources: np.ndarray) -> Cohort:
    """Each run also loses the frames that its source lacks. `frames` are those that each run has."""
    masks = {run.id: frames[source] for run, source in zip(cohort.runs, sources, strict=True)}
    altered = _altered(cohort, lambda run, series: rows_of(series, np.isin(series.frames, masks[run])))
    altered.runs = tuple(
        replace(
            run,
            frames=min(run.frames, cohort.runs[source].frames),
            kept=int(np.isin(present, masks[run.id]).sum()),
        )
        for run, present, source in zip(cohort.runs, frames, sources, strict=True)
    )
    return altered


def planted_regions(cohort: Cohort) -> int:
    """How many regions a planted signal joins."""
    return min(max(len(cohort.regions) // 10, 3), len(cohort.regions) - 1)


def with_shared_signal(
    cohort: Cohort, shares: np.ndarray | float, rng: np.random.Generator, timed: bool = False
) -> Cohort:
    """A few regions share a signal, which takes this share of their variance in each run.

    The signal is another region's series, backwards, so it has a real spectrum. If `timed`, it is the same
    in every run, and comes and goes each minute. Half of it is then each region's own: regions that held
    nothing but one signal would have no conditional network.
    """
    *chosen, lender = rng.permutation(np.flatnonzero(cohort._usable))[: planted_regions(cohort) + 1]
    share = dict(zip((run.id for run in cohort.runs), np.broadcast_to(shares, len(cohort.runs)), strict=True))
    first = cohort._source.series(cohort.runs[0].id, True).values[::-1, lender] if timed else None

    def of_series(run: RunId, series: Series) -> Series:
        signal = series.values[::-1, [lender]]
        weight = np.full((len(series.frames), 1), share[run])
        if first is not None:
            shifts = len(first) * np.arange(len(chosen) + 1) // (len(chosen) + 1)
            shifted = first[(series.frames[:, None] + shifts) % len(first)]
            signal = shifted[:, :1] + shifted[:, 1:]
            weight[(series.frames * np.nan_to_num(series.tr, nan=2) // _BLOCK_SECONDS) % 2 == 1] = 0
        values = series.values.astype(float)
        original = values[:, chosen]
        mixed = np.sqrt(1 - weight) * standardise(original) + np.sqrt(weight) * standardise(signal)
        values[:, chosen] = original.mean(axis=0) + mixed * original.std(axis=0)
        return replace(series, values=values)

    def of_matrix(run: RunId, matrix: np.ndarray) -> np.ndarray:
        added = np.zeros(len(matrix))
        added[chosen] = share[run]
        return matrix * np.sqrt(np.outer(1 - added, 1 - added)) + np.sqrt(np.outer(added, added))

    return _altered(cohort, of_series, of_matrix)


def stationary(cohort: Cohort, rng: np.random.Generator) -> Cohort:
    """Each run with its spectra, static network and gaps, but no change and no tie to another run."""
    seeds = {run.id: rng.integers(2**63) for run in cohort.runs}

    def of_series(run: RunId, series: Series) -> Series:
        axis = np.arange(series.frames[0], series.frames[-1] + 1)
        filled = np.column_stack([np.interp(axis, series.frames, column) for column in series.values.T])
        spectrum = np.fft.rfft(filled, axis=0)
        spectrum[1:] *= np.exp(2j * np.pi * np.random.default_rng(seeds[run]).random((len(spectrum) - 1, 1)))
        return replace(series, values=np.fft.irfft(spectrum, len(axis), axis=0)[series.frames - axis[0]])

    return _altered(cohort, of_series)
