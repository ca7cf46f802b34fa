"""Turns the rules of `include` into criteria, by looking up the columns that they name."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import Levels, level_key
from fluxconn.core.rules import UNKNOWN, Comparison, comparisons, parse_rule
from fluxconn.core.sample import QUALITY_MEASURES, Criterion, Quality, passing
from fluxconn.core.wording import listing, suggestion

_WHY_UNKNOWN = {
    "mean_fd": "no motion is known. Give the runs' confounds, or a participants' column called mean_fd",
    "max_fd": "no motion is known. Give the runs' confounds, or a participants' column called max_fd",
    "frames_kept": "ready-made matrices have no frames",
    "seconds_kept": "it needs time series and their TR",
}


@dataclass(frozen=True)
class RunValues:
    """What rules can know of some runs before they are read.

    known: the participants' columns, which win over a run's own labels and quality measures.
    lookup: from runs, a column's name, and whether it holds labels, to each run's value.
    every_cell: a column's cells in the whole cohort and table, rows with no run included.
    """

    runs: Sequence[RunId]
    known: Container[str]
    lookup: Callable[[Sequence[RunId], str, bool], Sequence[Any]]
    every_cell: Callable[[str], Iterable[Any]]
    levels: Levels

    def take(self, rows: Sequence[int]) -> Self:
        return replace(self, runs=[self.runs[row] for row in rows])

    def column(self, name: str, as_labels: bool) -> Sequence[Any]:
        """A column of the participants."""
        return self.lookup(self.runs, name, as_labels)

    def is_measure(self, name: str) -> bool:
        return name in QUALITY_MEASURES and name not in self.known

    def raw(self, name: str, as_labels: bool) -> list[Any]:
        if name in ENTITIES and name not in self.known:
            return [getattr(run, name) or None for run in self.runs]
        return [None if pd.isna(value) else value for value in self.column(name, as_labels)]

    def numbers(self, name: str) -> list[float | None]:
        values = self.raw(name, False)
        try:
            return [None if value is None else float(value) for value in values]
        except ValueError:
            categories = listing(sorted({str(value) for value in values if value is not None}), 5)
            raise InputError(f'"{name}" holds categories ({categories}). Use ==, != or `in`.') from None

    def labels(self, name: str) -> list[str | None]:
        return self.levels.labelled(name, self.raw(name, True))

    def categories(self, name: str) -> list[str]:
        """Every label that the column has, in a run or elsewhere in its table."""
        cells = self.every_cell(name)
        elsewhere = self.levels.labelled(name, (cell for cell in cells if not pd.isna(cell) and cell != ""))
        return sorted({label for label in (*self.labels(name), *elsewhere) if label is not None})


def bind_rules(rules: Mapping[str, str], values: RunValues) -> list[Criterion]:
    """A criterion for each rule. It is decided already, unless it names a quality measure."""
    problems, criteria = Problems(), []
    for name, text in rules.items():
        with problems.about(f"include.{name}"):
            criteria.append(_criterion(name, text, values))
    problems.raise_errors()
    return criteria


def _criterion(name: str, text: str, values: RunValues) -> Criterion:
    measures, numbers, matches = [], {}, {}
    for comparison in comparisons(parse_rule(text)):
        _require_columns(comparison, values)
        if _is_of_numbers(comparison, values):
            for column in comparison.columns:
                if values.is_measure(column):
                    measures.append(column)
                else:
                    numbers[column] = values.numbers(column)
        else:
            matches[repr(comparison)] = _match_categories(comparison, values)
    return Criterion(name, text, None, sorted(set(measures)), numbers, matches).decided({})


def _require_columns(comparison: Comparison, values: RunValues) -> None:
    for column in comparison.columns:
        if column in values.known or column in ENTITIES or values.is_measure(column):
            continue
        try:
            values.column(column, True)
        except InputError as error:
            hint = f"A rule may also use {listing(QUALITY_MEASURES)}."
            if column == comparison.other_column:
                hint = f'If it is a value, put it in quotation marks: "{column}".'
            raise InputError(f"{error} {hint}") from None


def _is_of_numbers(comparison: Comparison, values: RunValues) -> bool:
    texts = [value for value in comparison.values if isinstance(value, str)]
    if comparison.operator not in ("==", "!=") or any(map(values.is_measure, comparison.columns)):
        if texts:
            raise InputError(f'"{comparison.column}" is compared as a number, and "{texts[0]}" is text.')
        return True
    if texts or any(column in values.levels for column in comparison.columns):
        return False
    with suppress(InputError):
        return all(values.numbers(column) is not None for column in comparison.columns)
    return False


def _match_categories(comparison: Comparison, values: RunValues) -> list[float]:
    column = comparison.column
    if comparison.other_column:
        others = values.labels(comparison.other_column)
        wanted = [None if other is None else {level_key(other, column)} for other in others]
    else:
        labels = [values.levels.label(column, value) for value in comparison.values]
        _require_categories(column, labels, values)
        wanted = [{level_key(label, column) for label in labels}] * len(values.runs)
    truths = []
    for label, keys in zip(values.labels(column), wanted, strict=True):
        if label is None or keys is None:
            truths.append(UNKNOWN)
        else:
            truths.append(float((level_key(label, column) in keys) == (comparison.operator == "==")))
    return truths


def _require_categories(column: str, labels: Sequence[str], values: RunValues) -> None:
    categories = values.categories(column)
    stated = values.levels.order(column) if column in values.levels else []
    keys = {level_key(category, column) for category in (*categories, *stated)}
    for label in labels:
        if level_key(label, column) not in keys:
            raise InputError(
                f'"{column}" has no level "{label}".{suggestion(label, categories)} '
                f"Its levels: {listing(categories) or 'none'}."
            )


def check_levels(columns: Iterable[str], values: RunValues) -> None:
    """Each column must exist. A level that no one has, beside a value that has no level, is a slip."""
    problems = Problems()
    for column in columns:
        if column == "condition" and column not in values.known:
            continue  # Its labels are in the runs' events.
        with problems.about(f"levels.{column}"):
            categories = values.categories(column)
            absent = [level for level in values.levels.order(column) if level not in categories]
            unlisted = values.levels.unlisted(column, values.labels(column))
            if absent and (unlisted or not categories):
                raise InputError(
                    f'no one has the level "{absent[0]}".{suggestion(absent[0], unlisted)} '
                    f"The values that have no level: {listing(unlisted) or 'none'}."
                )
    problems.raise_errors()


def decide(criteria: Sequence[Criterion], quality: Quality, runs: int) -> list[Criterion]:
    """The criteria, decided as far as `quality` allows. A rule that leaves no run is an error."""
    decided: list[Criterion] = []
    for criterion in criteria:
        for measure in criterion.measures:
            if runs and measure in quality and np.isnan(quality[measure]).all():
                why = _WHY_UNKNOWN.get(measure, "no run could be read")
                raise InputError(f"include.{criterion.name}: no run has a value for {measure}: {why}.")
        any_left = passing(decided, runs).any()
        decided.append(criterion.decided(quality))
        if any_left and criterion.text and not passing(decided, runs).any():
            raise InputError(f"include.{criterion.name}: leaves no run. It requires {criterion.text}.")
    return decided
