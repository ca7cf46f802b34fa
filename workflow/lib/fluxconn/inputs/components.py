"""A run's independent components, and which of them tedana, ICA-AROMA or FIX has called noise."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.core.levels import column_key
from fluxconn.core.wording import count, listing
from fluxconn.files.columns import read_columns
from fluxconn.files.grid import read_grid
from fluxconn.files.text import is_blank, read_text

# From the name of a tool's mixing matrix to the path of its classification.
_CLASSIFICATIONS = (
    (r"desc-ICA(Orth)?_mixing\.tsv$", "desc-tedana_metrics.tsv"),
    (r"desc-MELODIC_mixing\.tsv$", "AROMAnoiseICs.csv"),
    (r"desc-melodic_mixing\.tsv$", "desc-aroma_metrics.tsv"),
    (r"^melodic_mix$", "../classified_motion_ICs.txt"),
    (r"^melodic_mix$", "../.fix"),
)


class Components(NamedTuple):
    """mixing: frames x components. noise: for each component, whether it was rejected."""

    mixing: np.ndarray
    noise: np.ndarray


def classification_beside(mixing: Path) -> Path | None:
    for name, other in _CLASSIFICATIONS:
        if (
            re.search(name, mixing.name)
            and (path := mixing.parent / re.sub(name, other, mixing.name)).exists()
        ):
            return path
    return None


def read_components(files: Mapping[str, Path], frames: int, run: object) -> Components:
    """files: by role: "components" and "noise_components". `run` is what an error calls the run."""
    if "components" not in files:
        raise InputError(f"{run}: clean.remove_components needs its mixing matrix. Set input.components.")
    path = files["components"]
    if "noise_components" not in files:
        raise InputError(
            f"{path}: no file beside it says which components are noise. Set input.noise_components."
        )
    grid = read_grid(path, header=None, index=None)
    assert grid.values is not None
    if len(grid.values) != frames:
        raise InputError(
            f"{path}: has {count(len(grid.values), 'row')}, but the run has {count(frames, 'frame')}."
        )
    if not np.isfinite(grid.values).all():
        raise InputError(f"{path}: some values are missing. Each component needs one in every frame.")
    if grid.shape[1] >= frames - 1:
        raise InputError(f"{path}: {grid.shape[1]} components cannot be fitted to {frames} frames.")
    return Components(grid.values, _noise(files["noise_components"], grid.column_labels, grid.shape[1]))


def _noise(path: Path, names: list[str] | None, components: int) -> np.ndarray:
    if path.suffix.lower() != ".tsv" and is_blank(path):  # A list with no entry.
        return np.zeros(components, dtype=bool)
    text = read_text(path).strip()
    if "classification" in text.lower():
        return _classified(path, names, components)
    # FIX lists each component's label, and then the noise components in brackets.
    listed = text.rpartition("[")[2].rstrip("]")
    words = re.findall(r'[^\s,;"]+', listed)
    if odd := [word for word in words if not (word.isdecimal() and 1 <= int(word) <= components)]:
        raise InputError(
            f'{path}: "{odd[0][:40]}" is no component\'s number from 1 to {components}. '
            "input.noise_components takes such a list, or a table with a column `classification`."
        )
    return np.isin(np.arange(1, components + 1), [int(word) for word in words])


def _classified(path: Path, names: list[str] | None, components: int) -> np.ndarray:
    """By a table with a row for each component, which tedana may have sorted in any order."""
    table = read_columns(path, keys=("classification",))
    verdicts = [cell.lower() for cell in table.cells("classification")]
    if len(verdicts) != components:
        raise InputError(
            f"{path}: classifies {len(verdicts)} components, but the mixing matrix has {components}."
        )
    if unknown := sorted(set(verdicts) - {"accepted", "rejected", "ignored"}):
        raise InputError(
            f"{path}: has components that are {listing(map(repr, unknown))}, not accepted or rejected."
        )
    rejected = np.array(verdicts) == "rejected"
    if not names or "component" not in table.names:
        return rejected
    rows = {column_key(name): row for row, name in enumerate(table.cells("component"))}
    if lacking := [name for name in names if column_key(name) not in rows]:
        raise InputError(f"{path}: has no row for the components {listing(lacking, 4)}.")
    return rejected[[rows[column_key(name)] for name in names]]
