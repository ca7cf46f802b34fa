"""The amplitude of the edges' co-fluctuation."""

import math

import numpy as np
from pydantic import Field

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.core.measure import Measure


class EdgeAmplitude(Measure):
    """The amplitude of edge co-fluctuation: its mean over frames, and over the highest frames."""

    name = "edge_amplitude"
    citations = (
        "Zamani Esfahlani F, et al. (2020). High-amplitude cofluctuations in cortical activity drive "
        "functional connectivity. PNAS 117:28393-28401.",
    )
    takes = "series"
    quantity = "the amplitude of co-fluctuation"
    unit = "RMS over edges"

    top: float = Field(0.05, gt=0, lt=1, description="The share of frames whose mean is `peak_amplitude`.")

    def measure(self, series: Series) -> dict[str, float]:
        squares = standardise(series.values) ** 2
        regions = squares.shape[1]
        # The sum over pairs of (z_a z_b)^2, without forming the pairs.
        pair_sums = (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)) / 2
        amplitudes = np.sqrt(np.maximum(pair_sums, 0) / (regions * (regions - 1) / 2))
        highest = np.sort(amplitudes)[-math.ceil(self.top * len(amplitudes)) :]
        return {"mean_amplitude": amplitudes.mean(), "peak_amplitude": highest.mean()}

    def describe(self) -> str:
        return (
            "A frame's amplitude of co-fluctuation was the root mean square, over the edges, of the products "
            "of two regions' z-scores. The features were its mean over all frames, and over the highest "
            f"{100 * self.top:g}%."
        )
