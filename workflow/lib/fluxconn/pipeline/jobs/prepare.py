"""Applies a method's preparation to a batch of runs."""

from fluxconn.core.data import RunId
from fluxconn.core.errors import Problems
from fluxconn.files.atomic import without_waiting
from fluxconn.pipeline.engine.spec import AnalysisSpec
from fluxconn.pipeline.engine.stages import prepare
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.results.series import read_record, read_series, write_series


def prepare_runs(task: Task) -> None:
    spec = AnalysisSpec(**task.spec)
    problems = Problems()
    method, settings = spec.method_and_settings()
    preparation = method.needs(settings).preparation
    assert preparation is not None
    with without_waiting():
        for row in task.progress(task.part):
            stem = task.root / spec.stems[row]
            record, series = read_record(stem), read_series(stem)
            with problems.collect(f"{RunId(*spec.runs[row])}: "):
                prepared = series if record.excluded else prepare(preparation, series)
                write_series(
                    task.root / spec.prepared[row], prepared, record.frames, excluded=record.excluded
                )
    problems.raise_errors()
