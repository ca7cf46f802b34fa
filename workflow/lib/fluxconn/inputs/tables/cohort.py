"""Makes a manifest of table or matrix files: one layout and one set of regions for them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fluxconn.config.input import Input, Layout, TableOptions
from fluxconn.core.data import Series, region_table, rows_of
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.files.grid import Grid
from fluxconn.files.text import encoding_warnings
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.regions import RegionFile, read_region_file, with_sides_from_names
from fluxconn.inputs.repeats import faults_once
from fluxconn.inputs.source import Manifest, Source
from fluxconn.inputs.tables import cohort_table, conn, faults, read
from fluxconn.inputs.tables.labels import DOWN, Shape, region_names
from fluxconn.inputs.tables.layouts import settle_layouts
from fluxconn.inputs.tables.matching import ABSENT, Labels, match_regions
from fluxconn.inputs.tables.matrix import to_matrix
from fluxconn.inputs.tables.outline import outline
from fluxconn.inputs.tables.part import naming, part_of
from fluxconn.inputs.tables.series import to_series

# Above this, planning reads only each file's outline, and a bad cell shows in that file's job.
_READ_WHOLE_BYTES = 100_000_000
# Correlations that were rounded even to one decimal have a smaller share of zeros.
_THRESHOLDED_SHARE = 0.25

Outline = dict[str, Any]


class _Read(NamedTuple):
    """`facts` are the outline's, under the run's layout."""

    source: Source
    layout: Layout
    labels: Labels
    facts: dict[str, Any]


def inspect_tables(
    settings: Input, sources: list[Source], memo: Memo, problems: Problems, whole: bool
) -> Manifest:
    """A source's `tr` is the one in its file, if that has any.

    One whose file says it is absent is excluded.
    """
    by_name = {naming(source.path, part_of(source)): source for source in sources}
    earlier = len(problems.errors)
    try:
        return _inspect(settings, by_name, memo, problems, whole)
    finally:
        problems.errors[earlier:] = _each_cause_once(problems.errors[earlier:], by_name)


def _each_cause_once(errors: Sequence[str], by_name: dict[str, Source]) -> list[str]:
    """An error that is about one run begins with its file."""
    sources = {str(source.path): source for source in by_name.values()} | by_name
    of_runs, others = [], []
    for error in dict.fromkeys(errors):
        if source := sources.get(error.partition(": ")[0]):
            of_runs.append((source, error))
        else:
            others.append(error)
    return faults_once(of_runs) + others


def _inspect(
    settings: Input, by_name: dict[str, Source], memo: Memo, problems: Problems, whole: bool
) -> Manifest:
    given = read_region_file(settings.regions) if settings.regions else None
    outlines = _outlines(settings, by_name, memo, problems, whole)
    reasons = {where: facts["absent"] for where, facts in outlines.items() if "absent" in facts}
    shapes = {
        where: Shape(tuple(facts["shape"]), tuple(facts["names"]), tuple(facts["numbers"]), facts["layout"])
        for where, facts in outlines.items()
        if where not in reasons
    }
    runs = []
    for where, layout in _layouts(settings, by_name, shapes, given, problems).items():
        if reason := outlines[where]["layouts"][layout].get("absent"):
            reasons[where] = reason
            continue
        with problems.collect():
            runs.append(
                _under_layout(where, by_name[where], outlines[where], shapes[where], layout, settings, given)
            )
    if not runs:
        problems.errors += [f"{where}: {reason}." for where, reason in reasons.items()]
        return Manifest([], region_table([]))
    absent = [replace(by_name[where], excluded=reason) for where, reason in reasons.items()]
    for reason in dict.fromkeys(reasons.values()):
        names = [source.id for source in absent if source.excluded == reason]
        problems.warnings.append(f"{listing(names, 30)}: left out as absent, since {reason}.")

    regions, orders = match_regions([run.labels for run in runs], given, settings, problems)
    problems.warnings += encoding_warnings(settings.regions or runs[0].source.path, regions["name"])
    problems.warnings += _copies(runs, orders, list(regions["name"]))
    if settings.format_record.has_series:
        problems.warnings += _of_joins(settings, runs)
    else:
        problems.warnings += _of_scale(settings, runs, problems)
        problems.warnings += _of_zeros(runs)
    sources = [_ready_to_load(run, order, settings) for run, order in zip(runs, orders, strict=True)]
    return Manifest(sources + absent, with_sides_from_names(regions))


def _outlines(
    settings: Input, by_name: dict[str, Source], memo: Memo, problems: Problems, whole: bool
) -> dict[str, Outline]:
    options, matrices = settings.table_options, not settings.format_record.has_series
    paths = {source.path for source in by_name.values()}
    whole = whole or sum(path.stat().st_size for path in paths if path.exists()) < _READ_WHOLE_BYTES
    question = f"table|{matrices}|{settings.layout}|{options.model_dump_json()}"
    outlines: dict[str, Outline] = {}
    for where, source in by_name.items():
        with problems.collect():
            if source.excluded:
                raise InputError(source.excluded)
            # The first file is always read whole, to show what holds for the cohort.
            every_value = whole or not outlines
            part = part_of(source)
            ask = partial(outline, source.path, part, options, matrices, settings.layout, every_value)
            outlines[where] = memo.get(f"{question}|{every_value}|{part}", source.path, ask)
    return outlines


def _layouts(
    settings: Input,
    by_name: dict[str, Source],
    shapes: dict[str, Shape],
    given: RegionFile | None,
    problems: Problems,
) -> dict[str, Layout]:
    def values(where: str) -> np.ndarray | None:
        source = by_name[where]
        try:
            return read.open_table(source.path, settings.table_options, part=part_of(source)).values
        except InputError:
            return None

    if not (shapes and settings.format_record.has_series):
        return dict.fromkeys(shapes, DOWN)
    lists_all = given and not (settings.keep_regions or settings.drop_regions)
    return settle_layouts(
        settings, shapes, len(given.table) if given and lists_all else None, values, problems
    )


def _under_layout(
    where: str,
    source: Source,
    file_outline: Outline,
    shape: Shape,
    layout: Layout,
    settings: Input,
    given: RegionFile | None,
) -> _Read:
    facts = file_outline["layouts"][layout]
    if "fault" in facts:
        raise InputError(facts["fault"])
    names = region_names(where, shape, layout, given.written if given else None)
    if not settings.format_record.has_series and not shape.names[0]:
        names = shape.names[1]  # A matrix may name only its rows.
    numbers = shape.numbers[0 if layout == DOWN else 1]
    labels = Labels(where, shape.regions(layout), names, numbers, file_outline["centres"])
    warnings = (*file_outline["notes"], *facts.get("warnings", ()))
    return _Read(
        replace(source, gapless=facts.get("gapless", False), warnings=warnings), layout, labels, facts
    )


def _ready_to_load(run: _Read, order: list[int], settings: Input) -> Source:
    """order: for each of the cohort's regions, the run's column that holds it."""
    source = replace(run.source, tr=run.facts.get("tr") or np.nan, frames=run.facts["frames"])
    source = source.with_details(
        options=settings.table_options.model_dump(), layout=run.layout, fisher_z=settings.fisher_z
    )
    if order != list(range(run.labels.width)):
        source = source.with_details(order=order)
    if "unusable" in run.facts:
        lacking = {ABSENT, *run.facts["unusable"]}
        source = replace(source, unusable=[row for row, column in enumerate(order) if column in lacking])
    return source


def _copies(runs: Sequence[_Read], orders: Sequence[list[int]], names: Sequence[str]) -> Iterator[str]:
    """Regions, and whole runs, that were entered twice."""
    holders = defaultdict(list)
    for run, order in zip(runs, orders, strict=True):
        for pair in run.facts.get("copies", ()):
            if set(pair) <= set(order):
                both = " and ".join(names[row] for row in sorted(map(order.index, pair)))
                holders[both].append(run.source.id)
    if holders:
        affected = list(dict.fromkeys(run for ids in holders.values() for run in ids))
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
    if settings.run_frames or settings.run_frames_from:
        return
    if variable := cohort_table.variable_of_lengths(runs[0].source.path, runs[0].facts["frames"]):
        yield (
            f"In {runs[0].source.path.name}, {variable} divides the frames among subjects or runs. To use "
            f"it, set input.run_frames_from: {variable}. For subjects, also leave {{subject}} out of the "
            "pattern."
        )
    if joined := [run for run in runs if run.facts.get("equal_runs")]:
        length = joined[0].facts["equal_runs"]
        yield (
            f"{listing((run.source.id for run in joined), 3)}: every {length} frames have a mean of 0, "
            "as when runs lie end to end. "
            f"If they do, set input.run_frames: {length}, so that no window crosses a join."
        )


def _of_scale(settings: Input, runs: Sequence[_Read], problems: Problems) -> Iterator[str]:
    """Fisher's z taken for r, and the reverse."""
    first = {run.facts.get("scale"): run.labels.where for run in reversed(runs)}
    part = part_of(runs[0].source)
    if settings.fisher_z and "r" in first:
        yield f"{first['r']} has a diagonal of 1. If it holds r, and not z, remove input.fisher_z."
    if settings.fisher_z and (huge := [run.labels.where for run in runs if run.facts.get("scale") == "huge"]):
        yield (
            f"{huge[0]} has edges beyond {faults.LARGEST_Z}, which as Fisher's z would be correlations of 1. "
            "If they are z statistics or counts, set input.fisher_z to false."
        )
    if "fisher_z" in settings.model_fields_set:
        return
    remedy = "Set it to true to turn them back into r, or to false to analyse them as they are."
    if "z" in first:
        problems.errors.append(
            about("fisher_z", f"{first['z']} has an infinite diagonal, so it holds Fisher's z. {remedy}")
        )
    elif (
        ("large" in first and "huge" not in first)
        or settings.variable == "FZ"
        or (part and part.variable == conn.MATRIX)
    ):
        where = first.get("large", runs[0].labels.where)
        yield f"{where} seems to hold Fisher's z, not correlations, and input.fisher_z is not set. {remedy}"
    elif large := [run.labels.where for run in runs if not run.facts.get("is_correlation", True)]:
        yield (
            f"{large[0]} has edges beyond 1, so the matrices are not of correlations, and are analysed as "
            "they are. Set input.fisher_z to false to confirm that, or to true if they are Fisher's z."
        )


def _of_zeros(runs: Sequence[_Read]) -> Iterator[str]:
    """Among counts, a zero is a measurement. Among correlations, it stands for one that was cut away."""
    thresholded = [run.source.id for run in runs if run.facts.get("zero_share", 0) > _THRESHOLDED_SHARE]
    if thresholded and all(run.facts.get("is_correlation", True) for run in runs):
        yield (
            f"{listing(thresholded, 3)}: over {_THRESHOLDED_SHARE:.0%} of the edges are 0, as in thresholded "
            "matrices. Graph measures take a 0 for no edge. Tests of edges, means, distances and predictions "
            "take it for a correlation of 0, so for those, give the whole matrices if you have them."
        )


def _open(source: Source) -> tuple[str, Grid]:
    options = TableOptions(**source.details["options"])
    part = part_of(source)
    return naming(source.path, part), read.open_table(source.path, options, part=part)


def _columns(values: np.ndarray, source: Source) -> np.ndarray:
    """The cohort's regions, in its order."""
    if (order := source.details.get("order")) is None:
        return values
    return np.where(np.equal(order, ABSENT), np.nan, values[:, order])


def load_series(source: Source) -> Series:
    series = to_series(*_open(source), source.details["layout"], source.tr)
    if "span" in source.details:
        start = source.details["span"][0]
        series = rows_of(series, (start <= series.frames) & (series.frames < start + source.frames))
        series = replace(series, frames=series.frames - start)
    if source.details.get("deleted"):
        kept = np.setdiff1d(np.arange(source.frames), source.details["censored"])
        series = replace(series, frames=kept[series.frames])
    return replace(series, values=_columns(series.values, source))


def load_matrix(source: Source) -> np.ndarray:
    matrix = to_matrix(*_open(source), source.details["fisher_z"])
    return _columns(_columns(matrix, source).T, source).T
