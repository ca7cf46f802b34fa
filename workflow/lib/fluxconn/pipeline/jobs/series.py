"""Reads a batch of runs, cleans them, and stores each one's series or matrix."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fluxconn.config.clean import Clean
from fluxconn.config.formats import FORMATS
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.screen import show_from_job
from fluxconn.files.atomic import without_waiting
from fluxconn.files.code_pages import code_page
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.folders.xcpd_series import with_gaps
from fluxconn.inputs.readers import READERS
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.cohort import load_matrix
from fluxconn.inputs.tables.faults import blanked_frames
from fluxconn.pipeline.engine.file_watch import note_reading
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.results.series import read_array, read_record, read_series, write_matrix
from fluxconn.signal.cleaning.run import Raw, store_absent, store_clean


def store_series(task: Task) -> None:
    """A bad run fails the job, but only once the others are stored. `faults` are those found in planning."""
    problems = Problems()
    problems.errors += task.spec.get("faults", [])
    with without_waiting():
        _store_each(task, problems)
    problems.raise_errors()


def _store_each(task: Task, problems: Problems) -> None:
    for run in task.progress(task.spec["runs"]):
        sources = [Source.from_json(source) for source in run["sources"]]
        for source in sources:
            note_reading(source.path, *source.files.values())
        with problems.collect(), code_page(sources[0].details.get("encoding")):
            try:
                reason = _store(task, run, sources)
            except AbsentRunError as absent:
                reason = absent.reason
                store_absent(task.root / run["stem"], sources[0], len(task.spec["regions"]), reason)
            if reason:
                show_from_job(f"warning: {run['name']} is excluded: {reason}.")


def _store(task: Task, run: dict[str, Any], sources: list[Source]) -> str:
    """Returns why the run is excluded, if it is."""
    stem = task.root / run["stem"]
    if not FORMATS[task.spec["format"]].has_series:
        write_matrix(stem, load_matrix(sources[0]))
        return ""
    if run["parcels"]:
        pairs = zip(sources, run["parcels"], strict=True)
        raw = [_parcellated(source, task.root / parcels) for source, parcels in pairs]
    else:
        raw = [_ready_made(source, task.spec) for source in sources]
    return store_clean(stem, raw, Clean.model_validate(run["clean"]))


def _ready_made(source: Source, spec: dict[str, Any]) -> Raw:
    load = READERS[spec["format"]].load
    assert load is not None
    return Raw(source, *load(source, spec["regions"]))


def _parcellated(source: Source, stem: Path) -> Raw:
    record = read_record(stem)
    if record.excluded:
        raise InputError(record.excluded)
    means: dict[str, Any] = {name: read_array(stem, name) for name in record.quality["means"]}
    series = read_series(stem)
    if source.details.get("xcpd"):
        series, means = with_gaps(source, series, means)
    elif (blank := blanked_frames(series.values)).any():
        warning = "Frames that are blank in every region, as AFNI's censoring leaves them, were censored."
        series = replace(
            series, values=series.values[~blank], frames=series.frames[~blank], warnings=(warning,)
        )
    return Raw(source, series, read_array(stem, "coverage"), means)
