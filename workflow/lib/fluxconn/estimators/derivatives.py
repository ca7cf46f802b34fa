"""The multiplication of temporal derivatives."""

from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field

from fluxconn.core.data import Run, Series
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import ProductNetworks
from fluxconn.estimators._timing import missing_tr, window_starts


class Derivatives(Estimator):
    """The product of two regions' changes from frame to frame, averaged over a short window."""

    name = "derivatives"
    citations = (
        "Shine JM, et al. (2015). Estimation of dynamic functional connectivity using Multiplication of "
        "Temporal Derivatives. NeuroImage 122:399-407.",
    )
    handles_gaps = True

    window: float = Field(14, gt=0, description="Seconds of changes to average, rounded to whole frames.")

    def span(self, tr: float) -> int:
        return max(round(self.window / tr), 1) + 1

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        if problems := missing_tr(self.name, runs):
            yield from problems
        elif all(self.span(run.tr) > run.kept for run in runs):
            yield f"estimator.window: {self.window:g} s is longer than every run."

    def estimate(self, series: Series) -> ProductNetworks:
        span = self.span(series.tr)
        changes = np.diff(series.values, axis=0)
        unbroken_steps = window_starts(series, 2, 1)
        spread = changes[unbroken_steps].std(axis=0) if len(unbroken_steps) else 1.0
        starts = window_starts(series, span, 1)
        scaled = changes / np.where(spread > 0, spread, np.inf)
        return ProductNetworks(
            series.frames[starts + span // 2], scaled, starts, np.full(span - 1, 1 / (span - 1))
        )

    def describe(self) -> str:
        return (
            "Networks were products of the regions' temporal derivatives, each scaled by its standard "
            f"deviation, averaged over {self.window:g} s."
        )
