"""The paths that tell a difference in dynamics from one in static connectivity.

Each function takes `runs`: those of the `people`, with only the rows that are tested.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from fluxconn.core.data import Series
from fluxconn.measures.state_controls import SURROGATES
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.model import Model, centred_labels, mean_logs
from fluxconn.methods.pooled_states.sample import People
from fluxconn.stats.surrogates import stationary_copies


def control_labels(
    model: Model,
    people: People,
    runs: Sequence[Series],
    rng: np.random.Generator,
    centres: np.ndarray | None = None,
) -> np.ndarray:
    """(The runs, then each set of their surrogates) x rows, of states.

    centres: from `control_centres`. Left out, these people are the whole cohort.
    """
    labels = []
    for number, frames in enumerate(islice(_versions(people, runs, rng), 1 + SURROGATES)):
        labels.append(centred_labels(model, frames, None if centres is None else centres[min(number, 1)]))
    return np.array(labels, dtype=np.int8)


def control_centres(
    model: Model, people: People, runs: Sequence[Series], rng: np.random.Generator
) -> np.ndarray:
    """2 x states: a sample's `mean_logs`, in its runs and in their surrogates."""
    means, sizes = [], []
    for number, place in enumerate(people.places):
        person = People(people.cohort, [place])
        own_runs = [runs[run] for run in np.flatnonzero(people.run_subjects == number).tolist()]
        means.append([mean_logs(model, frames) for frames in islice(_versions(person, own_runs, rng), 2)])
        sizes.append(sum(len(run.frames) for run in own_runs))
    return np.average(means, axis=0, weights=sizes)


def _versions(people: People, runs: Sequence[Series], rng: np.random.Generator) -> Iterator[Frames]:
    """The runs, and then sets of their stationary surrogates without end."""
    yield people.stack(runs)
    yield from map(people.stack, zip(*(stationary_copies(run, rng) for run in runs), strict=True))
