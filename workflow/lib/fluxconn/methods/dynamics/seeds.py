"""The frames in which a seed is active, for co-activation patterns (Liu and Duyn 2013)."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from fluxconn.core.correlation import standardise
from fluxconn.core.wording import listing, suggestion
from fluxconn.estimators._estimate import Estimate

CITATION = (
    "Liu X, Duyn JH (2013). Time-varying functional network information extracted from brief instances of "
    "spontaneous brain activity. PNAS 110:4392-4397."
)


def columns(wanted: Sequence[str], regions: pd.DataFrame) -> np.ndarray:
    """The places of the regions whose name or network matches any of these names or patterns."""
    patterns = [pattern.casefold() for pattern in wanted]

    def matches(name: str) -> bool:
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)

    names, networks = (regions[column].astype(str).str.casefold() for column in ("name", "network"))
    return np.flatnonzero(names.map(matches) | networks.map(matches))


def problems(wanted: Sequence[str], regions: pd.DataFrame) -> Iterator[str]:
    for pattern in wanted:
        if not len(columns([pattern], regions)):
            hint = suggestion(pattern, regions["name"])
            yield (
                f'seed_regions: no region or network matches "{pattern}".{hint} '
                f"The regions: {listing(regions['name'], 8)}."
            )


def rows_above(estimate: Estimate, seed_columns: np.ndarray, threshold: float) -> np.ndarray:
    """The estimate's rows at which the mean of the seed's z-scores, itself as a z-score, is above this."""
    series = estimate.series
    signal = standardise(standardise(series.values[:, seed_columns]).mean(axis=1, keepdims=True))[:, 0]
    return np.flatnonzero(signal[np.searchsorted(series.frames, estimate.frames)] > threshold)
