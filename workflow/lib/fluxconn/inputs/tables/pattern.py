"""Finds the files that a pattern such as sub-{subject}/{task}.tsv names."""

import glob
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from fluxconn.core.data import ENTITIES, PREFIXES, RunId
from fluxconn.core.errors import InputError, about
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs.people.subject_ids import without_prefix

# {bids} stands for the entities that name a scan, such as sub-01_ses-2_task-rest_run-1.
_TELLING = ("acq", "ce", "rec", "dir", "echo")
BIDS = rf"sub-[^_/]+(?:_(?:ses|task|run|{'|'.join(_TELLING)})-[^_/]+)*"


def find_files(root: Path, pattern: str, needs_subject: bool = True) -> dict[RunId, Path]:
    pattern = str(PurePosixPath(pattern.replace("\\", "/")))
    if pattern.startswith("/") or "**" in pattern.replace("/**/", "/").removeprefix("**/"):
        raise InputError(
            about("pattern", "must be a path under `root`, with * for a folder and **/ for any number.")
        )
    wildcard, expression = _translate(pattern, "pattern")
    if needs_subject and not {"subject", "bids"} & set(expression.groupindex):
        raise InputError(about("pattern", f'"{pattern}" has no {{subject}}.'))
    labelled = {}
    for path in sorted(root.glob(wildcard)):
        match = expression.fullmatch(path.relative_to(root).as_posix())
        # Hidden files include the ._ copies that macOS leaves, and ~$ marks Office's lock files.
        if match and not (path.is_dir() or path.name.startswith((".", "~$"))):
            labelled[path] = match.groupdict()
    files: dict[RunId, Path] = {}
    for path, labels in zip(labelled, _with_bids(list(labelled.values())), strict=True):
        run = run_id(labels)
        if run in files:
            raise InputError(
                about(
                    "pattern",
                    f"both {files[run]} and {path} would be {run}. Make it more exact, or tell "
                    "them apart with {session}, {task} or {run}.",
                )
            )
        files[run] = path
    if not files:
        raise InputError(about("pattern", f'nothing under {root} matches "{pattern}". {_examples(root)}'))
    return files


def run_id(labels: Mapping[str, str]) -> RunId:
    return RunId(*(without_prefix(labels.get(entity, ""), prefix) for entity, prefix in PREFIXES.items()))


def _with_bids(matches: list[dict[str, str]]) -> list[dict[str, str]]:
    """Labels from each {bids}. What else tells two scans apart, such as `dir`, joins everyone's run: AP-1."""
    names = [dict(re.findall(r"([a-z]+)-([^_]+)", labels.get("bids", ""))) for labels in matches]
    keys = list(PREFIXES.values())
    telling: list[str] = []

    def distinct(keys: list[str]) -> int:
        return len({tuple(map(name.get, keys)) for name in names})

    for key in _TELLING:
        if distinct([*keys, *telling, key]) > distinct(keys + telling):
            telling.append(key)
    for name in names:
        name["run"] = "-".join(name[key] for key in (*telling, "run") if key in name)
    return [
        {entity: name.get(key, "") for entity, key in PREFIXES.items()} | labels
        for name, labels in zip(names, matches, strict=True)
    ]


def as_expression(pattern: str, setting: str) -> re.Pattern[str]:
    return _translate(pattern, setting)[1]


def _translate(pattern: str, setting: str) -> tuple[str, re.Pattern[str]]:
    """The pattern as a glob, and as a regular expression with a group for each placeholder."""
    wildcard = ""
    expression = ""
    seen = set()
    for part in filter(None, re.split(r"(\{[^{}]*\}|\*\*/|\*)", pattern)):
        name = part[1:-1]
        if part == "**/":
            wildcard, expression = wildcard + part, expression + "(?:[^/]+/)*"
            continue
        if part != "*" and not (part.startswith("{") and part.endswith("}")):
            wildcard, expression = wildcard + glob.escape(part), expression + re.escape(part)
            continue
        wildcard += "" if wildcard.endswith("*") else "*"
        if part == "*":
            expression += "[^/]*"
        elif name in (*ENTITIES, "bids"):
            label = BIDS if name == "bids" else "[^/]+?"
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>{label})"
            seen.add(name)
        else:
            known = (*ENTITIES, "bids")
            raise InputError(about(setting, f"{part} is none of {listing(known)}.{suggestion(name, known)}"))
    return wildcard, re.compile(expression)


def _examples(root: Path) -> str:
    for depth in ("*/*", "*/*/*", "*/*/*/*", "*"):
        files = (path for path in root.glob(depth) if path.is_file() and not path.name.startswith("."))
        if first := next(files, None):
            return f"It holds files such as {first.relative_to(root)}."
    return "It holds no files." if root.is_dir() else "It is not a folder."
