"""ComBat: takes each site's shift and scale out of each feature (Johnson et al. 2007; Fortin et al. 2018)."""

import numpy as np

from fluxconn.stats.feature_table import FeatureTable, chunks, mapped
from fluxconn.stats.term import group_sums

_TOLERANCE, _MOST_STEPS = 1e-6, 200
_FEWEST_TO_POOL = 3
"""Features that are needed to fit the priors. With fewer, each feature has only its own estimates."""


def combat(values: FeatureTable, sites: np.ndarray, kept: np.ndarray) -> FeatureTable:
    """Runs x features, harmonised with parametric empirical Bayes priors.

    sites: each run's label. kept: runs x the columns whose effects are to stay.
    A site of one run has no scale, and only its shift is removed. A feature that is constant, or that some
    run lacks, is returned as it is.
    """
    model = _SiteModel(np.unique(sites, return_inverse=True)[1], kept)
    site, sizes = model.site, np.bincount(model.site)
    shifts, variances = np.zeros((2, len(sizes), values.shape[1]))
    usable = np.zeros(values.shape[1], dtype=bool)
    for positions, observed in chunks(values):
        _, pooled_sd, z = model.standardised(observed)
        shifts[:, positions] = means = group_sums(z, site) / sizes[:, None]
        variances[:, positions] = group_sums((z - means[site]) ** 2, site) / np.maximum(sizes - 1, 1)[:, None]
        usable[positions] = pooled_sd > 0
    for number, size in enumerate(sizes):
        estimates = shifts[number, usable], variances[number, usable]
        shifts[number, usable], variances[number, usable] = _posterior(*estimates, size)

    def harmonised(block: np.ndarray, first: int) -> np.ndarray:
        adjusted = block.astype(np.result_type(block, np.float32))
        for positions, observed in chunks(block, np.flatnonzero(usable[first : first + block.shape[1]])):
            expected, pooled_sd, z = model.standardised(observed)
            shift, scale = shifts[:, first + positions], np.sqrt(variances[:, first + positions])
            adjusted[:, positions] = expected + pooled_sd * (z - shift[site]) / scale[site]
        return adjusted

    return mapped(values, harmonised)


class _SiteModel:
    """The least-squares fit of the sites' means and the kept columns. site: each run's, numbered from 0."""

    def __init__(self, site: np.ndarray, kept: np.ndarray) -> None:
        self.site = site
        indicators = 1.0 * (site[:, None] == np.arange(site.max() + 1))
        # A column that the sites determine is left to the sites.
        within_sites = kept - (indicators @ (indicators.T @ kept / indicators.sum(axis=0)[:, None]))
        kept = kept[:, np.linalg.norm(within_sites, axis=0) > 1e-9 * np.linalg.norm(kept, axis=0)]
        self._columns = np.hstack([indicators, kept])
        self._without_sites = np.hstack([np.tile(indicators.mean(axis=0), (len(site), 1)), kept])
        self._solver = np.linalg.pinv(self._columns)

    def standardised(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For runs x features: their fit less the sites, their residual SD (0 if unusable), and z."""
        observed = np.where(np.isfinite(observed).all(axis=0), observed, 0)
        slopes = self._solver @ observed
        pooled_sd = np.sqrt(np.mean((observed - self._columns @ slopes) ** 2, axis=0))
        pooled_sd[pooled_sd <= 1e-10 * np.abs(observed).max(axis=0)] = 0
        expected = self._without_sites @ slopes
        return expected, pooled_sd, (observed - expected) / np.where(pooled_sd > 0, pooled_sd, np.inf)


def _posterior(shifts: np.ndarray, variances: np.ndarray, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """One site's shift and variance in each feature, drawn towards those of its other features.

    The priors, a normal and an inverse gamma, are fitted by their moments (Johnson et al. 2007, section 3.2).
    """
    if runs < 2 or len(shifts) < _FEWEST_TO_POOL or variances.var() < 1e-12:
        # The variance of two values is too rough to divide by.
        return shifts, np.where((variances > 0) & (runs > 2), variances, 1)
    prior_shift, prior_spread = shifts.mean(), shifts.var(ddof=1)
    mean, spread = variances.mean(), variances.var(ddof=1)
    shape, scale = 2 + mean**2 / spread, mean + mean**3 / spread
    posterior_shifts, posterior_variances = shifts, variances
    for _ in range(_MOST_STEPS):
        earlier = posterior_variances
        weight = runs * prior_spread / np.maximum(runs * prior_spread + earlier, 1e-300)
        posterior_shifts = weight * shifts + (1 - weight) * prior_shift
        squares = (runs - 1) * variances + runs * (shifts - posterior_shifts) ** 2
        posterior_variances = (scale + squares / 2) / (runs / 2 + shape - 1)
        if np.abs(1 - earlier / posterior_variances).max() < _TOLERANCE:
            break
    return posterior_shifts, posterior_variances
