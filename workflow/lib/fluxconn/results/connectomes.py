"""Each run's connectome, laid out as XCP-D's are: a labelled `_relmat.tsv` with a JSON sidecar."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from fluxconn.core.data import ENTITIES, Run, RunId
from fluxconn.core.result import Connectomes
from fluxconn.files.atomic import write_json
from fluxconn.files.wide import SymmetricWriter

FileLabels = dict[str, dict[str, str]]
"""By entity, such as "subject": what stands in file names for each label that needs more than `_plain`."""

# Names stay well under the 255 bytes that file systems allow.
_LONGEST_LABEL = 40
_HASH_DIGITS = 6
# As many as single precision holds of a correlation.
_DECIMALS = 7


def file_labels(runs: Iterable[RunId]) -> FileLabels:
    """For all the runs of a cohort, so that no file of one subject's is ever named as another's would be."""
    ids = list(runs)
    return {entity: _marked({getattr(run, entity) for run in ids}) for entity in ENTITIES}


def write_connectomes(
    connectomes: Connectomes, runs: Sequence[Run], claim: Callable[[str, str], Path], labels: FileLabels
) -> None:
    """`claim` gives the path for a file's name and extension."""
    writer = SymmetricWriter("Node", connectomes.regions)
    labels = labels or file_labels(run.id for run in runs)
    conditions = _marked({run.condition for run in runs})
    for run in runs:
        entities = zip(ENTITIES, run.id, strict=True)
        name = RunId(*(labels[entity].get(label, _plain(label)) for entity, label in entities))
        stem = f"{name}_stat-{_plain(connectomes.statistic) or 'x'}"
        if run.condition:
            stem += f"_desc-{conditions.get(run.condition, _plain(run.condition))}"
        stem += "_relmat"
        matrix = np.round(connectomes.matrix(run), _DECIMALS).astype(np.float32)
        writer.write(claim(stem, "tsv"), matrix)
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


@cache
def _plain(label: str) -> str:
    """As BIDS allows it: only letters and digits."""
    return re.sub(r"[^A-Za-z0-9]", "", label)[:_LONGEST_LABEL]


def _marked(labels: set[str]) -> dict[str, str]:
    """The labels whose plain form could be taken for another label, each with a hash of itself added."""
    alike = defaultdict(list)
    # Some file systems ignore case. Of the labels that are then alike, one that is plain already stays so.
    for label in sorted(filter(None, labels), key=lambda label: (label != _plain(label), label)):
        alike[_plain(label).lower()].append(label)
    marked = {}
    for group in alike.values():
        for label in group:
            is_exact = label == group[0] == _plain(label)
            loses_letters = not _plain(label) or _plain(label) != "".join(filter(str.isalnum, label))
            if loses_letters or (len(group) > 1 and not is_exact):
                digest = hashlib.sha256(label.encode(errors="surrogatepass")).hexdigest()
                marked[label] = f"{_plain(label)}x{digest[:_HASH_DIGITS]}"
    return marked
