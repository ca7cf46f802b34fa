"""Finds the header, the IDs and each run's rows in a participants table."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import PREFIXES, RunId
from fluxconn.core.errors import InputError
from fluxconn.core.levels import column_key
from fluxconn.core.wording import count, listing
from fluxconn.files import statistics
from fluxconn.files.columns import Row
from fluxconn.files.numbers import is_missing, is_number
from fluxconn.files.spreadsheet import read_sheets
from fluxconn.files.text import Rows, encoding_warnings, read_rows
from fluxconn.inputs.people.id_column import find_id_column, is_id_name
from fluxconn.inputs.people.missing import means_no_answer, value_key
from fluxconn.inputs.people.participants import Participants, SpareRows, find_column
from fluxconn.inputs.people.renaming import renamed
from fluxconn.inputs.people.subject_ids import match_labels

SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", *statistics.SUFFIXES)
_RUN_COLUMNS = {"session": ("session", "sessionid", "ses"), "task": ("task",), "run": ("run",)}
# These name the session only where their values are those on disk.
_VISIT_COLUMNS = ("eventname", "redcapeventname", "visit", "visitid", "timepoint", "wave")
# Rows count as copies only where so few tables would have such a pair by chance.
_CHANCE_OF_A_COPY = 0.01
# More copies than this share show columns that depend on each other, as a family's do.
_MOST_COPIES = 0.05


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
    ids = find_id_column(table.source, header, body, subjects, settings.id_column)
    written_header = header
    header, settings = renamed(header, settings, table.source)
    for name, values in settings.rows.items():
        names = written_header if name in written_header and name not in header else header
        body = _rows_with(body, find_column(name, names, table.source), values, f'{table.source}: "{name}"')

    by_subject: dict[str, list[Row]] = defaultdict(list)
    unmatched, short = [], []
    for line, cells in body:
        label = cells[ids.position] if ids.position < len(cells) else ""
        if label not in ids.subjects:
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
        by_subject[ids.subjects[label]].append((line, cells + [""] * (len(header) - len(cells))))

    name = settings.file.name
    warnings = encoding_warnings(settings.file, (cell for _, cells in table.rows for cell in cells))
    if ids.doubt:
        warnings.append(f"{name}: {ids.doubt}")
    if absent := [subject for subject in subjects if subject not in by_subject]:
        warnings.append(f"{name} has no row for {count(len(absent), 'subject')}: {listing(absent, 30)}.")
    if unmatched:
        spare = listing(dict.fromkeys(unmatched), 30)
        warnings.append(SpareRows(f"{name} has {count(len(unmatched), 'row')} with no run: {spare}."))
    warnings += _of_copies(name, by_subject, ids.position)
    if short:
        warnings.append(f"{name}: lines {listing(short)} are short; their last columns count as missing.")
    rows = _rows_by_run(header, by_subject, runs)
    return Participants(table, header, rows, settings, warnings, [settings.file], first_row=start + 1)


def _rows_with(body: list[Row], position: int, values: Sequence[str], where: str) -> list[Row]:
    cells = [row[position] if position < len(row) else "" for _, row in body]
    keys = list(map(value_key, cells))
    if lacking := [value for value in values if value_key(value) not in keys]:
        raise InputError(
            f'{where} is never "{lacking[0]}" (input.participants.rows). It has: '
            f"{listing(dict.fromkeys(cells))}."
        )
    wanted = set(map(value_key, values))
    return [row for row, key in zip(body, keys, strict=True) if key in wanted]


def _of_copies(name: str, by_subject: dict[str, list[Row]], id_column: int) -> Iterator[str]:
    if twice := [rows[0][1][id_column] for rows in by_subject.values() if _has_copies(rows)]:
        yield f"{name} has the same row twice for {listing(twice, 30)}."
    if copies := _copied_rows(by_subject, id_column):
        yield (
            f"{name} has the same values in every column for {listing(copies, 5)}. Is a person entered twice?"
        )


def _has_copies(rows: list[Row]) -> bool:
    return len({tuple(cells) for _, cells in rows}) < len(rows)


def _copied_rows(by_subject: dict[str, list[Row]], id_column: int) -> list[str]:
    """Pairs of subjects who agree in all columns, where chance would hardly give one such pair."""
    firsts = {subject: rows[0][1] for subject, rows in by_subject.items()}
    rows = {subject: cells[:id_column] + cells[id_column + 1 :] for subject, cells in firsts.items()}
    chance = len(rows) ** 2 / 2
    for cells in zip(*rows.values(), strict=True):
        chance *= sum((times / len(rows)) ** 2 for times in Counter(cells).values())
    owners = defaultdict(list)
    for subject, row in rows.items():
        if any(is_number(cell) for cell in row):
            owners[tuple(row)].append(subject)
    copies = [" and ".join(subjects) for subjects in owners.values() if len(subjects) > 1]
    return copies if chance < _CHANCE_OF_A_COPY and len(copies) <= max(1, _MOST_COPIES * len(rows)) else []


def _choose_table(path: Path, settings: ParticipantsFile) -> Rows:
    if path.suffix.lower() in (".xls", ".ods", ".numbers", ".rds", ".rdata", ".por"):
        raise InputError(f"{path}: {path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if path.suffix.lower() in statistics.SUFFIXES:
        return statistics.read_statistics_file(path, settings.value_labels, means_no_answer)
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


def _rows_by_run(
    header: list[str], by_subject: dict[str, list[Row]], runs: Sequence[RunId]
) -> dict[RunId, list[Row]]:
    """A subject's single row serves all their runs; several are told apart by session, task or run."""
    rows = {run: by_subject[run.subject] for run in runs if run.subject in by_subject}
    if all(len(subject_rows) == 1 for subject_rows in by_subject.values()):
        return rows
    table = [cells for subject_rows in by_subject.values() for _, cells in subject_rows]
    for entity in _RUN_COLUMNS:
        on_disk = {getattr(run, entity) for run in runs} - {""}
        column, meant = _column_of(entity, header, table, on_disk)
        if column is None:
            continue
        # What no scanned visit has, such as a score from the screening, holds for all of a person's runs.
        scanned = [cells for cells in table if cells[column] in meant]
        is_lasting = [all(map(is_missing, cells)) for cells in zip(*scanned, strict=False)]
        shares_visits = entity == "session" and any(is_lasting)
        for run, candidates in rows.items():
            rows[run] = []
            for line, cells in candidates:
                if is_missing(cells[column]) or meant.get(cells[column]) == getattr(run, entity):
                    rows[run].append((line, cells))
                elif shares_visits and cells[column] not in meant:
                    pairs = zip(cells, is_lasting, strict=False)
                    rows[run].append((line, [cell if lasting else "" for cell, lasting in pairs]))
    return rows


def _column_of(
    entity: str, header: list[str], table: list[list[str]], on_disk: set[str]
) -> tuple[int | None, dict[str, str]]:
    """The column that gives each row's session, task or run, and the label on disk that each cell means."""

    def meanings(column: int) -> dict[str, str]:
        labels = {cells[column] for cells in table}
        # REDCap adds its arm to each event's name.
        bare = {label: re.sub(r"_arm_\d+$", "", label) for label in labels}
        matches = match_labels([*sorted(labels), *sorted(bare.values())], on_disk, PREFIXES[entity])
        return {label: meant for label in labels if (meant := matches.get(label) or matches.get(bare[label]))}

    keys = list(map(column_key, header))
    if on_disk:
        for column, key in enumerate(keys):
            if key in _RUN_COLUMNS[entity]:
                return column, meanings(column)
        for column, key in enumerate(keys):
            if entity == "session" and key in _VISIT_COLUMNS and (meant := meanings(column)):
                return column, meant
    return None, {}
