"""Each site's own estimate of an effect, and how far the sites disagree. Private."""

from dataclasses import dataclass, replace

import numpy as np

from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import FeatureTable, chunks
from fluxconn.stats.least_squares import LeastSquares


@dataclass(frozen=True, eq=False)
class SiteEffects:
    """The arrays are sites x terms x features, and NaN where a site cannot estimate the effect."""

    sites: list[str]
    estimate: np.ndarray
    se: np.ndarray
    low: np.ndarray
    high: np.ndarray
    people: np.ndarray

    def i2(self) -> np.ndarray:
        """Terms x features: the share of the sites' variation that is beyond chance (Higgins et al. 2003)."""
        known = np.isfinite(self.estimate) & (self.se > 0)
        weights = np.where(known, self.se, np.inf) ** -2.0
        estimates = np.where(known, self.estimate, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            pooled = (weights * estimates).sum(axis=0) / weights.sum(axis=0)
            cochran_q, df = (weights * (estimates - pooled) ** 2).sum(axis=0), known.sum(axis=0) - 1
            return np.where(df > 0, np.maximum(1 - df / cochran_q, 0), np.nan)


def site_effects(values: FeatureTable, design: Design) -> SiteEffects:
    """The design's model, fitted to each of its blocks alone. values: runs x features."""
    labels = np.asarray(design.blocks)
    rows = {site: np.flatnonzero(labels == site) for site in sorted(set(labels.tolist()))}
    designs = {site: _of_one_site(design, site_rows) for site, site_rows in rows.items()}
    shape = (len(rows), len(design.terms), values.shape[1])
    fields = {name: np.full(shape, np.nan) for name in ("estimate", "se", "low", "high", "people")}
    for positions, chunk in chunks(values):
        for number, (site, alone) in enumerate(designs.items()):
            fitted = LeastSquares(chunk[rows[site]], alone).estimates()
            # I² takes the ordinary standard error, since the sandwich's is too rough at a small site.
            fitted["se"] = np.abs(fitted["estimate"] / np.where(fitted["t"] == 0, np.nan, fitted["t"]))
            same_level = np.array([[alone.within(term) == design.within(term)] for term in design.terms])
            for name, field in fields.items():
                field[number][:, positions] = np.where(same_level, fitted[name], np.nan)
    return SiteEffects(list(rows), **fields)


def _of_one_site(design: Design, rows: np.ndarray) -> Design:
    """It keeps the cohort's columns, so that a reference, a centre and a spline's knots mean the same."""
    alone = replace(design.take(rows), blocks=None)
    vars(alone)["_columns"] = {term: columns[rows] for term, columns in design._columns.items()}
    return alone
