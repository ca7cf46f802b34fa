"""The base of the measures of how far the regions' phases agree."""

from collections.abc import Iterable, Sequence

import numpy as np

from fluxconn.core.data import Run, Series
from fluxconn.core.measure import Measure
from fluxconn.estimators._phases import PhaseBand


class Kuramoto(PhaseBand, Measure):
    """Equal blocks would give every run the gaps of the worst, and so cost all of them their phases."""

    citations = (
        "Deco G, Kringelbach ML, Jirsa VK, Ritter P (2017). The dynamics of resting fluctuations in the "
        "brain: metastability and its dynamical cortical core. Scientific Reports 7:3095.",
    )
    takes = "series"
    needs_equal_frames = False
    allows_nan = True

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        return self._band_problems("measure", self.name, runs)

    def _order_parameter(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The frames that have a phase, and in each R = |mean of exp(i phase) over the regions|."""
        frames, phasors = self._phases(series)
        return frames, np.abs(phasors.mean(axis=1))

    def _seconds(self, regions: int, frames: int) -> float:
        return 0.002 + 2e-7 * regions * frames
