"""What the measures of networks over time share."""

import math

import numpy as np

from fluxconn.estimators._estimate import Estimate

THREE_WINDOWS = "three windows that are free of gaps and do not overlap"

# The haemodynamic response makes frames alike for about this long.
_MEMORY_SECONDS = 10


def independent_lag(networks: Estimate) -> int:
    """The frames between two networks that share no frame, and no haemodynamic response."""
    tr = networks.series.tr
    return networks.span + (0 if np.isnan(tr) else round(_MEMORY_SECONDS / tr))


def distinct_rows(networks: Estimate, most: int) -> np.ndarray:
    """At most so many rows, spread over the run. Windows that overlap by over three quarters add little."""
    length = networks.series.frames[-1] + 1
    step = max(networks.span // 4, math.ceil(length / most), 1)
    return np.unique(networks.frames // step, return_index=True)[1]
