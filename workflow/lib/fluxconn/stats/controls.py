"""A test whose findings must also hold in versions of the features that are free of some bias."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects
from fluxconn.stats.least_squares import association
from fluxconn.stats.permutation import fdr


@dataclass(frozen=True, eq=False)
class Control:
    """A control costs power, so a term is put to it only if the bias shows.

    words: how an effect had to hold, for the methods text. features: gives runs x features.
    signs: runs x values that show the bias, by going with the term at p <= `level`.
    within: whether it is for terms that vary within people, or for the others. None: for both.
    """

    words: str
    features: Callable[[], np.ndarray]
    signs: np.ndarray
    level: float
    within: bool | None = None

    def called_for(self, design: Design) -> np.ndarray:
        """A flag for each term."""
        links = association(design, self.signs)
        return np.array(
            [
                links[term] <= self.level and self.within in (None, design.within(term))
                for term in design.terms
            ]
        )


def in_both(first: Effects, second: Effects, asked: np.ndarray) -> Effects:
    """An intersection-union test: it holds its level if either of the two does.

    asked: terms x 1, the terms that must pass the second too.
    """
    agree = ~(first.estimate * second.estimate < 0) & ~np.isnan(second.p)
    p = np.where(asked, np.maximum(first.p, np.where(agree, second.p, 1)), first.p)
    p_fwe = np.where(asked, np.maximum(first.p_fwe, np.where(agree, second.p_fwe, 1)), first.p_fwe)
    weaker = np.minimum(first.strength, np.where(agree, second.strength, 0))
    strength = np.where(asked, weaker, first.strength)
    return replace(first, p=p, p_fwe=p_fwe, q=np.array([fdr(row) for row in p]), strength=strength)
