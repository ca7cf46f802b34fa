"""Mean connectivity within and between the atlas's networks."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.core.data import Run
from fluxconn.measures.builtin._connectivity import Connectivity
from fluxconn.measures.summaries import NetworkMeans


class Networks(Connectivity):
    """The mean edge within each of the atlas's networks, and between each two."""

    name = "networks"

    @cached_property
    def _means(self) -> NetworkMeans:
        return NetworkMeans(self.region_table["network"])

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        if self._means.pairs.empty:
            yield (
                "measure: `networks` needs each region's network, which the input does not give. Name the "
                "`atlas`, or give a table of regions with a column `network`."
            )

    def features(self) -> pd.DataFrame:
        pairs = self._means.pairs
        return pairs.assign(feature=pairs["network_a"] + " -- " + pairs["network_b"])

    def measure(self, network: np.ndarray) -> np.ndarray:
        return self._means.of(edges_of(network))

    def cautions(self) -> Iterable[str]:
        if unassigned := int((self.region_table["network"] == "").sum()):
            yield f"{unassigned} of the regions have no network, and are in no mean."

    def describe(self) -> str:
        return (
            f"The features were the mean edge within each network and between each two{self._scale_text()}."
        )
