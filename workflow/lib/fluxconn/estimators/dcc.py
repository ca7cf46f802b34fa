"""Dynamic conditional correlation."""

import numpy as np
from pydantic import Field

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import RecursiveNetworks
from fluxconn.signal.prewhiten import prewhiten


class Dcc(Estimator):
    """Dynamic conditional correlation: recent frames, weighted as the likelihood prefers."""

    name = "dcc"
    citations = (
        "Engle R (2002). Dynamic conditional correlation. Journal of Business and Economic Statistics "
        "20:339-350.",
        "Lindquist MA, et al. (2014). Evaluating dynamic bivariate correlations in resting-state fMRI. "
        "NeuroImage 101:531-546.",
    )
    correlation = True
    handles_gaps = True

    prewhiten: bool = Field(
        True, description="Remove autocorrelation first, which the model does not expect."
    )

    def estimate(self, series: Series) -> RecursiveNetworks:
        from fluxconn.solvers.garch import correlation_weights, garch_residuals

        segments = series.segments()
        values = prewhiten(series.values, segments)[0] if self.prewhiten else standardise(series.values)
        frames_since_gap = np.concatenate([np.arange(segment.stop - segment.start) for segment in segments])
        residuals = garch_residuals(values, frames_since_gap)
        weights = correlation_weights(residuals, frames_since_gap)
        return RecursiveNetworks(series.frames, residuals, frames_since_gap, weights)

    def describe(self) -> str:
        series = "prewhitened series" if self.prewhiten else "series"
        return (
            f"Networks were dynamic conditional correlations of the {series}: "
            "GARCH(1,1) for each region with variance targeting, then one pair of weights for each run by "
            "the composite likelihood of pairs of regions. Both recursions began again after a gap."
        )
