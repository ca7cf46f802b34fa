"""Warnings about the runs, and the table of how each agrees with the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.wording import listing
from fluxconn.methods._viewers.films import stimuli
from fluxconn.methods._viewers.sharing import Sharing
from fluxconn.plugin import Cohort, Run, Table

QUESTION = "coupling between participants"
"""What the tests of edges are called."""

# Haemodynamic delays differ between people by up to about this.
_USUAL_LAG_SECONDS = 2.0
# As shares of the typical agreement: a run is out of step if it reaches the first at some other delay, and
# shares little if it stays under the second.
_AGREES_AT_A_DELAY = 0.5
_SHARES_LITTLE = 0.25
# Where little is shared, chance does both. So the peak must stand this many standard deviations above 0,
# which allows for the many lags and runs, and the shortfall this many below the typical agreement.
_CLEAR_PEAK = 5
_CLEAR_SHORTFALL = 3


def _runs(cohort: Cohort) -> list[Run]:
    return [run for runs in stimuli(cohort).values() for run in runs]


def assumptions(cohort: Cohort) -> Iterator[str]:
    """What was taken for granted in putting the runs on one clock."""
    for runs in stimuli(cohort).values():
        examples = {(run.id.session, run.id.run): run.id for run in runs}
        if len(examples) > 1:
            yield (
                f"The runs differ in session or run number ({listing(examples.values(), 4)}). "
                "They were taken to be of the same stimulus."
            )
        frames = min(run.frames for run in runs)
        cut = [run.id for run in runs if run.frames > frames]
        if cut:
            yield f"Cut to the first {frames} frames: {listing(cut)}."


def out_of_step(cohort: Cohort, sharing: Sharing) -> Iterator[str]:
    """Warnings of runs that agree with the others only at a delay, or hardly at all."""
    if sharing.shared().sum() < 2:
        return
    runs = _runs(cohort)
    tr = cohort.runs[0].tr
    ends = np.cumsum([len(stimulus_runs) for stimulus_runs in stimuli(cohort).values()])
    by_stimulus = np.split(sharing.agreement, ends[:-1])
    typical = np.concatenate([np.full(len(values), np.median(values)) for values in by_stimulus])
    # A stimulus in which nobody agrees is held to the others' standard.
    typical = np.maximum(typical, np.median(typical) / 2)
    delayed = np.abs(sharing.lag) * tr > _USUAL_LAG_SECONDS
    has_clear_peak = sharing.best_agreement > _CLEAR_PEAK * sharing.chance_spread
    shifted = delayed & has_clear_peak & (sharing.best_agreement > _AGREES_AT_A_DELAY * typical)
    if shifted.any():
        delays = (f"{runs[row].id} ({sharing.lag[row] * tr:+g} s)" for row in np.flatnonzero(shifted))
        yield (
            f"Some runs agree best with the others at a delay: {listing(delays)}. They were not shifted. "
            "Check that the stimulus starts at the same frame in every run."
        )
    # A spread of 0 is that of a session's only viewer.
    was_compared = sharing.chance_spread > 0
    falls_short = typical - sharing.agreement > _CLEAR_SHORTFALL * sharing.chance_spread
    apart = ~shifted & was_compared & falls_short & (sharing.agreement < _SHARES_LITTLE * typical)
    if apart.any():
        yield (
            "Some runs share little with the others: "
            f"{listing(runs[row].id for row in np.flatnonzero(apart))}. Check that these participants had "
            "the same stimulus."
        )


def viewer_table(cohort: Cohort, sharing: Sharing) -> Table:
    ids = pd.DataFrame([run.id for run in _runs(cohort)])
    table = ids[["subject"]].assign(isc=sharing.agreement, lag=sharing.lag * cohort.runs[0].tr)
    caption = "Each run's mean correlation with the other viewers', and the delay (s) at which it peaks."
    return Table(table.join(ids.drop(columns="subject")), caption, show=False)
