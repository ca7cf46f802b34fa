"""A table of events with a header, as in BIDS."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.columns import Columns, read_columns, with_header
from fluxconn.files.numbers import MISSING_CODES, is_missing
from fluxconn.files.text import read_text
from fluxconn.inputs.events.layout import event_table

UNNAMED = "event"
_HEADER_EXAMPLE = (
    "onset, duration and trial_type. For FSL's or AFNI's file of each condition, put {condition} in "
    "input.events"
)
# As nilearn, FSL and PyBIDS call the height of an event's response.
_WEIGHT_COLUMNS = ("modulation", "weight", "amplitude")


def read_table(path: Path, warnings: list[str]) -> pd.DataFrame:
    table = _with_stray_quotes(path) or read_columns(path, _plain, _HEADER_EXAMPLE)
    onsets = _numbers(table, "onset")
    if len(onsets) and np.isnan(onsets).all():
        raise InputError(f"{path}: no row has an onset.")
    # An event with no duration is an instant.
    durations = np.nan_to_num(_numbers(table, "duration"))
    kinds = table.cells("trial_type") if "trial_type" in table.names else [UNNAMED] * len(onsets)
    if "trial_type" not in table.names and "condition" in table.names:
        warnings.append(
            'The events are all of one kind. To tell them apart, rename "condition" to trial_type.'
        )
    # Designs have null trials.
    names = [UNNAMED if is_missing(kind) and kind.lower() != "null" else kind for kind in kinds]
    events = event_table(path, onsets, durations, _weights(table, warnings)).assign(trial_type=names)
    # BIDS allows these, as for a response that never came.
    untimed = events["onset"].isna()
    if untimed.any():
        conditions = listing(sorted({*events["trial_type"][untimed]}), 4)
        warnings.append(f"Events with no onset were passed over ({conditions}).")
    return events[~untimed]


def _numbers(table: Columns, column: str) -> np.ndarray:
    """With NaN where a value is missing, in words or by a code."""
    values = table.numbers(column, may_lack=lambda row: True)
    return np.where(np.isin(values, MISSING_CODES), np.nan, values)


def _weights(table: Columns, warnings: list[str]) -> np.ndarray | float:
    column = next((name for name in _WEIGHT_COLUMNS if name in table.names), None)
    if column is None:
        return 1.0
    try:
        weights = np.nan_to_num(_numbers(table, column), nan=1.0)
    except InputError:
        warnings.append(f'The events\' column "{column}" does not hold numbers, so they have no weights.')
        return 1.0
    if (weights != 1).any():
        warnings.append(f'The events\' column "{column}" scales each response. Rename it if it should not.')
    return weights


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.lower())


def _with_stray_quotes(path: Path) -> Columns | None:
    """A TSV whose lines are all whole rows, though a quotation opens in one and closes in another.

    Transcripts with a word in each row have these. The marks are then part of the text.
    """
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    widths = {line.count("\t") for _, line in lines}
    if len(widths) != 1 or widths == {0} or not any(line.count('"') % 2 for _, line in lines):
        return None
    rows = [
        (number, [re.sub(r'^"([^"]*)"$', r"\1", cell.strip()) for cell in line.split("\t")])
        for number, line in lines
    ]
    return with_header(path, [_plain(cell) for cell in rows[0][1]], rows[1:])
