"""The measures of a path through states, and the family of them that is tested."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field

from fluxconn.core.settings import Settings
from fluxconn.core.wording import listing, suggestion
from fluxconn.measures.states import (
    StateCounts,
    StatePath,
    fair_measures,
    rate_and_excess,
    sequence_entropy,
    transition_counts,
)

KINDS = ("occupancy", "dwell", "switch_rate", "transitions", "entropy")
DEFAULT_KINDS = KINDS[:3]

_STATE = "_[1-9][0-9]*"
_ONE_MEASURE = re.compile(f"(occupancy|dwell){_STATE}|transitions?{_STATE}{_STATE}")
# A run this much shorter than the median would make every run's entropy too coarse, so it gets none.
_SHORTEST_FOR_ENTROPY = 0.25


@dataclass(frozen=True)
class StateMeasure:
    """kind: one of KINDS. states: those that it is about, from 0: none, one, or a source and a target."""

    kind: str
    states: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        """As in "dwell_2" and "transition_1_3"."""
        return self.name_template.format(*(state + 1 for state in self.states))

    @property
    def name_template(self) -> str:
        """With {} for each state's number."""
        stem = "transition" if self.kind == "transitions" else self.kind
        return "_".join([stem, *("{}" for _ in self.states)])

    @classmethod
    def named(cls, name: str) -> Self:
        """The reverse of `name`."""
        if not _ONE_MEASURE.fullmatch(name):
            return cls(name)
        stem, *numbers = name.split("_")
        kind = "transitions" if len(numbers) == 2 else stem
        return cls(kind, tuple(int(number) - 1 for number in numbers))

    def label(self, state_labels: Sequence[str]) -> str:
        """In words. state_labels: each state's, as in "state 2 (Default+)"."""
        return self.label_template.format(*(state_labels[state] for state in self.states))

    @property
    def label_template(self) -> str:
        """With {} for each state's label."""
        templates = {
            "occupancy": "the occupancy of {}",
            "dwell": "the dwell time in {}",
            "switch_rate": "the switching rate",
            "transitions": "the probability of moving from {} to {}",
            "entropy": "the entropy of the sequence of states",
        }
        return templates[self.kind]

    def unit(self, timed: bool) -> str:
        """timed: the TR is known. If not, times are in frames."""
        units = {
            "occupancy": "share of time",
            "dwell": "s" if timed else "frames",
            "switch_rate": "per minute" if timed else "per 60 frames",
            "transitions": "probability per step",
            "entropy": "bits per step",
        }
        return units[self.kind]


def every_measure(states: int) -> list[StateMeasure]:
    """In the order that a family keeps."""
    by_state = [StateMeasure(kind, (state,)) for kind in ("occupancy", "dwell") for state in range(states)]
    moves = [
        StateMeasure("transitions", (int(a), int(b))) for a, b in np.argwhere(~np.eye(states, dtype=bool))
    ]
    return [*by_state, StateMeasure("switch_rate"), *moves, StateMeasure("entropy")]


@dataclass(frozen=True)
class Family:
    """Some of the measures of so many states."""

    states: int
    measures: tuple[StateMeasure, ...]

    @classmethod
    def of(cls, declared: Sequence[str], states: int) -> Self:
        """declared: kinds, and single measures, as in the setting `measures`."""
        singles = {StateMeasure.named(name) for name in declared}
        chosen = [item for item in every_measure(states) if item.kind in declared or item in singles]
        return cls(states, tuple(chosen))

    @property
    def names(self) -> list[str]:
        return [measure.name for measure in self.measures]

    @property
    def only_occupancy(self) -> bool:
        """Occupancy is the same in any order of the rows, so such a family claims nothing about dynamics."""
        return all(measure.kind == "occupancy" for measure in self.measures)

    def values(self, counts: Sequence[StateCounts]) -> np.ndarray:
        """A row for each of `counts` x measures, in their units. NaN for a state with no visit."""
        moves = ~np.eye(self.states, dtype=bool)
        rows = [np.r_[run.measures(), run.transition_probabilities[moves], run.entropy] for run in counts]
        return np.array(rows)[:, self._columns]

    def scores(self, paths: Sequence[StatePath]) -> np.ndarray:
        """Runs x measures, as they are tested: each rises with its measure, and lost frames bias none."""
        counts = [StateCounts.of([path], self.states) for path in paths]
        sources, targets = np.nonzero(~np.eye(self.states, dtype=bool))
        moves = np.array([run.transitions[sources, targets] for run in counts], dtype=float)
        _, excess_moves = rate_and_excess(moves, np.array([run.watched[sources] for run in counts]))
        entropy = np.full(len(paths), np.nan)
        if StateMeasure("entropy") in self.measures:
            entropy = equal_length_entropy(paths, self.states)
        return np.column_stack([fair_measures(counts), excess_moves, entropy])[:, self._columns]

    @property
    def _columns(self) -> list[int]:
        places = {measure: place for place, measure in enumerate(every_measure(self.states))}
        return [places[measure] for measure in self.measures]


def equal_length_entropy(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Each run's mean entropy over blocks of as many steps as the shortest run has.

    Entropy is underestimated from few steps, so every run's must come from equally many.
    """
    steps = [path.steps() for path in paths]
    lengths = np.array([len(sources) for sources, _ in steps])
    long_enough = (lengths > 0) & (lengths >= _SHORTEST_FOR_ENTROPY * np.median(lengths))
    entropy = np.full(len(paths), np.nan)
    for run in np.flatnonzero(long_enough):
        (sources, targets), size = steps[run], lengths[long_enough].min()
        starts = np.linspace(0, lengths[run] - size, -(-lengths[run] // size)).astype(int)
        blocks = [slice(start, start + size) for start in starts]
        entropy[run] = np.mean(
            [sequence_entropy(transition_counts(sources[block], targets[block], states)) for block in blocks]
        )
    return entropy


def _known_measures(declared: list[str]) -> list[str]:
    for name in declared:
        if name not in KINDS and not _ONE_MEASURE.fullmatch(name):
            raise ValueError(
                f'no measure "{name}".{suggestion(name, KINDS)} Name any of {listing(KINDS)}, or single ones '
                "such as occupancy_2, dwell_2 and transition_1_2"
            )
        states = StateMeasure.named(name).states
        if len(set(states)) < len(states):
            raise ValueError(f'"{name}" is staying in a state, which dwell_{states[0] + 1} measures')
    return declared


class FamilySettings(Settings):
    """The base of the settings of a method that tests states."""

    measures: Annotated[list[str], Field(min_length=1), AfterValidator(_known_measures)] = Field(
        list(DEFAULT_KINDS),
        description="The family that is tested against `covariates`: any of `occupancy`, `dwell`, "
        "`switch_rate`, `transitions` and `entropy`, or single ones such as `occupancy_7`. Choose it before "
        "you see the results.",
    )

    def family_problems(self, states: int) -> Iterator[str]:
        """For a method's `check`."""
        for name in self.measures:
            if max(StateMeasure.named(name).states, default=0) >= states:
                yield f'measures: "{name}" names a state that does not exist. There are {states}.'
