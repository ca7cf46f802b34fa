"""Tells a group's own use of the states from a static network that merely lies nearer one of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from fluxconn.methods.pooled_states.chain import Chain
from fluxconn.methods.pooled_states.frames import Frames, directions
from fluxconn.methods.pooled_states.model import Model
from fluxconn.methods.pooled_states.states import angular_log_likelihood
from fluxconn.plugin import Series
from fluxconn.plugin.findings import BEYOND_COPIES, beyond_copies, occupancy_control, state_features
from fluxconn.plugin.measures import StatePath
from fluxconn.plugin.stats import Control, stationary_copies

_COPIES = 4


def controls(
    model: Model,
    series: Sequence[Series],
    owners: np.ndarray,
    paths: Sequence[StatePath],
    rng: np.random.Generator,
) -> list[Control]:
    """Within a person the static network cancels, so only terms between people are put to the copies."""
    states, ends = len(model.states), np.cumsum([len(path.labels) for path in paths])

    def features(runs: Sequence[Series]) -> np.ndarray:
        labels = np.split(_centred_labels(model, Frames.stack(runs, owners)), ends[:-1])
        return state_features(
            [replace(path, labels=own) for path, own in zip(paths, labels, strict=True)], states
        )

    @cache
    def beyond() -> np.ndarray:
        copies = zip(*(stationary_copies(own, rng) for own in series), strict=True)
        return beyond_copies(features(series), [*map(features, islice(copies, _COPIES))])

    given = occupancy_control(paths, states)
    return [given, replace(given, words=BEYOND_COPIES, features=beyond, within=False)]


def _centred_labels(model: Model, frames: Frames) -> np.ndarray:
    """Each row's state, when every run resembles each state as much on average as the cohort does."""
    chain = Chain(model.components.project(frames))
    chain.temperature, chain.rate = model.temperature, model.rate
    values = directions(chain.frames.values)
    logs = np.column_stack([angular_log_likelihood(values, own) for own in model.states.astype(np.float32)])
    usual = logs.mean(axis=0)
    for rows in frames.runs:
        logs[rows] += usual - logs[rows].mean(axis=0)
    return chain.decode(logs, model.prior)[0].argmax(axis=1)
