"""The time, memory and disk of isfc, from the work that it does. The rates were measured on one core."""

from dataclasses import dataclass
from math import ceil

from fluxconn.core.costs import Costs
from fluxconn.methods.isfc import sizes

_DOUBLE_FLOPS, _SINGLE_FLOPS = 3e10, 5e10


@dataclass(frozen=True)
class Work:
    """Of the stimuli end to end, or of one. Each method gives seconds and megabytes."""

    viewers: int
    frames: int
    regions: int

    def whole(self) -> tuple[float, float]:
        """It reads everyone for their sum, for duplicates, for the estimate, the lags and the agreement."""
        sharing = 4e-8 * self.viewers * self._values
        seconds = self._reading(5) + self._estimating(self.frames) + self._lagging() + sharing
        return seconds, self._megabytes(1) + 24e-6 * self.viewers * self.frames

    def windows(self, number: int, width: int) -> tuple[float, float]:
        seconds = self._reading(3) + number * (self._estimating(width) + self._lagging())
        return seconds, self._megabytes(number)

    def agreement(self, features: int) -> tuple[float, float]:
        by_frame = self.frames * features
        readings = 2 if features == self.regions else 2 + ceil(by_frame / sizes.CHUNK_VALUES)
        each_viewer = 5e-8 * (readings - 1) * self._values + 4e-8 * features
        if features > self.regions:
            each_viewer += 10 * by_frame / _DOUBLE_FLOPS + 3e-8 * by_frame / self._block
        held = 50 * self._block * self._values + 16 * min(by_frame, sizes.CHUNK_VALUES)
        held += 36 * self.viewers * features
        return self._reading(readings) + self.viewers * each_viewer, 10 + held / 1e6

    @property
    def _values(self) -> int:
        """One viewer's."""
        return self.frames * self.regions

    @property
    def _block(self) -> int:
        return min(self.viewers, sizes.BLOCK_VIEWERS)

    def _reading(self, times: int) -> float:
        return times * self.viewers * (5e-4 + 1.5e-8 * self._values)

    def _estimating(self, frames: int) -> float:
        correlating = self.regions**2 * (8e-9 + 2 * frames / _DOUBLE_FLOPS)
        return self.viewers * (1e-4 + 1.2e-8 * frames * self.regions + correlating)

    def _lagging(self) -> float:
        lagged_edges = self.frames * self.regions**2 / 2
        each_viewer = 8e-9 * self._values + 5 * lagged_edges / _SINGLE_FLOPS
        return self.viewers * each_viewer + 1.5e-8 * lagged_edges + 2e-4 * self.regions

    def _megabytes(self, windows: int) -> float:
        if sizes.holds_spectra(self.viewers, self.regions):
            lagging = 16 * self.viewers * self._values
        else:
            lagging = 28 * self._block * self._values + windows * sizes.summed_bytes(
                self.frames, self.regions
            )
        bands = 8 * sizes.BAND_REGIONS * self._values
        return 10 + (lagging + bands + (40 + 24 * windows) * self.regions**2) / 1e6


def of_result(runs: int, regions: int, windows: int, tested_features: int) -> Costs:
    """tested_features: 0 without covariates. A tenth of the edges are taken to pass in each window."""
    edges = regions**2 / 2
    rows = edges * (1 + 0.1 * windows) + 2 * tested_features
    tested_values = runs * tested_features
    table_values = tested_values if tested_features == regions else 0
    seconds = 1 + 1e-4 * runs + 1e-5 * rows + 3e-7 * windows * edges + 1e-7 * tested_values
    seconds += 1e-6 * table_values + (1 if tested_features else 0)
    megabytes = 80 + (400 * rows + 20 * windows * edges + 24 * tested_values) / 1e6
    disk = 8e5 + 100 * runs + 90 * rows + (40 + 12 * windows) * edges + 4 * tested_values + 12 * table_values
    return Costs(seconds, megabytes, disk)
