"""Measures of states by group and by condition, with a point for each person. Private."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Canvas

from fluxconn.core.cohort import Cohort
from fluxconn.core.result import Figure
from fluxconn.core.wording import column_label
from fluxconn.figures import plots
from fluxconn.figures.people import each_person_in_cells, in_order, is_continuous

# As many as there are colours that can be told apart.
_MOST_LEVELS = len(plots.COLOURS)
_MOST_FACTORS = 3
_MOST_CELLS = 6
# The points that fit side by side in one row, as transitions times levels.
_MOST_COLUMNS = 32


def group_figures(runs: pd.DataFrame, conditions: pd.DataFrame | None, cohort: Cohort) -> Iterator[Figure]:
    """A figure for each factor that was tested, or else for the task or session; and one for the conditions.

    Two factors with few levels also get a figure of their cells, which comes first.
    runs, conditions: the tables `run_measures` and `condition_measures`.
    """
    timed = not np.isnan(cohort.runs[0].tr)
    factors = {str(name): column for name, column in cohort.run_covariates.items() if _is_factor(column)}
    factors = factors or {name: runs[name] for name in ("task", "session") if _is_factor(runs[name])}
    factors = {
        name: in_order(factors[name], cohort.levels.get(name)) for name in list(factors)[:_MOST_FACTORS]
    }
    if len(factors) == 2 and (cells := _cells(*factors.values())).nunique() <= _MOST_CELLS:
        yield _measures_by(runs, cells, " and ".join(factors), timed)
    for name, column in factors.items():
        yield _measures_by(runs, column, name, timed)
    if conditions is not None and "condition" not in factors and _is_factor(conditions["trial_type"]):
        trial_types = in_order(conditions["trial_type"], cohort.levels.get("condition"))
        yield _measures_by(conditions, trial_types, "condition", timed)


def _cells(first: pd.Series, second: pd.Series) -> pd.Series:
    """The combinations of two factors' levels, in order."""
    pairs = pd.MultiIndex.from_arrays([first, second])
    present = pairs.unique().sort_values()
    names = [f"{one}, {other}" for one, other in present]
    return pd.Series(pd.Categorical.from_codes(present.get_indexer(pairs), pd.Index(names), ordered=True))


def _is_factor(column: pd.Series) -> bool:
    return not is_continuous(column) and 1 < column.nunique() <= _MOST_LEVELS


def _measures_by(table: pd.DataFrame, levels: pd.Series, name: str, timed: bool) -> Figure:
    transitions = table.filter(regex="^transition_").mean().sort_values(ascending=False, kind="stable")
    commonest = set(transitions.index[: _MOST_COLUMNS // levels.nunique()])
    rows = [
        (table.filter(regex="^occupancy_"), "Share of time", "State"),
        (table.filter(regex="^dwell_"), f"Mean visit ({'s' if timed else 'frames'})", "State"),
    ]
    if commonest:
        rows.append(
            (table[[column for column in table if column in commonest]], "Probability per step", "Transition")
        )
    canvas = Canvas(figsize=(7.2, 1.7 * len(rows)), layout="constrained")
    for row, (measures, label, across) in enumerate(rows):
        ticks = ["\N{RIGHTWARDS ARROW}".join(column.split("_")[1:]) for column in measures]
        each_person_in_cells(
            canvas.add_subplot(len(rows), 1, row + 1),
            measures.to_numpy().ravel(),
            pd.Categorical(np.tile(ticks, len(table)), ticks),
            levels.repeat(len(ticks)),
            (label, across, column_label(name) if row == 0 else ""),
            table["subject"].repeat(len(ticks)),
        )
    drawn = "Occupancy and dwell time"
    if commonest:
        which = "transitions" if len(commonest) == len(transitions) else "the commonest transitions"
        drawn = f"Occupancy, dwell time and {which}"
    caption = (
        f"{drawn}, by {name}. A point is a person, lines join a person's points, and a bar marks the mean. A "
        "person who was never in a state has no dwell time there."
    )
    numbers = pd.concat(
        [table["subject"], levels.rename("level"), *(measures for measures, *_ in rows)], axis=1
    )
    return Figure(f"state_measures_by_{re.sub('[^A-Za-z0-9]+', '_', name)}", canvas, caption, numbers)
