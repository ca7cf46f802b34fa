"""The named arrays in .mat, HDF5, .npz and .npy files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.text import check_file

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
NUMBERS, CELLS = "numbers", "cells"
_KINDS = {
    **dict.fromkeys(("double", "single"), NUMBERS),
    **{f"{sign}int{bits}": NUMBERS for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "cell": CELLS,
}


class Entry(NamedTuple):
    """`kind` is NUMBERS, CELLS, or the format's word for anything else. `tr` is an HDF5 attribute."""

    shape: tuple[int, ...]
    kind: str
    tr: float | None = None


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{path}: is damaged, or not a {path.suffix} file of numbers ({error}).") from error


def entries(path: Path) -> dict[str, Entry]:
    """What a file holds, without loading it. A .npy file's one array has the empty name."""
    check_file(path, limits.TABLE_BYTES)
    return _entries(path, stamp(path))


def load(path: Path, name: str) -> np.ndarray:
    """An array, which must not be changed. MATLAB's cells come as objects: arrays, or text."""
    limits.refuse_above(path, math.prod(entries(path)[name].shape), limits.TABLE_CELLS, "cells")
    return _load(path, stamp(path), name)


def stamp(path: Path) -> tuple[int, int, int]:
    """Changes whenever the file does."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_hdf(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(520)
    return b"\x89HDF" in (head[:4], head[512:516]) or path.suffix.lower().startswith(".h")


# A file that holds many runs is asked for each in turn, and is read once.
@lru_cache(maxsize=1)
def _entries(path: Path, version: object) -> dict[str, Entry]:
    with naming_damage(path):
        if path.suffix.lower() == ".npy":
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            return {"": Entry(array.shape, _kind(array.dtype))}
        if path.suffix.lower() == ".npz":
            return _npz_entries(path)
        if is_hdf(path):
            return _hdf_entries(path)
        return _matlab_entries(path)


@lru_cache(maxsize=5)
def _load(path: Path, version: object, name: str) -> np.ndarray:
    with naming_damage(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
        if path.suffix.lower() == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                return archive[name]
        if is_hdf(path):
            import h5py

            with h5py.File(path, "r", locking=False) as hdf:
                matlab = _is_matlab(path)
                return np.asarray(_hdf_value(hdf[name.replace(".", "/") if matlab else name], matlab))
        from scipy.io import loadmat

        variable, _, field = name.partition(".")
        array = loadmat(path, variable_names=[variable])[variable]
        if field:
            array = array[field].item() if array.size == 1 else array[field]
        for place in np.ndindex(array.shape) if array.dtype == object else ():
            if array[place].dtype.kind == "U":
                array[place] = "".join(array[place].ravel())
        return array


def _matlab_entries(path: Path) -> dict[str, Entry]:
    """A struct's fields are named as in MATLAB: study.series. Those of an array of structs are cells."""
    from scipy.io import whosmat

    listed = {name: Entry(shape, _KINDS.get(kind, kind)) for name, shape, kind in whosmat(path)}
    for name in [name for name, entry in listed.items() if entry.kind == "struct"]:
        struct = _load(path, stamp(path), name)
        for field in struct.dtype.names or ():
            value = struct[field].item() if struct.size == 1 else struct[field]
            listed[f"{name}.{field}"] = Entry(
                value.shape, CELLS if value.dtype == object else _kind(value.dtype)
            )
    return listed


def _kind(dtype: np.dtype) -> str:
    return NUMBERS if dtype.kind in "fiu" else str(dtype)


def _npz_entries(path: Path) -> dict[str, Entry]:
    listed = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = read(file)
            listed[member.removesuffix(".npy")] = Entry(shape, _kind(dtype))
    return listed


def _is_matlab(path: Path) -> bool:
    """MATLAB stores columns first, so HDF5 shows each of its arrays transposed."""
    return path.suffix.lower() == ".mat"


def matlab_class(item: Any) -> str:
    return np.bytes_(item.attrs.get("MATLAB_class", "")).decode()


def _hdf_entries(path: Path) -> dict[str, Entry]:
    import h5py

    listed = {}

    def note(name: str, item: Any) -> None:
        # MATLAB keeps the contents of its cells under #refs#.
        if not isinstance(item, h5py.Dataset) or not item.shape or name[0] == "#" or lies_elsewhere(item):
            return
        stated_class = matlab_class(item)
        kind = _KINDS.get(stated_class, stated_class) if stated_class else _kind(item.dtype)
        attribute = np.ravel(item.attrs.get("RepetitionTime", []))
        tr = float(attribute[0]) if attribute.size == 1 and attribute.dtype.kind in "fiu" else None
        if _is_matlab(path):
            listed[name.replace("/", ".")] = Entry(item.shape[::-1], kind, tr)
        else:
            listed[name] = Entry(item.shape, kind, tr)

    with h5py.File(path, "r", locking=False) as hdf:
        hdf.visititems(note)  # It follows no link to another file.
    return listed


def lies_elsewhere(item: Any) -> bool:
    return bool(item.external or item.is_virtual)


def _hdf_value(item: Any, matlab: bool, within_cell: bool = False) -> np.ndarray | str:
    kind = matlab_class(item)
    if not hasattr(item, "dtype") or item.attrs.get("MATLAB_empty") or lies_elsewhere(item):
        return np.empty((0, 0))
    limits.refuse_above(item.file.filename, item.size, limits.TABLE_CELLS, "cells")
    values = item[()].T if matlab else item[()]
    if kind == "char":
        return "".join(map(chr, values.ravel()))
    if kind != "cell" or within_cell:
        return values
    cells = np.empty(values.shape, dtype=object)
    for place in np.ndindex(values.shape):
        cells[place] = _hdf_value(item.file[values[place]], matlab, within_cell=True)
    return cells
