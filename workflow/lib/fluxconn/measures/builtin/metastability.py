"""How much the regions' agreement in phase varies over time."""

import math

from fluxconn.core.data import Series
from fluxconn.measures.builtin._kuramoto import Kuramoto
from fluxconn.measures.summaries import sd_from_distant_pairs

# Phases in a band stay alike for about 1 / its width. Without a band, that of the default stands in.
_DEFAULT_MEMORY_SECONDS = 25.0


class Metastability(Kuramoto):
    """The standard deviation over time of Kuramoto's order parameter."""

    name = "metastability"
    unit = "SD of Kuramoto's R"

    @property
    def _memory_seconds(self) -> float:
        return 1 / (self.band[1] - self.band[0]) if self.band else _DEFAULT_MEMORY_SECONDS

    def measure(self, series: Series) -> float:
        frames, order = self._order_parameter(series)
        tr = series.tr
        apart = 1 if math.isnan(tr) else math.ceil(self._memory_seconds / tr - 1e-9)
        return sd_from_distant_pairs(order, frames, apart)

    def describe(self) -> str:
        return (
            "Metastability was the standard deviation over time of Kuramoto's order parameter. So that it "
            f"does not shrink in short runs, it was taken from frames at least {self._memory_seconds:.0f} s "
            f"apart. {self._phases_text()}"
        )

    def _requirement(self) -> str:
        return f"phases at three times that are {self._memory_seconds:.0f} s apart"
