"""Averages the images of a batch of subjects into regions."""

from itertools import groupby
from pathlib import Path

import numpy as np

from fluxconn.config.atlas import Atlas
from fluxconn.core.data import Series
from fluxconn.core.errors import InputError
from fluxconn.inputs.source import Source
from fluxconn.pipeline.engine.file_watch import note_reading
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.results.series import write_series
from fluxconn.signal.parcellate.extract import Extracted
from fluxconn.signal.parcellate.run import Recent, load_atlas, parcellate_together


def parcellate_runs(task: Task) -> None:
    """A run's fault is stored in its place, so that the others get cleaned. Cleaning raises it.

    Each of the spec's `runs` has an atlas, and those with the same `image` are done in one pass.
    """
    atlases = {key: load_atlas(Atlas.model_validate(atlas)) for key, atlas in task.spec["atlases"].items()}
    recent = Recent()
    by_image = [list(runs) for _, runs in groupby(task.spec["runs"], lambda run: run["image"])]
    for runs in task.progress(by_image):
        orders = [(Source.from_json(run["source"]), atlases[run["atlas"]]) for run in runs]
        note_reading(*(source.path for source, _ in orders))
        try:
            outcomes = parcellate_together(orders, recent)
        except InputError as error:
            outcomes = [error] * len(runs)
        for run, (source, _), outcome in zip(runs, orders, outcomes, strict=True):
            _store(task.root / run["stem"], outcome, source.tr)


def _store(stem: Path, outcome: Extracted | InputError, tr: float) -> None:
    if isinstance(outcome, InputError):
        write_series(stem, Series(np.empty((0, 0)), np.empty(0, int), tr), 0, excluded=str(outcome))
        return
    frames = np.arange(len(outcome.values))
    extra = {"coverage": outcome.coverage, **outcome.means}
    write_series(
        stem,
        Series(outcome.values, frames, tr),
        len(frames),
        quality={"means": list(outcome.means)},
        extra=extra,
    )
