"""The compiled steps that idPAC and idPMAC share: their components' weights, and who shares a component."""

import numpy as np

from fluxconn.solvers import multinomial
from fluxconn.solvers.compiled import kernel

_FIRST_NEWTON_STEPS = 15


class Weights:
    """The components' weights: a regression on the covariates, with a standard normal prior (equation 2).

    `logs`, and the `counts` that the E-step fills, are (sets, subjects, components), with one set in all or
    one for each frame. They start from a fit to the first clusters' `members` (subjects x components) in one
    frame. From equal weights, the atoms would merge before the covariates could hold them apart.
    """

    def __init__(self, design: np.ndarray, members: np.ndarray, frames: int, per_frame: bool) -> None:
        self._design = design
        self._ridge = np.ones(design.shape[1])
        coefficients = np.zeros((members.shape[1] - 1, design.shape[1]))
        counts = members * (1.0 if per_frame else frames)
        logs = multinomial.improve(design, counts, coefficients, self._ridge, _FIRST_NEWTON_STEPS)
        sets = (frames if per_frame else 1, 1, 1)
        self.coefficients = np.tile(coefficients, sets)
        self.logs = np.tile(logs, sets)
        self.counts = np.zeros_like(self.logs)
        self._buffer = multinomial.newton_buffer(coefficients)

    def update(self) -> None:
        """A Newton step on each set's coefficients."""
        multinomial.climb(self._design, self.counts, self.coefficients, self._ridge, self.logs, self._buffer)


@kernel()
def add_agreement(labels: np.ndarray, agreement: np.ndarray) -> None:
    """Add to subjects x subjects how often two rows of `labels` agree. A negative label is unobserved."""
    for first in range(len(labels)):
        for second in range(first + 1):
            same = np.int32(0)
            for column in range(labels.shape[1]):
                same += np.int32(
                    (labels[first, column] == labels[second, column]) & (labels[first, column] >= 0)
                )
            agreement[first, second] += same
            agreement[second, first] = agreement[first, second]
