"""Paths through states that persist: at each step a subject stays, or draws a state afresh from a prior.

In both kernels `likelihood` is rows x states, not logged; `renewal` (rows,) is the chance of a fresh draw
before each row, 1 at the start of a run; `prior` is subjects x states; and `subject` is each row's.
"""

import numpy as np

from fluxconn.solvers.compiled import kernel


@kernel(True)
def forward(
    likelihood: np.ndarray, renewal: np.ndarray, prior: np.ndarray, subject: np.ndarray, beliefs: np.ndarray
) -> float:
    """The log of the likelihood summed over all paths. Fills `beliefs` with each state's chance so far."""
    log_likelihood = 0.0
    for row in range(len(likelihood)):
        fresh, total = renewal[row], 0.0
        for state in range(likelihood.shape[1]):
            chance = (1 - fresh) * beliefs[max(row - 1, 0), state] + fresh * prior[subject[row], state]
            beliefs[row, state] = chance * likelihood[row, state]
            total += beliefs[row, state]
        for state in range(likelihood.shape[1]):
            beliefs[row, state] /= total
        log_likelihood += np.log(total)
    return log_likelihood


@kernel(True)
def backward(renewal: np.ndarray, prior: np.ndarray, subject: np.ndarray, beliefs: np.ndarray) -> None:
    """Turn the `beliefs` of `forward` into each state's chance given the whole run."""
    for row in range(len(beliefs) - 1, 0, -1):
        fresh, drawn = renewal[row], 0.0
        for state in range(beliefs.shape[1]):
            entry = fresh * prior[subject[row], state]
            drawn += beliefs[row, state] * entry / ((1 - fresh) * beliefs[row - 1, state] + entry + 1e-300)
        for state in range(beliefs.shape[1]):
            stay = (1 - fresh) * beliefs[row - 1, state]
            stayed = beliefs[row, state] * stay / (stay + fresh * prior[subject[row], state] + 1e-300)
            beliefs[row - 1, state] = stayed + drawn * beliefs[row - 1, state]
