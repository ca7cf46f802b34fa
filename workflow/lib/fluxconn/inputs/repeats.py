"""Says each cause once, however many runs share it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from fluxconn.core.wording import by_run, count, listing
from fluxconn.inputs.source import Source

# Up to so many messages that differ in their numbers are each shown, as each may need its own mending.
_SHOWN_APART = 3

Message = tuple[Source, str]


def faults_once(messages: Iterable[Message], offer_exclusion: bool = False) -> list[str]:
    """Each run's error, with those that differ only in their run's files as one."""
    lines = []
    for alike in _grouped(messages):
        (source, line), *others = alike
        if others:
            names = [_named(other, other_line, line) for other, other_line in others]
            line += f" Likewise for {count(len(others), 'other run')}: {listing(names, 3)}."
        if offer_exclusion:
            which = (
                f"these runs, list {source.id} and the others" if others else f"this run, list {source.id}"
            )
            line += f" To go on without {which} in input.exclude."
        lines.append(line)
    return lines


def _named(source: Source, line: str, shown: str) -> str:
    """A run, with the file that its message names unless the one that is `shown` names it too."""
    paths = [
        path for path in (source.path, *source.files.values()) if str(path) in line and str(path) not in shown
    ]
    return f"{source.id} ({paths[0].name})" if paths else str(source.id)


def warnings_once(sources: Sequence[Source]) -> list[str]:
    """Each of the runs' warnings after the runs that have it. One that names a file names the first run's."""
    wording = {}
    for alike in _grouped((source, line) for source in sources for line in source.warnings):
        first = alike[0][1]
        differing = any(line != first for _, line in alike)
        for source, line in alike:
            wording[source.id, line] = f"{first} Likewise for the others." if differing else line
    return by_run((source.id, [wording[source.id, line] for line in source.warnings]) for source in sources)


def _grouped(messages: Iterable[Message]) -> list[list[Message]]:
    by_kind: dict[str, dict[str, list[Message]]] = defaultdict(lambda: defaultdict(list))
    for source, line in messages:
        cause = _without_files(source, line)
        by_kind[re.sub(r"-?\d[\d.,]*", "0", cause)][cause].append((source, line))
    groups = []
    for causes in by_kind.values():
        if len(causes) > _SHOWN_APART:
            groups.append([message for alike in causes.values() for message in alike])
        else:
            groups += causes.values()
    return groups


def _without_files(source: Source, line: str) -> str:
    for path in (source.path, *source.files.values()):
        line = line.replace(str(path), "")
        if path.name:
            line = line.replace(path.name, "").replace(path.with_suffix(".json").name, "")
    return line.replace(str(source.id), "")
