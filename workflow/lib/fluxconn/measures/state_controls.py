"""The paths that tell a difference in dynamics from one in static connectivity."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from fluxconn.core.data import Series
from fluxconn.stats.surrogates import stationary_copies

SURROGATES = 4
"""Of each run. Their mean adds a quarter to a measure's sampling variance, and each costs a decoding."""


def surrogate_labels(
    series: Series, decode: Callable[[Series], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """(The run, then each of its stationary surrogates) x rows, of states.

    decode: gives the state of each row of a series, once that series' own mean has been removed.
    """
    surrogates = islice(stationary_copies(series, rng), SURROGATES)
    return np.array([decode(version) for version in (series, *surrogates)], dtype=np.int8)
