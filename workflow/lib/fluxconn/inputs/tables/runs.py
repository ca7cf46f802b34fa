"""Lists the runs in a cohort's table or matrix files, of which one may hold several."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from fluxconn.config.input import Input
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import count, listing
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.repeats import faults_once
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables import cohort_table
from fluxconn.inputs.tables.part import Part, part_of
from fluxconn.inputs.tables.pattern import find_files, run_id
from fluxconn.inputs.tables.read import parts_of


def list_runs(settings: Input, memo: Memo, problems: Problems) -> dict[RunId, Source]:
    assert settings.pattern is not None
    files = find_files(settings.root, settings.pattern, needs_subject=False)
    question = f"parts|{settings.format}|{settings.table_options.model_dump_json()}"
    files_are_groups = "subject" in settings.axes and len(files) > 1
    sources: dict[RunId, Source] = {}
    for named, path in files.items():
        answer = memo.get(
            f"{question}|{not named.subject}", path, partial(_parts, path, settings, not named.subject)
        )
        if "fault" in answer and not named.subject:
            raise InputError(answer["fault"])
        parts = [Part(*part) for part in answer.get("parts", ())]
        if not named.subject and not any("subject" in part.labels for part in parts):
            parts = _subjects_in(path, settings, parts)
        runs_in_file: Sequence[Part | None] = parts or (None,)
        for part in runs_in_file:
            run = _labelled(named, part, files_are_groups) if part else named
            if run in sources:
                raise InputError(about("pattern", f"both {sources[run].path} and {path} hold {run}."))
            # A fault shows when the run is read, so that it does not stop a study that leaves the run out.
            details = {"part": list(part)} if part else {}
            sources[run] = Source(run, path, details=details, excluded=answer.get("fault", ""))
    problems.warnings += _numbering(settings, list(sources.values()))
    return sources


def _parts(path: Path, settings: Input, needs_subject: bool) -> dict[str, Any]:
    try:
        parts = parts_of(path, settings.table_options, not settings.format_record.has_series, needs_subject)
        return {"parts": list(map(list, parts))}
    except InputError as error:
        return {"fault": str(error)}


def _subjects_in(path: Path, settings: Input, parts: Sequence[Part]) -> list[Part]:
    is_one_table = len(parts) <= 1 and not settings.table_options.axes
    variable = parts[0].variable if parts else ""
    if is_one_table and (subjects := cohort_table.subjects_in(path, settings, variable)):
        return subjects
    advice = cohort_table.advice(path, settings) if is_one_table else ""
    raise InputError(about("pattern", f'"{settings.pattern}" has no {{subject}}.{advice}'))


def _labelled(named: RunId, part: Part, files_are_groups: bool) -> RunId:
    """Labels inside a file win over those in its name. Numbers within one of several files join them."""
    labels = part.labels
    if files_are_groups and named.subject:
        labels = labels | {"subject": f"{named.subject}-{labels['subject']}"}
    return run_id(named._asdict() | labels)


def _numbering(settings: Input, sources: Sequence[Source]) -> list[str]:
    part = part_of(sources[0])
    in_one_table = bool(part and part.block and part.labels["subject"] == "1")
    sentences = []
    if in_one_table and settings.format_record.has_series and part and "run" not in part.labels:
        sentences.append(
            f"Each of the {len(sources)} lengths was taken for one subject's. If a subject has several runs, "
            "give each subject a cell or a line in input.run_frames_from."
        )
    if (in_one_table or "subject" in settings.axes) and settings.participants:
        subjects = listing(dict.fromkeys(source.id.subject for source in sources), 3)
        sentences.append(
            f"Subjects are numbered by their place in the array ({subjects}). "
            "The participants table's IDs must be those numbers."
        )
    return sentences


def split_runs(sources: Sequence[Source], settings: Input, problems: Problems) -> list[Source]:
    """The runs that lie end to end in each subject's table, by `input.run_frames` or `run_frames_from`."""
    runs, faults = [], []
    for source in sources:
        part = part_of(source)
        if source.excluded or (part and part.block):
            runs.append(source)
            continue
        try:
            lengths = _lengths(source, part, settings)
        except InputError as error:
            faults.append((source, str(error)))
            continue
        for number, (frames, stop) in enumerate(zip(lengths, accumulate(lengths), strict=True), 1):
            run = source.id._replace(run="-".join(filter(None, (source.id.run, str(number)))))
            runs.append(
                replace(source, id=run, frames=frames).with_details(span=[stop - frames, source.frames])
            )
    problems.errors += [about("run_frames", line) for line in faults_once(faults)]
    return runs


def _lengths(source: Source, part: Part | None, settings: Input) -> list[int]:
    by_subject = cohort_table.stated_lengths(source.path, settings)
    if settings.run_frames_from and part and settings.axes == ["subject"]:
        by_subject = by_subject[part.place[0] :][:1]
    stated = [frames for runs in by_subject for frames in runs]
    lengths = stated * (source.frames // stated[0]) if len(stated) == 1 else stated
    if sum(lengths) != source.frames:
        raise InputError(
            f"{source.path} has {count(source.frames, 'frame')}, which do not divide into runs of "
            f"{listing(stated)}."
        )
    return lengths
