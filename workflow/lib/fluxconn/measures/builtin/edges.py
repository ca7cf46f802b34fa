"""Every edge of a run's network."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.measures.builtin._connectivity import Connectivity
from fluxconn.measures.feature_names import edge_features


class Edges(Connectivity):
    """Every edge."""

    name = "edges"
    _gives_edges = True

    def features(self) -> pd.DataFrame:
        return edge_features(self.region_table)

    def measure(self, network: np.ndarray) -> np.ndarray:
        return edges_of(network)

    def describe(self) -> str:
        return f"The features were the single edges{self._scale_text()}."
