"""Phase coherence in each frame."""

import numpy as np

from fluxconn.core.data import Series
from fluxconn.core.networks import ProductNetworks
from fluxconn.estimators._phases import Phased


class Phase(Phased):
    """The cosine of the difference between two regions' phases, in each frame."""

    name = "phase"
    citations = (
        "Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI. "
        "NeuroImage 228:117704.",
    )
    correlation = True

    def estimate(self, series: Series) -> ProductNetworks:
        # cos(a - b) = cos a cos b + sin a sin b
        frames, phasors = self._phases(series)
        values = np.stack([phasors.real, phasors.imag], axis=1).reshape(-1, phasors.shape[1])
        return ProductNetworks(frames, values, 2 * np.arange(len(frames)), np.ones(2))

    def describe(self) -> str:
        return f"Each frame's network was the cosine of the regions' phase differences. {self._phases_text()}"
