"""CONN's ROI_Subject*.mat series and resultsROI_*.mat matrices, as conn_process.m saves them."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.files import arrays
from fluxconn.files.grid import Grid
from fluxconn.inputs.absent import AbsentRunError

SERIES, MATRIX = "data", "Z"
_SESSIONS, _WEIGHTS = "data_sessions", "conditionweights"
_NO_REGION = re.compile(r"Gr[ae]y Matter|White Matter|CSF|realignment|scrubbing|QC_.*|Effect of .*")


def holds(entries: Mapping[str, arrays.Entry], variable: str | None) -> str | None:
    """SERIES or MATRIX if the file is CONN's and no other variable is asked for."""
    cells = {name for name, entry in entries.items() if entry.kind == arrays.CELLS}
    kind = SERIES if {SERIES, "names"} <= cells else MATRIX if {"names", "names2"} <= cells else None
    if kind not in entries or variable not in (None, kind):
        return None
    # In anyone else's `data`, each cell would be a whole run.
    return kind if kind == MATRIX or {"xyz", _SESSIONS, _WEIGHTS, "source"} & set(entries) else None


def sessions(path: Path) -> list[int]:
    """Condition000 holds all of a subject's sessions, end to end."""
    if _SESSIONS not in arrays.entries(path):
        return []
    return np.unique(arrays.load(path, _SESSIONS)).astype(int).tolist()


def read_series(path: Path, session: int | None) -> Grid:
    """The regions, without the tissues and covariates that lie beside them.

    Other conditions' frames are NaN.
    """
    entries = arrays.entries(path)
    cells = arrays.load(path, SERIES).ravel()
    names = _names(path, "names")
    if len(cells) != len(names):
        raise InputError(f"{path}: has {len(cells)} cells in `data`, and {len(names)} `names`.")
    centres = [[np.nan] * 3] * len(names)
    if "xyz" in entries and len(places := arrays.load(path, "xyz").ravel()) == len(names):
        centres = [np.ravel(xyz).tolist() if np.size(xyz) == 3 else [np.nan] * 3 for xyz in places]
    # Covariates come last, and have no place.
    placed = np.flatnonzero(np.isfinite(centres).all(axis=1))
    last = placed[-1] if len(placed) and "conditionname" in entries else len(names)
    regions = [row for row, name in enumerate(names) if row <= last and not _NO_REGION.fullmatch(name)]
    frames = max((len(cells[row]) for row in regions), default=0)
    values = np.full((frames, len(regions)), np.nan)
    for column, row in enumerate(regions):
        if np.size(cells[row]):
            # Of a region with several components, the first is its mean.
            values[:, column] = cells[row][:, 0]
    notes: list[str] = []
    if session is not None:
        values = values[arrays.load(path, _SESSIONS).ravel() == session]
    elif re.search(r"_Session\d+", path.name):
        notes.append(
            "CONN's Session files are not denoised. Its denoised series are ROI_Subject*_Condition000.mat."
        )
    elif "conditionname" in entries or _WEIGHTS in entries:
        notes.append(
            "CONN joins a condition's sessions with no mark, so windows and lags may cross the joins. "
            "ROI_Subject*_Condition000.mat keeps the sessions apart."
        )
        if _WEIGHTS in entries:
            weights = _weights(path, len(values))
            values[weights <= 0] = np.nan
            if (weights <= 0).any():
                notes.append("The frames outside CONN's condition count as missing.")
            if len(np.unique(weights[weights > 0])) > 1:
                notes.append(
                    "CONN weights a condition's frames by its haemodynamic response. Here each frame with a "
                    "weight above 0 counts in full."
                )
    if np.isnan(values).all():
        raise AbsentRunError(path, "CONN has no frame of it")
    return Grid(
        (len(values), len(regions)),
        values,
        [names[row] for row in regions],
        frames_down=True,
        centres=[centres[row] for row in regions],
        notes=tuple(notes),
    )


def _weights(path: Path, frames: int) -> np.ndarray:
    """A condition's file holds every frame of every session. Its first weight is above 0 in the condition."""
    cells = arrays.load(path, _WEIGHTS).ravel()
    weights = np.nan_to_num(np.ravel(cells[0]).astype(float)) if len(cells) else np.empty(0)
    if len(weights) != frames:
        raise InputError(f"{path}: has {frames} frames, but {len(weights)} in `{_WEIGHTS}`.")
    return weights


def square(path: Path, values: np.ndarray) -> Grid:
    """Of sources x targets, the regions that are both."""
    sources, targets = _names(path, "names"), _names(path, "names2")
    if values.shape != (len(sources), len(targets)):
        raise InputError(f"{path}: Z is {values.shape}, with {len(sources)} names and {len(targets)} names2.")
    names = [name for name in sources if name in targets and not _NO_REGION.fullmatch(name)]
    rows, columns = [sources.index(name) for name in names], [targets.index(name) for name in names]
    return Grid((len(names), len(names)), values[np.ix_(rows, columns)], names, names)


def _names(path: Path, variable: str) -> list[str]:
    return [str(name).strip() for name in arrays.load(path, variable).ravel()]
