"""Finds the files of events and motion that lie beside a user's runs, for `fluxconn init`."""

import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.companions import with_companions
from fluxconn.inputs.motion import convention_of
from fluxconn.inputs.source import Source

# A few runs may lack their file of motion or events.
_LEAST_SHARE_SERVED = 0.9


def events_and_motion(
    root: Path, pattern: str, runs: Mapping[RunId, Path], files: Sequence[Path]
) -> dict[str, str]:
    """The settings `motion` and `events`, where such files are found. `files` are relative to `root`."""
    motion = companion_pattern(
        root, pattern, runs, files, lambda path: convention_of(path) and "_final" not in path.name
    )
    events = companion_pattern(root, pattern, runs, files, lambda path: path.name.endswith("events.tsv"))
    # One table of events may serve all the runs of a task, but not those of several tasks.
    if not events and Path("events.tsv") in files and len({run.task for run in runs}) == 1:
        events = "events.tsv"
    return {setting: found for setting, found in (("motion", motion), ("events", events)) if found}


def companion_pattern(
    root: Path,
    pattern: str,
    runs: Mapping[RunId, Path],
    files: Sequence[Path],
    is_wanted: Callable[[Path], object],
) -> str | None:
    """A pattern that gives nearly all runs a file of their own, from those near the first run."""
    sources = [Source(run, path) for run, path in runs.items()]
    for source in sources[:3]:
        data = source.path.relative_to(root)
        near = [path for path in files if path.parts[:-1][:1] == data.parts[:-1][:1]]
        near.sort(key=lambda path: len(Path(posixpath.relpath(path, data.parent)).parts))
        for path in [path for path in near[:2000] if is_wanted(path)][:50]:
            rest = posixpath.relpath(path, data.parent)
            labels = {
                getattr(source.id, key): f"{{{key}}}" for key in ENTITIES[::-1] if getattr(source.id, key)
            }
            for label in sorted(labels, key=len, reverse=True):
                rest = re.sub(rf"(?<![\d{{]){re.escape(label)}(?![\d}}])", labels[label], rest)
            guess = posixpath.normpath(posixpath.join(posixpath.dirname(pattern), rest))
            with suppress(InputError):
                matched = {
                    served.files.get("file") for served in with_companions(sources, "file", root, guess)
                }
                if len(matched - {None}) >= _LEAST_SHARE_SERVED * len(sources):
                    return guess
    return None
