"""Functional connectivity dynamics: how alike a run's networks are at different times."""

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.measure import Measure
from fluxconn.estimators._estimate import Estimate
from fluxconn.measures.builtin._over_time import THREE_WINDOWS, distinct_rows, independent_lag
from fluxconn.measures.summaries import distant_pairs

_PERCENTILES = (10, 50, 90)
_NAMES = ("fcd_mean", "fcd_sd", *(f"fcd_p{percentile}" for percentile in _PERCENTILES))
# Their edges are held at once: 300 networks of 400 regions take 100 MB.
_MOST_NETWORKS = 300


class Fcd(Measure):
    """The distribution of the correlation between a run's networks at two times (FCD)."""

    name = "fcd"
    citations = (
        "Hansen ECA, Battaglia D, Spiegler A, Deco G, Jirsa VK (2015). Functional connectivity dynamics: "
        "modeling the switching behavior of the resting state. NeuroImage 105:525-535.",
    )
    takes = "networks"
    quantity = "the distribution of FCD"
    unit = "r between networks"
    allows_nan = True

    def measure(self, networks: Estimate) -> dict[str, float]:
        rows = distinct_rows(networks, _MOST_NETWORKS)
        pairs = distant_pairs(networks.frames[rows], independent_lag(networks))
        if not len(pairs):
            return dict.fromkeys(_NAMES, np.nan)
        standard = standardise(networks.features(rows).T)
        later, earlier = pairs.T
        similarities = (standard.T @ standard)[later, earlier].astype(float) / len(standard)
        values = [similarities.mean(), similarities.std(), *np.percentile(similarities, _PERCENTILES)]
        return dict(zip(_NAMES, values, strict=True))

    def describe(self) -> str:
        return (
            "Functional connectivity dynamics (FCD) were the correlations between a run's networks at two "
            "times that shared no frame. The features were their mean, their standard deviation, and their "
            "10th, 50th and 90th percentiles."
        )

    def _requirement(self) -> str:
        return THREE_WINDOWS

    def _seconds(self, regions: int, frames: int) -> float:
        return 5e-9 * frames * regions**2
