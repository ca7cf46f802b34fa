"""One condition's text file: FSL's three columns, AFNI's times, onsets, or a value for each frame."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.files.columns import Row, content_rows, with_header
from fluxconn.files.numbers import is_number, to_number
from fluxconn.files.text import is_blank, read_text
from fluxconn.inputs.events.layout import MODULATOR, Timing, event_table

_FSL_COLUMNS = ["onset", "duration", "weight"]
# AFNI "marries" amplitudes and a duration to a time: 30*5,3:12. A lone * marks a run with no event.
_AFNI_EVENT = re.compile(r"(?P<onset>[^*x:]+)(?:[*x](?P<amplitudes>[^:]+))?(?::(?P<duration>.+))?")
_AFNI_MARK = re.compile(r"(?<!\S)\*(?!\S)|(?<!\S)-?[\d.]+[*x:]-?[\d.]")
# AFNI's users give a run with no event this onset, which lies before the run.
_AFNI_NO_EVENT = -1
# A lone event's weight only scales its regressor, so nobody writes one as large as an onset.
_LARGEST_LONE_WEIGHT = 10


def read_condition(path: Path, timing: Timing, seconds_per_unit: float) -> pd.DataFrame:
    """As `event_table`, with any of AFNI's amplitudes as modulators."""
    if is_blank(path):  # The condition never occurred.
        return event_table(path, [], [])
    if timing.layout != "fsl" and any(_AFNI_MARK.search(line) for _, line in _uncommented(path)):
        return _afni_times(path, timing)
    rows = _number_rows(path)
    widths = {len(cells) for _, cells in rows}
    if widths == {1}:
        return _one_column(path, rows, timing, seconds_per_unit)
    if timing.layout == "afni" or (timing.layout is None and _is_afni(path, rows, timing)):
        return _afni_times(path, timing)
    table = with_header(path, _FSL_COLUMNS[:2] if widths == {2} else _FSL_COLUMNS, rows)
    weights = table.numbers("weight") if "weight" in table.names else 1.0
    events = event_table(path, table.numbers("onset"), table.numbers("duration"), weights)
    # FSL's users write one row with a weight of 0 for a condition that never occurred.
    return events[events["weight"] != 0]


def _uncommented(path: Path) -> list[tuple[int, str]]:
    lines = enumerate((line.partition("#")[0] for line in read_text(path).split("\n")), 1)
    return [(number, line) for number, line in lines if line.strip()]


def _number_rows(path: Path) -> list[Row]:
    """Without a header, or the empty cells after a row's last value."""
    rows = content_rows(path)
    while len(rows) > 1 and not any(map(is_number, rows[0][1])):
        rows.pop(0)
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
    return rows


def _is_afni(path: Path, rows: list[Row], timing: Timing) -> bool:
    """Whether a row lists a run's onsets, and not one event's onset, duration and weight."""
    numbers = [[to_number(cell.replace(",", ".")) for cell in cells] for _, cells in rows]
    if any(None in row for row in numbers):
        return False
    rising = all((np.diff(np.array(row, dtype=float)) > 0).all() for row in numbers)
    widths = {len(row) for row in numbers}
    if min(widths) > len(_FSL_COLUMNS):
        return rising or len(widths) > 1 or len(rows) <= timing.place[1]
    if len(widths) > 1:
        return rising  # Else it is FSL's file with a damaged row, which is refused.
    values = np.array(numbers, dtype=float)
    if widths == {3} and np.isin(values[:, 2], (0, 1)).all():
        return False
    # AFNI does not need a row's onsets in order.
    row_for_each_run = len(rows) in (1, timing.place[1])
    heavy = widths == {3} and (values[:, 2] > _LARGEST_LONE_WEIGHT).all()
    named_as_afnis = path.suffix.lower() == ".1d" and timing.duration is not None
    if not (rising or (row_for_each_run and (heavy or named_as_afnis))):
        return False
    if timing.duration is not None:
        return True
    raise InputError(
        f'{path}: "{" ".join(rows[0][1])}" could be the onsets of a run, as AFNI writes them, or one event, '
        "as FSL does. Set input.events_format to afni (with input.event_duration) or fsl."
    )


def _one_column(path: Path, rows: list[Row], timing: Timing, seconds_per_unit: float) -> pd.DataFrame:
    values = with_header(path, ["onset"], rows).numbers("onset")
    if len(np.unique(values)) == len(values) and len(values) != timing.frames:
        position, runs = timing.place
        if runs > 1 and len(values) == runs:
            raise InputError(
                f"{path}: its {runs} onsets could be one for each run, or all of every run. As for AFNI, "
                "put a * after the first if each is a run's, or give each run its own file."
            )
        return event_table(path, values, np.full(len(values), np.nan))
    # FSL's "1 entry per volume" and AFNI's -stim_file, which may hold the subject's runs end to end.
    position, runs = timing.place
    if len(values) == runs * timing.frames:
        values = values[position * timing.frames :][: timing.frames]
    if len(values) != timing.frames or np.isnan(timing.tr):
        raise InputError(
            f"{path}: has {len(values)} values that repeat, so they are no onsets. A value for each frame "
            f"needs {timing.frames} of them, and input.tr."
        )
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    frame = timing.tr / seconds_per_unit
    events = event_table(path, starts * frame, lengths * frame, values[starts])
    return events[events["weight"] != 0]


def _afni_times(path: Path, timing: Timing) -> pd.DataFrame:
    lines = _uncommented(path)
    one_column = all(len(line.split()) == 1 for _, line in lines)
    if not (one_column and timing.place[1] == 1 and not any(line.strip() == "*" for _, line in lines)):
        lines = [timing.entry_of_this_run(path, lines, "row")]
    parsed = [
        _afni_event(path, number, word)
        for number, line in lines
        for word in (line if _AFNI_MARK.search(line) else re.sub(r"[;,](?=\s|$)|;", " ", line)).split()
        if word != "*"
    ]
    parsed = [event for event in parsed if event["onset"] != _AFNI_NO_EVENT]
    events = event_table(path, [event["onset"] for event in parsed], [event["duration"] for event in parsed])
    return events.join(pd.DataFrame(parsed).filter(like=MODULATOR))


def _afni_event(path: Path, line: int, word: str) -> dict[str, float]:
    def number(text: str) -> float:
        if "," in text or (value := to_number(text)) is None:
            raise InputError(
                f'{path}: line {line}: "{word[:40]}" is not a time as AFNI writes it, such as 30, 30:12 or '
                "30*2:12, with spaces between."
            )
        return value

    parts = _AFNI_EVENT.fullmatch(word)
    if parts is None:
        return {"onset": number(word)}
    amplitudes = re.split("[,*x]", parts["amplitudes"]) if parts["amplitudes"] else []
    return {
        "onset": number(parts["onset"]),
        "duration": number(parts["duration"]) if parts["duration"] else np.nan,
        **{f"{MODULATOR}{order}": number(text) for order, text in enumerate(amplitudes, 1)},
    }
