"""The columns that a method asks for: from the participants, or from the runs themselves."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort, Reader
from fluxconn.core.conditions import CONDITION
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import Levels, level_key
from fluxconn.core.method import Needs
from fluxconn.core.sample import Criterion, SampleAccount, passing
from fluxconn.core.terms import columns_of
from fluxconn.core.wording import count, listing

NAMING = ("task", "session", "run")
MEASURED = ("mean_fd", "frames_kept")
"""Known for certain only once the runs are cleaned."""
_SITE = re.compile(r"(.*[ _.])?(site|scanner|cent(er|re))([ _.]?(id|code|no|num|number))?", re.IGNORECASE)
_SITE_COLUMNS = ("site", "Site", "SITE", "site_id", "SITE_ID", "scanner", "center", "centre", "input")
# Readers expect these in Table 1, whether or not the model has them.
_BACKGROUND_COLUMNS = ("age", "sex", "gender")
_SHOWN_IDS = 5

Lookup = Callable[[str, bool], Sequence[Any]]
"""From a column's name, and whether it holds labels, to each run's value. A missing one is None."""


@dataclass(frozen=True)
class Columns:
    """Only JSON values. Each list has an entry for each run.

    values: the columns of `covariates` and `adjust`. covariates: the names of the former.
    labels: the values of `blocks`, `families` and `twins`, under those names.
    measured: the names among `values` that come from cleaning.
    sites, motion: the participants' columns of sites and of mean FD, whether or not a setting names them.
    levels: the stated order of labels, for those of these columns that have one, and for `task` and the like.
    background: further columns for Table 1, which may have missing values.
    """

    values: dict[str, list[Any]] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    labels: dict[str, list[Any]] = field(default_factory=dict)
    measured: list[str] = field(default_factory=list)
    sites: list[str] | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)
    motion: list[float | None] | None = None
    background: dict[str, list[Any]] = field(default_factory=dict)

    def take(self, rows: Sequence[int]) -> "Columns":
        def at_rows(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
            return {name: [column[row] for row in rows] for name, column in columns.items()}

        return replace(
            self,
            values=at_rows(self.values),
            labels=at_rows(self.labels),
            background=at_rows(self.background),
            sites=self.sites and [self.sites[row] for row in rows],
            motion=self.motion and [self.motion[row] for row in rows],
        )

    def by_setting(self) -> dict[str, Any]:
        """What each setting brings, for the keys of the jobs that read it."""
        known = [
            (name, None if name in self.measured else column, self.levels.get(name))
            for name, column in self.values.items()
        ]
        return {
            "covariates": [item for item in known if item[0] in self.covariates],
            "adjust": [item for item in known if item[0] not in self.covariates],
            **self.labels,
            "blocks": [self.labels.get("blocks"), self.sites],
            "levels": {name: self.levels.get(name) for name in (*NAMING, "condition")},
            "mean_fd": self.motion,
        }

    def with_measured(self, runs: Sequence[Run]) -> "Columns":
        """With the values that cleaning gave these runs."""
        measures = {
            "frames_kept": [float(run.kept) for run in runs],
            "mean_fd": [run.mean_fd for run in runs],
        }
        lacking = [run.id for run in runs if np.isnan(run.mean_fd)]
        if "mean_fd" in self.measured and lacking:
            raise InputError(
                f"mean_fd: no motion is known for {listing(lacking, 4)}. Give the runs' confounds, or put a "
                "column mean_fd in the participants table."
            )
        return replace(self, values=self.values | {name: measures[name] for name in self.measured})

    def cohort(
        self,
        runs: Sequence[Run],
        regions: pd.DataFrame,
        usable: np.ndarray,
        series: bool,
        reader: Reader | None,
        flow: pd.DataFrame | None = None,
    ) -> Cohort:
        """`usable` flags the regions to analyse. `flow`: that of the participants, as `sample_flow` gives."""
        table = pd.DataFrame(self.values, index=range(len(runs)))
        if self.motion is not None:
            motion = np.array(self.motion, dtype=float).tolist()
            runs = [replace(run, mean_fd=mean_fd) for run, mean_fd in zip(runs, motion, strict=True)]
        levels = {
            name: [label for label in order if name not in self.values or label in self.values[name]]
            for name, order in self.levels.items()
        }
        return Cohort(
            runs,
            regions,
            usable,
            table[self.covariates],
            self.labels.get("families"),
            series,
            reader,
            columns=table,
            labels=self.labels,
            sites=self.sites,
            levels=levels,
            sample=SampleAccount(flow, pd.DataFrame(self.background, index=table.index)),
        )


class Gathered(NamedTuple):
    """columns: those of the runs that have every value. rows: those runs' positions.

    completeness: for each column that some run lacks, which runs have it.
    """

    columns: Columns
    rows: list[int]
    warnings: list[str]
    completeness: list[Criterion]


@dataclass
class _ColumnReader:
    """`measured` collects the columns for which it gave stand-ins."""

    runs: Sequence[Run]
    known: Container[str]
    lookup: Lookup
    levels: Levels
    measured: list[str] = field(default_factory=list)

    def read(self, name: str, as_labels: bool) -> list[Any]:
        if name in self.levels:
            return self.levels.labelled(name, self._unlabelled(name, True))
        return self._unlabelled(name, as_labels)

    def if_readable(self, name: str, as_labels: bool) -> list[Any] | None:
        """A participants' column that no setting names, so that a fault in it stops nothing."""
        with suppress(InputError):
            if name in self.known:
                return self.read(name, as_labels)
        return None

    def _unlabelled(self, name: str, as_labels: bool) -> list[Any]:
        if name == CONDITION and name not in self.known:
            raise InputError(
                '"condition" is no column of the participants. To compare the conditions of a task, name '
                "them in `conditions`, which group_test, predict, reliability and distance_regression take."
            )
        if name in self.known or name not in NAMING + MEASURED:
            return [None if pd.isna(value) else value for value in self.lookup(name, as_labels)]
        if name in NAMING:
            labels = [getattr(run.id, name) or None for run in self.runs]
            if not any(labels):
                raise InputError(f'"{name}" is no column of the participants, and no run has a {name} label.')
            return labels
        if as_labels:
            raise InputError(f'"{name}" is a measurement, and cannot group the runs. List it under `adjust`.')
        self.measured.append(name)
        return list(np.random.default_rng(len(self.measured)).random(len(self.runs)))


def gather(
    needs: Needs,
    runs: Sequence[Run],
    known: Container[str],
    lookup: Lookup,
    levels: Levels | None = None,
    expected: np.ndarray | None = None,
) -> Gathered:
    """Look up the columns that `needs` names, and leave out the runs that lack a value.

    known: the participants' columns, which win over those of the runs.
    expected: flags the runs that the rules on quality are expected to keep. Warnings are of those alone.
    Until `with_measured`, a measured column holds arbitrary numbers that pass every check of a design.
    """
    levels = levels or Levels()
    expected = np.ones(len(runs), dtype=bool) if expected is None else expected
    reader = _ColumnReader(runs, known, lookup, levels)
    values, labels, required = _read_needed(needs, reader)
    warnings = []
    for name in values:
        if _holds_site_codes(name, values[name]):
            values[name] = [None if code is None else f"{code:.0f}" for code in values[name]]
            warnings.append(
                f'"{name}" holds whole numbers that look like codes, so they are taken as '
                f"{len(set(values[name]) - {None})} categories. List it under input.participants.categorical "
                "to say so, or rename it."
            )
    completeness = [
        Criterion(f"no value for {name}", passes=[value is not None for value in column])
        for name, column in required.items()
        if None in column
    ]
    complete = passing(completeness, len(runs))
    warnings += _who_lacks(required, runs, expected)
    if len(runs) and not (complete & expected).any():
        raise InputError("covariates: no subject has all of them. " + " ".join(warnings))
    covariates = columns_of(needs.covariates, known)
    for name in covariates:
        warnings += _lost_levels(name, required, runs, expected, complete)

    analysed = np.flatnonzero(complete & expected).tolist()
    problems = Problems()
    for name, column in required.items():
        analysed_values = [column[row] for row in analysed]
        if name in levels:
            with problems.about("levels"):
                levels.require_listed(name, analysed_values)
        elif name in covariates and name in known:
            warnings += _unlabelled_codes(name, analysed_values)
    problems.raise_errors()

    site_column = next((name for name in _SITE_COLUMNS if name in known), "site")
    sites = reader.if_readable(site_column, True)
    background = _background(reader, values) if covariates else {}
    ordered = (*required, *background, site_column, *NAMING, "condition")
    columns = Columns(
        values,
        covariates,
        labels,
        reader.measured,
        sites and [label or "" for label in sites],
        {name: levels.order(name) for name in ordered if name in levels},
        tabled_motion(known, lookup),
        background,
    )
    rows = np.flatnonzero(complete).tolist()
    return Gathered(columns.take(rows), rows, warnings, completeness)


def tabled_motion(known: Container[str], lookup: Lookup) -> list[float | None] | None:
    """Each run's mean framewise displacement, if the participants have a column of numbers `mean_fd`."""
    with suppress(InputError):
        if "mean_fd" in known:
            column = [None if pd.isna(value) else value for value in lookup("mean_fd", False)]
            return None if any(isinstance(value, str) for value in column) else column
    return None


def _read_needed(
    needs: Needs, reader: _ColumnReader
) -> tuple[dict[str, list[Any]], dict[str, list[Any]], dict[str, list[Any]]]:
    """`Columns.values`, `Columns.labels`, and by name every column in which a run must have a value."""
    problems = Problems()
    values: dict[str, list[Any]] = {}
    for setting in ("covariates", "adjust"):
        for name in columns_of(getattr(needs, setting), reader.known):
            with problems.about(setting):
                if name not in values:
                    values[name] = reader.read(name, False)
    labels, required = {}, dict(values)
    for setting in ("blocks", "families", "twins"):
        with problems.about(setting):
            if name := getattr(needs, setting):
                column = reader.read(name, True)
                labels[setting] = [str(label or "") for label in column]
                if setting != "twins":
                    required[name] = column
    problems.raise_errors()
    return values, labels, required


def _background(reader: _ColumnReader, values: dict[str, list[Any]]) -> dict[str, list[Any]]:
    in_model = {name.casefold() for name in values}
    columns = {name: reader.if_readable(name, False) for name in _BACKGROUND_COLUMNS if name not in in_model}
    return {name: column for name, column in columns.items() if column is not None}


def _holds_site_codes(name: str, column: Sequence[Any]) -> bool:
    codes = set(column) - {None}
    whole = all(isinstance(code, float) and code % 1 == 0 for code in codes)
    return bool(_SITE.fullmatch(name)) and len(codes) > 2 and whole


def _who_lacks(required: dict[str, list[Any]], runs: Sequence[Run], expected: np.ndarray) -> Iterator[str]:
    for name, column in required.items():
        rows = [row for row, value in enumerate(column) if value is None and expected[row]]
        lacking = dict.fromkeys(runs[row].id.subject for row in rows)
        if lacking:
            named = f": {listing(lacking)}" if len(lacking) <= _SHOWN_IDS else ""
            yield f"Left out {count(len(lacking), 'subject')} with no value for {name}{named}."


def _lost_levels(
    name: str, required: dict[str, list[Any]], runs: Sequence[Run], expected: np.ndarray, complete: np.ndarray
) -> list[str]:
    """A sentence for each group that missing values remove whole. It is an error if one group is left."""
    column = required[name]
    before = {column[row] for row in np.flatnonzero(expected).tolist()} - {None}
    after = {column[row] for row in np.flatnonzero(expected & complete).tolist()}
    if len(before) > 2 and not all(isinstance(value, str) for value in before):
        return []
    sentences = []
    for level in sorted(before - after):
        rows = [row for row, value in enumerate(column) if value == level and expected[row]]
        causes = [other for other, values in required.items() if any(values[row] is None for row in rows)]
        people = count(len({runs[row].id.subject for row in rows}), "subject")
        label = level if isinstance(level, str) else f"{level:g}"
        sentences.append(
            f"All {people} whose {name} is {label} were left out for having no value for "
            f"{' or '.join(causes)}."
        )
    if sentences and len(after) < 2:
        raise InputError(
            f'covariates: "{name}" cannot be tested. {" ".join(sentences)} Take that column out of the '
            "model, or give those subjects a value, such as 0, if one has a meaning for them."
        )
    return sentences


def _unlabelled_codes(name: str, values: Sequence[Any]) -> list[str]:
    """A sentence if a tested column has just two whole numbers, whose meaning no result could state."""
    codes = {level_key(value) for value in values}
    if len(codes) != 2 or not all(re.fullmatch(r"-?\d+", code) for code in codes):
        return []
    low, high = sorted(codes, key=int)
    return [
        f'"{name}" holds only the codes {low} and {high}, so results cannot name the groups. Label them, '
        f"with the reference first: levels: {{{name}: {{{low}: NAME, {high}: NAME}}}}."
    ]
