"""Each run's connectome, laid out as XCP-D's are: a labelled `_relmat.tsv` with a JSON sidecar."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES, Run, RunId
from fluxconn.core.result import Connectomes
from fluxconn.files.atomic import write_json
from fluxconn.files.wide import write_wide


def write_connectomes(
    connectomes: Connectomes, runs: Sequence[Run], claim: Callable[[str, str], Path]
) -> None:
    """`claim` gives the path for a file's name and extension."""
    nodes, taken = pd.DataFrame({"Node": connectomes.regions}), set()
    for run in runs:
        named = RunId(*map(_label, run.id))
        condition = f"_desc-{_label(run.condition)}" if run.condition else ""
        # Labels lose all but letters and digits, and some file systems ignore case.
        while f"{named}{condition}".lower() in taken:
            named = named._replace(subject=f"{named.subject}x")
        taken.add(f"{named}{condition}".lower())
        stem = f"{named}_stat-{_label(connectomes.statistic)}{condition}_relmat"
        matrix = np.round(connectomes.matrix(run), 7).astype(np.float32)
        write_wide(claim(stem, "tsv"), nodes, connectomes.regions, matrix)
        sidecar = {
            "RelationshipMeasure": connectomes.statistic,
            "MeasureDescription": connectomes.description,
            "Weighted": True,
            "Directed": False,
            "StorageFormat": "Full",
            "Run": {entity: label for entity, label in zip(ENTITIES, run.id, strict=True) if label},
        }
        if run.condition:
            sidecar["Condition"] = run.condition
        if run.frames:
            sidecar |= {"RepetitionTime": run.tr, "NumberOfFramesKept": run.kept}
        write_json(claim(stem, "json"), sidecar, indent=1)


def _label(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", text)[:40] or "x" * bool(text)
