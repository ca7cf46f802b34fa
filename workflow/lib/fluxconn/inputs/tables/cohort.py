"""Makes a manifest of table or matrix files: one layout and one set of regions for them all."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluxconn.config.input import Input, Layout, TableOptions
from fluxconn.core.data import Series, region_table, rows_of
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.files.grid import Grid
from fluxconn.files.text import encoding_warnings
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.regions import read_region_file, with_sides_from_names
from fluxconn.inputs.source import Manifest, Source
from fluxconn.inputs.tables import conn, faults, read
from fluxconn.inputs.tables.containers import Part
from fluxconn.inputs.tables.layouts import settle_layouts
from fluxconn.inputs.tables.matching import ABSENT, Labels, match_regions
from fluxconn.inputs.tables.outline import outline

# Above this, planning reads only each file's outline, and a bad cell shows in that file's job.
_READ_WHOLE_BYTES = 100_000_000


class _Read(NamedTuple):
    """`facts` are the outline's, under the run's layout."""

    source: Source
    layout: Layout
    labels: Labels
    facts: dict[str, Any]


def inspect_tables(
    settings: Input, sources: list[Source], memo: Memo, problems: Problems, whole: bool
) -> Manifest:
    """A source's `tr` is the one in its file, if that has any."""
    options, matrices = settings.table_options, not settings.format_record.has_series
    paths = {source.path for source in sources}
    whole = whole or sum(path.stat().st_size for path in paths if path.exists()) < _READ_WHOLE_BYTES
    given = read_region_file(settings.regions) if settings.regions else None

    named = {read.naming(source.path, _part(source)): source for source in sources}
    outlines: dict[str, dict[str, Any]] = {}
    question = f"table|{whole}|{matrices}|{settings.layout}|{options.model_dump_json()}"

    def asking(source: Source, later: bool) -> tuple[str, Path, Callable[[], dict[str, Any]]]:
        # The first file is always read whole, to show what holds for the cohort.
        part = _part(source)
        ask = partial(outline, source.path, part, options, matrices, settings.layout, whole or not later)
        return f"{question}|{later}|{part}", source.path, ask

    memo.look_ahead(asking(source, True) for source in list(named.values())[1:] if not source.excluded)
    for where, source in named.items():
        with problems.collect():
            if source.excluded:
                raise InputError(source.excluded)
            outlines[where] = memo.get(*asking(source, bool(outlines)))
    shapes = {
        where: read.Shape(tuple(own["shape"]), tuple(own["names"]), tuple(own["numbers"]), own["layout"])
        for where, own in outlines.items()
    }

    def values(where: str) -> np.ndarray | None:
        try:
            return read.open_table(named[where].path, options, part=_part(named[where])).values
        except InputError:
            return None

    layouts = dict.fromkeys(shapes, read.DOWN)
    if shapes and not matrices:
        listed = len(given.table) if given and not (settings.keep_regions or settings.drop_regions) else None
        layouts = settle_layouts(settings, shapes, listed, values, problems)
    runs = []
    for where, layout in layouts.items():
        with problems.collect():
            shape, facts, axis = shapes[where], outlines[where]["layouts"][layout], int(layout != read.DOWN)
            if "fault" in facts:
                raise InputError(facts["fault"])
            names = read.region_names(where, shape, layout, given.written if given else None)
            names = shape.names[1] if matrices and not shape.names[0] else names
            labels = Labels(
                where, shape.shape[1 - axis], names, shape.numbers[axis], outlines[where]["centres"]
            )
            warnings = (*outlines[where]["notes"], *facts.get("warnings", ()))
            source = replace(named[where], gapless=facts.get("gapless", False), warnings=warnings)
            runs.append(_Read(source, layout, labels, facts))
    if not runs:
        return Manifest([], region_table([]))

    regions, orders = match_regions([run.labels for run in runs], given, settings, problems)
    problems.warnings += encoding_warnings(settings.regions or runs[0].source.path, regions["name"])
    problems.warnings += _copies(runs, orders, list(regions["name"]))
    problems.warnings += _of_scale(settings, runs, problems) if matrices else _of_joins(settings, runs)
    found = []
    for run, order in zip(runs, orders, strict=True):
        details: dict[str, Any] = {
            "options": options.model_dump(),
            "layout": run.layout,
            "fisher_z": settings.fisher_z,
        }
        details |= {} if order == list(range(run.labels.width)) else {"order": order}
        tr, frames = run.facts.get("tr") or np.nan, run.facts["frames"]
        source = replace(run.source, tr=tr, frames=frames, details=run.source.details | details)
        if "unusable" in run.facts:
            lacking = {ABSENT, *run.facts["unusable"]}
            source = replace(source, unusable=[row for row, column in enumerate(order) if column in lacking])
        found.append(source)
    return Manifest(found, with_sides_from_names(regions))


def _copies(runs: Sequence[_Read], orders: Sequence[list[int]], names: Sequence[str]) -> Iterator[str]:
    """Regions, and whole runs, that were entered twice."""
    holders = defaultdict(list)
    for run, order in zip(runs, orders, strict=True):
        for pair in run.facts.get("copies", ()):
            if set(pair) <= set(order):
                both = " and ".join(names[row] for row in sorted(map(order.index, pair)))
                holders[both].append(run.source.id)
    if holders:
        affected = list(dict.fromkeys(run for own in holders.values() for run in own))
        yield (
            f"Some regions hold the same series in {count(len(affected), 'run')} ({listing(affected, 3)}): "
            f"{listing(holders, 8)}. List one of each pair in input.drop_regions."
        )
    pairs = faults.copied_runs({run.source.id: run.facts.get("mark", ()) for run in runs})
    if pairs:
        yield (
            f"Some runs hold the same numbers: {listing((f'{one} and {other}' for one, other in pairs), 8)}. "
            "If a file was copied, list one of each pair in input.exclude."
        )


def _of_joins(settings: Input, runs: Sequence[_Read]) -> Iterator[str]:
    joined = [run for run in runs if run.facts.get("equal_runs")]
    if joined and not settings.run_frames:
        length = joined[0].facts["equal_runs"]
        yield (
            f"{listing((run.source.id for run in joined), 3)}: every {length} frames have a mean of 0, "
            "as when runs lie end to end. "
            f"If they do, set input.run_frames: {length}, so that no window crosses a join."
        )


def _of_scale(settings: Input, runs: Sequence[_Read], problems: Problems) -> Iterator[str]:
    """Fisher's z taken for r, and the reverse."""
    first = {run.facts.get("scale"): run.labels.where for run in reversed(runs)}
    part = _part(runs[0].source)
    if settings.fisher_z and "r" in first:
        yield f"{first['r']} has a diagonal of 1. If it holds r, and not z, remove input.fisher_z."
    if "fisher_z" in settings.model_fields_set:
        return
    remedy = "Set it to true to turn them back into r, or to false to analyse them as they are."
    if "z" in first:
        problems.errors.append(
            about("fisher_z", f"{first['z']} has an infinite diagonal, so it holds Fisher's z. {remedy}")
        )
    elif "large" in first or settings.variable == "FZ" or (part and part.variable == conn.MATRIX):
        where = first.get("large", runs[0].labels.where)
        yield f"{where} seems to hold Fisher's z, not correlations, and input.fisher_z is not set. {remedy}"


def _part(source: Source) -> Part | None:
    return Part(*source.details["part"]) if "part" in source.details else None


def _open(source: Source) -> tuple[str, Grid]:
    options, part = TableOptions(**source.details["options"]), _part(source)
    return read.naming(source.path, part), read.open_table(source.path, options, part=part)


def _columns(values: np.ndarray, source: Source) -> np.ndarray:
    """The cohort's regions, in its order."""
    if (order := source.details.get("order")) is None:
        return values
    return np.where(np.equal(order, ABSENT), np.nan, values[:, order])


def load_series(source: Source) -> Series:
    series = read.to_series(*_open(source), source.details["layout"], source.tr)
    if "span" in source.details:
        start = source.details["span"][0]
        series = rows_of(series, (start <= series.frames) & (series.frames < start + source.frames))
        series = replace(series, frames=series.frames - start)
    if source.details.get("deleted"):
        kept = np.setdiff1d(np.arange(source.frames), source.details["censored"])
        series = replace(series, frames=kept[series.frames])
    return replace(series, values=_columns(series.values, source))


def load_matrix(source: Source) -> np.ndarray:
    matrix = read.to_matrix(*_open(source), source.details["fisher_z"])
    return _columns(_columns(matrix, source).T, source).T
