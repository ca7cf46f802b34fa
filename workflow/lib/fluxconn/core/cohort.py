"""The runs, regions and covariates that one analysis works on. Private."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fluxconn.core.data import Run, RunId, Series
from fluxconn.core.sample import SampleAccount


class Reader(Protocol):
    """Where a cohort's numbers come from. Gives every region, usable or not."""

    def series(self, run: RunId, prepared: bool) -> Series: ...

    def matrix(self, run: RunId) -> np.ndarray: ...

    def events(self, run: RunId) -> pd.DataFrame | None: ...

    def displacement(self, run: RunId) -> np.ndarray | None: ...


class Cohort:
    """A method's view of its data.

    runs: in order of subject, session, task and run.
    regions: name, hemisphere, network, x, y, z. Regions that are missing or constant in any run
        are left out, so every series is finite and varies.
    run_covariates: a row for each run, with the columns of `Needs.covariates`. Numbers are
        floats and categories are text. Runs with a missing value are left out.
    sites: each run's, if the participants have a column such as `site`; else None. It goes with `blocks`,
        so a stage that ignores that setting has none.
    levels: for each column whose order the user stated, its labels in that order; the first is the reference.
        The column itself holds the labels, as text.
    has_series: false for ready-made matrices.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        regions: pd.DataFrame,
        usable: np.ndarray,
        run_covariates: pd.DataFrame,
        run_families: Sequence[str] | None,
        has_series: bool,
        reader: Reader | None,
        columns: pd.DataFrame | None = None,
        labels: Mapping[str, Sequence[str]] | None = None,
        sites: Sequence[str] | None = None,
        levels: Mapping[str, Sequence[str]] | None = None,
        sample: SampleAccount | None = None,
    ) -> None:
        self.runs = tuple(runs)
        self.regions = regions[usable].reset_index(drop=True)
        self.run_covariates = run_covariates.reset_index(drop=True)
        self.has_series = has_series
        self.sites = sites
        self.levels: Mapping[str, Sequence[str]] = dict(levels or {})
        self._sample = sample or SampleAccount()
        self._usable = usable
        self._run_families = run_families
        self._reader = reader
        # For a design: the columns of `adjust` too, and each run's block, family and kind of twin.
        self._columns = self.run_covariates if columns is None else columns
        self._labels = dict(labels or ({} if run_families is None else {"families": run_families}))

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, run in enumerate(self.runs):
            rows.setdefault(run.id.subject, []).append(row)
        return rows

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        return tuple(self._rows)

    def runs_of(self, subject: str) -> tuple[Run, ...]:
        return tuple(self.runs[row] for row in self._rows[subject])

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """A row for each subject, in the order of `subjects`, which are its index."""
        first = [rows[0] for rows in self._rows.values()]
        return self.run_covariates.iloc[first].set_axis(list(self.subjects))

    @cached_property
    def families(self) -> np.ndarray | None:
        """A whole number for each subject, equal within a family; None if no column was named."""
        if self._run_families is None:
            return None
        names = [self._run_families[rows[0]] for rows in self._rows.values()]
        return np.unique(names, return_inverse=True)[1]

    def series(self, run: Run, prepared: bool = True) -> Series:
        """Load a run, after the method's preparation unless `prepared` is false. Not z-scored."""
        series = self._source.series(run.id, prepared)
        return replace(series, values=np.ascontiguousarray(series.values[:, self._usable], dtype=float))

    def connectome(self, run: Run) -> np.ndarray:
        """Regions x regions: Pearson's r over the kept frames, or the ready-made matrix."""
        if self.has_series:
            return np.corrcoef(self.series(run).values, rowvar=False)
        matrix = self._source.matrix(run.id)
        return matrix.copy() if self._usable.all() else matrix[np.ix_(self._usable, self._usable)]

    def events(self, run: Run) -> pd.DataFrame | None:
        """Columns onset, duration (seconds from frame 0) and trial_type; None if the run has none."""
        return self._source.events(run.id)

    def displacement(self, run: Run) -> np.ndarray | None:
        """Framewise displacement in mm, by frame number; NaN in the first frame. None where it is unknown."""
        return self._source.displacement(run.id)

    def _with(self, columns: pd.DataFrame) -> "Cohort":
        """The same runs, with other values in the columns."""
        cohort = copy(self)
        cohort._columns, cohort.run_covariates = columns, columns[self.run_covariates.columns]
        cohort.__dict__.pop("covariates", None)
        return cohort

    def _take(self, rows: Sequence[int]) -> "Cohort":
        """Some of the runs, by position. The regions stay as they are."""

        def taken(values: Sequence[Any]) -> list[Any]:
            return [values[row] for row in rows]

        cohort = copy(self)
        for cached in ("_rows", "subjects", "covariates", "families"):
            cohort.__dict__.pop(cached, None)
        cohort.runs = tuple(taken(self.runs))
        cohort.run_covariates = self.run_covariates.iloc[list(rows)].reset_index(drop=True)
        cohort._columns = self._columns.iloc[list(rows)].reset_index(drop=True)
        cohort._labels = {name: taken(labels) for name, labels in self._labels.items()}
        cohort.sites = None if self.sites is None else taken(self.sites)
        cohort._run_families = None if self._run_families is None else taken(self._run_families)
        return cohort

    def _without(self, ignored: Sequence[str]) -> "Cohort":
        """Without the columns of the settings that a stage ignores."""
        cohort = copy(self)
        cohort._labels = {name: labels for name, labels in self._labels.items() if name not in ignored}
        kinds = {name: "covariates" if name in self.run_covariates else "adjust" for name in self._columns}
        cohort._columns = self._columns[[name for name, kind in kinds.items() if kind not in ignored]]
        dropped = set(self._columns) - set(cohort._columns)
        cohort.levels = {name: order for name, order in self.levels.items() if name not in dropped}
        if "covariates" in ignored:
            cohort.run_covariates = self.run_covariates[[]]
            cohort.covariates = self.covariates[[]]
        if "blocks" in ignored:
            cohort.sites = None
        if "families" in ignored:
            cohort.families = None
        return cohort

    @property
    def _source(self) -> Reader:
        if self._reader is None:
            raise RuntimeError("Data cannot be loaded in check() or stages(), which run before any job.")
        return self._reader
