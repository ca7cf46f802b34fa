"""States of activity, with states of coupling too where what is left of the frames shows any."""

from dataclasses import dataclass, replace

import numpy as np

from fluxconn.methods.pooled_states import activity
from fluxconn.methods.pooled_states.activity import ActivityFit, ActivityStates, fit_activity
from fluxconn.methods.pooled_states.activity_search import best_fit
from fluxconn.methods.pooled_states.coupling import CouplingFit, find_coupling_states
from fluxconn.methods.pooled_states.frames import Components, Frames, principal_axes
from fluxconn.methods.pooled_states.model import Model, Paths
from fluxconn.methods.pooled_states.search import Search

_JOINT_ROUNDS = 8
# A pair of an activity state and a coupling state is a state of its own if it holds this share of either.
# Below it, the pair is mostly frames at which the two paths place a switch a little differently.
_DISTINCT_PAIR = 0.2


@dataclass(frozen=True, eq=False)
class JointFit:
    """coupling: the search in what activity left; None if under two components were left."""

    model: Model
    paths: Paths
    coupling: CouplingFit | None


def fit_with_activity(
    frames: Frames,
    filters: np.ndarray,
    temperature: float,
    activity_states: int,
    states: int | None,
    components: int,
    rng: np.random.Generator,
) -> JointFit | None:
    """None if every frame ends in one state.

    frames: of regions. activity_states: the number that activity alone needs. states: that asked for.
    """
    slow = activity.filtered(frames, filters)
    alone = best_fit(slow, activity_states, temperature, rng)
    # A change of means also changes the frames' products, so coupling is sought without those directions.
    removal = activity.removal_matrix(frames, filters, alone.states)
    rest = replace(frames, values=frames.values @ removal.astype(np.float32))
    space, coupling = Components.of(frames, 1), None
    if len(principal_axes(rest.values, 2)[0]) == 2:
        space = Components.of(rest, components)
        coupling = find_coupling_states(space.project(rest), space.variances, rng, None)
        space = replace(space, axes=removal @ space.axes)

    fit = best_fit(slow, states, temperature, rng) if states and states != activity_states else alone
    search = coupling.search if coupling and coupling.is_clear else None
    if search:
        starts = [_commonest_pairs(alone.labels, search.labels, states)]
        if states:
            starts.append(fit.labels)
        if states == len(search.states):
            starts.append(search.labels)
        fits = [refit_jointly(slow, labels, fit.states, search) for labels in starts if np.ptp(labels)]
        fit = max(fits, key=lambda each: (each.beliefs.shape[1], each.gain), default=fit)

    sizes = np.bincount(fit.labels)
    commonest_first = np.argsort(-sizes, kind="stable")
    order = commonest_first[: np.count_nonzero(sizes)]
    if len(order) < 2:
        return None
    labels = np.argsort(commonest_first)[fit.labels]
    ordered = fit.states.take(order)
    if search:
        covariances = np.array([search.pool.state(fit.beliefs[:, state]).covariance for state in order])
    else:
        covariances = np.tile(np.eye(len(space.variances)), (len(order), 1, 1))
    model = Model(
        space.axes,
        space.variances,
        space.whitener,
        covariances,
        prior=sizes[order].astype(float),
        temperature=search.temperature if search else ordered.temperature,
        rate=float(1 / ordered.dwell.mean()),
        filters=filters,
        activity=ordered,
    )
    return JointFit(model, Paths(labels, labels), coupling)


def refit_jointly(
    slow: Frames, labels: np.ndarray, like: ActivityStates, search: Search | None
) -> ActivityFit:
    """EM from these labels, with the temperature and phases of `like`. search: gives the coupling, if any."""

    def coupling_logs(beliefs: np.ndarray) -> np.ndarray:
        assert search is not None
        return (
            np.column_stack([search.pool.state(members).logs for members in beliefs.T]) / search.temperature
        )

    coupling = coupling_logs if search else None
    return fit_activity(slow, labels, like.temperature, like.phases, _JOINT_ROUNDS, coupling)


def _commonest_pairs(first: np.ndarray, second: np.ndarray, number: int | None) -> np.ndarray:
    """Each row's state, as a pair of its states on two paths. Rarer pairs join the nearest that is kept."""
    counts = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(counts, (first, second), 1)
    smaller_side = np.minimum(counts.sum(axis=1, keepdims=True), counts.sum(axis=0))
    shares = counts / np.maximum(smaller_side, 1)
    number = min(number or int(np.sum(shares >= _DISTINCT_PAIR)), int(np.count_nonzero(counts)))
    kept_first, kept_second = np.unravel_index(np.argsort(-shares, None, "stable")[:number], counts.shape)
    matches = 1 * (first[:, None] == kept_first) + (second[:, None] == kept_second)
    return matches.argmax(axis=1)
