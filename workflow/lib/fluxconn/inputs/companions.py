"""Finds the files that settings such as `input.events` and `input.motion` name by a pattern."""

import glob
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from fluxconn.config.input import Input
from fluxconn.core.data import ENTITIES, PREFIXES
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.files.search import Search
from fluxconn.inputs.components import classification_beside
from fluxconn.inputs.events import CONDITION_ROLE
from fluxconn.inputs.folders.matching import SCAN, applying, parse
from fluxconn.inputs.selection import in_order
from fluxconn.inputs.source import Source

_COMPARED = (*SCAN, "echo", "space", "cohort")
# A file's role among a run's files is the name of its setting, but for these.
_SETTINGS = {"mask": "brain_mask"}
_ROLES = ("events", "confounds", "motion", "mask", "components", "noise_components")
# What these hold happened in one run.
_OF_ONE_RUN = ("motion", "confounds", "components")


def with_named_companions(sources: list[Source], settings: Input) -> list[Source]:
    """Each run with the files that the settings name, and with what they say of how to read those."""
    for role in _ROLES:
        if sources and (pattern := getattr(settings, _SETTINGS.get(role, role))):
            sources = with_companions(sources, role, settings.root, pattern)
    if settings.motion_format:
        if not (settings.motion or settings.confounds):
            raise InputError("input.motion_format: does nothing without input.motion.")
        sources = [source.with_details(motion_format=settings.motion_format) for source in sources]
    return _with_event_timing(sources, settings)


def _with_event_timing(sources: list[Source], settings: Input) -> list[Source]:
    """Adds "events" to the details: the arguments of `Timing` that do not come from the run itself."""
    stated = {
        "layout": settings.events_format,
        "unit": settings.events_unit,
        "duration": settings.event_duration,
    }
    stated = {name: value for name, value in stated.items() if value is not None}
    # AFNI and SPM keep all of a subject's runs in one file.
    sharing = defaultdict(list)
    for source in sources:
        if paths := tuple(path for role, path in source.files.items() if role.startswith("events")):
            sharing[source.id.subject, paths].append(source.id)
    if stated and sources and not sharing:
        raise InputError("input.events: is needed, as the config says how to read events and no run has any.")
    timings = {}
    for runs in sharing.values():
        for position, run in enumerate(in_order(runs)):
            timings[run] = stated | {"place": [position, len(runs)]}
    return [
        source.with_details(events=timings[source.id]) if source.id in timings else source
        for source in sources
    ]


def with_companions(sources: Sequence[Source], role: str, root: Path, pattern: str) -> list[Source]:
    """The pattern's file for each run replaces any that the format found. A run may have none."""
    setting = f"input.{_SETTINGS.get(role, role)}"
    known = [*ENTITIES, "bids", "condition"] if role == "events" else [*ENTITIES, "bids"]
    for name in re.findall(r"\{([^{}]*)\}", pattern):
        if name not in known:
            raise InputError(f"{setting}: {{{name}}} is none of {listing(known)}.{suggestion(name, known)}")
    search = Search(root)
    try:
        files_by_run = [_find(role, search, pattern, source) for source in sources]
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None
    if not any(files_by_run):
        raise InputError(f'{setting}: "{pattern}" names no file under {root} for any run.')
    uses = Counter(
        files.get(role) for files, source in zip(files_by_run, sources, strict=True) if not source.excluded
    )
    result = []
    for source, files in zip(sources, files_by_run, strict=True):
        if files:
            kept = {other: path for other, path in source.files.items() if not other.startswith(role)}
            source = replace(source, files=kept | _beside(role, files) | files)
            if role in _OF_ONE_RUN and uses[files[role]] > 1 and "span" not in source.details:
                source = source.with_warnings(
                    f"{setting} gives the same file to several runs. Does it lack {{task}} or {{run}}?"
                )
        result.append(source)
    return result


def _beside(role: str, files: dict[str, Path]) -> dict[str, Path]:
    """The files that a tool writes along with that of a role."""
    if role == "confounds" and (sidecar := files[role].with_suffix(".json")).is_file():
        return {"confounds_sidecar": sidecar}
    if role == "components" and (classification := classification_beside(files[role])):
        return {"noise_components": classification}
    return {}


def _find(role: str, search: Search, pattern: str, source: Source) -> dict[str, Path]:
    entities, run = parse(source.path).entities, source.id
    scan = "_".join(f"{key}-{value}" for key, value in entities.items() if key in (*SCAN, "echo"))
    # A label on disk may have had its BIDS prefix taken off.
    spellings = {
        f"{{{entity}}}": (getattr(run, entity), f"{PREFIXES[entity]}-{getattr(run, entity)}")
        for entity in ENTITIES
        if f"{{{entity}}}" in pattern
    } | {"{bids}": (scan,)}
    for labels in product(*spellings.values()):
        wildcard, expression = _filled(pattern, dict(zip(spellings, labels, strict=True)))
        by_role: dict[str, list[Path]] = {}
        for path in search.matching(wildcard):
            if match := re.fullmatch(expression, path):
                condition = match.groupdict().get("condition")
                matched_role = CONDITION_ROLE + condition if condition else role
                by_role.setdefault(matched_role, []).append(search.root / path)
        chosen = {name: _file_of_run(paths, source, "*" in pattern) for name, paths in by_role.items()}
        if files := {name: path for name, path in chosen.items() if path}:
            return files
    return {}


def _filled(pattern: str, labels: dict[str, str]) -> tuple[str, str]:
    """One run's pattern as a glob and as a regular expression, in which subject 1 is no part of 10 or 21."""
    wildcard = expression = ""
    parts = list(filter(None, re.split(r"(\{[^{}]*\}|\*\*/|\*+)", pattern.replace("\\", "/"))))
    for before, part, after in zip(["", *parts], parts, [*parts[1:], ""], strict=False):
        if part == "**/":
            wildcard += part
            expression += "(?:[^/]+/)*"
        elif part[0] == "*" or part == "{condition}":
            wildcard += "" if wildcard.endswith("*") else "*"
            again = "(?P=condition)" if "<condition>" in expression else "(?P<condition>[^/]+)"
            expression += again if part == "{condition}" else "[^/]*"
        else:
            text = labels.get(part, part)
            wildcard += glob.escape(text)
            if part in labels and before.startswith("*") and text[:1].isdigit():
                expression += "(?<![1-9])"
            expression += re.escape(text)
            if part in labels and after.startswith("*") and text[-1:].isdigit():
                expression += r"(?!\d)"
    return wildcard, expression.replace("//", "/+")


def _file_of_run(paths: list[Path], source: Source, loose: bool) -> Path | None:
    """Of the files that a * matches, the one whose entities are the run's."""
    if not loose:
        return paths[0]
    data = parse(source.path)
    labels = {key: label for entity, key in PREFIXES.items() if (label := getattr(source.id, entity))}
    data = replace(data, entities=labels | data.entities)
    names = [parse(path) for path in paths]
    # A table's name may leave out entities that its companions have.
    ignored = {
        key for name in names for key in name.entities if key not in _COMPARED or key not in data.entities
    }
    try:
        candidates = applying(data, names, ignored=ignored)
    except InputError:
        raise InputError(
            f"{listing(paths, 3)} all match for {source.id}. Make the pattern more exact."
        ) from None
    return candidates[-1].path if candidates else None
