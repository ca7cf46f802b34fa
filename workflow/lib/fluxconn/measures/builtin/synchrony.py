"""How far the regions are in phase, on average."""

import numpy as np

from fluxconn.core.data import Series
from fluxconn.measures.builtin._kuramoto import Kuramoto


class Synchrony(Kuramoto):
    """The mean over time of Kuramoto's order parameter: 1 if all regions are in phase."""

    name = "synchrony"
    unit = "Kuramoto's R"

    def measure(self, series: Series) -> float:
        _, order = self._order_parameter(series)
        return order.mean() if len(order) else np.nan

    def describe(self) -> str:
        return f"Synchrony was the mean over time of Kuramoto's order parameter. {self._phases_text()}"

    def _requirement(self) -> str:
        return "an unbroken stretch as long as the band's longest period"
