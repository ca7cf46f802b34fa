"""Finds the files that settings such as `input.events` and `input.motion` name by a pattern."""

import glob
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from fluxconn.config.input import Input
from fluxconn.core.data import ENTITIES, PREFIXES
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs.events import CONDITION_ROLE
from fluxconn.inputs.folders.matching import SCAN, applying, parse
from fluxconn.inputs.source import Source

_COMPARED = (*SCAN, "echo", "space", "cohort")
_SETTINGS = {"mask": "brain_mask"}
# What these hold happened in one run.
_OF_ONE_RUN = ("motion", "confounds")


def with_named_companions(sources: list[Source], settings: Input) -> list[Source]:
    for role in ("events", "confounds", "motion", "mask"):
        if sources and (pattern := getattr(settings, _SETTINGS.get(role, role))):
            sources = with_companions(sources, role, settings.root, pattern)
    if settings.motion_format:
        if not (settings.motion or settings.confounds):
            raise InputError("input.motion_format: does nothing without input.motion.")
        how = {"motion_format": settings.motion_format}
        sources = [replace(source, details=source.details | how) for source in sources]
    return sources


def with_companions(sources: Sequence[Source], role: str, root: Path, pattern: str) -> list[Source]:
    """The pattern's file for each run replaces any that the format found. A run may have none."""
    setting = f"input.{_SETTINGS.get(role, role)}"
    known = (*ENTITIES, "bids", *["condition"] * (role == "events"))
    for name in re.findall(r"\{([^{}]*)\}", pattern):
        if name not in known:
            raise InputError(f"{setting}: {{{name}}} is none of {listing(known)}.{suggestion(name, known)}")
    try:
        found = [_find(role, root, pattern, source) for source in sources]
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None
    if not any(found):
        raise InputError(f'{setting}: "{pattern}" names no file under {root} for any run.')
    uses = Counter(
        files.get(role) for files, source in zip(found, sources, strict=True) if not source.excluded
    )
    result = []
    for source, files in zip(sources, found, strict=True):
        kept = {own: path for own, path in source.files.items() if not (files and own.startswith(role))}
        warnings = source.warnings
        if files and role in _OF_ONE_RUN and uses[files[role]] > 1 and "span" not in source.details:
            warnings += (f"{setting} gives the same file to several runs. Does it lack {{task}} or {{run}}?",)
        if files and role == "confounds" and (sidecar := files[role].with_suffix(".json")).is_file():
            kept["confounds_sidecar"] = sidecar
        result.append(replace(source, files=kept | files, warnings=warnings))
    return result


def _find(role: str, root: Path, pattern: str, source: Source) -> dict[str, Path]:
    data, run = parse(source.path), source.id
    scan = "_".join(f"{key}-{value}" for key, value in data.entities.items() if key in (*SCAN, "echo"))
    # A label on disk may have had its BIDS prefix taken off.
    spellings = {
        f"{{{entity}}}": (getattr(run, entity), f"{PREFIXES[entity]}-{getattr(run, entity)}")
        for entity in ENTITIES
        if f"{{{entity}}}" in pattern
    } | {"{bids}": (scan,)}
    for labels in product(*spellings.values()):
        wildcard, expression = _filled(pattern, dict(zip(spellings, labels, strict=True)))
        by_role: dict[str, list[Path]] = {}
        for path in sorted(glob.glob(wildcard, root_dir=root, recursive=True)):  # noqa: PTH207 (it may be absolute)
            if match := re.fullmatch(expression, path):
                condition = match.groupdict().get("condition")
                by_role.setdefault(CONDITION_ROLE + condition if condition else role, []).append(root / path)
        chosen = {own: _own(paths, source, "*" in pattern) for own, paths in by_role.items()}
        if files := {own: path for own, path in chosen.items() if path}:
            return files
    return {}


def _filled(pattern: str, labels: dict[str, str]) -> tuple[str, str]:
    """One run's pattern as a glob and as a regular expression, in which subject 1 is no part of 10 or 21."""
    wildcard = expression = ""
    parts = list(filter(None, re.split(r"(\{[^{}]*\}|\*\*/|\*+)", pattern.replace("\\", "/"))))
    for before, part, after in zip(["", *parts], parts, [*parts[1:], ""], strict=False):
        if part == "**/":
            wildcard, expression = wildcard + part, expression + "(?:[^/]+/)*"
        elif part[0] == "*" or part == "{condition}":
            wildcard += "" if wildcard.endswith("*") else "*"
            again = "(?P=condition)" if "<condition>" in expression else "(?P<condition>[^/]+)"
            expression += again if part == "{condition}" else "[^/]*"
        else:
            text = labels.get(part, part)
            opens = part in labels and before.startswith("*") and text[:1].isdigit()
            closes = part in labels and after.startswith("*") and text[-1:].isdigit()
            wildcard += glob.escape(text)
            expression += "(?<![1-9])" * opens + re.escape(text) + r"(?!\d)" * closes
    return wildcard, expression.replace("//", "/+")


def _own(paths: list[Path], source: Source, loose: bool) -> Path | None:
    """Of the files that a * matches, the one whose entities are the run's."""
    if not loose:
        return paths[0]
    data = parse(source.path)
    labels = {key: label for entity, key in PREFIXES.items() if (label := getattr(source.id, entity))}
    data = replace(data, entities=labels | data.entities)
    names = [parse(path) for path in paths]
    # A table's name may leave out entities that its companions have.
    own = {key for name in names for key in name.entities if key not in _COMPARED or key not in data.entities}
    try:
        found = applying(data, names, own=own)
    except InputError:
        raise InputError(
            f"{listing(paths, 3)} all match for {source.id}. Make the pattern more exact."
        ) from None
    return found[-1].path if found else None
