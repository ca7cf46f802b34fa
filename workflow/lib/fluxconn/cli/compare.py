"""fluxconn compare: how well each estimator's states follow a cohort's known conditions."""

import argparse
import io
import os
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

from fluxconn.cli.execute import execute
from fluxconn.cli.flags import Flags, understand
from fluxconn.core.data import RunId
from fluxconn.core.earlier_results import analysis_holding
from fluxconn.core.errors import InputError
from fluxconn.core.project import PROJECT
from fluxconn.core.screen import show_lines
from fluxconn.core.wording import count, listing, suggestion
from fluxconn.estimators._choice import ESTIMATORS
from fluxconn.files.tsv import write_tsv
from fluxconn.measures.league import UNSCORED, Truth, score_paths
from fluxconn.pipeline import launch
from fluxconn.pipeline.engine.registry import builtin_names
from fluxconn.pipeline.planning.study import Survey, survey
from fluxconn.results import layout
from fluxconn.results import series as stored
from fluxconn.results.lock import top_ledger
from fluxconn.results.study import load

FOLDER, TABLE = "compare", "league.tsv"
_MOST_STATES = 20
# That of any analysis in a config.
_LONGEST_NAME = 64
_POOLED = {"method": "pooled_states", "held_out": False, "permutations": 0, "subgroups": 1}
_DYNAMICS = {"method": "dynamics", "surrogates": 0, "change_points": False}

Analyses = dict[str, dict[str, Any]]


def main(arguments: argparse.Namespace) -> int:
    """Runs the entrants as the analyses of a study of their own, in a folder under the config's output."""
    config, flags = arguments.config, understand(arguments.flags)
    if arguments.states is not None and not 2 <= arguments.states <= _MOST_STATES:
        raise InputError(f"--states: use 2 to {_MOST_STATES}, not {arguments.states}.")
    study = survey(config)
    if study.errors:
        raise InputError(*study.errors)
    cohort = _cohort(study, arguments.cohort)
    output = study.config.top.output / FOLDER
    _chosen(_entrants(study, cohort, 2), arguments.only)  # Refuses a mistyped name before any work.
    unread = not flags.question and not _has_series(config, output, cohort)
    if unread and (failed := _run(config, output, {}, flags)):
        return failed
    truths = {} if flags.question else _truths(config, output, cohort)
    conditions = sorted({name for truth in truths.values() for name in truth.conditions} - {UNSCORED})
    if not flags.question and not 2 <= len(conditions) <= _MOST_STATES:
        raise InputError(
            f"{config}: compare needs 2 to {_MOST_STATES} conditions, and the kept frames have "
            f"{len(conditions):,} ({listing(conditions) or 'none'}). A condition is a `trial_type` in "
            "input.events, with durations and a known TR, or the task of a run that has no events."
        )
    entrants = _chosen(_entrants(study, cohort, arguments.states or max(len(conditions), 2)), arguments.only)
    entrants = _linked(entrants, study, output)
    errors = survey(config, changes={"output": str(output), "analyses": entrants}).errors
    for name in list(entrants):
        if faults := [line for line in errors if f"analyses.{name}:" in line or f"analyses.{name}." in line]:
            show_lines("warning", [f"{name} is left out. {faults[0].removeprefix(f'{config}: ')}"])
            del entrants[name]
    failed = _run(config, output, entrants, flags)
    if not flags.question:
        _show(_league(output, entrants, truths), output, conditions, truths)
    return failed


def _cohort(study: Survey, asked: str | None) -> str:
    names = list(study.cohorts)
    if asked in names or (asked is None and len(names) == 1):
        name = names[0] if asked is None else asked
        if not study.cohorts[name].has_series:
            raise InputError(f"{study.config.path}: compare needs time series, and the input is matrices.")
        return name
    raise InputError(f"--cohort: name one of the config's cohorts: {listing(filter(None, names)) or 'none'}.")


def _entrants(study: Survey, cohort: str, states: int) -> Analyses:
    """Every estimator, and the config's analyses that may have states."""
    common = {"states": states} | ({"select": {"cohort": cohort}} if cohort else {})
    entrants = {"pooled_states": _POOLED | common}
    over_time = [name for name in ESTIMATORS.names() if not ESTIMATORS.find(name)._takes_trials]
    entrants |= {name: _DYNAMICS | {"estimator": name} | common for name in over_time}
    for name, analysis in study.config.analyses.items():
        keys = analysis.keys
        may_have_states = (
            keys.method not in builtin_names() or "states" in type(analysis.settings).model_fields
        )
        if may_have_states and analysis.cohort == cohort and "vary" not in analysis.as_written:
            written = keys.model_dump(mode="json", exclude_unset=True) | analysis.as_written
            entrants[_entrant_name(name)] = written
    return entrants


def _entrant_name(analysis: str) -> str:
    return f"analyses.{analysis}"[:_LONGEST_NAME]


def _linked(entrants: Analyses, study: Survey, output: Path) -> Analyses:
    """An entrant that takes its states from an analysis of the config takes them from that one's entry."""
    names = [name for name in study.analyses if _entrant_name(name) in entrants]
    folder = (study.config.top.output / layout.ANALYSES).resolve()
    linked = {}
    for entrant, settings in entrants.items():
        path = study.config.path.parent / str(settings.get("states_from"))
        source = analysis_holding(path.resolve(), folder, names)
        link = {"states_from": str(output / layout.ANALYSES / _entrant_name(source))} if source else {}
        linked[entrant] = settings | link
    return linked


def _chosen(entrants: Analyses, only: list[str]) -> Analyses:
    for name in only:
        if name not in entrants:
            raise InputError(
                f'--only: no "{name}".{suggestion(name, entrants)} There are: {listing(entrants, 40)}.'
            )
    return {name: settings for name, settings in entrants.items() if not only or name in only}


def _run(config: Path, output: Path, analyses: Analyses, flags: Flags) -> int:
    with redirect_stdout(io.StringIO()):
        plan, lock = launch.begin(config, flags.again, {"output": str(output), "analyses": analyses})
    try:
        return execute(PROJECT / "Snakefile", plan, lock, flags, launch.conclude)
    finally:
        os.close(lock)


def _stems(config: Path, output: Path, cohort: str) -> dict[RunId, Path]:
    runs = survey(config, changes={"output": str(output), "analyses": {}}).cohorts[cohort].expected
    return {planned.run.id: output / planned.stem for planned in runs}


def _has_series(config: Path, output: Path, cohort: str) -> bool:
    stems = _stems(config, output, cohort).values()
    return all(stored.is_stored(stem) and stored.is_intact(stem) for stem in stems)


def _truths(config: Path, output: Path, cohort: str) -> dict[RunId, Truth]:
    return {
        run: Truth.of(stored.read_series(stem), stored.read_events(stem), run.task)
        for run, stem in _stems(config, output, cohort).items()
        if not stored.read_record(stem).excluded
    }


def _league(output: Path, entrants: Analyses, truths: Mapping[RunId, Truth]) -> pd.DataFrame:
    study, rows = load(output), []
    for name in (name for name in entrants if name in study):
        try:
            paths = study[name].table("state_paths")
        except KeyError:
            paths = pd.DataFrame()
        if not {"subject", "frame", "state"} <= set(paths):
            show_lines("warning", [f"{name} is left out: it has no `state_paths` (subject, frame, state)."])
            continue
        # An analysis of the config may select some of the runs.
        analysed = {RunId(*run["id"]) for run in study[name].summary["about"]["runs"]}
        scored = {run: truth for run, truth in truths.items() if run in analysed}
        rows.append({"estimator": name, "runs": len(scored), **score_paths(paths, scored)})
    table = pd.DataFrame(rows, columns=["estimator", "runs", "states", "ari", "person"])
    return table.sort_values("ari", ascending=False, kind="stable")


def _show(table: pd.DataFrame, output: Path, conditions: list[str], truths: Mapping[RunId, Truth]) -> None:
    ledger = top_ledger(output)
    write_tsv(ledger.claim(TABLE), table)
    ledger.seal()
    width = max(map(len, ["Estimator", *table["estimator"]]))
    print(f"\nStates against {count(len(conditions), 'condition')} ({listing(conditions)}):\n")
    print(f"  {'Estimator':{width}}  States    ARI  Person")
    for name, runs, states, ari, person in table.itertuples(index=False):
        remark = f"  ({runs} of {count(len(truths), 'run')})" if runs < len(truths) else ""
        print(f"  {name:{width}}  {states:6}  {ari:z5.2f}  {person:z6.2f}{remark}")
    print(
        "\nARI: agreement with the conditions, from 0 for chance to 1. Person: how far the states tell who "
        f"it is; 0 is best.\nTable: {output / TABLE}"
    )
