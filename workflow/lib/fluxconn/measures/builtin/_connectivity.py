"""The base of the measures that are edges, or means of edges."""

from fluxconn.core.measure import Measure


class Connectivity(Measure):
    """A mean of edges is biased by a run's length only as far as the estimator's edges are."""

    quantity = "connectivity"
    fisher_z = True
    needs_equal_frames = False
    allows_nan = True
    _keeps_unit = True

    def _scale_text(self) -> str:
        return ", as Fisher's z" if self.estimator.correlation else ""
