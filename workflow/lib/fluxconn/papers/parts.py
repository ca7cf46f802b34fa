"""What a study is made of."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Score(NamedTuple):
    """One replicate's value for one row of reproduction.tsv. NaN: it has none."""

    setting: str
    method: str
    measure: str
    value: float


class Example(NamedTuple):
    """An array for a figure that shows one data set. Only the first replicate's is kept."""

    name: str
    array: np.ndarray


Outcome = Iterator[Score | Example]


@dataclass(frozen=True)
class Part:
    """A share of a study, with a job for each replicate.

    work: called with a random generator and `arguments`.
    replicates: at full size. seconds, megabytes: rough, for one replicate.
    stream: parts that share this get the same random numbers, and so the same data. Left out: the name.
    """

    name: str
    work: Callable[..., Iterable[Score | Example]]
    arguments: dict[str, Any]
    replicates: int
    seconds: float
    megabytes: float = 500
    stream: str = ""


def setting(**fields: object) -> str:
    """As in "metric=lerm task=2". Figures get each field as a column."""
    return " ".join(f"{name}={value}" for name, value in fields.items())


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
