"""What the measures of networks over time share."""

import numpy as np

from fluxconn.estimators._estimate import Estimate

# The haemodynamic response makes frames alike for about this long.
_MEMORY_SECONDS = 10


def independent_lag(networks: Estimate) -> int:
    """The frames between two networks that share no frame, and no haemodynamic response."""
    tr = networks.series.tr
    return networks.span + (0 if np.isnan(tr) else round(_MEMORY_SECONDS / tr))
