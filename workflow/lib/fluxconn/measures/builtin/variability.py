"""How much each edge varies over time."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import fisher_z
from fluxconn.core.measure import Measure
from fluxconn.estimators._estimate import Estimate, learns_from_cohort
from fluxconn.measures.builtin._over_time import THREE_WINDOWS, distinct_rows, independent_lag
from fluxconn.measures.feature_names import edge_features, region_features
from fluxconn.measures.summaries import spread_over_time

# More networks than this, in one run, cost time and add no precision.
_MOST_NETWORKS = 600


class Variability(Measure):
    """Each edge's standard deviation over time."""

    name = "variability"
    takes = "networks"
    quantity = "the variability of connectivity"
    unit = "SD over time"
    needs_equal_frames = False
    allows_nan = True

    @property
    def _is_regional(self) -> bool:
        return self.estimator.regional and not learns_from_cohort(self.estimator)

    def features(self) -> pd.DataFrame:
        return (region_features if self._is_regional else edge_features)(self.region_table)

    def measure(self, networks: Estimate) -> np.ndarray:
        rows = distinct_rows(networks, _MOST_NETWORKS)
        values = networks.features(rows)
        # Only a window's correlation is far enough from 1 for Fisher's z.
        if self.estimator.correlation and networks.span > 1 and not networks.regional:
            values = fisher_z(values)
        return spread_over_time(values, networks.frames[rows], independent_lag(networks))

    def describe(self) -> str:
        return (
            f"The features were each {'region' if self._is_regional else 'edge'}'s standard deviation over "
            "time, from the mean absolute difference of estimates that shared no frame."
        )

    def _requirement(self) -> str:
        return THREE_WINDOWS

    def _seconds(self, regions: int, frames: int) -> float:
        return 2e-9 * frames * regions**2
