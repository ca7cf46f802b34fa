"""The compact form of what has a row for each run: a folder of .npz parts, and an index that finds each run.

index.tsv has each run's labels, its `file`, and its `row` in that file's arrays.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays, Run, run_table
from fluxconn.core.exports import CompactConnectomes, RowTable
from fluxconn.files.atomic import write_arrays, write_json
from fluxconn.files.tsv import read_tsv, write_tsv

Claim = Callable[[str, str], Path]
"""Gives the path for a file's name and extension."""

_PART_VALUES = 10_000_000
_INDEX, _COLUMNS = "index", "columns"


def part_name(number: int) -> str:
    """Numbers count from 0, and names from 1."""
    return f"part-{number + 1:04}"


def write_compact_table(table: RowTable, claim: Claim) -> None:
    write_tsv(claim(_COLUMNS, "tsv"), pd.DataFrame({"feature": table.columns}))
    _write_parts(table.labels, len(table.columns), lambda row: {"values": table.row(row)}, claim)


def read_compact_table(folder: Path, text_columns: Sequence[int]) -> pd.DataFrame:
    index = read_tsv(folder / f"{_INDEX}.tsv", text_columns)
    parts = []
    for name in index["file"].unique():
        with np.load(folder / name) as stored:
            parts.append(stored["values"])
    columns = read_tsv(folder / f"{_COLUMNS}.tsv", [0])["feature"].to_list()
    values = pd.DataFrame(np.concatenate(parts, dtype=float), columns=columns, copy=False)
    return pd.concat([index.drop(columns=["file", "row"]), values], axis=1)


def write_compact_connectomes(connectomes: CompactConnectomes, runs: Sequence[Run], claim: Claim) -> None:
    def arrays_of(row: int) -> Arrays:
        edges, diagonal = connectomes.edges_and_diagonal(row)
        return {"edges": edges.astype(np.float32), "diagonals": diagonal.astype(np.float32)}

    sidecar = {
        "RelationshipMeasure": connectomes.statistic,
        "MeasureDescription": connectomes.description,
        "StorageFormat": "The upper triangle, row by row, in the order of numpy.triu_indices(nodes, 1)",
        "Nodes": connectomes.regions,
    }
    write_json(claim(_INDEX, "json"), sidecar, indent=1)
    _write_parts(run_table(runs), len(connectomes.regions) ** 2 // 2, arrays_of, claim)


def _write_parts(labels: pd.DataFrame, width: int, arrays_of: Callable[[int], Arrays], claim: Claim) -> None:
    """labels: a row for each run. width: roughly how many values a run has."""
    size, runs = max(_PART_VALUES // max(width, 1), 1), range(len(labels))
    for number, first in enumerate(runs[::size]):
        rows = [arrays_of(row) for row in runs[first : first + size]]
        stacked = ((name, np.array([arrays[name] for arrays in rows])) for name in rows[0])
        write_arrays(claim(part_name(number), "npz"), stacked)
    files = [f"{part_name(row // size)}.npz" for row in runs]
    write_tsv(claim(_INDEX, "tsv"), labels.assign(file=files, row=[row % size for row in runs]))
