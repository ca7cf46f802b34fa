"""Paths through states that persist: at each step a subject stays, or draws a state afresh from a prior.

In both kernels `renewal` (rows,) is the chance of a fresh draw before each row, 1 at the start of a run;
`prior` is subjects x states; and `owner` (rows,) is each row's subject.
"""

import numba
import numpy as np


def flat_prior(entries: np.ndarray, subjects: int) -> np.ndarray:
    """The same prior for everyone, from how often each state was entered."""
    return np.tile((entries + 1) / (entries + 1).sum(), (subjects, 1))


@numba.njit(cache=True, fastmath=True)
def log_evidence(likelihood: np.ndarray, renewal: np.ndarray, prior: np.ndarray, owner: np.ndarray) -> float:
    """The log of `likelihood` (states x rows, not logged) summed over all paths: the forward algorithm."""
    belief = np.zeros(len(likelihood))
    total, mass = 0.0, 1.0
    for row in range(likelihood.shape[1]):
        stay, fresh = (1 - renewal[row]) / mass, renewal[row]
        mass = 0.0
        for state in range(len(belief)):
            belief[state] = (stay * belief[state] + fresh * prior[owner[row], state]) * likelihood[state, row]
            mass += belief[state]
        total += np.log(mass)
    return total


@numba.njit(cache=True)
def best_path(logs: np.ndarray, renewal: np.ndarray, prior: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The most probable state of each row, from log-likelihoods (rows x states): Viterbi's algorithm."""
    rows, states = logs.shape
    log_prior = np.log(prior)
    score = np.zeros(states)
    stayed = np.zeros((rows, states), dtype=np.bool_)
    leader = np.zeros(rows, dtype=np.int64)
    for row in range(rows):
        leader[row] = np.argmax(score)
        fresh = score[leader[row]] + np.log(renewal[row])
        for state in range(states):
            chance = 1 - renewal[row] + renewal[row] * prior[owner[row], state]
            stay, move = score[state] + np.log(chance), fresh + log_prior[owner[row], state]
            stayed[row, state] = stay > move
            score[state] = max(stay, move) + logs[row, state]
    path = np.empty(rows, dtype=np.int64)
    state = int(np.argmax(score))
    for row in range(rows - 1, -1, -1):
        path[row] = state
        if not stayed[row, state]:
            state = leader[row]
    return path
