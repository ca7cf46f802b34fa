"""Settles a cohort's regions, from the labels in its files and the user's table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import pandas as pd

from fluxconn.config.input import Input
from fluxconn.core.data import numbered_regions, region_table
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.inputs.regions import RegionFile, label_numbers, name_keys
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.region_rows import described, values_in

ABSENT = -1
_NO_REGION = re.compile(
    r"background|global([ _]?(signal|mean))?|gs|csf|wm|(white|gr[ae]y)[ _]?matter|(std_)?dvars|(mean_?)?fd|"
    r"framewise_?displacement|(trans|rot)_[xyz].*|age|sex|condition|time|frame|tr|volume|subject|session|run",
    re.IGNORECASE,
)


class Labels(NamedTuple):
    """A run's regions. `numbers` are their values in the atlas, where the file gives those."""

    where: str
    width: int
    names: list[str] | None
    numbers: list[int] | None
    centres: list[list[float]] | None


def match_regions(
    runs: Sequence[Labels], given: RegionFile | None, settings: Input, problems: Problems
) -> tuple[pd.DataFrame, list[list[int]]]:
    """The regions and, for each run, the column that holds each of them, or ABSENT."""
    if any(run.names and label_numbers(run.names) for run in runs):
        # A header of 1, 2, 3 beside another of 1, 2, 4 is no mere count.
        runs = [run._replace(names=run.names or list(map(str, run.numbers or ())) or None) for run in runs]
    names = _shared_names(runs)
    width = len(names) if names else Counter(run.width for run in runs).most_common(1)[0][0]
    orders = _orders(runs, names, width, problems)
    table = region_table(names or numbered_regions(width))
    fullest = next((run for run in runs if run.names == names), None)
    if fullest and fullest.centres:
        table[["x", "y", "z"]] = fullest.centres
    numbers = (label_numbers(names) or (fullest and fullest.numbers) or None) if names else None
    numbers = numbers or values_in(names or [])

    # The table may describe all of the files' columns, or only those that are kept.
    keep = settings.keep_regions or settings.drop_regions
    early = bool(keep and given and len(given.table) < width)
    if early:
        table = table.iloc[kept := _kept(table, settings)]
        numbers = numbers and [numbers[column] for column in kept]
    if given:
        problems.warnings += given.warnings
        table = described(table, bool(names), numbers, given, problems)
    if keep and not early:
        table = table.iloc[_kept(table, settings)]
    if others := [name for name in table["name"] if _NO_REGION.fullmatch(name)]:
        problems.warnings.append(
            f"The columns {listing(others)} are used as regions. If they are none, list them in "
            "input.drop_regions."
        )
    return table.reset_index(drop=True), [[order[column] for column in table.index] for order in orders]


def _few_lacking(present: int, of: int) -> bool:
    """A run that lacks more than a fifth of the regions is more likely in another atlas."""
    return of - present <= max(1, of / 5)


def _shared_names(runs: Sequence[Labels]) -> list[str] | None:
    """The usual names, with any that tools left out of some runs since no voxel had their label."""
    seen = Counter(tuple(run.names) for run in runs if run.names)
    if not seen:
        return None
    every = {key: name for names in reversed(seen) for key, name in zip(name_keys(names), names, strict=True)}
    if _few_lacking(min(map(len, seen)), len(every)):
        for names, _ in seen.most_common():
            if len(names) == len(every):
                return list(names)
        if all(map(label_numbers, seen)):
            return [every[key] for key in sorted(every, key=int)]
    width = Counter(run.width for run in runs).most_common(1)[0][0]
    return next((list(names) for names, _ in seen.most_common() if len(names) == width), None)


def _orders(
    runs: Sequence[Labels], names: list[str] | None, width: int, problems: Problems
) -> list[list[int]]:
    """Files that name their regions are matched by name, and the others by position."""
    keys = name_keys(names or [])
    orders = []
    short = []
    for run in runs:
        order = list(range(width))
        if run.names and names and run.names != names:
            unmatched = {key: column for column, key in enumerate(name_keys(run.names))}
            order = [unmatched.pop(key, ABSENT) for key in keys]
            differing = [name for name, column in zip(names, order, strict=True) if column == ABSENT]
            if unmatched or not _few_lacking(run.width, width):
                differing += [run.names[column] for column in unmatched.values()]
                problems.errors.append(
                    f"{run.where}: its regions differ from the other runs' in {listing(sorted(differing))}."
                )
            elif differing:
                short.append(f"{listing(differing, 5)} in {run.where}")
        elif run.width != width:
            problems.errors.append(f"{run.where}: has {run.width} regions, where other runs have {width}.")
        orders.append(order)
    if short:
        problems.warnings.append(f"Regions that other runs have count as missing: {listing(short, 3)}.")
    if names and (unnamed := [run.where for run in runs if not run.names]):
        problems.warnings.append(
            f"{listing(unnamed, 3)}: no region names, so taken in the order of the other runs."
        )
    return orders


def _kept(table: pd.DataFrame, settings: Input) -> list[int]:
    wanted = _meant(table, settings.keep_regions, "keep_regions") or set(range(len(table)))
    if len(kept := wanted - _meant(table, settings.drop_regions, "drop_regions")) < 2:
        setting = "drop_regions" if settings.drop_regions else "keep_regions"
        raise InputError(about(setting, f"leaves {count(len(kept), 'region')}; two is the least."))
    return sorted(kept)


def _meant(table: pd.DataFrame, words: Sequence[str], setting: str) -> set[int]:
    """The rows that a setting means: by name, by a pattern, or by their place from 1."""
    meant: set[int] = set()
    for word in words:
        pattern = re.sub(r"[\[?]", r"[\g<0>]", word.casefold())
        rows = [row for row, name in enumerate(table["name"]) if fnmatchcase(name.casefold(), pattern)]
        if not rows and (span := re.fullmatch(r"(\d+)(?: ?- ?(\d+))?", word)):
            first, last = int(span[1]), int(span[2] or span[1])
            rows = [row for row, place in enumerate(table.index) if first <= place + 1 <= last <= len(table)]
        if not rows:
            names = listing(table["name"], 6)
            raise InputError(about(setting, f'"{word}" is none of the {len(table)} regions: {names}.'))
        meant.update(rows)
    return meant


def as_in_pool(
    sources: list[Source], regions: pd.DataFrame, pooled: pd.DataFrame, problems: Problems
) -> tuple[list[Source], pd.DataFrame]:
    """The runs of a later input, whose `regions` must be those of the first, in the first's order."""
    later_names, first_names = list(regions["name"]), list(pooled["name"])
    if (
        len(later_names) == len(first_names)
        and later_names != first_names
        and numbered_regions(len(later_names)) in (later_names, first_names)
    ):
        problems.warnings.append(
            "Its regions are matched to the first input's by order, as only one has names."
        )
        return sources, regions
    keys, wanted = name_keys(later_names), name_keys(first_names)
    if set(keys) != set(wanted):
        differing = [
            name
            for name, key in zip(later_names + first_names, keys + wanted, strict=True)
            if (key in keys) != (key in wanted)
        ]
        raise InputError(
            f"has {len(later_names)} regions and the first input has {len(first_names)}; they differ in "
            f"{listing(differing, 8)}. Make them agree, as with `regions` or `keep_regions`."
        )
    rows = [keys.index(key) for key in wanted]

    def reordered(source: Source) -> Source:
        order = source.details.get("order", range(len(later_names)))
        return replace(source, details=source.details | {"order": [order[row] for row in rows]})

    if keys != wanted:
        sources = [reordered(source) if "layout" in source.details else source for source in sources]
    return sources, regions.iloc[rows].reset_index(drop=True)
