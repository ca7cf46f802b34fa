"""A fitted model of pooled states, and the decoding of people with it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.methods.pooled_states.activity import ActivityStates, apply_activity, filtered
from fluxconn.methods.pooled_states.chain import Chain
from fluxconn.methods.pooled_states.covariances import state_logs
from fluxconn.methods.pooled_states.frames import Components, Frames, directions
from fluxconn.methods.pooled_states.prior import covariate_prior

_ALIGNMENTS = 2
_ACTIVITY = "activity_"

Record = TypeVar("Record")

DesignOf = Callable[[np.ndarray], np.ndarray]
"""From the occupancy without covariates, the prior's design: subjects x columns, with the intercept first."""


@dataclass(frozen=True, eq=False)
class Model:
    """All that is needed to decode other people. A result stores it, so its fields are a stored format.

    axes, variances, whitener: the `Components` in which coupling is measured.
    states: states x components x components, the covariances. State 0 is the commonest. They are all alike
        where only activity tells the states apart.
    prior: the odds of drawing each. temperature, rate: see `Chain`.
    by_run: stable differences are removed from each run, and not from each person.
    filters, activity: regions x slow components, and the states' means in them; None without such states.
    """

    axes: np.ndarray
    variances: np.ndarray
    whitener: np.ndarray
    states: np.ndarray
    prior: np.ndarray
    temperature: float
    rate: float
    by_run: bool = False
    filters: np.ndarray | None = None
    activity: ActivityStates | None = None

    @property
    def uses_coupling(self) -> bool:
        return bool(np.ptp(self.states, axis=0).any())

    def project(self, frames: Frames) -> Frames:
        """From regions to the components of coupling."""
        components = Components(self.axes, self.variances, self.whitener)
        return components.project(frames.runs_apart() if self.by_run else frames)

    def slow(self, frames: Frames) -> Frames:
        """From regions to the components of activity."""
        assert self.filters is not None
        return filtered(frames, self.filters)

    def at_tr_ratio(self, ratio: float) -> "Model":
        """For runs whose TR is this many times that of the runs it was learnt from."""
        activity = self.activity and replace(self.activity, dwell=self.activity.dwell / ratio)
        return replace(self, rate=1 - (1 - self.rate) ** ratio, activity=activity)

    def arrays(self) -> Arrays:
        stored = as_arrays(replace(self, activity=None))
        return stored | as_arrays(self.activity, _ACTIVITY) if self.activity else stored

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Model":
        activity = from_arrays(ActivityStates, arrays, _ACTIVITY) if "filters" in arrays else None
        return replace(from_arrays(cls, arrays), activity=activity)


@dataclass(frozen=True, eq=False)
class Paths:
    """labels: the state of each kept frame of each run, end to end.
    blind: the same, as decoded without covariates.
    covariate_gain: the held-out log-likelihood that covariates added to the prior; 0 if they were not used.
    strength: see `Chain`. map_odds: those of each round of `align`, if `apply` gave the paths.
    """

    labels: np.ndarray
    blind: np.ndarray
    covariate_gain: float = 0.0
    strength: float = np.inf
    converged: bool = True
    map_odds: np.ndarray | None = None


def as_arrays(record: Any, prefix: str = "") -> Arrays:
    """A dataclass's fields, to be stored. Those that are None are left out."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {prefix + name: np.asarray(value) for name, value in values.items() if value is not None}


def from_arrays(record: type[Record], arrays: Arrays, prefix: str = "") -> Record:
    """The reverse of `as_arrays`. A field that was not stored gets its default."""
    names = [field.name for field in fields(record) if prefix + field.name in arrays]  # type: ignore[arg-type]
    stored = {name: arrays[prefix + name] for name in names}
    return record(**{name: value if value.ndim else value.item() for name, value in stored.items()})


def apply(model: Model, frames: Frames, design: DesignOf | None = None, like: Paths | None = None) -> Paths:
    """Decode other people's frames, which are of regions. Only their maps and offsets are fitted.

    like: paths whose `strength` and `map_odds` to use. Left out, these frames set them together.
    """
    if model.activity and not model.uses_coupling:
        labels = apply_activity(model.activity, model.slow(frames))
        return Paths(labels, labels)
    chain = Chain(model.project(frames), model.temperature, model.rate)
    mean_state = np.average(model.states, axis=0, weights=model.prior)[None]
    given_odds, map_odds = like.map_odds if like else None, np.empty(1 + _ALIGNMENTS)
    for alignment, states in enumerate([mean_state, *[model.states] * _ALIGNMENTS]):
        map_odds[alignment] = chain.realign(states, None if given_odds is None else given_odds[alignment])
        logs = state_logs(chain.values, model.states)
        chain.labels = _decoded(model, frames, chain, logs)
    if model.activity:
        return Paths(chain.labels, chain.labels, map_odds=map_odds)
    if len(model.states) > 1:
        shared = model.states.astype(np.float32)
        logs = chain.personalise(logs, model.prior, lambda _: shared, like.strength if like else None)
    paths = with_covariates(chain, chain.labels, logs, None if model.by_run else design)
    return replace(paths, map_odds=map_odds)


def mean_logs(model: Model, frames: Frames) -> np.ndarray:
    """How much the frames resemble each state of coupling on average, with no map applied."""
    return state_logs(directions(model.project(frames).values), model.states).mean(axis=0)


def centred_labels(model: Model, frames: Frames, cohort_mean: np.ndarray | None = None) -> np.ndarray:
    """Each row's state, when every run resembles each state as much on average as the cohort does.

    A static difference between runs then cannot move them towards one state.
    cohort_mean: the cohort's `mean_logs`, if these frames are not all of it.
    """
    if model.activity and not model.uses_coupling:
        return apply_activity(model.activity, model.slow(frames))
    chain = Chain(model.project(frames), model.temperature, model.rate)
    logs = state_logs(directions(chain.frames.values), model.states)
    if cohort_mean is None:
        cohort_mean = logs.mean(axis=0)
    for rows in frames.runs:
        logs[rows] += cohort_mean - logs[rows].mean(axis=0)
    return _decoded(model, frames, chain, logs)


def with_covariates(chain: Chain, blind: np.ndarray, logs: np.ndarray, design: DesignOf | None) -> Paths:
    """Decode once more with covariates in the prior, if they help to predict the states of other subjects."""
    labels, gain, states = blind, 0.0, logs.shape[1]
    if design and states > 1:
        columns = design(chain.frames.occupancy(blind, states))
        if columns.shape[1] > 1:
            visits = chain.frames.visits(blind, states).astype(float)
            prior, gain = covariate_prior(visits, np.ascontiguousarray(columns, dtype=float))
            if gain > 0:
                labels = chain.decode(logs, prior)[0].argmax(axis=1)
    return Paths(labels, blind, gain, chain.strength, chain.settled)


def _decoded(model: Model, frames: Frames, chain: Chain, coupling_logs: np.ndarray) -> np.ndarray:
    if model.activity:
        return apply_activity(model.activity, model.slow(frames), coupling_logs / model.temperature)
    return chain.decode(coupling_logs, model.prior)[0].argmax(axis=1)
