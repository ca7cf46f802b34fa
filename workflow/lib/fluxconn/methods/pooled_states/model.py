"""Pooled states: whole-network states that subjects share, and each subject's path through them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fluxconn.methods.pooled_states.chain import Chain
from fluxconn.methods.pooled_states.find import find_states
from fluxconn.methods.pooled_states.frames import Components, Frames
from fluxconn.methods.pooled_states.states import angular_log_likelihood
from fluxconn.plugin import Arrays
from fluxconn.solvers import multinomial

_RIDGES = (100.0, 10.0, 1.0, 0.1)
_NO_EFFECT = 1e9
_INTERCEPT_RIDGE = 0.1
_FOLDS = 10
_ALIGNMENTS = 2


@dataclass(frozen=True, eq=False)
class Model:
    """All that is needed to decode other people. A result stores it, so its fields are a stored format.

    axes, variances, whitener: see `Components`.
    states: states x components x components. State 0 is the commonest.
    prior: the odds of drawing each.
    temperature, rate: see `Chain`.
    """

    axes: np.ndarray
    variances: np.ndarray
    whitener: np.ndarray
    states: np.ndarray
    prior: np.ndarray
    temperature: float
    rate: float

    @property
    def components(self) -> Components:
        return Components(self.axes, self.variances, self.whitener)


@dataclass(frozen=True, eq=False)
class Paths:
    """labels: the state of each kept frame of each run, end to end.
    blind: the same, as decoded without covariates.
    covariate_gain: the held-out log-likelihood that covariates added to the prior; 0 if they were not used.
    strength: see `Chain`.
    """

    labels: np.ndarray
    blind: np.ndarray
    covariate_gain: float
    strength: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Evidence:
    """ladder, spectrum: see `Found`. copies: see `Detection`.
    visible: the root-mean-square difference in correlations that the test of change would have seen.
    """

    ladder: np.ndarray
    spectrum: np.ndarray
    copies: int
    visible: float

    @property
    def changes(self) -> bool:
        return bool(self.spectrum[0] > 1)


DesignOf = Callable[[np.ndarray], np.ndarray]
"""From the occupancy without covariates, the prior's design: subjects x columns, with the intercept first."""


def as_arrays(part: Any) -> Arrays:
    """A dataclass's fields, to be stored."""
    return {field.name: np.asarray(getattr(part, field.name)) for field in fields(part)}


def learn(
    frames: Frames,
    rng: np.random.Generator,
    components: int,
    states: int | None = None,
    design: DesignOf | None = None,
) -> tuple[Model, Paths, Evidence]:
    """Find the states of a cohort's frames, which are of regions."""
    space = Components.of(frames, components)
    found = find_states(space.project(frames), space.variances, rng, states)
    search = found.search
    order = np.argsort(-np.bincount(search.labels, minlength=len(search.states)), kind="stable")
    covariances = np.array([search.states[state].covariance for state in order])
    prior = search.prior[order]
    model = Model(
        space.axes, space.variances, space.whitener, covariances, prior, search.temperature, search.rate
    )
    labels = np.argsort(order)[search.labels]
    paths = _conclude(search, labels, search.logs[:, order], design)
    # A difference of this size in every entry of the whitened components, seen in the regions.
    visible = found.visible * float(space.covered.mean())
    return model, paths, Evidence(found.ladder, found.spectrum, found.detection.copies, visible)


def apply(model: Model, frames: Frames, design: DesignOf | None = None) -> Paths:
    """Decode other people with a model's states. Only what is each subject's own is fitted."""
    chain, states = Chain(model.components.project(frames)), model.states.astype(np.float32)
    chain.temperature, chain.rate = model.temperature, model.rate
    chain.realign(np.average(model.states, axis=0, weights=model.prior)[None])
    for left in range(_ALIGNMENTS, -1, -1):
        logs = np.column_stack([angular_log_likelihood(chain.values, state) for state in states])
        chain.labels = chain.decode(logs, model.prior)[0].argmax(axis=1)
        if left:
            chain.realign(model.states)
    if len(states) > 1:
        logs = chain.personalise(logs, model.prior, lambda _: states)
    return _conclude(chain, chain.labels, logs, design)


def occupancy(frames: Frames, labels: np.ndarray, states: int) -> np.ndarray:
    counts = frames.counts(labels, states)
    return counts / counts.sum(axis=1, keepdims=True)


def _conclude(chain: Chain, labels: np.ndarray, logs: np.ndarray, design: DesignOf | None) -> Paths:
    """Decode once more with covariates in the prior, if they help to predict the states of other subjects."""
    gain, states, blind = 0.0, logs.shape[1], labels
    if design and states > 1 and (columns := design(occupancy(chain.frames, blind, states))).shape[1] > 1:
        entries = chain.frames.visits(labels, states).astype(float)
        prior, gain = covariate_prior(entries, np.ascontiguousarray(columns, dtype=float))
        if gain > 0:
            labels = chain.decode(logs, prior)[0].argmax(axis=1)
    return Paths(labels, blind, gain, chain.strength, chain.settled)


def covariate_prior(entries: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, float]:
    """Each subject's chances of entering each state, as predicted from other subjects' `entries`.

    The ridge is the one that predicts best. Also returns its log-likelihood over that with no covariates.
    """
    fold = np.arange(len(entries)) % _FOLDS
    predictions = []
    for strength in (_NO_EFFECT, *_RIDGES):
        ridge = np.array([_INTERCEPT_RIDGE, *[strength] * (design.shape[1] - 1)])
        logs = np.empty_like(entries)
        for held in np.unique(fold):
            coefficients = np.zeros((entries.shape[1] - 1, design.shape[1]))
            multinomial.improve(design[fold != held], entries[fold != held], coefficients, ridge, 20)
            logs[fold == held] = multinomial.log_probabilities(design[fold == held], coefficients)
        predictions.append(logs)
    scores = np.array([np.sum(entries * logs) for logs in predictions])
    return np.exp(predictions[np.argmax(scores)]), float(scores.max() - scores[0])
