"""The tests of connected sets of edges, from the draws of the test of each edge. Private."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects, p_against_sampled
from fluxconn.stats.network_statistic import NetworkStatistic

_COLUMNS = {"covariate": "str", "component": int, "sign": "str", "edges": int, "regions": int, "p_fwe": float}
_LARGEST_SET, _HIGHEST_SCORE = 0, 1


def as_t(design: Design, term: str, statistics: np.ndarray) -> np.ndarray:
    """t as it is, and F on the scale of t."""
    return statistics if design._term(term).whole.slope is not None else np.sqrt(statistics)


@dataclass(frozen=True)
class EdgeSets:
    """threshold: the two-sided p at which an edge joins a set. threshold_free: also score each edge."""

    regions: int
    threshold: float
    threshold_free: bool

    def _statistic(self, design: Design, term: str) -> NetworkStatistic:
        fit = design._term(term).whole
        critical = np.sqrt(scipy.special.fdtri(fit.tested.shape[1], fit.df, 1 - self.threshold))
        return NetworkStatistic(self.regions, float(critical))

    def extremes(self, design: Design, term: str, statistics: np.ndarray) -> np.ndarray:
        """From draws x edges to draws x (the largest set, the highest threshold-free score)."""
        network, heights = self._statistic(design, term), as_t(design, term, statistics)
        highest = [network.highest(heights)] if self.threshold_free else []
        return np.column_stack([network.largest(heights), *highest])

    def tables(self, effects: Effects, observed: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """More columns for the table of effects, and a row for each set. observed: terms x edges."""
        design, ends = effects.design, np.array(np.triu_indices(self.regions, 1))
        sets, edges = [], []
        for term, statistics in zip(design.terms, observed, strict=True):
            network, heights = self._statistic(design, term), as_t(design, term, statistics)
            labels = network.components(heights)
            sizes = np.bincount(labels)[1:]
            signed = design._term(term).whole.slope is not None
            for number, p in enumerate(_corrected(effects, term, sizes, _LARGEST_SET), 1):
                members = labels == number
                sign = "positive" if heights[members][0] > 0 else "negative"
                regions = len(np.unique(ends[:, members]))
                sets.append((term, number, sign if signed else "", sizes[number - 1], regions, p))
            columns = pd.DataFrame({"component": labels})
            if self.threshold_free:
                columns["tfnbs"] = scores = network.enhanced(heights)
                columns["p_tfnbs"] = _corrected(effects, term, scores, _HIGHEST_SCORE)
            edges.append(columns)
        return pd.concat(edges, ignore_index=True), pd.DataFrame(sets, columns=list(_COLUMNS)).astype(
            _COLUMNS
        )


def _corrected(effects: Effects, term: str, observed: np.ndarray, extreme: int) -> np.ndarray:
    """Family-wise p over all terms. Their nulls differ, so each is scaled by its own mean."""
    nulls = {name: draws[..., extreme] for name, draws in effects.hooked.items()}
    scales = {name: max(draws.mean(), 1e-9) for name, draws in nulls.items()}
    largest = np.max([draws / scales[name] for name, draws in nulls.items()], axis=0)
    return p_against_sampled(observed / scales[term], largest, effects.sampling)
