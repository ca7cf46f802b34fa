"""What the permutation test of a linear model found."""

from dataclasses import dataclass, field

import numpy as np

from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import FeatureTable
from fluxconn.stats.permutation import max_statistic_p
from fluxconn.stats.rearrangements import Sampling


@dataclass(frozen=True, eq=False)
class Effects:
    """The arrays are terms x features, and NaN where a feature could not be tested.

    estimate, se, t: those of least squares, in the features' units; NaN for a term with several columns,
        which has only `F`.
    robust: for each term, whether `se` is the sandwich's. It is where that is 10% larger on average.
    low, high: a 95% interval that allows for unequal spreads, repeated runs and families.
    people: how many enter the comparison. Within people, those whose runs differ in the term.
    p, q, p_fwe: by permutation. q covers one term's features, and p_fwe all terms and features.
    strength: -log10 of the model's own p, which puts all tests on one scale.
    strongest: nulls x draws x terms: each draw's greatest `strength` over the features.
    hooked: for each term, nulls x draws x whatever the hook returned. Pass it to `p_against`.
    sampling: how the permutations and the sign flips were drawn. step_down: whether `p_fwe` stepped down.
    residual_sd, residual_df: of the model with the term.
    person_sd: for a term within people who have over two runs, the SD over people of their own effect, as a
        contrast whose weights' sizes sum to 1. It comes from the robust standard error. Otherwise NaN.
    values: the runs x features that were tested, where they were all at hand.
    """

    design: Design
    permutations: int
    estimate: np.ndarray
    se: np.ndarray
    t: np.ndarray
    F: np.ndarray
    low: np.ndarray
    high: np.ndarray
    people: np.ndarray
    robust: np.ndarray
    p: np.ndarray
    q: np.ndarray
    p_fwe: np.ndarray
    strength: np.ndarray
    strongest: np.ndarray
    hooked: dict[str, np.ndarray]
    sampling: tuple[Sampling, ...] = ()
    step_down: bool = False
    residual_sd: np.ndarray = field(default_factory=lambda: np.array(np.nan))
    residual_df: np.ndarray = field(default_factory=lambda: np.array(np.nan))
    values: FeatureTable | None = None
    person_sd: np.ndarray = field(default_factory=lambda: np.array(np.nan))

    @property
    def least_p(self) -> float:
        """The smallest p that the draws could have given."""
        return float(max((null.least_p for null in self.sampling), default=1 / (self.permutations + 1)))

    def overall(self) -> dict[str, np.ndarray]:
        """For each term, nulls x (1 + draws): its greatest `strength`, as observed and in each draw."""
        observed = np.nan_to_num(self.strength).max(axis=1, initial=0)
        both = np.concatenate([np.tile(observed, (2, 1, 1)), self.strongest], axis=1)
        return {name: both[..., row] for row, name in enumerate(self.design.terms)}


def p_against(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The p of each observed value against nulls x draws, where large is extreme: the nulls' larger."""
    return np.max([max_statistic_p(np.asarray(observed, dtype=float), draws) for draws in null], axis=0)


def p_against_sampled(observed: np.ndarray, null: np.ndarray, sampling: tuple[Sampling, ...]) -> np.ndarray:
    """The same, counting a complete set of rearrangements once, so that p is exact."""
    counted = (draws[: how.draws] for draws, how in zip(null, sampling, strict=True))
    return np.max([max_statistic_p(np.asarray(observed, dtype=float), draws) for draws in counted], axis=0)
