"""The recursions of a hidden Markov model (Rabiner 1989), which are too sequential for numpy."""

import numpy as np

from fluxconn.solvers.compiled import kernel


def forward_backward(
    log_densities: np.ndarray, lengths: np.ndarray, initial: np.ndarray, transitions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's chance of each state, the expected number of each transition, and the log-likelihood.

    log_densities: rows x states. lengths: the rows in each sequence, which is independent of the others.
    initial: each state's chance in a first row. transitions: states x states. Both are above 0.
    """
    peaks = log_densities.max(axis=1, keepdims=True)
    densities = np.ascontiguousarray(np.exp(log_densities - peaks))
    is_first = np.zeros(len(densities), dtype=bool)
    is_first[np.cumsum(lengths) - lengths] = True
    forward, backward, scales = np.empty_like(densities), np.empty_like(densities), np.empty(len(densities))
    _recursions(densities, is_first, initial, np.ascontiguousarray(transitions), forward, backward, scales)
    arriving = densities * backward / scales[:, None]
    arriving[is_first] = 0
    counts = transitions * (forward[:-1].T @ arriving[1:])
    return forward * backward, counts, float(np.log(scales).sum() + peaks.sum())


def viterbi(log_densities: np.ndarray, initial: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The likeliest path through one sequence's rows x states."""
    best = np.array(log_densities, dtype=float, order="C")
    best[0] += np.log(initial)
    sources, path = np.zeros(best.shape, dtype=np.int64), np.zeros(len(best), dtype=np.int64)
    _best_path(best, np.ascontiguousarray(np.log(transitions)), sources, path)
    return path


@kernel()
def _recursions(
    densities: np.ndarray,
    is_first: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    scales: np.ndarray,
) -> None:
    rows, states = densities.shape
    for row in range(rows):
        scales[row] = 0.0
        for state in range(states):
            chance = initial[state]
            if not is_first[row]:
                chance = 0.0
                for source in range(states):
                    chance += forward[row - 1, source] * transitions[source, state]
            forward[row, state] = chance * densities[row, state]
            scales[row] += forward[row, state]
        for state in range(states):
            forward[row, state] /= scales[row]
    for row in range(rows - 1, -1, -1):
        for state in range(states):
            chance = 1.0
            if row + 1 < rows and not is_first[row + 1]:
                chance = 0.0
                for target in range(states):
                    chance += (
                        transitions[state, target] * densities[row + 1, target] * backward[row + 1, target]
                    )
                chance /= scales[row + 1]
            backward[row, state] = chance


@kernel()
def _best_path(best: np.ndarray, log_transitions: np.ndarray, sources: np.ndarray, path: np.ndarray) -> None:
    """`best` comes in as the log-densities, and leaves as the log-likelihood of the best path to each."""
    rows, states = best.shape
    for row in range(1, rows):
        for state in range(states):
            highest = -np.inf
            for source in range(states):
                value = best[row - 1, source] + log_transitions[source, state]
                if value > highest:
                    highest = value
                    sources[row, state] = source
            best[row, state] += highest
    for state in range(states):
        if best[rows - 1, state] > best[rows - 1, path[rows - 1]]:
            path[rows - 1] = state
    for row in range(rows - 1, 0, -1):
        path[row - 1] = sources[row, path[row]]
