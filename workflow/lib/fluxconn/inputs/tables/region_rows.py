"""Pairs the rows of the user's table of regions with the runs' columns: by name, by number or by order."""

import re
from collections.abc import Sequence

import pandas as pd

from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.inputs.regions import RegionFile, label_numbers, name_keys

_BACKGROUND = ("background", "unknown", "none", "???")


def values_in(names: Sequence[str]) -> list[int] | None:
    """The numbers in names such as ROI_2001, unless they only count the columns."""
    matches = [
        re.fullmatch(r"(?:roi|region|parcel|label|node)[ _.-]?(\d+)", name, re.IGNORECASE) for name in names
    ]
    numbers = [int(match[1]) for match in matches if match]
    return numbers if names and len({*numbers}) == len(names) and not _counts(numbers) else None


def described(
    found: pd.DataFrame, named: bool, numbers: list[int] | None, given: RegionFile, problems: Problems
) -> pd.DataFrame:
    """The user's rows for the regions found. As in `found`, the index is each one's column."""
    table, index, file = given.table, given.numbers, given.path.name
    own, keys = name_keys(list(found["name"])), name_keys(list(table["name"]))
    if named and set(own) <= set(keys):
        return _joined(found, own, keys, given, problems)
    if named and not label_numbers(list(found["name"])):
        if not set(own).isdisjoint(keys) or (len(table) != len(found) and not (numbers and index)):
            odd = [name for name, key in zip(found["name"], own, strict=True) if key not in keys]
            odd += [name for name, key in zip(table["name"], keys, strict=True) if key not in own]
            raise InputError(
                about("regions", f"the names in {file} and in the runs differ in {listing(sorted(odd))}.")
            )
        if not (numbers and index):
            problems.warnings.append(
                f"{file} has none of the runs' names ({listing(found['name'], 3)}), "
                "so it renames them in order."
            )
    # Where the index only counts the rows, it need not be the atlas's values.
    if numbers and index and not (_counts(index) and set(numbers).isdisjoint(index)):
        if unlisted := sorted(set(numbers) - set(index)):
            unused = listing(sorted(set(index) - set(numbers))) or "none"
            raise InputError(
                about(
                    "regions",
                    f"the runs have the labels {listing(unlisted)}, which the index of {file} lacks. Its "
                    f"labels that no run has: {unused}. Correct it, or remove it to go by the rows' order.",
                )
            )
        return _joined(found, numbers, index, given, problems)
    table = _in_order(given, len(found), problems)
    if len(table) != len(found):
        raise InputError(
            about("regions", f"{file} lists {len(table)} regions, but the runs have {len(found)}.")
        )
    return table.set_axis(found.index)


def _joined(
    found: pd.DataFrame, own: Sequence[object], keys: Sequence[object], given: RegionFile, problems: Problems
) -> pd.DataFrame:
    """In the table's order, by the labels that it shares with the runs: its `keys`, and their `own`."""
    table = given.table
    columns = dict(zip(own, found.index, strict=True))
    shared = [key in columns for key in keys]
    unused = [
        name
        for name, has in zip(table["name"], shared, strict=True)
        if not (has or name.lower() in _BACKGROUND)
    ]
    if unused:
        problems.warnings.append(
            f"{given.path.name} lists {count(len(unused), 'region')} that no run has: {listing(unused)}."
        )
    table = table[shared].set_axis([columns[key] for key in keys if key in columns])
    return table.fillna(found[["x", "y", "z"]])


def _counts(numbers: Sequence[int]) -> bool:
    return min(numbers) in (0, 1) and max(numbers) - min(numbers) == len(numbers) - 1


def _in_order(given: RegionFile, width: int, problems: Problems) -> pd.DataFrame:
    """For files whose columns only have places. Tools write regions in the order of their numbers."""
    table, names = given.table, list(given.table["name"])
    if given.numbers and given.numbers != sorted(given.numbers):
        table = table.set_axis(given.numbers).sort_index()
        problems.warnings.append(
            f"{given.path.name} is not in the order of its index, so its rows were sorted by that: the runs' "
            f"first region is {table['name'].iloc[0]}. If the rows were in the right order, remove the index."
        )
    elif not given.numbers and _is_sorted_as_text(names):
        problems.warnings.append(
            f"{given.path.name} is sorted by name, and is matched to the runs row by row. If the runs' "
            "regions are in another order, give each one's place in an `index` column."
        )
    background = len(table) == width + 1 and table["name"].iloc[0].lower() in _BACKGROUND
    return table.iloc[1:] if background else table


def _is_sorted_as_text(names: Sequence[str]) -> bool:
    """In alphabetical order, and not merely as roi1, roi2 or A, B, C are."""
    if len(names) < 6 or list(names) not in (sorted(names), sorted(names, key=str.casefold)):
        return False
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), name.casefold()) for name in names]
    stems = {re.sub(r"[\W\d_]+|(?<![a-z])[a-z](?![a-z])|.$", "", name.casefold()) for name in names}
    return padded != sorted(padded) or len(stems) > 2
