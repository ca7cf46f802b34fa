"""BIDS's sessions.tsv and scans.tsv files, as further columns of the participants table."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from fluxconn.config.input import Input, ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.wording import count
from fluxconn.files.columns import Row, content_rows, with_header
from fluxconn.files.text import Rows, encoding_warnings
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.people.subject_ids import match_labels, without_prefix

_PLACES = {
    "sessions": ("sessions.tsv", "sub-*/sub-*_sessions.tsv"),
    "scans": ("sub-*/sub-*_scans.tsv", "sub-*/ses-*/sub-*_scans.tsv"),
}
_KEY_COLUMNS = ("participant_id", "session_id", "filename")

Record = tuple[int, dict[str, str]]


class VisitTables(Participants):
    """All of a study's files of one `kind`: sessions or scans."""

    kind: str

    def notes(self, name: str, runs: Sequence[RunId]) -> list[str]:
        cells = [cell for _, cell in self.cells(name, runs) if not cell.isascii()]
        return [line for path in self.files if cells for line in encoding_warnings(path, cells)][:1]

    def rename(self, taken: Callable[[str], bool]) -> None:
        self.header = [f"{self.kind}.{name}" if taken(name) else name for name in self.header]


def read_visits(settings: Input, runs: Sequence[RunId]) -> Iterator[VisitTables]:
    """These files are not asked for, so one that is faulty is only a warning."""
    for kind, places in _PLACES.items():
        for folder in _folders(settings):
            paths = [path for place in places for path in sorted(folder.glob(place))]
            if paths:
                yield _tables(kind, folder, paths, runs)
                break


def _folders(settings: Input) -> list[Path]:
    """The data's own folder, the raw BIDS folder, and that of the participants table."""
    raw = [
        folder.parent for folder in (settings.root, *settings.root.parents) if folder.name == "derivatives"
    ]
    beside = [table.file.parent for table in settings.participant_files]
    return list(dict.fromkeys([settings.root, *filter(None, [settings.raw]), *raw[:1], *beside]))


def _tables(kind: str, folder: Path, paths: list[Path], runs: Sequence[RunId]) -> VisitTables:
    problems = Problems()
    records: dict[str, list[Record]] = defaultdict(list)
    for path in paths:
        with problems.collect():
            for line, record in _records(kind, path):
                records[record["participant_id"]].append((line, record))
    names = (name for listed in records.values() for _, record in listed for name in record)
    header = [name for name in dict.fromkeys(names) if name and name not in _KEY_COLUMNS]
    by_subject: dict[str, list[Record]] = defaultdict(list)
    with problems.collect(f"{folder}: "):
        # Files may spell one person's ID differently.
        for label, meant in match_labels(records, [run.subject for run in runs]).items():
            by_subject[meant] += records[label]
    rows: dict[RunId, list[Row]] = {}
    for run in runs:
        select = _of_session if kind == "sessions" else _of_scan
        of_run = select(by_subject[run.subject], run)
        rows[run] = [(line, [record.get(name, "") for name in header]) for line, record in of_run]
    table = Rows(
        f"the {kind}.tsv files under {folder}", [row for run_rows in rows.values() for row in run_rows], "\t"
    )
    visits = VisitTables(table, header, rows, ParticipantsFile(file=paths[0]))
    visits.kind, visits.files = kind, paths
    if problems.errors:
        visits.warnings.append(
            f"{count(len(problems.errors), f'{kind}.tsv file')} not used. {problems.errors[0]}"
        )
    return visits


def _records(kind: str, path: Path) -> list[Record]:
    (_, names), *body = content_rows(path)
    plain = [re.sub(r"[\s-]", "_", name.lower()) for name in names]
    keys = {name: name for name in _KEY_COLUMNS} | {"session": "session_id"}
    table = with_header(path, [keys.get(key, name) for key, name in zip(plain, names, strict=True)], body)
    table.cells("session_id" if kind == "sessions" else "filename")
    subject = _entities(path.name).get("sub")
    if subject is None and "participant_id" not in table.names:
        raise InputError(f'{path}: has no column "participant_id".')
    from_name = {"participant_id": subject} if subject else {}
    return [(line, dict(zip(table.names, cells, strict=True)) | from_name) for line, cells in table.rows]


def _entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|[_/\\])([a-z]+)-([^_/\\.]+)", name))


def _same(one: str, other: str) -> bool:
    return one.casefold().lstrip("0") == other.casefold().lstrip("0")


def _of_session(records: list[Record], run: RunId) -> list[Record]:
    return [
        (line, record)
        for line, record in records
        if not run.session or _same(without_prefix(record["session_id"], "ses"), run.session)
    ]


def _of_scan(records: list[Record], run: RunId) -> list[Record]:
    """The rows of a run's BOLD files. Its label may hold `dir` too (AP-1), or several runs (1+2)."""
    parts = (("ses", run.session), ("task", run.task))
    matching = []
    for line, record in records:
        named = _entities(record["filename"])
        labels = [named[key] for key in ("acq", "ce", "dir", "run") if key in named]
        if (
            re.search(r"_bold(\.|$)", record["filename"])
            and all(not wanted or _same(named.get(key, ""), wanted) for key, wanted in parts)
            and any(
                all(any(_same(word, label) for label in labels) for word in filter(None, one.split("-")))
                for one in run.run.split("+")
            )
        ):
            matching.append((line, record))
    return matching
