"""What the estimators that work in time share."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Run, Series

FEWEST_WINDOW_FRAMES = 3
"""Any two frames have a correlation of 1 or -1."""


def missing_tr(name: str, runs: Sequence[Run], setting: str = "estimator") -> list[str]:
    """For the `check` of the plugin with this name, which this setting chose."""
    if not any(np.isnan(run.tr) for run in runs):
        return []
    return [f"{setting}: {name} needs the TR, which the files do not give. Set input.tr, in seconds."]


def window_starts(series: Series, frames: int, step: int) -> np.ndarray:
    """The first row of each window. All lie inside one segment: none is padded or spans a gap."""
    starts = [np.arange(segment.start, segment.stop - frames + 1, step) for segment in series.segments()]
    return np.concatenate([np.empty(0, dtype=int), *starts])
