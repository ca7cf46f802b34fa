"""How often regions change their module."""

import numpy as np
from pydantic import Field

from fluxconn.core.errors import InputError
from fluxconn.core.measure import Measure
from fluxconn.estimators._estimate import Estimate
from fluxconn.estimators._timing import FEWEST_WINDOW_FRAMES


class Flexibility(Measure):
    """The share of steps, from one window to the next, at which a region changes its module."""

    name = "flexibility"
    citations = (
        "Bassett DS, et al. (2011). Dynamic reconfiguration of human brain networks during learning. PNAS "
        "108:7641-7646.",
        "Mucha PJ, Richardson T, Macon K, Porter MA, Onnela JP (2010). Community structure in "
        "time-dependent, multiscale, and multiplex networks. Science 328:876-878.",
    )
    takes = "networks"
    quantity = "modular flexibility"
    unit = "share of steps"
    allows_nan = True

    resolution: float = Field(1.0, gt=0, description="Gamma. Higher values give more, smaller modules.")
    coupling: float = Field(1.0, gt=0, description="Omega: the reward for keeping a module between windows.")
    repeats: int = Field(20, ge=1, le=1000, description="Optimisations to average over, as each is random.")
    by_region: bool = Field(False, description="Give each region's flexibility, in place of their mean.")

    def measure(self, networks: Estimate) -> float | np.ndarray:
        from fluxconn.solvers.multilayer_modules import multilayer_modules

        if networks.span < FEWEST_WINDOW_FRAMES:
            raise InputError("it needs networks in windows, as those of `pearson` or `window` are.")
        chains = _chains(networks)
        # Every run gets the same random orders, so that they add nothing to the differences between runs.
        rng = np.random.default_rng(0)
        changes = np.zeros(networks.series.values.shape[1])
        for rows in chains:
            modules = multilayer_modules(
                networks.matrices(rows), self.resolution, self.coupling, self.repeats, rng
            )
            changes += (np.diff(modules, axis=1) != 0).sum(axis=1).mean(axis=0)
        steps = sum(len(rows) - 1 for rows in chains)
        shares = changes / steps if steps else np.full(len(changes), np.nan)
        return shares if self.by_region else shares.mean()

    def describe(self) -> str:
        features = "each region's share" if self.by_region else "the mean over regions of the share"
        return (
            "Modules were found in the positive edges of successive windows that did not overlap, by "
            f"multilayer modularity (Louvain's method, iterated; gamma = {self.resolution:g}, omega = "
            f"{self.coupling:g}). Flexibility was {features} of steps with a change of module, averaged over "
            f"{self.repeats} optimisations. No step crossed a gap."
        )

    def _requirement(self) -> str:
        return "two successive windows that are free of gaps"

    def _seconds(self, regions: int, frames: int) -> float:
        return 0.01 + 5e-9 * self.repeats * frames * regions**2


def _chains(networks: Estimate) -> list[np.ndarray]:
    """For each unbroken stretch with two or more, the rows of its successive windows that share no frame."""
    series, chains = networks.series, []
    for segment in series.segments():
        first, last = series.frames[segment][[0, -1]]
        rows = []
        row = int(np.searchsorted(networks.frames, first))
        while row < len(networks.frames) and networks.frames[row] <= last:
            rows.append(row)
            row = int(np.searchsorted(networks.frames, networks.frames[row] + networks.span))
        if len(rows) > 1:
            chains.append(np.array(rows))
    return chains
