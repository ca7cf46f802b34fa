"""The tests across all times (Tan et al., algorithm 1), and the whole analysis as one array function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fluxconn.methods.stimulus_locked import stepdown
from fluxconn.methods.stimulus_locked.covariance import FrameProducts
from fluxconn.methods.stimulus_locked.edges import TimePoint, fit_time_point
from fluxconn.methods.stimulus_locked.graph_properties import GraphProperty, degree_levels
from fluxconn.methods.stimulus_locked.multiplier import critical_value
from fluxconn.methods.stimulus_locked.tuning import cross_validate, draw_multipliers, tune


@dataclass(frozen=True, eq=False)
class NetworkTest:
    """Every p-value but a graph property's is corrected over all edges and times, in one family."""

    points: Sequence[TimePoint]
    penalty: float

    @cached_property
    def statistic(self) -> np.ndarray:
        """Times x regions x regions."""
        return np.array([point.statistic for point in self.points])

    @cached_property
    def maxima(self) -> np.ndarray:
        """The draws of equation 10, in increasing order."""
        return np.sort(np.max([point.maxima for point in self.points], axis=0)).astype(float)

    def p(self, statistic: np.ndarray) -> np.ndarray:
        """Exactly as `rejected` draws the line, so with no allowance for rounding."""
        reached = len(self.maxima) - np.searchsorted(self.maxima, statistic)
        return (1 + reached) / (1 + len(self.maxima))

    def rejected(self, alpha: float = 0.05) -> np.ndarray:
        """Times x regions x regions: the edges found."""
        return self.statistic > critical_value(self.maxima, alpha)

    def hub_p(self, degree: int) -> np.ndarray:
        """Times x regions: p for having more than `degree` edges. The least is the degree test's p."""
        return self.p(degree_levels(self.statistic, degree))

    def property_p(self, number: int) -> np.ndarray:
        """For each time, the step-down p for having the property. The least is its test's p."""
        steps = stepdown.merge(point.staircases[number] for point in self.points)
        levels = [point.levels[number] for point in self.points]
        return np.array([stepdown.step_down_p(steps, len(self.maxima), level) for level in levels])


def fit_networks(
    products: FrameProducts,
    times: Sequence[float] | np.ndarray,
    rng: np.random.Generator,
    *,
    bandwidth: float | None = None,
    lambda_scale: float | Literal["cv"] = "cv",
    iid: bool = False,
    draws: int = 1000,
    properties: Sequence[GraphProperty] = (),
) -> NetworkTest:
    """Estimate and bootstrap the network at each of `times`, which like `bandwidth` are shares of the run."""
    tuning = tune(products, bandwidth)
    if lambda_scale == "cv":
        penalty = cross_validate(products, tuning, tuning.candidates).choice(tuning.noise)
    else:
        penalty = lambda_scale * tuning.unit
    if not 0 < penalty < 1:
        raise ValueError(f"lambda must lie between 0 and 1, but lambda_scale makes it {penalty:.3g}.")
    multipliers = draw_multipliers(rng, draws, products, tuning, iid)
    points = [
        fit_time_point(products, at, tuning.bandwidth, penalty, multipliers, properties, iid) for at in times
    ]
    return NetworkTest(points, penalty)
