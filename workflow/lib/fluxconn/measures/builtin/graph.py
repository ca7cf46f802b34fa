"""The organisation of a network's binary graph."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from fluxconn.core.correlation import edges_of
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError
from fluxconn.core.measure import Measure
from fluxconn.core.wording import listing
from fluxconn.measures.graphs import GRAPH_MEASURES, graph_measures, is_edge

# Three regions have only one graph with as many edges as regions.
_FEWEST_REGIONS = 4
_MOST_DENSITIES = 50

Densities = Annotated[
    list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1, max_length=_MOST_DENSITIES)
]


class Graph(Measure):
    """Path length, clustering, efficiency and modularity, at each density and averaged over them."""

    name = "graph"
    citations = (
        "Rubinov M, Sporns O (2010). Complex network measures of brain connectivity: uses and "
        "interpretations. NeuroImage 52:1059-1069.",
        "Clauset A, Newman MEJ, Moore C (2004). Finding community structure in very large networks. "
        "Physical Review E 70:066111.",
    )
    quantity = "the graph's organisation"

    densities: Densities = Field([0.1, 0.15, 0.2, 0.25, 0.3], description="The shares of edges to keep.")

    @field_validator("densities")
    @classmethod
    def _in_order(cls, densities: list[float]) -> list[float]:
        return sorted(set(densities))

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        if (regions := len(self.region_table)) < _FEWEST_REGIONS:
            yield f"measure: `graph` needs at least {_FEWEST_REGIONS} regions, and has {regions}."

    def features(self) -> pd.DataFrame:
        rows = []
        for measure in GRAPH_MEASURES:
            if len(self.densities) > 1:
                rows.append((measure, measure, np.nan))
            rows += [(f"{measure}_{density:g}", measure, density) for density in self.densities]
        return pd.DataFrame(rows, columns=["feature", "measure", "density"])

    def measure(self, network: np.ndarray) -> np.ndarray:
        curves = graph_measures(network, self.densities)
        unreached = np.array(self.densities)[np.isnan(curves[0])]
        if len(unreached):
            raise InputError(
                f"the network gives no graph at the `densities` {listing(unreached, _MOST_DENSITIES)}. A "
                "zero is no edge, and edges of equal weight cannot be thinned. The network has a density of "
                f"{is_edge(edges_of(network)).mean():.3g}."
            )
        if len(self.densities) > 1:
            curves = np.column_stack([curves.mean(axis=1), curves])
        return curves.ravel()

    def cautions(self) -> Iterable[str]:
        regions = len(self.region_table)
        lowest = 2 / (regions - 1)
        if self.densities[0] < lowest:
            yield (
                f"With {regions} regions, a connected graph has a density of at least {lowest:.2f}, "
                "which stands in for the lower `densities`."
            )

    def describe(self) -> str:
        densities = listing((f"{100 * density:g}%" for density in self.densities), _MOST_DENSITIES)
        return (
            "Binary graphs held the strongest spanning tree and then the most positive edges, at densities "
            f"of {densities}. The features were path length (between regions that a path joins), clustering, "
            "global efficiency and modularity (by greedy merging), at each density and averaged over them."
        )

    def _seconds(self, regions: int, frames: int) -> float:
        return 7e-7 * len(self.densities) * regions**2
