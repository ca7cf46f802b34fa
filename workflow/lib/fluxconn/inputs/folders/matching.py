"""Which of a run's companion files is its own, by the entities in their BIDS names."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing

# The entities that name a scan. All others describe what was done to it.
ACQUISITION = ("sub", "ses", "task", "acq", "ce", "dir", "run")
SCAN = (*ACQUISITION, "rec")


@dataclass(frozen=True)
class Name:
    """A name such as sub-01_task-rest_bold.nii.gz. `words` are its parts with no dash."""

    path: Path
    entities: dict[str, str]
    words: tuple[str, ...]
    extension: str

    @property
    def suffix(self) -> str:
        return self.words[-1] if self.words else ""

    def agrees(self, other: "Name", keys: Iterable[str]) -> bool:
        """Whether the two have the same value, or none, for each of `keys`."""
        return all(self.value(key) == other.value(key) for key in keys)

    def value(self, key: str) -> str | None:
        """fMRIPrep before 22.0 wrote the raw data's run-01 as run-1."""
        value = self.entities.get(key)
        return re.sub(r"^0+(?=\d)", "", value) if value and key in ("run", "res", "echo") else value


def parse(path: Path) -> Name:
    head, _, last = path.name.rpartition("_")
    suffix, dot, extension = last.partition(".")
    parts = [*filter(None, head.split("_")), suffix]
    entities = dict(part.split("-", 1) for part in parts if "-" in part)
    return Name(path, entities, tuple(part for part in parts if "-" not in part), dot + extension)


def applying(
    data: Name, candidates: Iterable[Name], same: Collection[str] = (), ignored: Collection[str] = ()
) -> list[Name]:
    """The candidates that apply to `data`, with the one that counts most at the end.

    As in BIDS's inheritance principle, one applies if `data` has each of its entities, with the same value.
    Where several do, one must have all the others' entities and more; if none has, they are refused.

    same: entities that a candidate may not leave out, as when it would then be another scan's.
    ignored: entities that describe the candidate itself, such as `desc`, and are not compared.
    """

    def compared(name: Name) -> set[str]:
        return name.entities.keys() - ignored

    applicable = [name for name in candidates if name.agrees(data, {*same, *compared(name)})]
    # An image that was unpacked beside itself is one image.
    applicable = list({str(name.path).removesuffix(".gz"): name for name in applicable}.values())
    applicable.sort(key=lambda name: len(compared(name)))
    if any(not compared(name) < compared(applicable[-1]) for name in applicable[:-1]):
        raise InputError(
            f"{data.path}: {listing(name.path.name for name in applicable)} all apply to it. Keep one of "
            "them."
        )
    return applicable


def companion(
    data: Name, *choices: Iterable[Name], same: Collection[str] = (), ignored: Collection[str] = ()
) -> Name | None:
    """The file that counts most, in the first of `choices` that has any that applies."""
    return next(
        (applicable[-1] for names in choices if (applicable := applying(data, names, same, ignored))), None
    )
