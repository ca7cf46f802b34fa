"""What planning learns of one run's file, as JSON values that can be remembered."""

from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.config.input import Layout, TableOptions
from fluxconn.core.errors import InputError
from fluxconn.files.grid import Grid
from fluxconn.inputs.tables import faults, read
from fluxconn.inputs.tables.containers import Part

_REPEATS = (
    "Some frames are exact copies of others, and are used as data. If rows were pasted twice, remove them; "
    "if they fill in for censored frames, set input.censor."
)


def outline(
    path: Path, part: Part | None, options: TableOptions, matrices: bool, layout: Layout | None, whole: bool
) -> dict[str, Any]:
    """A file's shape and labels and, under "layouts", what it holds under each layout that it may have."""
    grid = read.open_table(path, options, numbers=whole, part=part)
    where, shape = read.naming(path, part), read.describe(path, grid)
    found = vars(shape) | {"centres": grid.centres, "notes": list(grid.notes)}
    if matrices:
        return found | {"layouts": {read.DOWN: _of_matrix(where, grid)}}
    values = grid.values
    if values is not None and read.is_symmetric(values):
        raise InputError(f"{where}: is a symmetric matrix, not a time series. Use format: matrices.")
    layouts = [known] if (known := layout or shape.layout) else [read.DOWN, read.ACROSS]
    return found | {"layouts": {own: _of_series(where, grid, own) for own in layouts}}


def _of_matrix(where: str, grid: Grid) -> dict[str, Any]:
    if grid.shape[0] != grid.shape[1]:
        raise InputError(
            f"{where}: is {grid.shape[0]} x {grid.shape[1]}, not square. If it holds series, use format: "
            "tables. If a row or column holds labels, set input.header or input.index_column."
        )
    if grid.values is None:
        return {"frames": 0}
    matrix = read.to_matrix(where, grid, False)
    return {
        "frames": 0,
        "scale": faults.scale_of(grid.values),
        "mark": faults.mark_of(np.nan_to_num(np.triu(matrix, 1))),
        "unusable": np.flatnonzero(np.isnan(matrix.diagonal())).tolist(),
    }


def _of_series(where: str, grid: Grid, layout: Layout) -> dict[str, Any]:
    found: dict[str, Any] = {"frames": int(read.frame_numbers(grid, layout)[-1]) + 1, "tr": read.tr_of(grid)}
    if grid.values is None:
        return found
    try:
        series = read.to_series(where, grid, layout, np.nan)
    except InputError as error:
        return found | {"fault": str(error)}
    scores, positions = faults.standardised(series.values)
    return found | {
        "warnings": [*series.warnings, *[_REPEATS] * faults.repeats_frames(scores)],
        "gapless": len(scores) == found["frames"],
        "unusable": sorted(set(range(series.values.shape[1])) - set(positions.tolist())),
        "copies": faults.copied_regions(scores, positions),
        "mark": faults.mark_of(scores),
        "equal_runs": faults.equal_runs(scores) if len(scores) == found["frames"] else 0,
    }
