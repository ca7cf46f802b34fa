"""Runs one replicate of one part of a study."""

import time
from importlib import import_module
from pathlib import Path

import numpy as np

from fluxconn.files.atomic import write_arrays
from fluxconn.papers.parts import Example, Score
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.pipeline.planning.keys import key_of


def scores_file(receipt: Path) -> Path:
    return receipt.with_suffix(".npz")


def run_replicate(task: Task) -> None:
    spec = task.spec
    [number] = task.part
    work = getattr(import_module(spec["module"]), spec["function"])
    rng = np.random.default_rng(int(key_of(spec["stream"], number), 16))
    started = time.process_time()
    outcome = list(work(rng, **spec["arguments"]))
    scores = [item for item in outcome if isinstance(item, Score)]
    arrays = {
        "labels": np.array([score[:3] for score in scores], dtype=str),
        "values": np.array([score.value for score in scores], dtype=float),
        "seconds": np.array(time.process_time() - started),
    }
    if number == 1:
        arrays |= {f"example/{item.name}": item.array for item in outcome if isinstance(item, Example)}
    write_arrays(scores_file(task.output), arrays.items(), compress=True)
