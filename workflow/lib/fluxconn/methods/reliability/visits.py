"""Which of a cohort's runs are the same person's repeated visits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, get_args

import numpy as np

from fluxconn.core.data import Run
from fluxconn.methods.reliability.settings import Across

FEWEST_PEOPLE = 3
"""With two, the variance between people has one degree of freedom."""


def label_of(run: Run, across: str) -> str:
    return run.condition if across == "condition" else str(getattr(run.id, across))


def differing(runs: Sequence[Run]) -> list[Across]:
    """The labels in which someone's runs differ."""
    people = len({run.id.subject for run in runs})
    return [
        across
        for across in get_args(Across)
        if len({(run.id.subject, label_of(run, across)) for run in runs}) > people
    ]


@dataclass(frozen=True)
class Visits:
    """by_person: for each subject who takes part, their visits' labels in order, with the runs of each.

    single: the subjects with one visit. incomplete: those left out for lacking some of the visits.
    """

    across: Across
    by_person: dict[str, dict[str, list[Run]]]
    single: list[str]
    incomplete: list[str]

    @classmethod
    def of(cls, runs: Sequence[Run], across: Across, need_all: bool) -> Self:
        everyone: dict[str, dict[str, list[Run]]] = {}
        for run in runs:
            everyone.setdefault(run.id.subject, {}).setdefault(label_of(run, across), []).append(run)
        fewest = max([2, *map(len, everyone.values())]) if need_all else 2
        by_person = {
            subject: {label: visits[label] for label in sorted(visits, key=_in_natural_order)}
            for subject, visits in everyone.items()
            if len(visits) >= fewest
        }
        single = [subject for subject, visits in everyone.items() if len(visits) == 1]
        incomplete = [subject for subject, visits in everyone.items() if 1 < len(visits) < fewest]
        return cls(across, by_person, single, incomplete)

    @cached_property
    def labels(self) -> list[str]:
        return sorted(
            {label for visits in self.by_person.values() for label in visits}, key=_in_natural_order
        )

    @cached_property
    def most(self) -> int:
        """The most visits that anyone has."""
        return max(map(len, self.by_person.values()), default=0)

    @property
    def by_label(self) -> bool:
        """Whether a label means the same occasion for everyone. If not, as with dates, visits go by order."""
        return len(self.labels) == self.most

    @property
    def names(self) -> list[str]:
        """One for each occasion."""
        return self.labels if self.by_label else [f"visit {number + 1}" for number in range(self.most)]

    def occasions(self, subject: str) -> np.ndarray:
        """The place in `names` of each of a person's visits."""
        labels = list(self.by_person[subject])
        return np.array(
            [self.labels.index(label) for label in labels] if self.by_label else range(len(labels))
        )

    @property
    def averaged(self) -> list[Across]:
        """The labels in which the runs of one visit differ."""
        several = (runs for visits in self.by_person.values() for runs in visits.values() if len(runs) > 1)
        return sorted({across for runs in several for across in differing(runs)})


def _in_natural_order(label: str) -> list[str | int]:
    """So that 2 comes before 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", label))]
