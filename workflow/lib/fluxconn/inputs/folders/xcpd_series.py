"""Reads one run of XCP-D's parcel series, and puts it back on its time axis."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluxconn.core import limits
from fluxconn.core.data import Arrays, Series
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count
from fluxconn.files.columns import content_rows, read_columns
from fluxconn.files.grid import Grid, read_grid
from fluxconn.files.numbers import is_number
from fluxconn.inputs.confounds import FD, current_name
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.series import to_series

PARCELLATED = ".ptseries.nii"


def read_parcels(path: Path, numbers: bool = True) -> tuple[np.ndarray, list[str] | None, float | None]:
    """Frames x regions (zeros without `numbers`), and their names and TR where the file has them."""
    names: list[str] | None
    tr = None
    if path.name.endswith(PARCELLATED):
        values, names, tr = _read_cifti(path)
    else:
        grid = read_grid(path, header=None, index=None, numbers=numbers)
        values = np.zeros(grid.shape) if grid.values is None else grid.values
        names = grid.column_labels
    limits.refuse_above(path, values.shape[1], limits.REGIONS, "regions")
    limits.refuse_above(path, len(values), limits.FRAMES, "frames")
    if names and len({*names}) < len(names):
        raise InputError(f"{path}: some regions have the same name.")
    return values, names, tr


def _read_cifti(path: Path) -> tuple[np.ndarray, list[str], float]:
    from nibabel import Cifti2Image, cifti2

    from fluxconn.inputs.images.read import load_image, naming_image_damage

    image = load_image(path)
    with naming_image_damage(path):
        axes = (
            [image.header.get_axis(axis) for axis in range(image.ndim)]
            if isinstance(image, Cifti2Image)
            else []
        )
        if [type(axis) for axis in axes] != [cifti2.SeriesAxis, cifti2.ParcelsAxis]:
            raise InputError(f"{path}: not a parcellated CIFTI time series.")
        return image.get_fdata(), list(map(str, axes[1].name)), float(axes[0].step)


def time_axis(path: Path, rows: int, record: Path | None, has_outliers: bool) -> tuple[int, np.ndarray]:
    """The run's full length and the frames that were not censored, from the outliers or motion `record`.

    Some of XCP-D's modes delete censored rows and others interpolate them. Only the row count tells which.
    """
    if record is None or not has_outliers:
        if record and (full := len(read_columns(record).rows)) != rows:
            raise InputError(
                f"{path}: has {count(rows, 'row')} and {record.name} has {full}, but there is no outliers "
                "file to say which were deleted."
            )
        return rows, np.arange(rows)
    table = read_columns(record, current_name)
    # Newer releases censor short stretches between outliers too, and list all in `denoising`.
    column = "denoising" if "denoising" in table.names else FD
    flags = table.numbers(table.names[0] if len(table.names) == 1 else column)
    kept = np.flatnonzero(flags == 0)
    if rows not in (len(flags), len(kept)):
        raise InputError(
            f"{path}: has {count(rows, 'row')}, but {record.name} lists {count(len(flags), 'frame')}, of "
            f"which {len(kept)} were kept."
        )
    return len(flags), kept


def load_xcpd(source: Source, regions: Sequence[str]) -> tuple[Series, np.ndarray | None]:
    """The series without its censored frames, whether deleted or interpolated, and each region's coverage."""
    values, names, _ = read_parcels(source.path)
    names = names or list(regions)
    order = [names.index(name) for name in regions]
    frames, kept = time_axis(
        source.path, len(values), source.files.get("outliers"), "outliers" in source.files
    )
    rows = values[kept] if len(values) == frames else values
    series = to_series(source.path, Grid((len(rows), len(names)), rows), "time_by_region", source.tr)
    coverage = _coverage(source.files["coverage"], names)[order] if "coverage" in source.files else None
    return replace(series, values=series.values[:, order], frames=kept[series.frames]), coverage


def with_gaps(source: Source, series: Series, means: Arrays) -> tuple[Series, Arrays]:
    """What was averaged from one of XCP-D's images, on the run's time axis. `means` are 0 where censored."""
    rows = len(series.values)
    frames, kept = time_axis(source.path, rows, source.files.get("outliers"), "outliers" in source.files)
    kept_rows = kept if rows == frames else slice(None)
    on_time_axis = {name: np.zeros(frames) for name in means}
    for name, values in means.items():
        on_time_axis[name][kept] = values[kept_rows]
    return replace(series, values=series.values[kept_rows], frames=kept), on_time_axis


def _coverage(path: Path, names: Sequence[str]) -> np.ndarray:
    """XCP-D has written a row for each region, and also a column for each."""
    rows = [cells for _, cells in content_rows(path)]
    pairs = (
        zip(*rows, strict=False)
        if len(rows) == 2 and len(rows[0]) > 2
        else ((row[0], row[-1]) for row in rows)
    )
    shares = {name: float(cell) for name, cell in pairs if is_number(cell) and "," not in cell}
    return np.array([shares.get(name, np.nan) for name in names])
