"""The tables of a linear model's tests. Private."""

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.stats.effect_sizes import effect_sizes
from fluxconn.stats.effects import Effects
from fluxconn.stats.measured import Features
from fluxconn.stats.sites import SiteEffects

MOST_BY_SITE = 1000
"""The effects of one covariate that are given for each site."""


def effects_table(effects: Effects, features: Features, in_units: Effects | None = None) -> pd.DataFrame:
    """A row for each term and feature. in_units: the fit to the values, where scores were tested."""
    design, sized = effects.design, in_units or effects
    names = design._term_covariates
    terms = pd.DataFrame({"covariate": names, "contrast": list(map(design.contrast, design.terms))})
    compared = ["within people" if design.within(term) else "between people" for term in design.terms]
    numbers = {
        "estimate": sized.estimate,
        "se": sized.se,
        "ci_low": sized.low,
        "ci_high": sized.high,
        "t": effects.t,
        "F": effects.F,
        features.p_column: effects.p,
        "q": effects.q,
        "p_fwe": effects.p_fwe,
        "subjects": np.nan_to_num(effects.people).astype(int),
        "compared": np.repeat(compared, len(features.table)),
        **effect_sizes(sized),
    }
    if not isinstance(features.unit, str):
        numbers["unit"] = np.tile(features.unit, len(terms))
    table = terms.merge(features.table, how="cross")
    return table.assign(**{name: array.ravel() for name, array in numbers.items() if name not in table})


def sites_table(by_site: SiteEffects, effects: Effects, features: Features) -> pd.DataFrame:
    """A row for each site and each effect that was found; for a covariate with none, its strongest."""
    tables, names, sites = [], features.names, len(by_site.sites)
    for row, term in enumerate(effects.design.terms):
        tested = np.isfinite(effects.estimate[row]).sum()
        found = min(max((effects.p_fwe[row] <= LEVEL).sum(), 1), tested, MOST_BY_SITE)
        chosen = np.lexsort((-effects.F[row], effects.p_fwe[row]))[:found]
        arrays = {"estimate": by_site.estimate, "ci_low": by_site.low, "ci_high": by_site.high}
        arrays["subjects"] = np.nan_to_num(by_site.people).astype(int)
        naming = {"feature": np.repeat(names[chosen], sites), "site": np.tile(by_site.sites, len(chosen))}
        numbers = {name: array[:, row, chosen].T.ravel() for name, array in arrays.items()}
        tables.append(pd.DataFrame({"covariate": term, **naming, **numbers}))
    return pd.concat(tables, ignore_index=True)
