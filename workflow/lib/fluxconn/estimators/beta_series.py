"""Correlations between the amplitudes of regions' responses to single trials."""

from collections.abc import Iterable, Sequence

from fluxconn.core.data import Run
from fluxconn.estimators.pearson import Pearson


class BetaSeries(Pearson):
    """For brief events: the correlation, over a condition's trials, of each trial's amplitude."""

    name = "beta_series"
    citations = (
        "Rissman J, Gazzaley A, D'Esposito M (2004). Measuring functional connectivity during distinct "
        "stages of a cognitive task. NeuroImage 23:752-763.",
        "Mumford JA, Turner BO, Ashby FG, Poldrack RA (2012). Deconvolving BOLD activation in event-related "
        "designs for multivoxel pattern classification analyses. NeuroImage 59:2636-2643.",
    )
    # So its series has a row for each trial: see `signal.conditions.TrialDesign`.
    _takes_trials = True

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        if not all(run.condition for run in runs):
            yield (
                "estimator: beta_series has no course over time, and works only in a method that takes "
                "`conditions`, such as group_test."
            )

    def describe(self) -> str:
        return "Networks were Pearson correlations between regions' beta series."
