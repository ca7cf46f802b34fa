"""Finds states of coupling: is there any shared change, how many states does it need, and what are they?"""

from dataclasses import dataclass, replace

import numpy as np

from fluxconn.methods.pooled_states.blocks import LENGTHS, Blocks, kmeans_labels
from fluxconn.methods.pooled_states.detection import Detection, detect
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.search import FEW_STATES, Search

MOST_STATES = 40

# Leaving a subject out does not undo the choice of who shares a state. In stationary surrogates a needless
# state gains about this much log-likelihood for each parameter.
_PENALTY_FOR_A_PARAMETER = 0.25
# However large the cohort, a state's average visit must be told from the other states at odds of 20 to 1.
_PENALTY_FOR_A_VISIT = np.log(20)
# In a large cohort dozens of patterns beat chance. Those this far below the first add no state to the start.
_FAINTEST_PATTERN = 1 / 7
_SHORT_BLOCKS, _LONG_BLOCKS = 0, 1


@dataclass(frozen=True, eq=False)
class CouplingFit:
    """search: its paths and states are the result.
    ladder: a row for each number of states tried: that number, its gain over one state, and its penalty.
    spectrum: the leading eigenvalues, over the limit that the first had to exceed.
    rough_detectable: see `Blocks.detectable`.
    """

    search: Search
    detection: Detection
    ladder: np.ndarray
    spectrum: np.ndarray
    rough_detectable: float

    @property
    def is_clear(self) -> bool:
        """Whether change was detected, and some number of states gains more than its penalty."""
        return self.detection.changes and bool((self.ladder[:, 1] > self.ladder[:, 2]).any())


def find_coupling_states(
    frames: Frames, variances: np.ndarray, rng: np.random.Generator, states: int | None
) -> CouplingFit:
    """Test for change; then start from too many states, and keep the number with the best penalised gain.

    frames: in components, which have these `variances` in the series.
    """
    start = _Start(frames, variances, rng, max(MOST_STATES, states or 0))
    one_state = start.one_state
    largest = np.array([values[0] for values in start.eigenvalues])
    detection = detect(replace(frames, values=one_state.aligned), variances, largest, rng)
    detectable = start.blocks[_LONG_BLOCKS].detectable(detection.limits[_LONG_BLOCKS])
    clearest = int(np.argmax(largest / detection.limits))
    spectrum = start.eigenvalues[clearest][:FEW_STATES] / detection.limits[clearest]
    if states == 1 or not (states or detection.changes):
        return CouplingFit(one_state, detection, np.array([[1.0, 0, 0]]), spectrum, detectable)

    limits = np.maximum(detection.limits, _FAINTEST_PATTERN * largest)
    patterns = [np.sum(values > limit) for values, limit in zip(start.eigenvalues, limits, strict=True)]
    most = _too_many(max(states or 1, max(patterns) + 1))
    while True:
        searches = start.descend(most, 1, _SHORT_BLOCKS if patterns[_SHORT_BLOCKS] else _LONG_BLOCKS)
        ladder = _ladder(searches)
        numbers, gains, penalties = ladder.T
        # The test has answered whether there is change, so only the states after the second are penalised.
        chosen = states or int(numbers[np.where(gains > 0, gains - penalties, -np.inf).argmax()])
        if states or chosen < most - 1 or most >= MOST_STATES:
            break
        most = min(2 * most, MOST_STATES)
    if chosen == 1:
        return CouplingFit(one_state, detection, ladder, spectrum, detectable)
    nearest = min(searches, key=lambda search: abs(len(search.states) - chosen))
    best = start.best(nearest, chosen)
    number = len(best.states)
    best = best.tune(number).realigned().tune(number).with_settled_rate().refine(fewest=number)
    return CouplingFit(best.personalised(), detection, ladder, spectrum, detectable)


def find_again(frames: Frames, variances: np.ndarray, rng: np.random.Generator, states: int) -> Search:
    """A quicker search for a given number of states, which is for checks on part of the data."""
    start = _Start(frames, variances, rng, _too_many(states))
    most = _too_many(states) if states > FEW_STATES else states
    return start.best(start.descend(most, states, _SHORT_BLOCKS)[0], states)


class _Start:
    """The cohort in one state, and the patterns from which searches for more begin."""

    def __init__(self, frames: Frames, variances: np.ndarray, rng: np.random.Generator, most: int) -> None:
        self.one_state = Search(frames)
        self.blocks = [Blocks(frames, self.one_state.values, variances, length) for length in LENGTHS]
        self.eigenvalues, self._points = zip(*(each.leading(most, rng) for each in self.blocks), strict=True)
        self._rng = rng

    def descend(self, most: int, fewest: int, blocks: int) -> list[Search]:
        """A search for each number of states, fewest first. They share maps, a temperature and a rate."""
        first = self.one_state.starting_from(self._labels(most, blocks))
        searches = [first.refine(3, fewest).tune(fewest)]
        while len(searches[-1].states) > fewest:
            searches.append(searches[-1].without_one())
        return searches[::-1]

    def best(self, search: Search, states: int) -> Search:
        """Of this search and fresh starts with its temperature and rate, the one that gains most."""
        fresh = [search.starting_from(self._labels(states, blocks)) for blocks in range(len(LENGTHS))]
        refined = [rival.refine(8, states) for rival in (search, *fresh)]
        return max(refined, key=lambda rival: (-abs(len(rival.states) - states), rival.gain()))

    def _labels(self, states: int, blocks: int) -> np.ndarray:
        """Each row's state, by k-means on the coordinates of the short or the long blocks."""
        labels = kmeans_labels(self._points[blocks][:, : states - 1], states, self._rng)
        return labels[self.blocks[blocks].block]


def _too_many(states: int) -> int:
    return max(min(states + 2 + states // 2, MOST_STATES), states)


def _ladder(searches: list[Search]) -> np.ndarray:
    """See `CouplingFit`. The first search has one state."""
    penalties = [
        max(
            _PENALTY_FOR_A_PARAMETER * float(np.mean([state.parameters for state in search.states])),
            _PENALTY_FOR_A_VISIT * search.visits.sum() / len(search.states),
        )
        for search in searches[1:]
    ]
    numbers = [len(search.states) for search in searches]
    gains = [search.gain() for search in searches[1:]]
    return np.column_stack([numbers, [0, *gains], np.cumsum([0, *penalties])])
