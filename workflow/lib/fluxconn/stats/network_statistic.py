"""The network-based statistic (Zalesky et al. 2010) and its threshold-free form (Baggio et al. 2018).

Statistics are signed, with edges in the order of `np.triu_indices`. Edges of opposite sign never share a
component, and a draw's maximum is over both signs. An edge whose statistic is NaN is in no component.
"""

import numpy as np

# The step and the two powers are those of MRtrix3's connectomestats.
_STEP, _EXTENT_POWER, _HEIGHT_POWER = 0.1, 0.4, 3.0


class NetworkStatistic:
    """Components among the edges of this many regions whose statistic is larger in size than `threshold`."""

    def __init__(self, regions: int, threshold: float) -> None:
        self._regions, self._threshold = regions, threshold
        self._first, self._second = (ends.astype(np.int32) for ends in np.triu_indices(regions, 1))
        self._powers = np.arange(len(self._first) + 1) ** _EXTENT_POWER

    def components(self, statistics: np.ndarray) -> np.ndarray:
        """Each edge's component, numbered from 1 with the largest first; 0 for an edge in none."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        passing = np.flatnonzero(np.abs(statistics) > self._threshold)
        side = self._regions * (statistics[passing] < 0)
        ends = side + self._first[passing], side + self._second[passing]
        graph = coo_array((np.ones(len(passing)), ends), shape=(2 * self._regions,) * 2)
        component = connected_components(graph, directed=False)[1][ends[0]]
        _, component, sizes = np.unique(component, return_inverse=True, return_counts=True)
        labels = np.zeros(len(statistics), dtype=int)
        labels[passing] = 1 + np.argsort(np.argsort(-sizes, kind="stable"))[component]
        return labels

    def largest(self, statistics: np.ndarray) -> np.ndarray:
        """The number of edges in the largest component of each row of draws x edges."""
        # The kernels are imported where they are used, so that checking a study need not load numba.
        from fluxconn.solvers.components import largest_components

        return largest_components(statistics, self._threshold, self._first, self._second, self._regions)

    def enhanced(self, statistics: np.ndarray) -> np.ndarray:
        """Each edge's threshold-free score: the sum, over heights h up to its own, of extent^0.4 h^3 dh."""
        levels, weights, sums = self._sums(statistics.astype(np.float32))
        nodes = self._first + self._regions * (levels < 0)
        scores = np.cumsum(weights[:, None] * sums, axis=0)[np.abs(levels), nodes]
        return np.where(np.isnan(statistics), np.nan, scores)

    def highest(self, statistics: np.ndarray) -> np.ndarray:
        """The greatest threshold-free score in each row of draws x edges."""
        single = np.asarray(statistics, dtype=np.float32)
        return np.array([(weights @ sums).max() for _, weights, sums in map(self._sums, single)])

    def _sums(self, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each edge's level, each level's weight, and levels x nodes of extent^0.4."""
        from fluxconn.solvers.components import extent_sums

        levels, sums = extent_sums(statistics, _STEP, self._powers, self._first, self._second, self._regions)
        weights = (_STEP * np.arange(len(sums))) ** _HEIGHT_POWER * _STEP
        return levels, weights, sums
