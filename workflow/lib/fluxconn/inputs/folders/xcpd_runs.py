"""What XCP-D did to a run's time axis: the frames that it censored, and those that it cut from the start."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from fluxconn.config.input import Input
from fluxconn.core.errors import InputError
from fluxconn.files.columns import read_columns
from fluxconn.inputs.folders.matching import SCAN, Name, companion, parse
from fluxconn.inputs.folders.sidecars import Metadata, Tree, seconds
from fluxconn.inputs.folders.timing import read_header
from fluxconn.inputs.folders.xcpd_series import time_axis
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source

_FIXED_BAND_RELEASES = ("0.7.1", "0.7.2", "0.7.3")


def on_its_time_axis(source: Source, tree: Tree, raw: Sequence[Tree], settings: Input, memo: Memo) -> Source:
    """From a series or image whose `frames` are its rows, to one with its full length and its start."""
    name = parse(source.path)
    files = dict(source.files)
    warnings = list(source.warnings)
    for role, suffix in (("outliers", "outliers"), ("confounds", "motion")):
        tables = [other for other in tree.beside(name) if (other.suffix, other.extension) == (suffix, ".tsv")]
        filtered = [other for other in tables if other.entities.get("desc") == "filtered"]
        if table := companion(name, filtered, tables, same=SCAN, ignored=["desc"]):
            files[role] = table.path
    record = files.get("outliers") or files.get("confounds")
    frames, _ = time_axis(source.path, source.frames, record, "outliers" in files)
    if tree.maker[1] in _FIXED_BAND_RELEASES:
        warnings.append(f"XCP-D {tree.maker[1]} filtered to 0.01-0.1 Hz, whatever band it was asked for.")
    if "outliers" not in files:
        warnings.append(
            "There is no outliers file, so any frames that XCP-D deleted could not be put back as gaps."
        )
    details = dict(source.details)
    if "events" in files or settings.events:
        cut = _dummy_scans(name, tree, raw if record else [], frames, memo)
        if cut is None:
            warnings.append(
                "No QC table or raw image shows whether XCP-D removed dummy scans. The events' onsets were "
                "taken to count from the first frame that is left."
            )
        if cut and settings.events:
            warnings.append(
                "XCP-D removed dummy scans. The onsets in input.events were taken to count from the start of "
                "the raw run, before those."
            )
        starts = (seconds(metadata, "StartTime") for metadata in sidecars(name, tree, []))
        lost = cut * source.tr if cut and source.tr > 0 else 0
        details["start_time"] = next(filter(None, starts), 0.0) + lost
    return replace(source, frames=frames, files=files, details=details, warnings=tuple(warnings))


def images_of(series: Name, tree: Tree) -> list[Name]:
    """The same scan's images and their sidecars, in any space."""
    return [name for name in tree.beside(series) if name.suffix == "bold" and name.agrees(series, SCAN)]


def sidecars(series: Name, tree: Tree, raw: Sequence[Tree]) -> Iterator[Metadata]:
    """What is said of the series, then of the run's images, then of the raw run."""
    yield tree.metadata(series, series.suffix)
    for name in [*images_of(series, tree), series]:
        yield tree.metadata(name, "bold")
    for raw_tree in raw:
        yield raw_tree.metadata(series, "bold")


def _dummy_scans(series: Name, tree: Tree, raw: Sequence[Tree], frames: int, memo: Memo) -> int | None:
    """By the QC table, or else by the length of the raw run."""
    tables = [
        name
        for name in tree.beside(series)
        if name.extension in (".tsv", ".csv") and "qc" in (name.suffix, name.entities.get("desc"))
    ]
    choices = ([name for name in tables if name.extension == kind] for kind in (".tsv", ".csv"))
    with suppress(InputError, IndexError):
        if table := companion(series, *choices, same=SCAN, ignored=["desc", "den", "res"]):
            return int(read_columns(table.path).numbers("num_dummy_volumes")[0])
    for raw_tree in raw:
        images = [name for name in images_of(series, raw_tree) if name.extension in (".nii", ".nii.gz")]
        with suppress(InputError):
            # All the echoes of a run are as long.
            if images and (cut := read_header(images[0].path, memo)[0] - frames) >= 0:
                return cut
    return None
