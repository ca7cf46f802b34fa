"""MATLAB variables that nest cells and structs, such as SPM's design, as lists and dictionaries."""

from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files import arrays

# SPM's design, the deepest that is read, nests five levels. The limit ends a file that refers to itself.
_DEEPEST = 12


def load_nested(path: Path, variable: str, fields: tuple[str, ...] = ()) -> Any:
    """A variable of a MAT file of any version; None if the file lacks it.

    Cells and struct arrays become lists, structs dictionaries, text str, and numbers flat arrays. A struct
    array of one element is a list of one dictionary. `fields`: of a struct, only these are wanted.
    """
    arrays.entries(path)  # Refuses a file that is absent, damaged or too large.
    with arrays.naming_damage(path):
        if not arrays.is_hdf(path):
            from scipy.io import loadmat

            variables = loadmat(path, variable_names=[variable])
            return _from_scipy(variables[variable], fields) if variable in variables else None

        import h5py

        with h5py.File(path, "r", locking=False) as hdf:
            return _from_hdf(hdf[variable], fields, 0) if variable in hdf else None


def _from_scipy(value: Any, fields: tuple[str, ...] = ()) -> Any:
    if not isinstance(value, np.ndarray):
        return np.empty(0)  # A sparse matrix or an object, which nothing here needs.
    if value.dtype.names:
        names = [name for name in value.dtype.names if not fields or name in fields]
        return [{name: _from_scipy(item[name]) for name in names} for item in value.ravel(order="F")]
    if value.dtype == object:
        return [_from_scipy(cell) for cell in value.ravel(order="F")]
    if value.dtype.kind == "U":
        return "".join(value.ravel())
    return value.ravel(order="F").astype(float)


def _from_hdf(item: Any, fields: tuple[str, ...], depth: int) -> Any:
    if depth > _DEEPEST:
        raise InputError(f"{item.file.filename}: is nested too deeply.")
    if not hasattr(item, "dtype"):
        return _struct_from_hdf(item, fields, depth)
    if item.attrs.get("MATLAB_empty") or arrays.lies_elsewhere(item):
        return np.empty(0)
    limits.refuse_above(item.file.filename, item.size, limits.TABLE_CELLS, "cells")
    # HDF5 shows MATLAB's arrays transposed, so its own order is MATLAB's.
    values = np.ravel(item[()])
    if values.dtype == object:
        return [_from_hdf(item.file[reference], (), depth + 1) for reference in values]
    if arrays.matlab_class(item) == "char":
        return "".join(map(chr, values))
    return values.astype(float)


def _struct_from_hdf(group: Any, fields: tuple[str, ...], depth: int) -> list[dict[str, Any]]:
    import h5py

    names = [
        name
        for name in group
        if (not fields or name in fields) and isinstance(group.get(name, getlink=True), h5py.HardLink)
    ]
    values = {name: _from_hdf(group[name], (), depth + 1) for name in names}
    # In an array of structs, each field has a reference for every element, and no class of its own.
    if names and not any(arrays.matlab_class(group[name]) for name in names):
        return [dict(zip(names, element, strict=True)) for element in zip(*values.values(), strict=True)]
    return [values]
