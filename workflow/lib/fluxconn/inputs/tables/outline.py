"""What planning learns of one run's file, as JSON values that can be remembered."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.config.input import Layout, TableOptions
from fluxconn.core.correlation import could_be_correlations, edges_of
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.grid import Grid
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.tables import edge_vector, faults, read
from fluxconn.inputs.tables.labels import ACROSS, DOWN, describe, frame_numbers, tr_of
from fluxconn.inputs.tables.matrix import to_matrix
from fluxconn.inputs.tables.part import Part, naming
from fluxconn.inputs.tables.series import refuse_absent, to_series

_DPARSF_NUISANCE = re.compile(r"Covs/ROI(Signals|Correlation)_[^/]*$")
_NUISANCE = (
    "DPARSF's *Covs folders hold nuisance signals. Its regions' series are under Results/ROISignals_*."
)
_NOT_SQUARE = (
    " If it holds series, use format: tables. If a row or column holds labels, set input.header or "
    "input.index_column."
)
_REPEATS = (
    "Some frames are exact copies of others, and are used as data. If rows were pasted twice, remove them; "
    "if they fill in for censored frames, set input.censor."
)


def outline(
    path: Path, part: Part | None, options: TableOptions, matrices: bool, layout: Layout | None, whole: bool
) -> dict[str, Any]:
    """A file's shape and labels and, under "layouts", what it holds under each layout that it may have.

    For a run that its file says is absent, only the reason, under "absent". whole: read every value.
    """
    where = naming(path, part)
    try:
        grid = read.open_table(path, options, numbers=whole, part=part)
        shape = describe(path, grid)
        if matrices:
            facts = {DOWN: _of_matrix(where, grid)}
        else:
            _refuse_other_than_series(where, grid)
            known = layout or shape.layout
            facts = {
                layout: _of_series(where, grid, layout) for layout in ([known] if known else [DOWN, ACROSS])
            }
    except AbsentRunError as absent:
        return {"absent": absent.reason}
    notes = [*grid.notes, _NUISANCE] if _DPARSF_NUISANCE.search(path.as_posix()) else list(grid.notes)
    return vars(shape) | {"centres": grid.centres, "notes": notes, "layouts": facts}


def is_symmetric(values: np.ndarray) -> bool:
    return 2 < len(values) == values.shape[1] and np.allclose(values, values.T, atol=1e-6, equal_nan=True)


def _refuse_other_than_series(where: str, grid: Grid) -> None:
    if grid.values is not None:
        refuse_absent(where, grid.values)
        if is_symmetric(grid.values):
            raise InputError(f"{where}: is a symmetric matrix, not a time series. Use format: matrices.")


def _of_matrix(where: str, grid: Grid) -> dict[str, Any]:
    if grid.shape[0] != grid.shape[1]:
        advice = edge_vector.advice(where, grid.shape) if min(grid.shape) == 1 else ""
        raise InputError(f"{where}: is {grid.shape[0]} x {grid.shape[1]}, not square.{advice or _NOT_SQUARE}")
    if grid.values is None:
        return {"frames": 0}
    matrix = to_matrix(where, grid, False)
    edges = edges_of(matrix)
    return {
        "frames": 0,
        "scale": faults.scale_of(grid.values),
        "is_correlation": could_be_correlations(matrix),
        "zero_share": float((edges == 0).sum() / max(np.isfinite(edges).sum(), 1)),
        "mark": faults.mark_of(np.nan_to_num(np.triu(matrix, 1))),
        "unusable": np.flatnonzero(np.isnan(matrix.diagonal())).tolist(),
    }


def _of_series(where: str, grid: Grid, layout: Layout) -> dict[str, Any]:
    frames = int(frame_numbers(grid, layout)[-1]) + 1
    facts: dict[str, Any] = {"frames": frames, "tr": tr_of(grid)}
    if grid.values is None:
        return facts
    try:
        series = to_series(where, grid, layout, np.nan)
    except AbsentRunError as absent:
        return facts | {"absent": absent.reason}
    except InputError as error:
        return facts | {"fault": str(error)}
    scores, positions = faults.standardised(series.values)
    gapless = len(scores) == frames
    warnings = [*series.warnings, _REPEATS] if faults.repeats_frames(scores) else list(series.warnings)
    if partly_zero := faults.partly_zero_regions(series.values):
        warnings.append(
            "Some regions are exactly 0 for part of the run, and those zeros are used as data (by position: "
            f"{listing(position + 1 for position in partly_zero)}). If they were absent then, list them in "
            "input.drop_regions."
        )
    return facts | {
        "warnings": warnings,
        "gapless": gapless,
        "unusable": sorted(set(range(series.values.shape[1])) - set(positions.tolist())),
        "copies": faults.copied_regions(scores, positions),
        "mark": faults.mark_of(scores),
        "equal_runs": faults.equal_runs(scores) if gapless else 0,
    }
