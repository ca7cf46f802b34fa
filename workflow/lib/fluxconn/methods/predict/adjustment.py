"""What is done to the features before a model sees them. No step uses the target."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fluxconn.methods.predict.feature_rows import FeatureRows

FEWEST_TO_CENTRE = 5
"""An unseen site with fewer rows is left as it is. Sites' means vary about a fifth as much as people do, so
the mean of fewer people would add more noise than it removes."""
# Two rows say next to nothing about a variance.
_FEWEST_TO_SCALE = 3
# A range or a spread below this share of a feature's size is rounding.
_ROUNDING = 1e-12


class _Moments(NamedTuple):
    """Of the residuals at some sites. rows: one number for each site. The others are sites x features."""

    rows: np.ndarray
    sums: np.ndarray
    squares: np.ndarray


@dataclass(frozen=True)
class Adjustment:
    """The nuisance's effect is taken out. Then each site is shifted and scaled, and then each feature.

    coefficients: the columns of `nuisance_basis` x features.
    variances: each feature's, once that effect is out. Empty unless sites are given equal spreads.
    scales: each feature's factor. It is 0 for one that is constant or missing for someone.
    sites: the names of those that are shifted or scaled. site_shifts, site_scales: those sites x features.
    """

    coefficients: np.ndarray
    variances: np.ndarray
    scales: np.ndarray
    sites: np.ndarray
    site_shifts: np.ndarray
    site_scales: np.ndarray

    @classmethod
    def learn(
        cls,
        features: FeatureRows,
        basis: np.ndarray,
        sites: np.ndarray,
        train: np.ndarray,
        *,
        equal_spreads: bool,
        standardise: bool,
    ) -> Self:
        """From the training rows. `basis` and `sites` have a row for each of `features`.

        equal_spreads: give each site the spread of all training rows.
        standardise: give each feature a spread of 1, as features of different units need.
        """
        coefficients, usable = _coefficients(features, basis, train)
        no_sites = np.empty((0, features.width))
        adjustment = cls(coefficients, np.empty(0), usable.astype(float), sites[:0], no_sites, no_sites)
        if not (equal_spreads or standardise):
            return adjustment
        names = np.unique(sites[train])
        moments = adjustment._moments(features, basis, sites, train, names)
        squares = moments.squares
        if equal_spreads:
            variances = squares.sum(axis=0) / len(train)
            site_scales = _site_scales(moments, variances)
            squares = squares * site_scales**2
            shifts = np.zeros_like(site_scales)
            adjustment = replace(
                adjustment, variances=variances, sites=names, site_shifts=shifts, site_scales=site_scales
            )
        if standardise:
            spreads = np.sqrt(squares.sum(axis=0) / len(train))
            adjustment = replace(adjustment, scales=usable / np.where(spreads > _ROUNDING, spreads, np.inf))
        return adjustment

    def with_unseen_sites(
        self, features: FeatureRows, basis: np.ndarray, sites: np.ndarray, rows: np.ndarray
    ) -> Self:
        """Also for the sites of `rows`, which were not trained on. Each gets its own mean and spread."""
        names, sizes = np.unique(sites[rows], return_counts=True)
        names = names[sizes >= FEWEST_TO_CENTRE]
        moments = self._moments(features, basis, sites, rows[np.isin(sites[rows], names)], names)
        shifts = moments.sums / moments.rows[:, None]
        scales = _site_scales(moments, self.variances) if len(self.variances) else np.ones_like(shifts)
        return replace(
            self,
            sites=np.concatenate([self.sites, names]),
            site_shifts=np.vstack([self.site_shifts, shifts]),
            site_scales=np.vstack([self.site_scales, scales]),
        )

    def applied(self, features: FeatureRows, basis: np.ndarray, sites: np.ndarray) -> FeatureRows:
        """The adjusted features. A value that is missing becomes 0, which is what the nuisance predicts."""

        def read(rows: np.ndarray) -> np.ndarray:
            block = self._residuals(features.take(rows), basis[rows])
            for site, shift, scale in zip(self.sites, self.site_shifts, self.site_scales, strict=True):
                if (at_site := sites[rows] == site).any():
                    block[at_site] = (block[at_site] - shift.astype(block.dtype)) * scale.astype(block.dtype)
            block *= self.scales.astype(block.dtype)
            return block

        return FeatureRows(features.count, features.width, read)

    def _residuals(self, block: np.ndarray, basis: np.ndarray) -> np.ndarray:
        block -= basis.astype(block.dtype) @ self.coefficients.astype(block.dtype)
        block[:, np.flatnonzero(self.scales == 0)] = 0
        if not (is_known := np.isfinite(block)).all():
            block[~is_known] = 0
        return block

    def _moments(
        self, features: FeatureRows, basis: np.ndarray, sites: np.ndarray, rows: np.ndarray, names: np.ndarray
    ) -> _Moments:
        membership = (names[:, None] == sites[rows]).astype(features.dtype)
        sums, squares = np.zeros((2, len(names), features.width))
        for positions, block in features.blocks(rows):
            residuals = self._residuals(block, basis[rows[positions]])
            sums += membership[:, positions] @ residuals
            squares += membership[:, positions] @ np.square(residuals, out=residuals)
        return _Moments(membership.sum(axis=1, dtype=float), sums, squares)


def _coefficients(
    features: FeatureRows, basis: np.ndarray, train: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nuisance's effect in the training rows, and which features vary and are known in all of those."""
    coefficients = np.zeros((basis.shape[1], features.width))
    lowest, highest = np.full(features.width, np.inf), np.full(features.width, -np.inf)
    for positions, block in features.blocks(train):
        coefficients += basis[train[positions]].T.astype(block.dtype) @ block
        lowest = np.minimum(lowest, block.min(axis=0))
        highest = np.maximum(highest, block.max(axis=0))
    usable = highest - lowest > _ROUNDING * np.maximum(np.abs(lowest), np.abs(highest))
    coefficients[:, ~usable] = 0
    return coefficients, usable


def _site_scales(moments: _Moments, variances: np.ndarray) -> np.ndarray:
    """Sites x features: the factors that give each site's residuals these `variances`.

    Within a site, the features' ratios of variance are shrunk towards each other under an inverse gamma
    prior, as in ComBat (Johnson et al. 2007).
    """
    scales = np.ones_like(moments.sums)
    varies = variances > _ROUNDING**2 * variances.max()
    for site, (rows, sums, squares) in enumerate(zip(*moments, strict=True)):
        if rows < _FEWEST_TO_SCALE or not varies.any():
            continue
        site_variances = np.maximum(squares - sums**2 / rows, 0) / (rows - 1)
        ratios = site_variances[varies] / variances[varies]
        if (mean_ratio := ratios.mean()) > 0:
            prior_shape = 2 + mean_ratio**2 / max(ratios.var(), _ROUNDING)
            prior_weight, data_weight = prior_shape - 1, (rows - 1) / 2
            shrunk = (mean_ratio * prior_weight + ratios * data_weight) / (prior_weight + data_weight)
            scales[site, varies] = shrunk**-0.5
    return scales
