"""Finds the header, the IDs and each run's row in a participants table."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import PREFIXES, RunId
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import column_key
from fluxconn.core.wording import count, listing
from fluxconn.files.columns import Row
from fluxconn.files.numbers import is_missing, is_number
from fluxconn.files.spreadsheet import read_sheets
from fluxconn.files.text import Rows, encoding_warnings, read_rows
from fluxconn.inputs.people.participants import Participants, SpareRows, find_column
from fluxconn.inputs.people.renaming import renamed
from fluxconn.inputs.people.subject_ids import match_labels

_ID_NAME = re.compile(r"(participant|subject|subj|sub|src_?subject|file)?(id|key|label|code)?|pid")
_RUN_COLUMNS = {"session": ("session", "sessionid", "ses"), "task": ("task",), "run": ("run",)}
# These name the session only where their values are those on disk.
_VISIT_COLUMNS = ("eventname", "visit", "visitid", "timepoint", "wave")


def read_participants(settings: ParticipantsFile, runs: Sequence[RunId]) -> Participants:
    table = _choose_table(settings.file, settings)
    start = _header_row(table, settings.id_column)
    header, body = table.rows[start][1], table.rows[start + 1 :]
    body = [(line, cells) for line, cells in body if cells != header and not cells[0].startswith("#")]
    numbered = all(
        cells[0] == str(row) and len(cells) == len(header) + 1 for row, (_, cells) in enumerate(body, 1)
    )
    if body and numbered and body[0][1][-1]:
        header = ["", *header]  # R's write.table gives its row numbers no heading.
    subjects = list(dict.fromkeys(run.subject for run in runs))
    column, matches = _id_column(table.source, header, body, subjects, settings.id_column)
    header, settings = renamed(header, settings, table.source)

    by_subject: dict[str, list[Row]] = defaultdict(list)
    unmatched, short = [], []
    for line, cells in body:
        label = cells[column] if column < len(cells) else ""
        if label not in matches:
            # An NDA table describes its columns in the row under the header.
            if not (line == body[0][0] and " " in label and not any(map(is_number, cells))):
                unmatched.append(label or f"(line {line})")
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{table.source}: line {line} has {len(cells)} cells under a header of {len(header)}. "
                "Is there a separator inside a value, such as a decimal comma?"
            )
        if any(header[len(cells) :]):
            short.append(line)
        by_subject[matches[label]].append((line, cells + [""] * (len(header) - len(cells))))

    participants = Participants(
        table,
        header,
        _rows_by_run(header, by_subject, runs),
        settings,
        files=[settings.file],
        first_row=start + 1,
    )
    name = settings.file.name
    participants.warnings += encoding_warnings(
        settings.file, (cell for _, cells in table.rows for cell in cells)
    )
    if absent := [subject for subject in subjects if subject not in by_subject]:
        participants.warnings.append(
            f"{name} has no row for {count(len(absent), 'subject')}: {listing(absent, 30)}."
        )
    if unmatched:
        participants.warnings.append(
            SpareRows(f"{name} has {count(len(unmatched), 'row')} with no run: {listing(unmatched, 30)}.")
        )
    if twice := [own[0][1][column] for own in by_subject.values() if _has_copies(own)]:
        participants.warnings.append(f"{name} has the same row twice for {listing(twice, 30)}.")
    if copies := _copied_rows(by_subject, column):
        participants.warnings.append(
            f"{name} has the same values in every column for {listing(copies, 5)}. Is a person entered twice?"
        )
    if short:
        participants.warnings.append(
            f"{name}: lines {listing(short)} are short; their last columns count as missing."
        )
    return participants


def _has_copies(rows: list[Row]) -> bool:
    return len({tuple(cells) for _, cells in rows}) < len(rows)


def _copied_rows(by_subject: dict[str, list[Row]], id_column: int) -> list[str]:
    """Pairs of subjects who agree in all columns, where chance would hardly give one such pair."""
    rows = {
        subject: own[0][1][:id_column] + own[0][1][id_column + 1 :] for subject, own in by_subject.items()
    }
    chance = len(rows) ** 2 / 2
    for cells in zip(*rows.values(), strict=True):
        chance *= sum((times / len(rows)) ** 2 for times in Counter(cells).values())
    owners = defaultdict(list)
    for subject, row in rows.items():
        if any(is_number(cell) for cell in row):
            owners[tuple(row)].append(subject)
    copies = [" and ".join(own) for own in owners.values() if len(own) > 1]
    # Many copies show columns that depend on each other, as a family's do.
    return copies if chance < 0.01 and len(copies) <= max(1, len(rows) / 20) else []


def _choose_table(path: Path, settings: ParticipantsFile) -> Rows:
    if path.suffix.lower() in (".xls", ".ods", ".sav", ".numbers"):
        raise InputError(f"{path}: {path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_rows(path)
    sheets = read_sheets(path)
    if settings.sheet is not None:
        if settings.sheet not in sheets:
            raise InputError(f'{path}: no sheet "{settings.sheet}". Its sheets: {listing(sheets)}.')
        return sheets[settings.sheet]
    named = [name for name, sheet in sheets.items() if _named_header(sheet, settings.id_column) is not None]
    if len(named or sheets) > 1:
        raise InputError(
            f"{path}: has the sheets {listing(named or sheets)}. Name one as input.participants.sheet."
        )
    return sheets[(named or list(sheets))[0]]


def is_id_name(name: str, chosen: str | None) -> bool:
    return (
        column_key(name) == column_key(chosen)
        if chosen
        else bool(column_key(name) and _ID_NAME.fullmatch(column_key(name)))
    )


def _full_rows(table: Rows) -> list[int]:
    """The first rows that are too well filled to be a title."""
    filled = [sum(map(bool, cells)) for _, cells in table.rows[:50]]
    return [row for row, number in enumerate(filled) if number > sorted(filled)[len(filled) // 2] / 2]


def _named_header(table: Rows, chosen: str | None) -> int | None:
    named = [row for row in _full_rows(table) if any(is_id_name(cell, chosen) for cell in table.rows[row][1])]
    return max(named, key=lambda row: sum(map(bool, table.rows[row][1])), default=None)


def _header_row(table: Rows, chosen: str | None) -> int:
    named = _named_header(table, chosen)
    return _full_rows(table)[0] if named is None else named


def _id_column(
    source: str, header: list[str], body: list[Row], subjects: list[str], chosen: str | None
) -> tuple[int, dict[str, str]]:
    """The column of IDs, and the subject that each of its labels means."""

    def labels(column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in body]

    columns = [find_column(chosen, header, source)] if chosen else []
    columns = columns or [column for column, name in enumerate(header) if is_id_name(name, None)]
    # Under another heading, bare numbers could as well be row numbers or scores.
    columns = columns or [column for column in range(len(header)) if not any(map(is_number, labels(column)))]
    options, problems = [], Problems()
    for column in columns:
        with problems.collect(f"{source}: "):
            options.append((column, match_labels(filter(None, labels(column)), subjects)))
    problems.raise_errors()
    most = max((len(set(matches.values())) for _, matches in options), default=0)
    best = [(column, matches) for column, matches in options if len(set(matches.values())) == most]
    if not most:
        seen = ""
        if columns:
            examples = listing(filter(None, labels(columns[0])), 3) or "nothing"
            seen = f' "{header[columns[0]]}" holds {examples}.'
        raise InputError(
            f"{source}: no column of IDs matches the subjects found ({listing(subjects, 3)}).{seen} "
            f"Name it as input.participants.id_column. The columns: {listing(header)}."
        )
    if len({tuple(map(matches.get, labels(column))) for column, matches in best}) > 1:
        raise InputError(
            f"{source}: {listing(header[column] for column, _ in best)} could each hold the IDs, and they "
            "disagree. Name one as input.participants.id_column."
        )
    return best[0]


def _rows_by_run(
    header: list[str], by_subject: dict[str, list[Row]], runs: Sequence[RunId]
) -> dict[RunId, list[Row]]:
    """A subject's single row serves all their runs; several are told apart by session, task or run."""
    rows = {run: by_subject[run.subject] for run in runs if run.subject in by_subject}
    if all(len(own) == 1 for own in by_subject.values()):
        return rows
    for entity, names in _RUN_COLUMNS.items():
        found = {getattr(run, entity) for run in runs} - {""}
        labels = {
            column: match_labels(
                (cells[column] for own in by_subject.values() for _, cells in own),
                found,
                PREFIXES[entity],
            )
            for column, name in enumerate(header)
            if column_key(name) in names + _VISIT_COLUMNS * (entity == "session")
        }
        columns = [column for column in labels if column_key(header[column]) in names]
        columns += [column for column, meant in labels.items() if meant]
        if not columns or not found:
            continue
        column, meant = columns[0], labels[columns[0]]
        for run, own in rows.items():
            wanted = getattr(run, entity)
            rows[run] = [
                row for row in own if is_missing(row[1][column]) or meant.get(row[1][column]) == wanted
            ]
    return rows
