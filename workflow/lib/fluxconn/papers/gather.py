"""Averages a study's replicates, and writes its table, figures and summary."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn import __version__
from fluxconn.core.project import PROJECT
from fluxconn.papers.replicate import scores_file
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.plugin import Arrays, Result, Table
from fluxconn.results.results import FigureFiles, ResultWriter

ROW = ["setting", "method", "measure"]
COLUMNS = [*ROW, "published", "measured", "se", "replicates"]
_CAPTION = "measured is the mean over replicates, and se its standard error."


def published_file(paper: str) -> Path:
    return PROJECT / "resources" / "published" / f"{paper}.tsv"


def run_gather(task: Task) -> None:
    write_reproduction(task.root, task.spec)


def write_reproduction(root: Path, spec: dict[str, Any]) -> None:
    """spec["parts"]: for each part, the receipts of its replicates."""

    from fluxconn.figures import plots
    from fluxconn.figures.saving import drawing

    examples: Arrays = {}
    scores = []
    parts = {}
    for part, receipts in spec["parts"].items():
        parts[part] = {"replicates": len(receipts), "cpu_seconds": 0.0}
        for receipt in receipts:
            with np.load(scores_file(root / receipt)) as stored:
                scores.append(pd.DataFrame(stored["labels"], columns=ROW).assign(value=stored["values"]))
                parts[part]["cpu_seconds"] += float(stored["seconds"])
                for name in stored:
                    if name.startswith("example/"):
                        examples[name.removeprefix("example/")] = stored[name]
    paper = import_module(f"fluxconn.papers.{spec['paper']}_figures")
    table = averages(scores)
    if hasattr(paper, "derived"):
        table = pd.concat([table, paper.derived(with_fields(table))], ignore_index=True)
    published = pd.read_csv(published_file(spec["paper"]), sep="\t", comment="#")
    # The quick study is not the paper's, so the paper's figures do not apply to it.
    table = table.merge(published[:0] if spec["quick"] else published, how="left", on=ROW, validate="1:1")
    result = Result(tables={"reproduction": Table(table[COLUMNS], _CAPTION)}, summary={"parts": parts})
    head = {"paper": spec["paper"], "quick": spec["quick"], "fluxconn": __version__}
    with plots.style():
        figures = paper.draw(with_fields(table), examples)
        ResultWriter(root).write(
            result, map(FigureFiles.of, map(drawing, figures)), [], head, {"key": spec["key"]}
        )


def averages(replicates: list[pd.DataFrame]) -> pd.DataFrame:
    """Each row's mean and its standard error over replicates.

    Scores that share a row within one replicate may not be independent, so those are averaged first.
    """
    scores = pd.concat(replicates, keys=range(len(replicates)), names=["replicate"]).reset_index(level=0)
    by_replicate = scores.groupby([*ROW, "replicate"], sort=False)["value"].mean()
    return (
        by_replicate.groupby(ROW, sort=False).agg(measured="mean", se="sem", replicates="count").reset_index()
    )


def with_fields(table: pd.DataFrame) -> pd.DataFrame:
    """With a column of text for each field of the settings."""
    fields = [dict(field.split("=") for field in setting.split()) for setting in table["setting"]]
    return table.join(pd.DataFrame(fields, index=table.index))
