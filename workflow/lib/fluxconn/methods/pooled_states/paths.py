"""Paths through states that persist: at each step a subject stays, or draws a state afresh from a prior.

In both kernels `likelihood` is rows x states, not logged; `renewal` (rows,) is the chance of a fresh draw
before each row, 1 at the start of a run; `prior` is subjects x states; and `owner` is each row's subject.
"""

import numpy as np

from fluxconn.solvers.compiled import kernel


@kernel(True)
def forward(
    likelihood: np.ndarray, renewal: np.ndarray, prior: np.ndarray, owner: np.ndarray, beliefs: np.ndarray
) -> float:
    """The log of the likelihood summed over all paths. Fills `beliefs` with each state's chance so far."""
    total = 0.0
    for row in range(len(likelihood)):
        fresh, mass = renewal[row], 0.0
        for state in range(likelihood.shape[1]):
            chance = (1 - fresh) * beliefs[max(row - 1, 0), state] + fresh * prior[owner[row], state]
            beliefs[row, state] = chance * likelihood[row, state]
            mass += beliefs[row, state]
        for state in range(likelihood.shape[1]):
            beliefs[row, state] /= mass
        total += np.log(mass)
    return total


@kernel(True)
def backward(renewal: np.ndarray, prior: np.ndarray, owner: np.ndarray, beliefs: np.ndarray) -> None:
    """Turn the `beliefs` of `forward` into each state's chance given the whole run."""
    for row in range(len(beliefs) - 1, 0, -1):
        fresh, drawn = renewal[row], 0.0
        for state in range(beliefs.shape[1]):
            entry = fresh * prior[owner[row], state]
            drawn += beliefs[row, state] * entry / ((1 - fresh) * beliefs[row - 1, state] + entry + 1e-300)
        for state in range(beliefs.shape[1]):
            stay = (1 - fresh) * beliefs[row - 1, state]
            stayed = beliefs[row, state] * stay / (stay + fresh * prior[owner[row], state] + 1e-300)
            beliefs[row - 1, state] = stayed + drawn * beliefs[row - 1, state]
