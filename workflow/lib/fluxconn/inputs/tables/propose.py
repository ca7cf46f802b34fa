"""Proposes the `input` section for a folder of tables or matrices, by opening a few of them."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.config.formats import FORMATS
from fluxconn.config.input import Input, TableOptions
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, Problems
from fluxconn.files import arrays
from fluxconn.files.columns import read_columns
from fluxconn.files.grid import Grid
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.regions import read_regions
from fluxconn.inputs.tables import edge_vector, faults, read
from fluxconn.inputs.tables.guess_pattern import candidates, pattern_of, walk
from fluxconn.inputs.tables.labels import ACROSS, DOWN, describe
from fluxconn.inputs.tables.layouts import SMOOTHNESS_MARGIN, varies_widely
from fluxconn.inputs.tables.pattern import find_files
from fluxconn.inputs.tables.runs import list_runs
from fluxconn.inputs.tables.tools import known_tool

Settings = dict[str, Any]
Proposed = tuple[Settings, dict[str, str], list[RunId]]

# With more labels than this, they are tasks or runs, and not kinds of file.
_MOST_KINDS = 24
# What follows task-, ses- or run- in a name tells runs apart. Any other label may tell kinds of file apart.
_UNKEYED_LABEL = re.compile(r"(?<!task-)\{task\}|(?<!ses-)\{session\}|(?<!run-)\{run\}|\*")
_REGIONS_NAME = re.compile(r"(region|roi|label|node|parcel).*\.(tsv|csv|txt)$", re.IGNORECASE)
# So many files are opened to compare their shapes, and as many may be tables of regions.
_MOST_OPENED = 12
# HCP's node series join four runs.
_HCP_RUNS, _HCP_FRAMES, _HCP_TR = 4, 1200, 0.72


def from_a_tool(root: Path) -> Proposed | None:
    """For the output of a tool whose names are known."""
    if not (recognised := known_tool(root, walk(root))):
        return None
    settings, remarks = recognised
    if FORMATS[settings["format"]].has_series and _has_one_tr_each(root / "TRInfo.tsv"):
        settings |= {"participants": root / "TRInfo.tsv", "tr_column": "TR"}
    return _examined(settings, remarks)


def _has_one_tr_each(path: Path) -> bool:
    """DPARSF's table has a column TR, and S2_TR and so on for further sessions."""
    with suppress(InputError):
        table = read_columns(path, str)
        return all(
            table.cells(name) == table.cells("TR") for name in ("TR", *table.names) if name.endswith("TR")
        )
    return False


def from_any_files(root: Path) -> Proposed:
    likely = candidates(root)
    pattern = pattern_of(likely)
    paths = {root / path for path in likely}
    settings: Settings = {"format": "tables", "root": root, "pattern": pattern}
    files = find_files(root, pattern)
    if not _UNKEYED_LABEL.search(pattern):
        return _examined(settings, {})
    if len(alike := _alike({run: path for run, path in files.items() if path in paths})) < len(files):
        settings["pattern"] = pattern_of([path.relative_to(root) for path in alike])
        again = find_files(root, settings["pattern"])
        for entity in ("task", "session", "run"):
            wanted = dict.fromkeys(getattr(run, entity) for run, path in again.items() if path in alike)
            if len(wanted) < len({getattr(run, entity) for run in again}):
                settings.setdefault("select", {})[entity] = list(wanted)
        other = next(path for path in files.values() if path not in alike).relative_to(root)
        return _examined(settings, {"pattern": f"left out, as another kind of file: those like {other}"})
    return _examined(settings, {})


def _alike(files: dict[RunId, Path]) -> dict[Path, None]:
    """Where what looked like tasks are series, matrices and other atlases: the series of one atlas."""
    labelled = defaultdict(list)
    for run, path in files.items():
        labelled[run[1:]].append(path)
    kinds: dict[tuple[str | None, int], list[Path]] = defaultdict(list)
    for paths in labelled.values() if 1 < len(labelled) <= _MOST_KINDS else ():
        with suppress(InputError):
            grid = read.open_table(paths[0], TableOptions())
            if min(grid.shape) > 1:
                assert grid.values is not None
                layout = describe(paths[0], grid).layout or _likely_layout(grid)
                scale = faults.scale_of(grid.values) if _is_matrix(grid.values) else None
                kinds[scale, grid.shape[layout == DOWN]] += paths
    best = max(
        kinds, key=lambda kind: (kind[0] is None, kind[0] == "r", len(kinds[kind]), kind[1]), default=None
    )
    return dict.fromkeys(files.values() if best is None else kinds[best])


def _examined(settings: Settings, remarks: dict[str, str]) -> Proposed:
    """With what the first file shows."""
    files = find_files(settings["root"], settings["pattern"], needs_subject=False)
    wanted = settings.get("select", {}).items()
    paths = [path for run, path in files.items() if all(getattr(run, key) in value for key, value in wanted)]
    path = paths[0]
    runs = list(files)
    # Where this fails, checking the config will say what is wrong, and which setting mends it.
    with suppress(InputError):
        if path.suffix == ".h5":
            _choose_resolution(path, settings, remarks)
        known = Input.model_validate({key: value for key, value in settings.items() if key != "participants"})
        runs = list(list_runs(known, Memo(), Problems()))
        grid = read.open_table(path, known.table_options)
        _from_the_numbers(path, grid, _layout_by_lengths(paths, known.table_options), settings, remarks)
        if "regions" not in settings and (table := _table_of_regions(settings["root"], grid, paths)):
            settings["regions"], remarks["regions"] = table, "a guess: it has a row for each region"
    return settings, remarks, runs


def _layout_by_lengths(paths: list[Path], options: TableOptions) -> str | None:
    """Runs may differ in length, but have the same regions."""
    shapes = []
    for path in [*paths[:4], *paths[4 :: len(paths) // _MOST_OPENED + 1]]:
        with suppress(InputError):
            if min(shape := read.open_table(path, options).shape) > 1:
                shapes.append(shape)
    if not shapes:
        return None
    rows_vary, columns_vary = map(varies_widely, zip(*shapes, strict=True))
    return None if rows_vary == columns_vary else DOWN if rows_vary else ACROSS


def _table_of_regions(root: Path, grid: Grid, runs: list[Path]) -> Path | None:
    """The one table in `root` that names as many regions as the runs have."""
    paths = sorted({path for path in root.iterdir() if _REGIONS_NAME.search(path.name)} - set(runs))
    fitting = []
    for path in paths[:_MOST_OPENED]:
        with suppress(InputError):
            if len(read_regions(path)) in grid.shape:
                fitting.append(path)
    return fitting[0] if len(fitting) == 1 else None


def _choose_resolution(path: Path, settings: Settings, remarks: dict[str, str]) -> None:
    """giga_connectome puts each size of an atlas in one file."""
    endings = {name[name.rfind("_desc-") :] for name in arrays.entries(path) if name.endswith("_timeseries")}
    if len(endings) > 1:
        first, *others = sorted(endings, key=lambda ending: (len(ending), ending))
        settings["variable"], remarks["variable"] = f"*{first}", f"also found: *{', *'.join(others)}"


def _from_the_numbers(
    path: Path, grid: Grid, by_lengths: str | None, settings: Settings, remarks: dict[str, str]
) -> None:
    assert grid.values is not None
    if min(grid.shape) == 1 and edge_vector.advice(path.name, grid.shape):
        settings["format"] = "matrices"  # Checking the config then asks for the order of the edges.
        return
    if _is_matrix(grid.values):
        settings["format"] = "matrices"
        scale = faults.scale_of(grid.values)
        if scale in ("z", "large") and "fisher_z" not in settings:
            settings["fisher_z"] = True
            remarks["fisher_z"] = (
                "the diagonal is infinite" if scale == "z" else "a guess, from the size of the values"
            )
        return
    layout = settings.get("layout") or describe(path, grid).layout
    if layout is None:
        layout = settings["layout"] = _likely_layout(grid, by_lengths)
        frames, regions = grid.shape if layout == DOWN else grid.shape[::-1]
        remarks["layout"] = f"a guess, so check it: {path.name} then has {frames} frames of {regions} regions"
    series = grid.values if layout == DOWN else grid.values.T
    if "3T_HCP" in str(path) and len(series) == _HCP_RUNS * _HCP_FRAMES:
        settings |= {"tr": _HCP_TR, "run_frames": _HCP_FRAMES}
    elif length := faults.equal_runs(faults.standardised(series)[0]):
        settings["run_frames"] = length
        remarks["run_frames"] = (
            f"a guess: every {length} frames have a mean of 0, as runs that lie end to end do"
        )


def _likely_layout(grid: Grid, by_lengths: str | None = None) -> str:
    """Time is the axis along which the runs differ in length; else the smoother; else the longer."""
    if by_lengths:
        return by_lengths
    assert grid.values is not None
    down, across = _smoothness(grid.values), _smoothness(grid.values.T)
    by_time = down > across if abs(down - across) > SMOOTHNESS_MARGIN else grid.shape[0] >= grid.shape[1]
    return DOWN if by_time else ACROSS


def _is_matrix(values: np.ndarray) -> bool:
    if values.shape[0] != values.shape[1]:
        return False
    filled = np.nan_to_num(values, posinf=0, neginf=0)
    return (
        np.allclose(filled, filled.T, atol=1e-4)
        or not np.tril(filled, -1).any()
        or not np.triu(filled, 1).any()
    )


def _smoothness(values: np.ndarray) -> float:
    """How alike neighbouring rows are, once what each row and each column shares is removed."""
    present = np.ma.masked_invalid(values)
    scores = ((present - present.mean(axis=0)) / present.std(axis=0)).filled(0)
    scores -= scores.mean(axis=1, keepdims=True)
    return float((scores[1:] * scores[:-1]).sum() / max((scores**2).sum(), 1e-300))
