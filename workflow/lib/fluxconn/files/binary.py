"""Blocks of numbers in Parquet files, in parcellated CIFTI files, and in NIfTI files that hold a table."""

import math
from pathlib import Path
from typing import Any

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.arrays import naming_damage
from fluxconn.files.grid import TIME_HEADING, Grid
from fluxconn.files.text import check_file

SUFFIXES = (".parquet", ".pq", ".nii", ".nii.gz", ".img")
_AN_IMAGE = "For images, use format: images, with an atlas."


def read_binary(path: Path) -> Grid:
    parquet = path.suffix.lower() in (".parquet", ".pq")
    check_file(path, limits.TABLE_BYTES if parquet else None)
    with naming_damage(path):
        return _parquet(path) if parquet else _image(path)


def _image(path: Path) -> Grid:
    import nibabel

    image: Any = nibabel.load(path)
    if isinstance(image, nibabel.Cifti2Image):
        return _cifti(path, image)
    shape = [size for size in image.shape if size > 1]
    if len(shape) != 2:
        size = " x ".join(map(str, image.shape))
        raise InputError(f"{path}: is an image of {size}, not a table of regions. {_AN_IMAGE}")
    limits.refuse_above(path, math.prod(shape), limits.TABLE_CELLS, "cells")
    down = None
    if "timecourses_ica" in path.name:  # GIFT writes frames x components.
        down = True
    elif math.prod(image.shape[3:4]) > 1:  # In a fourth dimension, NIfTI keeps time.
        down = False
    return Grid((shape[0], shape[1]), image.get_fdata().reshape(shape), frames_down=down)


def _cifti(path: Path, image: Any) -> Grid:
    from nibabel.cifti2 import BrainModelAxis, SeriesAxis

    axes = [image.header.get_axis(axis) for axis in range(image.ndim)]
    if len(axes) != 2 or any(isinstance(axis, BrainModelAxis) for axis in axes):
        raise InputError(f"{path}: holds vertices or voxels, not parcels. {_AN_IMAGE}")
    limits.refuse_above(path, math.prod(image.shape), limits.TABLE_CELLS, "cells")
    timed = [isinstance(axis, SeriesAxis) for axis in axes]
    rows, columns = (
        None if is_time else list(map(str, axis.name)) for axis, is_time in zip(axes, timed, strict=True)
    )
    tr = next((float(axis.step) for axis in axes if getattr(axis, "unit", "") == "SECOND"), None)
    return Grid(
        image.shape, image.get_fdata(), columns, rows, frames_down=timed[0] if any(timed) else None, tr=tr
    )


def _parquet(path: Path) -> Grid:
    import pandas as pd
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        limits.refuse_above(
            path, file.metadata.num_rows * file.metadata.num_columns, limits.TABLE_CELLS, "cells"
        )
        table = file.read(use_threads=False).to_pandas()
    first = table.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(first) or (
        (TIME_HEADING.fullmatch(str(first.name).lower()) or first.name == "index")
        and first.is_monotonic_increasing
    ):
        table = table.set_index(first.name)
    if words := [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]:
        raise InputError(f"{path}: the columns {listing(words)} do not hold numbers.")
    columns, rows = [str(name) for name in table], [str(label) for label in table.index]
    return Grid(table.shape, table.to_numpy(dtype=float), columns, rows, str(table.index.name or "").lower())
