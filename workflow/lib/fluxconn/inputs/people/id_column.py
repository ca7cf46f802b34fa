"""Finds the column of a participants table that holds the subjects' IDs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import column_key
from fluxconn.core.wording import listing
from fluxconn.files.columns import Row
from fluxconn.files.numbers import is_number
from fluxconn.inputs.people.participants import find_column
from fluxconn.inputs.people.subject_ids import match_labels

# The last are UK Biobank's, REDCap's and ADNI's.
_ID_NAME = re.compile(
    r"(participant|subject|subj|sub|src_?subject|file)?(id|key|label|code)?|pid|f?eid|recordid|ptid"
)
# Scores and ages hit some subjects' numbers by chance, but not nearly all of them.
_LEAST_SHARE_OF_NUMBERS = 0.8
# An ID of so many digits is no score, so a few matches will do.
_LONG_ID = 5
# What pandas and R call the numbers that they put before the rows.
_ROW_NUMBERS = ("", "unnamed:0", "index", "x", "row", "1")


class IdColumn(NamedTuple):
    """subjects: the one that each of its labels means. doubt: a sentence, if it may only count the rows."""

    position: int
    subjects: dict[str, str]
    doubt: str = ""

    @property
    def matched(self) -> int:
        return len(set(self.subjects.values()))


def is_id_name(name: str, chosen: str | None) -> bool:
    if chosen:
        return column_key(name) == column_key(chosen)
    return bool(column_key(name) and _ID_NAME.fullmatch(column_key(name)))


def find_id_column(
    source: str, header: list[str], body: list[Row], subjects: list[str], chosen: str | None
) -> IdColumn:
    """The `chosen` column, else one with a usual name, else any whose values match the subjects."""
    if chosen:
        named = [find_column(chosen, header, source)]
    else:
        named = [position for position, name in enumerate(header) if is_id_name(name, None)]
    candidates = []
    problems = Problems()
    for position in named:
        with problems.collect(f"{source}: "):
            candidates.append(
                IdColumn(position, match_labels(filter(None, _labels(body, position)), subjects))
            )
    problems.raise_errors()
    by_name = max((column.matched for column in candidates), default=0)
    if not chosen and by_name < min(len(subjects), len(body)) / 2:
        # Beside IDs that match few subjects, the numbers of the rows would match them all, and wrongly.
        candidates += [
            column for column in _matching_by_value(header, body, subjects) if not (column.doubt and named)
        ]
    # A column that only counts the rows comes last.
    candidates = [column for column in candidates if column.matched and not column.doubt] or candidates
    most = max((column.matched for column in candidates), default=0)
    if not most:
        seen = ""
        if shown := named or _columns_of_words(header, body):
            examples = listing(filter(None, _labels(body, shown[0])), 3) or "nothing"
            seen = f' "{header[shown[0]]}" holds {examples}.'
        raise InputError(
            f"{source}: no column of IDs matches the subjects found ({listing(subjects, 3)}).{seen} "
            f"Name it as input.participants.id_column. The columns: {listing(header)}."
        )
    best = [column for column in candidates if column.matched == most]
    readings = {tuple(map(column.subjects.get, _labels(body, column.position))) for column in best}
    if len(readings) > 1:
        raise InputError(
            f"{source}: {listing(header[column.position] for column in best)} could each hold the IDs, and "
            "they disagree. Name one as input.participants.id_column."
        )
    return best[0]


def _labels(body: Sequence[Row], position: int) -> list[str]:
    return [cells[position] if position < len(cells) else "" for _, cells in body]


def _columns_of_words(header: list[str], body: Sequence[Row]) -> list[int]:
    return [position for position in range(len(header)) if not any(map(is_number, _labels(body, position)))]


def _matching_by_value(header: list[str], body: list[Row], subjects: list[str]) -> list[IdColumn]:
    columns = []
    for position, name in enumerate(header):
        labels = list(filter(None, _labels(body, position)))
        with suppress(InputError):
            column = IdColumn(position, match_labels(labels, subjects))
            short_numbers = [label for label in column.subjects if is_number(label) and len(label) < _LONG_ID]
            if not short_numbers:
                columns.append(column)
            elif column.matched >= _LEAST_SHARE_OF_NUMBERS * min(len(subjects), len(body)):
                counts_rows = any(
                    labels == [str(row + first) for row in range(len(labels))] for first in (0, 1)
                )
                if not counts_rows:
                    columns.append(column)
                elif column_key(name) not in _ROW_NUMBERS:
                    doubt = (
                        f'The IDs were taken from the column "{name}", which may only count the rows. '
                        "Confirm or correct that with input.participants.id_column."
                    )
                    columns.append(column._replace(doubt=doubt))
    return columns
