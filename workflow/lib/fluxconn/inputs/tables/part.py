"""Where one run lies in a file that holds several."""

from pathlib import Path
from typing import NamedTuple

from fluxconn.core.data import RunId
from fluxconn.inputs.source import Source


class Part(NamedTuple):
    """variable: the array's name; empty in a text file.
    place: its position along each axis that counts runs.
    labels: its subject, session, task or run, as far as the file gives them.
    block: in a table of the whole cohort, the axis along which the runs lie, and its start and stop.
    """

    variable: str
    place: list[int]
    labels: dict[str, str]
    block: list[int] | None = None


def part_of(source: Source) -> Part | None:
    return Part(*source.details["part"]) if "part" in source.details else None


def naming(path: Path, part: Part | None) -> str:
    """The file, and the run where it holds several."""
    return f"{path} ({RunId(**{'subject': ''} | part.labels)})" if part and part.labels else str(path)
