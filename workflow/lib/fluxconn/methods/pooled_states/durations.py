"""Paths through states whose visits have a typical length: a hidden semi-Markov model.

A visit passes through `phases` hidden steps in turn, so its length is negative binomial. With one phase
that is an ordinary hidden Markov model, whose commonest visit lasts one frame. With more, visits are regular,
as a task's blocks are, and brief excursions of slow noise are no longer read as states.
"""

from dataclasses import dataclass

import numpy as np

from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.solvers.compiled import kernel

# A state's likelihood is kept above exp(-200) of the best one's, so that no path has a chance of exactly 0.
_LOG_RANGE = 200.0
_HIGHEST_ADVANCE = 0.95
# Added to the count of each kind of switch, so that none is ruled out for new people (Jeffreys' prior).
_PRIOR_SWITCHES = 0.5


@dataclass(frozen=True, eq=False)
class Decoded:
    """beliefs: rows x states, each one's chance given the whole run. evidence: each row's log-likelihood
    given the rows before it. dwell, successors: estimated afresh from these beliefs; see `decode`.
    """

    beliefs: np.ndarray
    evidence: np.ndarray
    dwell: np.ndarray
    successors: np.ndarray


def decode(
    frames: Frames, logs: np.ndarray, dwell: np.ndarray, successors: np.ndarray, phases: int
) -> Decoded:
    """A path goes on through censored frames, and starts afresh in each run.

    logs: rows x states, the log-likelihoods. dwell: each state's mean visit, in frames.
    successors: states x states, the chance that a visit to one is followed by the other. The diagonal is 0.
    """
    states = len(dwell)
    moments = np.cumsum(np.nan_to_num(frames.elapsed, posinf=1)).astype(int) - 1
    bounds = np.append(moments[np.isinf(frames.elapsed)], moments[-1] + 1)
    best = np.maximum.reduce(list(logs.T))
    likelihood = np.ones((bounds[-1], states))
    likelihood[moments] = np.exp(np.maximum(logs - best[:, None], -_LOG_RANGE))
    beliefs, scales, switches = np.zeros_like(likelihood), np.empty(bounds[-1]), np.zeros((states, states))
    _forward_backward(
        likelihood,
        bounds,
        np.minimum(phases / dwell, _HIGHEST_ADVANCE),
        np.ascontiguousarray(successors),
        dwell / dwell.sum() / phases,
        np.empty((np.diff(bounds).max(), states, phases)),
        np.empty((2, states, phases)),
        beliefs,
        scales,
        switches,
    )
    switches += _PRIOR_SWITCHES * (1 - np.eye(states))
    exits = switches.sum(axis=1)
    new_dwell = np.maximum(np.ones(len(beliefs)) @ beliefs / exits, 1)
    return Decoded(beliefs[moments], np.log(scales[moments]) + best, new_dwell, switches / exits[:, None])


@kernel(True)
def _forward_backward(
    likelihood: np.ndarray,
    bounds: np.ndarray,
    advance: np.ndarray,
    successors: np.ndarray,
    first: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    beliefs: np.ndarray,
    scales: np.ndarray,
    switches: np.ndarray,
) -> None:
    """The scaled forward-backward algorithm (Rabiner 1989), for the runs between `bounds`.

    advance: each state's chance, in a frame, of moving on by a phase. first: that of each of its phases at
    the start of a run. forward, backward: buffers. Fills `beliefs` and `scales`, and adds to `switches`.
    """
    states, phases = backward.shape[1], backward.shape[2]
    last = phases - 1
    for run in range(len(bounds) - 1):
        start, length = bounds[run], bounds[run + 1] - bounds[run]
        for t in range(length):
            total = 0.0
            for state in range(states):
                for phase in range(phases):
                    if t == 0:
                        chance = first[state]
                    else:
                        chance = forward[t - 1, state, phase] * (1 - advance[state])
                        if phase > 0:
                            chance += forward[t - 1, state, phase - 1] * advance[state]
                        else:
                            for other in range(states):
                                leaving = forward[t - 1, other, last] * advance[other]
                                chance += leaving * successors[other, state]
                    # The floor keeps every phase possible, and the backward pass finite.
                    forward[t, state, phase] = (chance + 1e-100) * likelihood[start + t, state]
                    total += forward[t, state, phase]
            scales[start + t] = total
            for state in range(states):
                for phase in range(phases):
                    forward[t, state, phase] /= total

        # backward[0] is the backward variable, and backward[1] that times this frame's scaled likelihood.
        for state in range(states):
            for phase in range(phases):
                backward[0, state, phase] = 1.0
        for t in range(length - 1, -1, -1):
            total = 0.0
            for state in range(states):
                for phase in range(phases):
                    total += forward[t, state, phase] * backward[0, state, phase]
            for state in range(states):
                weight = likelihood[start + t, state] / scales[start + t]
                for phase in range(phases):
                    future = backward[0, state, phase] / total
                    beliefs[start + t, state] += forward[t, state, phase] * future
                    backward[1, state, phase] = future * weight
            if t == 0:
                break
            for state in range(states):
                for phase in range(phases):
                    backward[0, state, phase] = (1 - advance[state]) * backward[1, state, phase] + 1e-100
                    if phase < last:
                        backward[0, state, phase] += advance[state] * backward[1, state, phase + 1]
                for other in range(states):
                    switching = advance[state] * successors[state, other] * backward[1, other, 0]
                    backward[0, state, last] += switching
                    switches[state, other] += forward[t - 1, state, last] * switching
