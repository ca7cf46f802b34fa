"""Makes a run's series from the numbers in a file."""

import numpy as np

from fluxconn.config.input import Layout
from fluxconn.core.data import Series, usable_regions
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count
from fluxconn.files.grid import Grid
from fluxconn.files.numbers import MISSING_CODES
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.tables import faults
from fluxconn.inputs.tables.labels import DOWN, frame_numbers


def refuse_absent(where: object, values: np.ndarray) -> None:
    """Tools fill a run that they could not process with NaN, with zeros or with a code."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        raise AbsentRunError(where, "every value is missing")
    if finite.min() == finite.max():
        raise AbsentRunError(where, f"every value is {finite[0]:g}")


def to_series(where: object, grid: Grid, layout: Layout, tr: float) -> Series:
    """A frame that is missing throughout, or that another tool has blanked, is censored."""
    assert grid.values is not None
    values = grid.values if layout == DOWN else np.ascontiguousarray(grid.values.T)
    values = faults.codes_as_missing(values)
    frames = frame_numbers(grid, layout)
    warnings = []
    if frames[-1] >= len(frames):
        warnings.append("The file's frame numbers skip; the missing frames count as censored.")
    if not np.isfinite(values).all() or np.isin(values[:, 0], MISSING_CODES).any():
        refuse_absent(where, values)
        kept = _whole_frames(where, values, layout)
        values, frames = values[kept], frames[kept]
        if not kept.all():
            warnings.append("Frames that are missing in every region count as censored.")
    if not usable_regions(values).any():
        raise AbsentRunError(where, "no region's series varies")
    if (blank := faults.blanked_frames(values)).any():
        values, frames = values[~blank], frames[~blank]
        warnings.append(
            "Frames in which every region is 0, or at its mean, count as censored: AFNI and spike regressors "
            "leave them so."
        )
    if (filled := faults.filled_frames(values)).any():
        values, frames = values[~filled], frames[~filled]
        warnings.append("Frames in which every region has the same value, such as 999, count as censored.")
    return Series(values, frames, tr, warnings=tuple(warnings))


def _whole_frames(where: object, values: np.ndarray, layout: Layout) -> np.ndarray:
    missing = np.isnan(values)
    empty_regions = (values == 0).all(axis=0)
    kept = ~(missing | np.isin(values, MISSING_CODES) | empty_regions).all(axis=1)
    # A frame may have been set to 0 even in the regions that are missing in all other frames.
    zeroed = (values == 0).all(axis=1)
    present = ~missing[kept & ~zeroed].all(axis=0)
    if not present.all():
        kept &= ~zeroed
    faulty = np.argwhere(~np.isfinite(values) & kept[:, None] & present)
    if len(faulty):
        row, column = faulty[0] if layout == DOWN else faulty[0][::-1]
        raise InputError(
            f"{where}: {count(len(faulty), 'value')} missing or infinite, first at row {row + 1}, column "
            f"{column + 1} of the numbers. Only a whole frame or a whole region may be missing (n/a, -999 "
            "or -9999)."
        )
    return kept
