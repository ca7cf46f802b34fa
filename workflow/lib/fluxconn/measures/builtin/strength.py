"""Each region's mean edge."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.measures.builtin._connectivity import Connectivity
from fluxconn.measures.feature_names import region_features
from fluxconn.measures.summaries import strengths


class Strength(Connectivity):
    """Each region's mean edge, signs kept."""

    name = "strength"
    quantity = "regional strength"

    def features(self) -> pd.DataFrame:
        return region_features(self.region_table)

    def measure(self, network: np.ndarray) -> np.ndarray:
        return strengths(edges_of(network))

    def describe(self) -> str:
        return f"The features were each region's mean edge{self._scale_text()}."
