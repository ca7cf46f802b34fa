"""Who is in the sample: criteria applied to runs in order, and the flow of participants through them."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.rule_words import rule_in_words
from fluxconn.core.rules import TRUE, UNKNOWN, Comparison, parse_rule, truth
from fluxconn.core.wording import count

QUALITY_MEASURES = ("mean_fd", "max_fd", "frames_kept", "seconds_kept", "regions_missing")
UNREADABLE = "could not be read"
"""The flow's name for the runs whose files are absent or have a fault."""
BY_CHOICE = "named in input.exclude"

Quality = Mapping[str, np.ndarray]
"""Some of QUALITY_MEASURES, each with a value for each run: NaN where the run has none."""

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Criterion:
    """A rule, with all that the participants table has to say on it. Only JSON values, one for each run.

    text: the rule as written; empty for an exclusion that no rule asked for.
    passes: the outcome, or None if that waits for the quality `measures` named here. Then `matches` has
        the truth of each comparison of categories, and `numbers` the participants' columns of the others.
    """

    name: str
    text: str = ""
    passes: list[bool] | None = None
    measures: list[str] = field(default_factory=list)
    numbers: dict[str, list[float | None]] = field(default_factory=dict)
    matches: dict[str, list[float]] = field(default_factory=dict)

    def take(self, rows: Sequence[int]) -> Self:
        return replace(
            self,
            passes=None if self.passes is None else [self.passes[row] for row in rows],
            numbers={name: [column[row] for row in rows] for name, column in self.numbers.items()},
            matches={name: [column[row] for row in rows] for name, column in self.matches.items()},
        )

    def widened(self, rows: Sequence[int], runs: int) -> Self:
        """For all runs, given the `rows` of its own among them. Earlier criteria must exclude the others."""
        positions = np.zeros(runs, dtype=int)
        positions[list(rows)] = np.arange(len(rows))
        return self.take(positions.tolist())

    def decided(self, quality: Quality) -> Self:
        """With its outcome, if `quality` has the measures that it waits for."""
        if self.passes is not None or not set(self.measures) <= set(quality):
            return self
        columns = {
            **quality,
            **{name: np.array(column, dtype=float) for name, column in self.numbers.items()},
        }

        def compare(comparison: Comparison) -> np.ndarray:
            if repr(comparison) in self.matches:
                return np.array(self.matches[repr(comparison)])
            return _compare_numbers(comparison, columns)

        passes = truth(parse_rule(self.text), compare) == TRUE
        return type(self)(self.name, self.text, passes.tolist())


def _compare_numbers(comparison: Comparison, columns: Quality) -> np.ndarray:
    left = columns[comparison.column]
    others = [columns[comparison.other_column]] if comparison.other_column else comparison.values
    if comparison.operator in _ORDERINGS:
        holds = _ORDERINGS[comparison.operator](left, others[0])
    else:
        equal = np.any([left == other for other in others], axis=0)
        holds = equal if comparison.operator == "==" else ~equal
    lacking = np.any([np.isnan(columns[name]) for name in comparison.columns], axis=0)
    return np.where(lacking, UNKNOWN, holds)


def passing(criteria: Sequence[Criterion], runs: int) -> np.ndarray:
    """For each run, whether it passes every criterion that is decided."""
    outcomes = [criterion.passes for criterion in criteria if criterion.passes is not None]
    return np.asarray(np.array([[True] * runs, *outcomes], dtype=bool).all(axis=0))


def first_failed(criteria: Sequence[Criterion], run: int) -> Criterion | None:
    return next((one for one in criteria if one.passes is not None and not one.passes[run]), None)


def sample_flow(criteria: Sequence[Criterion], subjects: Sequence[str]) -> pd.DataFrame:
    """A row for each decided rule, and for each other criterion that excludes a run. `subjects`: each run's.

    A participant remains as long as one of their runs does.
    """
    people = np.array(subjects, dtype=str)
    kept, rows = np.ones(len(people), dtype=bool), []
    for criterion in criteria:
        if criterion.passes is None:
            continue
        before, kept = kept, kept & np.array(criterion.passes, dtype=bool)
        remaining = len(set(people[kept]))
        excluded = len(set(people[before])) - remaining
        runs_excluded = int(before.sum() - kept.sum())
        if criterion.text or runs_excluded:
            rows.append((criterion.name, excluded, remaining, runs_excluded, int(kept.sum()), criterion.text))
    columns = ["rule", "excluded", "remaining", "runs_excluded", "runs_remaining", "condition"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[1:-1], int))


def flow_in_words(flow: pd.DataFrame) -> str:
    """For a methods section. Empty if the flow has no rows."""
    if flow.empty:
        return ""
    if not flow["excluded"].any() and flow["runs_excluded"].any() and flow["condition"].all():
        kept, left_out = int(flow["runs_remaining"].iloc[-1]), int(flow["runs_excluded"].sum())
        return (
            f"Of {count(kept + left_out, 'run')}, we kept the {kept:,} for which "
            f"{'; and '.join(map(rule_in_words, flow['condition']))}. No participant was lost by that."
        )
    steps = []
    for step in flow.to_dict("records"):
        lost = count(step["excluded"], "participant")
        if step["runs_excluded"] != step["excluded"]:
            runs = count(step["runs_excluded"], "run")
            lost = f"{runs}, and with them {lost}," if step["excluded"] else f"{runs} but no participant"
        if step["condition"]:
            words = rule_in_words(step["condition"])
            steps.append(f'{lost} by the criterion "{step["rule"]}" (which required that {words})')
        elif step["rule"] == BY_CHOICE:
            steps.append(f"{lost} by name")
        else:
            steps.append(f"{lost.removesuffix(',')} ({step['rule']})")
    first, last = flow.iloc[0], flow.iloc[-1]
    return (
        f"Of {count(int(first['excluded'] + first['remaining']), 'participant')}, we excluded "
        f"{', then '.join(steps)}. This left {last['remaining']:,}."
    )


@dataclass(frozen=True)
class SampleAccount:
    """How an analysis's sample came about, for Table 1 and the methods text.

    flow: through the analysis's own criteria, from the participants that its cohort kept.
    background: a row for each run, with such columns as age and sex, whether or not the model has them.
    """

    flow: pd.DataFrame | None = None
    background: pd.DataFrame | None = None
