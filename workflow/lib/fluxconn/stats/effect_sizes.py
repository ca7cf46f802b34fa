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
    design, df = effects.design, effects.residual_df
    scales = np.array([_d_per_estimate(design, term) for term in design.terms])[:, None]
    critical = scipy.special.stdtrit(df, 0.975)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Where everyone changes alike, the residual is only rounding, and there is nothing to divide by.
        residual_sd = np.where(
            effects.residual_sd > 1e-9 * np.abs(effects.estimate), effects.residual_sd, np.nan
        )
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
        return 2**-0.5 if design.within(term) else 1.0
    scale = 1.0
    for factor in design._factors(term):
        levels = design._levels_of(factor.column)
        if factor.form != "plain" or len(levels) != 2:
            return np.nan
        if design._is_number(factor.column):
            scale *= levels[1] - levels[0]
        if design.within(term) and design.within(factor.column):
            scale /= np.sqrt(2)
    return scale
