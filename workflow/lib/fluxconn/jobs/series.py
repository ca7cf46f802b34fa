"""Reads a batch of runs and stores each one's series or matrix."""

from pathlib import Path
from typing import Any

from fluxconn.data import RunId
from fluxconn.errors import Problems
from fluxconn.ingest.source import Source
from fluxconn.ingest.table_cohort import load_matrix, load_series
from fluxconn.jobs.runner import Task
from fluxconn.store.series import write_matrix, write_series


def store_series(task: Task) -> None:
    """A bad run fails the job, but only once the others are stored."""
    problems = Problems()
    for run in task.progress(task.spec["runs"]):
        source, stem = _source(run["source"]), task.root / run["stem"]
        with problems.collect():
            if task.spec["has_series"]:
                write_series(stem, load_series(source), source.frames)
            else:
                write_matrix(stem, load_matrix(source))
    problems.raise_errors()


def _source(saved: dict[str, Any]) -> Source:
    files = {role: Path(path) for role, path in saved["files"].items()}
    tr = saved["tr"] or float("nan")
    return Source(
        **saved | {"id": RunId(*saved["id"]), "path": Path(saved["path"]), "tr": tr, "files": files}
    )
