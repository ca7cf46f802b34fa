"""What a fit gives: differences in probability between regions, and the penalties that were chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluxconn.plugin import Arrays

# The defaults: the balances between the two penalties, and the number of penalties along a path.
XI = (0.0, 0.25, 0.5, 0.75, 1.0)
LAMBDAS = 60

KINDS = ("coactivation", "causal")
TRANSITIONS = ("onset", "offset")
"""From baseline to active (the paper's subscript B), and back (A). The index is the starting state."""

VIEWS = ("combined", *TRANSITIONS)


def logistic(values: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(values / 2)) / 2


def probability_differences(coefficients: np.ndarray) -> np.ndarray:
    """Equations 7 and 8: from ... x (1 + 2 sources) coefficients to ... x kinds x sources.

    Each is the change in the probability of the transition when that source alone is active.
    """
    intercept = coefficients[..., :1]
    differences = logistic(intercept + coefficients[..., 1:]) - logistic(intercept)
    return differences.reshape(*differences.shape[:-1], len(KINDS), -1)


def views(by_transition: np.ndarray) -> np.ndarray:
    """From transitions x ... to views x ..., by putting onset minus offset first."""
    return np.concatenate([by_transition[:1] - by_transition[1:], by_transition])


def square(columns: Sequence[np.ndarray]) -> np.ndarray:
    """From each target's ... x other regions to ... x sources x targets, with a diagonal of 0."""
    return np.stack([np.insert(column, target, 0, axis=-1) for target, column in enumerate(columns)], axis=-1)


@dataclass(frozen=True)
class Coupling:
    """differences: transitions x kinds x sources x targets."""

    differences: np.ndarray

    @property
    def coactivation(self) -> np.ndarray:
        return self.differences[0, 0] - self.differences[1, 0]

    @property
    def causal(self) -> np.ndarray:
        return self.differences[0, 1] - self.differences[1, 1]


@dataclass(frozen=True)
class Fit:
    """The model of every region.

    training: the paper's estimate, from the training set.
    validation, pooled: refits to the validation set, if there is one, and to all subjects.
    xi, chosen_lambda: regions x transitions; lambda is that of the training set.
    lambdas, held_out: regions x transitions x path. The path of the chosen xi, and its gain in
        log-likelihood over the intercept alone, for each frame of the tuning set; NaN once it had stopped.
    separated, converged: regions x transitions.
    """

    training: Coupling
    validation: Coupling | None
    pooled: Coupling
    xi: np.ndarray
    chosen_lambda: np.ndarray
    lambdas: np.ndarray
    held_out: np.ndarray
    separated: np.ndarray
    converged: np.ndarray

    @classmethod
    def from_regions(cls, regions: Sequence[Arrays]) -> "Fit":
        """Combine what `model.fit_region` gave for each region."""

        def coupling(name: str) -> Coupling:
            return Coupling(square([probability_differences(region[name]) for region in regions]))

        by_region = ("xi", "chosen_lambda", "lambdas", "held_out", "separated", "converged")
        return cls(
            training=coupling("training"),
            validation=coupling("validation") if "validation" in regions[0] else None,
            pooled=coupling("pooled"),
            **{name: np.array([region[name] for region in regions]) for name in by_region},
        )
