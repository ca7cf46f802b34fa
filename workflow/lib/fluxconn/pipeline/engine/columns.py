"""The columns that a method asks for: from the participants, or from the runs themselves."""

import re
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort, Reader
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.groups import columns_of
from fluxconn.core.levels import Levels, level_key
from fluxconn.core.wording import count, listing
from fluxconn.plugin import Needs

NAMING = ("task", "session", "run")
MEASURED = ("mean_fd", "frames_kept")
"""Known for certain only once the runs are cleaned."""
_SITE = re.compile(r"(.*[ _.])?(site|scanner|cent(er|re))([ _.]?(id|code|no|num|number))?", re.IGNORECASE)
_SITE_COLUMNS = ("site", "Site", "SITE", "site_id", "SITE_ID", "scanner", "center", "centre", "input")

Lookup = Callable[[str, bool], Sequence[Any]]
"""From a column's name, and whether it holds labels, to each run's value. A missing one is None."""


@dataclass(frozen=True)
class Columns:
    """Only JSON values. Each list has an entry for each run.

    values: the columns of `covariates` and `adjust`. covariates: the names of the former.
    labels: the values of `blocks`, `families` and `twins`, under those names.
    measured: the names among `values` that come from cleaning.
    sites: from the participants, whether or not a setting names them.
    levels: the stated order of labels, for those of these columns that have one, and for `task` and the like.
    """

    values: dict[str, list[Any]] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    labels: dict[str, list[Any]] = field(default_factory=dict)
    measured: list[str] = field(default_factory=list)
    sites: list[str] | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)

    def take(self, rows: Sequence[int]) -> "Columns":
        def some(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
            return {name: [column[row] for row in rows] for name, column in columns.items()}

        sites = self.sites and [self.sites[row] for row in rows]
        return replace(self, values=some(self.values), labels=some(self.labels), sites=sites)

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
            "levels": {name: order for name, order in self.levels.items() if name not in self.values},
        }

    def with_measured(self, runs: Sequence[Run]) -> "Columns":
        """With the values that cleaning gave these runs."""
        found = {"frames_kept": [float(run.kept) for run in runs], "mean_fd": [run.mean_fd for run in runs]}
        if "mean_fd" in self.measured and (lacking := [run.id for run in runs if np.isnan(run.mean_fd)]):
            raise InputError(
                f"mean_fd: no motion is known for {listing(lacking, 4)}. Give the runs' confounds, or put a "
                "column mean_fd in the participants table."
            )
        return replace(self, values=self.values | {name: found[name] for name in self.measured})

    def cohort(
        self,
        runs: Sequence[Run],
        regions: pd.DataFrame,
        usable: np.ndarray,
        series: bool,
        reader: Reader | None,
    ) -> Cohort:
        table = pd.DataFrame(self.values, index=range(len(runs)))
        covariates, families = table[self.covariates], self.labels.get("families")
        levels = {
            name: [label for label in order if name not in self.values or label in self.values[name]]
            for name, order in self.levels.items()
        }
        return Cohort(
            runs,
            regions,
            usable,
            covariates,
            families,
            series,
            reader,
            table,
            self.labels,
            self.sites,
            levels,
        )


def gather(
    needs: Needs, runs: Sequence[Run], known: Container[str], lookup: Lookup, levels: Levels | None = None
) -> tuple[Columns, list[int], list[str]]:
    """The columns of the runs that have them all, those runs' positions, and a sentence on who lacks each.

    known: the participants' columns, which win over those of the runs.
    Until `with_measured`, a measured column holds arbitrary numbers that pass every check of a design.
    """
    problems, measured = Problems(), []
    levels = levels or Levels()

    def column(name: str, as_labels: bool) -> list[Any]:
        if name in levels:
            return levels.labelled(name, unlabelled(name, True))
        return unlabelled(name, as_labels)

    def unlabelled(name: str, as_labels: bool) -> list[Any]:
        if name in known or name not in NAMING + MEASURED:
            return [None if pd.isna(value) else value for value in lookup(name, as_labels)]
        if name in NAMING:
            if not any(found := [getattr(run.id, name) or None for run in runs]):
                raise InputError(f'"{name}" is no column of the participants, and no run has a {name} label.')
            return found
        if as_labels:
            raise InputError(f'"{name}" is a measurement, and cannot group the runs. List it under `adjust`.')
        measured.append(name)
        return list(np.random.default_rng(len(measured)).random(len(runs)))

    values, labels, required = {}, {}, {}
    for setting in ("covariates", "adjust"):
        for name in columns_of(getattr(needs, setting), known):
            with problems.about(setting):
                if name not in values:
                    values[name] = required[name] = column(name, False)
    for setting in ("blocks", "families", "twins"):
        with problems.about(setting):
            if name := getattr(needs, setting):
                found = column(name, True)
                labels[setting] = [str(label or "") for label in found]
                required |= {} if setting == "twins" else {name: found}
    problems.raise_errors()

    complete, warnings, sites = np.ones(len(runs), dtype=bool), [], None
    for name, found in values.items():
        codes = set(found) - {None}
        whole = all(isinstance(code, float) and code % 1 == 0 for code in codes)
        if _SITE.fullmatch(name) and len(codes) > 2 and whole:
            values[name] = [None if code is None else f"{code:.0f}" for code in found]
            warnings.append(
                f'"{name}" holds whole numbers that look like codes, so they are taken as {len(codes)} '
                "categories. List it under input.participants.categorical to say so, or rename it."
            )
    if site := next((name for name in _SITE_COLUMNS if name in known), None):
        with suppress(InputError):
            sites = [label or "" for label in column(site, True)]
    for name, found in required.items():
        complete &= (present := np.array([value is not None for value in found], dtype=bool))
        if lacking := dict.fromkeys(runs[row].id.subject for row in np.flatnonzero(~present).tolist()):
            warnings.append(
                f"Left out {count(len(lacking), 'subject')} with no value for {name}: {listing(lacking, 50)}."
            )
    if len(runs) and not complete.any():
        raise InputError("covariates: no subject has all of them. " + " ".join(warnings))
    rows = np.flatnonzero(complete).tolist()
    orders = {name: levels.order(name) for name in (*required, *NAMING, "condition") if name in levels}
    columns = Columns(values, columns_of(needs.covariates, known), labels, measured, sites, orders).take(rows)
    for name, found in required.items():
        if name in levels:
            with problems.about("levels"):
                levels.require_listed(name, [found[row] for row in rows])
    problems.raise_errors()
    for name in columns.covariates:
        if name in known and name not in levels:
            warnings += _unlabelled_codes(name, columns.values[name])
    return columns, rows, warnings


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
