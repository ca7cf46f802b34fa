"""QC-FC: how each edge goes with head motion across participants (Ciric et al. 2017)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

# With fewer participants, chance alone gives a median |r| above 0.24.
FEWEST_PARTICIPANTS = 10
_LEVEL = 0.05


@dataclass(frozen=True)
class MotionCorrelations:
    """For each edge of the upper triangle: its correlation `r` with mean FD over the `participants` who have
    it, and its length `distance` in mm. NaN where either is unknown."""

    r: np.ndarray
    participants: np.ndarray
    distance: np.ndarray

    def summary(self) -> pd.DataFrame:
        """One row. `median_abs_r_by_chance` is what as many participants give if motion has no effect."""
        known = np.isfinite(self.r)
        r, freedom = self.r[known], self.participants[known] - 2
        # Under the null hypothesis, r squared has the distribution Beta(1/2, freedom/2).
        p = 1 - special.betainc(0.5, freedom / 2, np.minimum(r**2, 1))
        by_chance = np.sqrt(special.betaincinv(0.5, np.median(freedom) / 2, 0.5))
        ranks = pd.DataFrame({"r": self.r, "distance": self.distance}).dropna().rank()
        has_spread = len(ranks) > 2 and (ranks.nunique() > 1).all()
        row = {
            "median_abs_r": np.median(np.abs(r)),
            "distance_rho": ranks["r"].corr(ranks["distance"]) if has_spread else np.nan,
            "median_abs_r_by_chance": by_chance,
            "median_r": np.median(r),
            "share_significant": (p < _LEVEL).mean(),
            "participants": int(self.participants.max()),
            "edges": len(r),
        }
        return pd.DataFrame([row])


def motion_correlations(
    people: Iterable[tuple[float, np.ndarray]], positions: np.ndarray
) -> MotionCorrelations:
    """people: each one's mean FD, and their edges, with NaN for a missing one. positions: regions x 3, in mm.

    Only sums are kept, so memory does not grow with the cohort.
    """
    first, second = np.triu_indices(len(positions), 1)
    count, motion_sum, motion_squares, edge_sum, edge_squares, products = np.zeros((6, len(first)))
    for motion, edges in people:
        present = np.isfinite(edges)
        values = np.where(present, edges, 0)
        count += present
        motion_sum += motion * present
        motion_squares += motion**2 * present
        edge_sum += values
        edge_squares += values**2
        products += motion * values
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = products - motion_sum * edge_sum / count
        motion_spread = motion_squares - motion_sum**2 / count
        edge_spread = edge_squares - edge_sum**2 / count
        r = covariance / np.sqrt(motion_spread * edge_spread)
    varies = (motion_spread > 1e-12 * motion_squares) & (edge_spread > 1e-12 * edge_squares)
    r[~varies | (count < FEWEST_PARTICIPANTS)] = np.nan
    return MotionCorrelations(r, count, np.linalg.norm(positions[first] - positions[second], axis=1))
