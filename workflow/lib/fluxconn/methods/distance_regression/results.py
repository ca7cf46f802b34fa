"""The tables, arrays and typed test of distance_regression."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxconn.core.data import run_table
from fluxconn.core.finding import Finding
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count
from fluxconn.methods.distance_regression import text
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.fitting import COLUMNS
from fluxconn.methods.distance_regression.permuting import sizes
from fluxconn.methods.distance_regression.settings import DistanceSettings
from fluxconn.plugin import Arrays, Cohort, Result, Table
from fluxconn.solvers.pair_blocks import PairMatrix, row_blocks
from fluxconn.stats.design import Design
from fluxconn.stats.distance import p_from_draws

MOST_STORED_SCANS = 5000
"""Of a task, in the distance matrices that are saved. At this size each takes 100 MB."""


def stored_scans(task: TaskDesign) -> slice:
    """All of the task's scans, or an even sample of too many."""
    return slice(None, None, ceil(len(task.rows) / MOST_STORED_SCANS))


def for_storage(matrices: Sequence[PairMatrix], tasks: Sequence[TaskDesign]) -> Arrays:
    """Each task's distances in single precision, and cut to its `stored_scans`."""
    reduced = {}
    for position, (matrix, task) in enumerate(zip(matrices, tasks, strict=True)):
        scans = stored_scans(task)
        size = ceil(len(matrix) / scans.step)
        sample = reduced[f"task{position}"] = np.empty((size, size), dtype=np.float32)
        for rows in row_blocks(size, len(matrix)):
            sample[rows] = matrix[rows.start * scans.step : rows.stop * scans.step : scans.step][:, scans]
    return reduced


class Draws(NamedTuple):
    """One model's t or pseudo-F. observed: metrics x tasks x covariates. null: nulls x draws x the same."""

    observed: np.ndarray
    null: np.ndarray


def result(
    cohort: Cohort,
    settings: DistanceSettings,
    design: Design,
    tasks: Sequence[TaskDesign],
    stored: Mapping[str, Arrays],
    draws: Mapping[str, Draws],
) -> Result:
    """stored: each metric's distances and fit. draws: by model; empty if there were no permutations."""
    outcome = Result()
    _add_distances(outcome, cohort, tasks, stored)
    if settings.covariates:
        _add_effects(outcome, settings, tasks, stored, draws)
        outcome.warnings += text.cautions(settings, cohort, outcome)
    else:
        scans = count(len(cohort.runs), "scan")
        sentence = f"Distances were computed between {scans}. With no covariates, nothing was tested."
        outcome.finding = Finding("descriptive", sentence)
    outcome.description = text.description(settings, cohort, design, outcome)
    outcome.citations += text.citations(settings, outcome.description)
    return outcome


def _add_distances(
    outcome: Result, cohort: Cohort, tasks: Sequence[TaskDesign], distances: Mapping[str, Arrays]
) -> None:
    scans = run_table([cohort.runs[row] for task in tasks for row in task.rows[stored_scans(task)]])
    if len(scans) < len(cohort.runs):
        outcome.warnings.append(
            f"The saved distance matrices, and their figures, hold an even sample of {len(scans):,} of the "
            f"{len(cohort.runs):,} scans. The tests used them all."
        )
    caption = "The order of each task's scans in the distance matrices."
    outcome.tables["scans"] = Table(scans, caption, show=False)
    for metric, arrays in distances.items():
        for position, task in enumerate(tasks):
            name = text.array_name("distances", metric, task.name)
            outcome.arrays[name] = arrays[f"task{position}"]
        if metric == "lerm":
            outcome.summary["lerm_shrinkage"] = float(arrays["shrinkage"])
        if "frames" in arrays:
            outcome.summary["equal_frames"] = int(arrays["frames"])
    outcome.summary |= {
        "subjects": len(cohort.subjects),
        "scans": len(cohort.runs),
        "metrics": list(distances),
    }


def _add_effects(
    outcome: Result,
    settings: DistanceSettings,
    tasks: Sequence[TaskDesign],
    fits: Mapping[str, Arrays],
    draws: Mapping[str, Draws],
) -> None:
    tables = [_model_table(model, tasks, fits, draws.get(model)) for model in settings.models]
    effects = Table(pd.concat(tables, ignore_index=True), text.effects_caption(settings))
    outcome.tables = {"effects": effects} | outcome.tables
    for model, (observed, null) in draws.items():
        name = text.statistic_name(model)
        outcome.arrays[name] = observed.ravel()
        outcome.arrays[f"null_{name}"] = null[0].reshape(-1, observed.size).astype(np.float32)
    if "3m_bantor" in settings.models:
        names = [task.name for task in tasks]
        outcome.summary["variance_ratios"] = {
            metric: dict(zip(names, fit["ratios"], strict=True)) for metric, fit in fits.items()
        }

    # Each model is a family of its own, and the first makes the finding.
    model = settings.models[0]
    clearest_first = tables[0].sort_values(["p_fwe", "p_perm", "p"], ignore_index=True)
    test = Tested.of(
        "covariates",
        clearest_first.assign(unit=text.unit(model)),
        features=[text.distance_name(row.metric, model, row.task) for row in clearest_first.itertuples()],
        draws=settings.permutations,
        maxima=_maxima(model, tasks, draws[model]) if draws else None,
    )
    by_covariate = clearest_first.groupby("covariate", sort=False)
    outcome.tests = [test]
    outcome.findings = [text.answer(settings, tasks, rows) for _, rows in by_covariate]
    outcome.finding = test.finding(outcome.findings[0], clearest_first["covariate"][0])


def _model_table(
    model: str, tasks: Sequence[TaskDesign], fits: Mapping[str, Arrays], draws: Draws | None
) -> pd.DataFrame:
    """A row for each metric, task and covariate."""
    terms = tasks[0].design.terms
    levels = [list(fits), [model], [task.name for task in tasks], terms]
    index = pd.MultiIndex.from_product(levels, names=["metric", "model", "task", "covariate"])
    numbers = np.stack([fit[model] for fit in fits.values()], axis=1).reshape(len(COLUMNS), -1)
    table = pd.DataFrame(numbers.T, index, COLUMNS).reset_index()
    p_perm = p_fwe = np.full(len(table), np.nan)
    at_floor = np.zeros(len(table), dtype=bool)
    if draws:
        extremeness = _extremeness(model, tasks, draws)
        p_perm, p_fwe = p_from_draws(extremeness[0, 0], extremeness[:, 1:])
        at_floor = p_perm * extremeness.shape[1] < 1.5
    after_model_p = table.columns.get_loc("p") + 1
    table.insert(after_model_p, "p_perm", p_perm)
    table.insert(after_model_p + 1, "p_fwe", p_fwe)
    people = [task.people_compared(term) for task in tasks for term in terms]
    return table.assign(at_floor=at_floor, subjects=np.tile(people, len(fits)))


def _extremeness(model: str, tasks: Sequence[TaskDesign], draws: Draws) -> np.ndarray:
    return sizes(tasks, model, draws.observed.ravel(), draws.null.reshape(2, -1, draws.observed.size))


def _maxima(model: str, tasks: Sequence[TaskDesign], draws: Draws) -> Arrays:
    """For each covariate, nulls x (1 + draws). Ranks put the metrics and tasks on one scale."""
    extremeness = _extremeness(model, tasks, draws)
    ranks = np.nan_to_num(pd.DataFrame(extremeness.reshape(-1, draws.observed.size)).rank())
    terms = tasks[0].design.terms
    largest = ranks.reshape(*extremeness.shape[:2], -1, len(terms)).max(axis=2)
    return {term: largest[..., position] for position, term in enumerate(terms)}
