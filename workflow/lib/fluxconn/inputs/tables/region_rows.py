"""Pairs the rows of the user's table of regions with the runs' columns: by name, by number or by order."""

import re
from collections.abc import Sequence

import pandas as pd

from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.inputs.regions import RegionFile, label_numbers, name_keys

_BACKGROUND = ("background", "unknown", "none", "???")
# Fewer names are in alphabetical order by chance too often: five, in one table of 120.
_FEWEST_SORTED = 6


def values_in(names: Sequence[str]) -> list[int] | None:
    """The numbers in names such as ROI_2001, unless they only count the columns."""
    matches = [
        re.fullmatch(r"(?:roi|region|parcel|label|node)[ _.-]?(\d+)", name, re.IGNORECASE) for name in names
    ]
    numbers = [int(match[1]) for match in matches if match]
    return numbers if names and len({*numbers}) == len(names) and not _counts(numbers) else None


def described(
    of_runs: pd.DataFrame, named: bool, numbers: list[int] | None, given: RegionFile, problems: Problems
) -> pd.DataFrame:
    """The user's rows for the runs' regions. As in `of_runs`, the index is each one's column."""
    table, index, file = given.table, given.numbers, given.path.name
    run_keys, table_keys = name_keys(list(of_runs["name"])), name_keys(list(table["name"]))
    if named and set(run_keys) <= set(table_keys):
        return _joined(of_runs, run_keys, table_keys, given, problems)
    if named and not label_numbers(list(of_runs["name"])):
        if not set(run_keys).isdisjoint(table_keys) or (
            len(table) != len(of_runs) and not (numbers and index)
        ):
            differing = [
                name for name, key in zip(of_runs["name"], run_keys, strict=True) if key not in table_keys
            ]
            differing += [
                name for name, key in zip(table["name"], table_keys, strict=True) if key not in run_keys
            ]
            raise InputError(
                about(
                    "regions", f"the names in {file} and in the runs differ in {listing(sorted(differing))}."
                )
            )
        if not (numbers and index):
            problems.warnings.append(
                f"{file} has none of the runs' names ({listing(of_runs['name'], 3)}), "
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
        return _joined(of_runs, numbers, index, given, problems)
    table = _in_order(given, len(of_runs), problems)
    if len(table) != len(of_runs):
        raise InputError(
            about("regions", f"{file} lists {len(table)} regions, but the runs have {len(of_runs)}.")
        )
    return table.set_axis(of_runs.index)


def _joined(
    of_runs: pd.DataFrame,
    run_keys: Sequence[object],
    table_keys: Sequence[object],
    given: RegionFile,
    problems: Problems,
) -> pd.DataFrame:
    """In the table's order, by the labels that it shares with the runs."""
    table = given.table
    columns = dict(zip(run_keys, of_runs.index, strict=True))
    shared = [key in columns for key in table_keys]
    unused = [
        name
        for name, has in zip(table["name"], shared, strict=True)
        if not (has or name.lower() in _BACKGROUND)
    ]
    if unused:
        problems.warnings.append(
            f"{given.path.name} lists {count(len(unused), 'region')} that no run has: {listing(unused)}."
        )
    table = table[shared].set_axis([columns[key] for key in table_keys if key in columns])
    return table.fillna(of_runs[["x", "y", "z"]])


def _counts(numbers: Sequence[int]) -> bool:
    return min(numbers) in (0, 1) and max(numbers) - min(numbers) == len(numbers) - 1


def _in_order(given: RegionFile, width: int, problems: Problems) -> pd.DataFrame:
    """For files whose columns only have places. Tools write regions in the order of their numbers."""
    table = given.table
    names = list(given.table["name"])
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
    if len(names) < _FEWEST_SORTED or list(names) not in (sorted(names), sorted(names, key=str.casefold)):
        return False
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), name.casefold()) for name in names]
    stems = {re.sub(r"[\W\d_]+|(?<![a-z])[a-z](?![a-z])|.$", "", name.casefold()) for name in names}
    return padded != sorted(padded) or len(stems) > 2
