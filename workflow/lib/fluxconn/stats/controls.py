"""A test whose findings must also hold in versions of the features that are free of some bias."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fluxconn.core.finding import LEVEL
from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects
from fluxconn.stats.least_squares import association
from fluxconn.stats.permutation import fdr
from fluxconn.stats.term import Term


@dataclass(frozen=True, eq=False)
class Control:
    """A control costs power, so a term is put to it only if the bias shows.

    words: how an effect had to hold, for the methods text. features: gives runs x features.
    signs: runs x values that show the bias, by going with the term at p <= `level`.
    within: whether it is for terms that vary within people, or for the others. None: for both.
    confirms: it only confirms what was found, so its test is one-sided, and is corrected over the effects
        that passed instead of over all.
    """

    words: str
    features: Callable[[], np.ndarray]
    signs: np.ndarray
    level: float
    within: bool | None = None
    confirms: bool = False

    def called_for(self, design: Design) -> np.ndarray:
        """A flag for each term."""
        links = association(design, self.signs)
        return np.array(
            [
                links[term] <= self.level and self.within in (None, design.within(term))
                for term in design.terms
            ]
        )


def held_to(
    effects: Effects,
    tested: np.ndarray,
    control: Control,
    features: np.ndarray,
    second: Effects,
    asked: np.ndarray,
) -> Effects:
    """The `effects` of runs x `tested`, once they must also hold in a control's runs x `features`.

    second: the effects of those. asked: terms x 1, the terms that are put to the control.
    """
    if control.confirms:
        has_sign = np.isfinite(second.estimate)
        p = np.where(has_sign, second.p / 2, second.p)
        # Those that passed; for one that did not, all that came as near.
        ranked = np.sort(np.nan_to_num(effects.p_fwe, nan=2), axis=None)
        candidates = np.searchsorted(ranked, np.fmax(effects.p_fwe, LEVEL), side="right")
        second = replace(second, p=p, p_fwe=np.minimum(second.p_fwe, p * np.maximum(candidates, 1)))
    opposed = _opposed(effects.design, tested, features)
    return in_both(effects, replace(second, p=np.where(opposed, np.nan, second.p)), asked)


def _opposed(design: Design, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Terms x features: whether a term with several columns, and so no sign, fits them in opposite ways."""
    opposed = np.zeros((len(design.terms), first.shape[1]), dtype=bool)
    for row, term in enumerate(map(design._term, design.terms)):
        if term.whole.slope is None:
            opposed[row] = (_fitted(term, first) * _fitted(term, second)).sum(axis=0) < 0
    return opposed


def _fitted(term: Term, values: np.ndarray) -> np.ndarray:
    """The term's columns x features, of coefficients. A missing value counts as its feature's mean."""
    rows = term.rows(values.astype(float))
    means = np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)
    return term.whole.tested.T @ term.whole.residuals(np.nan_to_num(rows - means))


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
