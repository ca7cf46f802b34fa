"""Text tables that hold several runs, told apart by a column such as `subject` or `run`."""

import re
from functools import lru_cache
from pathlib import Path

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.grid import Grid, parse_grid
from fluxconn.files.text import find_delimiter, read_text, split_line
from fluxconn.inputs.tables.part import Part

_HEADINGS = {
    "subject": re.compile(r"(subj(ect)?|sub|participant)([ _]?id)?", re.IGNORECASE),
    "session": re.compile(r"ses(sion)?([ _]?id)?", re.IGNORECASE),
    "task": re.compile(r"task", re.IGNORECASE),
    "run": re.compile(r"run([ _]?id)?", re.IGNORECASE),
}
_SIGN = re.compile(rb"(?<![\w#-])(subj(ect)?|sub|participant|ses(sion)?|run)(_?id)?(?![\w-])", re.IGNORECASE)
# A column whose value changes more often than this is a region's signal, and names no runs.
_FEWEST_ROWS_OF_A_RUN = 4

Labels = tuple[tuple[str, str], ...]


def parts(path: Path, needs_subject: bool) -> list[Part]:
    """Empty for an ordinary table, which shows in its first bytes."""
    try:
        with path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"")
    except OSError:
        return []
    # Each of those words holds one of these letters, and a line of numbers is slow to search.
    worded = b"\n".join(line for line in head.lower().splitlines() if b"s" in line or b"r" in line)
    if not _SIGN.search(worded) or not (runs := _runs(path, path.stat().st_mtime_ns)[2]):
        return []
    # A column that never changes leaves the labels to the file's name.
    varying = {entity for entity, _ in next(iter(runs)) if len({dict(run)[entity] for run in runs}) > 1}
    varying |= {"subject"} if needs_subject else set()
    return [
        Part("", [place], {entity: label for entity, label in labels if entity in varying})
        for place, labels in enumerate(runs)
    ]


def read_part(path: Path, part: Part, index: bool | None, numbers: bool) -> Grid:
    delimiter, header, runs = _runs(path, path.stat().st_mtime_ns)
    rows = list(runs.values())[part.place[0]]
    return parse_grid(path, [header, *rows], "", delimiter, True, index, numbers)


@lru_cache(maxsize=1)
def _runs(path: Path, stamp: int) -> tuple[str, tuple[int, str], dict[Labels, list[tuple[int, str]]]]:
    """The delimiter, the header and each run's lines, without the columns that name the runs."""
    delimiter, text = find_delimiter(read_text(path))
    limits.refuse_above(path, text.count(delimiter), limits.TABLE_CELLS, "cells")
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip(f" \t{delimiter}")[:1] not in ("", "#")
    ]
    header = split_line(lines[0][1], delimiter) if lines else []
    named = {
        entity: column
        for column, name in enumerate(header)
        for entity, heading in _HEADINGS.items()
        if heading.fullmatch(name)
    }
    rows = [(number, split_line(line, delimiter)) for number, line in lines[1:]] if named else []
    # A region may be called Sub, for subiculum, and a title may begin with Subject.
    if not rows or len(rows[0][1]) != len(header) or len(header) < 3:
        return delimiter, (0, ""), {}
    if short := next((row for row in rows if len(row[1]) < len(header)), None):
        raise InputError(
            f"{path}: line {short[0]} has {len(short[1])} values, where others have {len(header)}."
        )
    named = {
        entity: n
        for entity, n in named.items()
        if len({cells[n] for _, cells in rows}) <= len(rows) / _FEWEST_ROWS_OF_A_RUN
    }
    if not named:
        return delimiter, (0, ""), {}

    def rest(number: int, cells: list[str]) -> tuple[int, str]:
        kept = (cell for column, cell in enumerate(cells) if column not in named.values())
        return number, delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in kept)

    # Within one person's file, a task column marks the blocks of a run.
    several = "subject" in named and len({cells[named["subject"]] for _, cells in rows}) > 1
    naming = {entity: column for entity, column in named.items() if several or entity != "task"}
    runs: dict[Labels, list[tuple[int, str]]] = {}
    for number, cells in rows:
        labels = tuple((entity, cells[column]) for entity, column in naming.items())
        if lacking := [entity for entity, label in labels if not label]:
            raise InputError(f"{path}: line {number} has no {lacking[0]}.")
        run_lines = runs.setdefault(labels, [])
        if run_lines and labels != next(reversed(runs)) and "task" in naming:
            raise InputError(
                f"{path}: line {number} goes back to an earlier run. Keep each run's rows together."
            )
        run_lines.append(rest(number, cells))
    return delimiter, rest(lines[0][0], header), runs
