"""The tables of paths through states: by run, person, task and condition."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import ENTITIES, Run
from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, p_phrase
from fluxconn.measures import conditions
from fluxconn.measures.state_family import KINDS, Family
from fluxconn.measures.states import StateCounts, StatePath
from fluxconn.stats.rearrangements import Streams

# More trial types than this are labels of single trials, and no conditions.
_MOST_CONDITIONS = 40
# With more states, a column for each transition would swamp a table.
_MOST_STATES_WITH_TRANSITIONS = 12

MOST_PATH_ROWS = 5_000_000
"""In the table `state_paths`: about 100 MB of text. More are stored as an array, at a byte each."""

_Groups = dict[tuple[str, ...], list[StatePath]]


def add_path_tables(result: Result, cohort: Cohort, paths: Sequence[StatePath], states: int) -> None:
    """Add the paths, and their measures and transitions by run, by subject and by task."""
    timed = not np.isnan(cohort.runs[0].tr)
    contents = (
        f"share of time in each state, mean visit in {'seconds' if timed else 'frames'}, changes of state "
        f"{'a minute' if timed else 'in 60 frames'}, and entropy in bits a step"
    )
    tables = result.tables
    by_subject = _grouped(cohort, paths, entities=1)
    tables["state_measures"] = Table(
        _measures(by_subject, ["subject"], states), f"Each subject's {contents}."
    )
    tables["transitions"] = Table(
        _transitions(by_subject, ["subject"], states), "How often each state followed each other one.", False
    )
    if len({(run.id.session, run.id.task) for run in cohort.runs}) > 1:
        by_task, keys = _grouped(cohort, paths, entities=3), list(ENTITIES[:3])
        tables["task_measures"] = Table(
            _measures(by_task, keys, states), f"By subject, session and task: the {contents}.", False
        )
        tables["task_transitions"] = Table(
            _transitions(by_task, keys, states), "Transitions by subject, session and task.", False
        )
    by_run: _Groups = {run.id: [path] for run, path in zip(cohort.runs, paths, strict=True)}
    tables["run_measures"] = Table(
        _measures(by_run, list(ENTITIES), states, transitions=True), f"Each run's {contents}.", False
    )
    if sum(len(path.frames) for path in paths) <= MOST_PATH_ROWS:
        rows = _path_table(cohort.runs, [path.frames for path in paths], [path.labels for path in paths])
        tables["state_paths"] = Table(rows, "The state in each frame, or at each window's middle.", False)
    else:
        result.arrays["state_paths"] = _path_array(paths, states)
        result.warnings.append(
            f"`state_paths` is in arrays.npz, since a table would have over {MOST_PATH_ROWS:,} rows. It has "
            "a row for each run of `run_measures` and a column for each frame. 0 is no estimate."
        )
    result.arrays["transitions"] = StateCounts.of(paths, states).transitions.astype(float)
    result.summary["mean_occupancy"] = tables["state_measures"].data.filter(like="occupancy").mean().tolist()


def paths_of_runs(result: Result, cohort: Cohort, runs: Sequence[Run]) -> pd.DataFrame:
    """These runs' rows of the table `state_paths`, from the array that stands in for it."""
    row_of = {run.id: row for row, run in enumerate(cohort.runs)}
    by_frame = result.arrays["state_paths"][[row_of[run.id] for run in runs]]
    frames = [np.flatnonzero(states) for states in by_frame]
    return _path_table(runs, frames, [states[states > 0] - 1 for states in by_frame])


def add_condition_tables(
    result: Result, cohort: Cohort, paths: Sequence[StatePath], state_labels: Sequence[str], rng: Streams
) -> Finding | None:
    """If runs have events, add each condition's measures and their test. Its finding is only returned."""
    states = len(state_labels)
    runs, timed_paths, events = [], [], []
    for run, path in zip(cohort.runs, paths, strict=True):
        run_events = cohort.events(run) if len(path.frames) and run.tr > 0 else None
        if run_events is not None and len(run_events):
            runs.append(run)
            timed_paths.append(path)
            events.append(run_events)
    names = sorted({name for run_events in events for name in conditions.condition_names(run_events)})
    if len(names) > _MOST_CONDITIONS:
        result.warnings.append(
            f"States were not related to the events: they have {len(names):,} trial types, and the limit is "
            f"{_MOST_CONDITIONS}."
        )
        return None
    covered, groups = [], _Groups()
    for run, path, run_events in zip(runs, timed_paths, events, strict=True):
        covered.append(conditions.condition_rows(path.frames, run.tr, run_events, names))
        for name, rows in zip(names, covered[-1], strict=True):
            if rows.any():
                groups.setdefault((run.id.subject, name), []).append(path.within(rows))
    if not groups:
        return None
    keys = ["subject", "trial_type"]
    where = f"in each condition, which counts from {conditions.DELAY:g} s after its onset."
    result.tables["condition_measures"] = Table(
        _measures(groups, keys, states, transitions=True), f"Each subject's measures {where}", False
    )
    result.tables["condition_transitions"] = Table(
        _transitions(groups, keys, states), f"Transitions {where}", False
    )
    if states == 1:
        return None
    tests = conditions.condition_test(timed_paths, covered, states, rng("conditions"))
    index = pd.MultiIndex.from_product([names, range(1, states + 1)], names=["trial_type", "state"])
    table = pd.DataFrame({name: values.ravel() for name, values in tests.items()}, index).reset_index()
    table = table[table["trial_type"].isin({name for _, name in groups})]
    return _report_condition_test(result, table, runs, state_labels)


def _report_condition_test(
    result: Result, table: pd.DataFrame, runs: Sequence[Run], state_labels: Sequence[str]
) -> Finding:
    result.tables["condition_tests"] = Table(
        table,
        "The share of each condition's time in each state, and that expected when each run's path is shifted "
        "in time. p_fwe is corrected over the rows.",
    )
    best = table.sort_values(["p_fwe", "z"], ascending=[True, False]).iloc[0]
    result.summary["conditions_p"] = float(best["p_fwe"])
    opening = "The states follow the conditions"
    if best["p_fwe"] > LEVEL:
        opening = "There is no evidence that the states follow the conditions"
    sentence = (
        f"{opening}: {state_labels[best['state'] - 1]} takes {best['occupancy']:.0%} of "
        f"{best['trial_type']}, against {best['expected']:.0%} by chance ({count(len(runs), 'run')}; "
        f"family-wise {p_phrase(best['p_fwe'], conditions.DRAWS, 'shifts in time')})."
    )
    result.description += (
        f" Each state's share of each condition (delayed by {conditions.DELAY:g} s) was compared with "
        f"{conditions.DRAWS:,} circular shifts of each run's path, with a maximum-z correction."
    )
    rows = table.assign(
        feature="state " + table["state"].astype(str) + " in " + table["trial_type"],
        estimate=table["occupancy"] - table["expected"],
        unit="share of time",
        t=table["z"],
        subjects=len({run.id.subject for run in runs}),
    )
    question = "states against the conditions"
    result.tests.append(Tested.of(question, rows, null="other", draws=conditions.DRAWS))
    return replace(Tested.of(question, rows.loc[[best.name]]).finding(sentence), figure="state_conditions")


def _path_table(
    runs: Sequence[Run], frames: Sequence[np.ndarray], labels: Sequence[np.ndarray]
) -> pd.DataFrame:
    """frames, labels: each run's."""
    names = pd.DataFrame([run.id for run in runs], columns=list(ENTITIES))
    rows = names.loc[names.index.repeat(list(map(len, frames)))].reset_index(drop=True)
    return rows.assign(frame=np.concatenate(frames, dtype=int), state=np.concatenate(labels, dtype=int) + 1)


def _path_array(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Runs x frames, of states from 1. A frame with no estimate has 0."""
    frames = 1 + max(path.frames.max(initial=0) for path in paths)
    by_frame = np.zeros((len(paths), frames), np.min_scalar_type(states))
    for row, path in zip(by_frame, paths, strict=True):
        row[path.frames] = path.labels + 1
    return by_frame


def _grouped(cohort: Cohort, paths: Sequence[StatePath], entities: int) -> _Groups:
    """The paths that have rows, by the first so many of subject, session, task and run."""
    groups: _Groups = {}
    for run, path in zip(cohort.runs, paths, strict=True):
        if len(path.frames):
            groups.setdefault(run.id[:entities], []).append(path)
    return groups


def _measures(groups: _Groups, keys: list[str], states: int, transitions: bool = False) -> pd.DataFrame:
    """A row for each group of paths."""
    with_transitions = transitions and states <= _MOST_STATES_WITH_TRANSITIONS
    family = Family.of([kind for kind in KINDS if with_transitions or kind != "transitions"], states)
    values = family.values([StateCounts.of(paths, states) for paths in groups.values()])
    return pd.DataFrame(list(groups), columns=keys).join(pd.DataFrame(values, columns=family.names))


def _transitions(groups: _Groups, keys: list[str], states: int) -> pd.DataFrame:
    """A row for each group of paths and each pair of states."""
    counts = [StateCounts.of(paths, states) for paths in groups.values()]
    pairs = pd.DataFrame(np.argwhere(np.ones((states, states))) + 1, columns=["from_state", "to_state"])
    table = pd.DataFrame(list(groups), columns=keys).merge(pairs, how="cross")
    return table.assign(
        count=np.ravel([group.transitions for group in counts]),
        probability=np.ravel([group.transition_probabilities for group in counts]),
    )
