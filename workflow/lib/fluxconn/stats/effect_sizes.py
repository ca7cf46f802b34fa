"""Standardised effects: Cohen's d where two values are compared, and otherwise a partial r. Private."""

import numpy as np
import scipy

from fluxconn.core.data import Arrays
from fluxconn.stats.contrasts import Contrasts
from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects


def effect_sizes(effects: Effects) -> Arrays:
    """Terms x features of d, d_low, d_high, r, r_low and r_high. A term has either d or r, or neither.

    d is the adjusted difference over the model's residual SD. Within people it is over the SD of a person's
    difference, as in a paired test (d_z). Each 95% interval starts from the estimate's own, so it allows for
    unequal spreads and relatives, and adds the uncertainty of the SD (Hedges and Olkin 1985).
    """
    design = effects.design
    scales = np.array([_d_per_estimate(design, term) for term in design.terms])[:, None]
    # Each factor within people doubles the sum of a contrast's weights, of which `scales` has the root.
    roots = np.array([np.sqrt(2) ** _factors_within(design, term) for term in design.terms])[:, None]
    by_person = np.isfinite(effects.person_sd) & np.isfinite(scales)
    sd = np.where(by_person, roots * effects.person_sd, effects.residual_sd)
    df = np.where(by_person, effects.people - 1, effects.residual_df)
    critical = scipy.special.stdtrit(df, 0.975)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Where everyone changes alike, the residual is only rounding, and there is nothing to divide by.
        residual_sd = np.where(sd > 1e-9 * np.abs(effects.estimate), sd, np.nan)
        standardised = effects.estimate / residual_sd
        margin = (effects.high - effects.low) / 2 / residual_sd
        margin = np.sqrt(margin**2 + (critical * standardised) ** 2 / (2 * df))
        # t / sqrt(df) is r / sqrt(1 - r²), and is in proportion to the standardised estimate.
        to_odds = np.where(np.isnan(scales), effects.t / np.sqrt(df) / standardised, np.nan)
    sizes = {}
    for suffix, value in (
        ("", standardised),
        ("_low", standardised - margin),
        ("_high", standardised + margin),
    ):
        sizes[f"d{suffix}"] = value * scales
        sizes[f"r{suffix}"] = value * to_odds / np.hypot(1, value * to_odds)
    return {name: sizes[name] for name in ("d", "d_low", "d_high", "r", "r_low", "r_high")}


def _d_per_estimate(design: Design, term: str) -> float:
    """What turns an estimate in residual SDs into d. NaN unless every factor has just two values."""
    if isinstance(design, Contrasts):
        return float(np.sqrt(2) ** -_factors_within(design, term))
    scale = np.sqrt(2) ** -_factors_within(design, term)
    for factor in design._factors(term):
        levels = design._levels_of(factor.column)
        if factor.form != "plain" or len(levels) != 2:
            return np.nan
        if design._is_number(factor.column):
            scale *= levels[1] - levels[0]
    return float(scale)


def _factors_within(design: Design, term: str) -> int:
    """How many of the term's factors differ between a person's runs."""
    if isinstance(design, Contrasts) or not design.within(term):
        return int(design.within(term))
    factors = design._factors(term)
    return sum(design.within(factor.column) for factor in factors if factor.form == "plain")
