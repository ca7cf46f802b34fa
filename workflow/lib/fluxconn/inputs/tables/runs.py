"""Lists the runs in a cohort's table or matrix files, of which one may hold several."""

from collections.abc import Iterator, Sequence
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
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.containers import Part
from fluxconn.inputs.tables.pattern import find_files, run_id
from fluxconn.inputs.tables.read import parts_of


def list_runs(settings: Input, memo: Memo, problems: Problems) -> dict[RunId, Source]:
    assert settings.pattern is not None
    files = find_files(settings.root, settings.pattern, needs_subject=False)
    question = f"parts|{settings.format}|{settings.table_options.model_dump_json()}"
    groups = "subject" in settings.axes and len(files) > 1
    found: dict[RunId, Source] = {}
    for named, path in files.items():
        answer = memo.get(
            f"{question}|{not named.subject}", path, partial(_parts, path, settings, not named.subject)
        )
        if "fault" in answer and not named.subject:
            raise InputError(answer["fault"])
        # A fault shows when the run is read, so that it does not stop a study that leaves the run out.
        listed = answer.get("parts") or [None]
        for part in listed:
            run = _labelled(named, Part(*part), groups) if part else named
            if not run.subject:
                raise InputError(about("pattern", f'"{settings.pattern}" has no {{subject}}.'))
            if run in found:
                raise InputError(about("pattern", f"both {found[run].path} and {path} hold {run}."))
            found[run] = Source(
                run, path, details={"part": part} if part else {}, excluded=answer.get("fault", "")
            )
    if "subject" in settings.axes and settings.participants:
        subjects = listing(dict.fromkeys(run.subject for run in found), 3)
        problems.warnings.append(
            f"Subjects are numbered by their place in the array ({subjects}). "
            "The participants table's IDs must be those numbers."
        )
    return found


def _parts(path: Path, settings: Input, needs_subject: bool) -> dict[str, Any]:
    try:
        parts = parts_of(path, settings.table_options, not settings.format_record.has_series, needs_subject)
        return {"parts": list(map(list, parts))}
    except InputError as error:
        return {"fault": str(error)}


def _labelled(named: RunId, part: Part, groups: bool) -> RunId:
    """Labels inside a file win over those in its name. Numbers within one of several files join them."""
    own = part.labels
    if groups and named.subject:
        own = own | {"subject": f"{named.subject}-{own['subject']}"}
    return run_id(named._asdict() | own)


def split_runs(sources: Sequence[Source], lengths: Sequence[int], problems: Problems) -> Iterator[Source]:
    """The runs that lie end to end in each file, by `input.run_frames`."""
    for source in sources:
        own = list(lengths) * (source.frames // lengths[0] if len(lengths) == 1 else 1)
        if sum(own) != source.frames:
            runs = f"runs of {listing(lengths)}"
            sentence = f"{source.path} has {count(source.frames, 'frame')}, which do not divide into {runs}."
            problems.errors.append(about("run_frames", sentence))
            continue
        for number, (frames, stop) in enumerate(zip(own, accumulate(own), strict=True), 1):
            run = source.id._replace(run="-".join(filter(None, (source.id.run, str(number)))))
            span = {"span": [stop - frames, source.frames]}
            yield replace(source, id=run, frames=frames, details=source.details | span)
