"""What else a row's state goes with: its run, its person, its task, its site, or head motion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run
from fluxconn.measures.states import StatePath, share_explained

MOSTLY = 0.5
"""A source that explains more than this share of the states' entropy is what they mostly tell."""

# If the run explains this much, a few brief visits in each do not make the states dynamic. Two states
# reach it when each run spends 96% of its time in one of them.
_NEARLY_ALL = 0.75
# A source is named as what the runs are sorted by if it explains this share of what the run does.
_MOST_OF_THE_RUNS_SHARE = 2 / 3
_MOTION_LEVELS = 5
# Motion disturbs the signal for about this long. Without a TR, a frame is taken to last 2 s.
_MOTION_SECONDS, _USUAL_TR = 10, 2


@dataclass(frozen=True)
class StateSources:
    """Runs that were joined count as separate runs here, and runs with no rows do not count.

    shares: of the states' entropy that "person", "run", "task", "site" and "motion" explain, where they vary.
        "run" is left out where it is the same as "person".
    run_share: that of the run, in any case. runs: their number. switching: those with more than one state.
    """

    shares: dict[str, float]
    run_share: float
    runs: int
    switching: int

    @classmethod
    def of(cls, cohort: Cohort, paths: Sequence[StatePath]) -> Self:
        scans = [labels for path in paths for labels in path.scans()]
        states = 1 + max(int(labels.max()) for labels in scans)
        by_scan = np.array([np.bincount(labels, minlength=states) for labels in scans])
        by_run = pd.DataFrame(np.array([np.bincount(path.labels, minlength=states) for path in paths]))
        run_share = share_explained(by_scan)

        def share_of(values_by_run: Sequence[str]) -> float:
            return share_explained(by_run.groupby(np.asarray(values_by_run)).sum().to_numpy())

        shares = {}
        if len(cohort.subjects) > 1:
            shares["person"] = share_of([run.id.subject for run in cohort.runs])
        if len(scans) > len(cohort.subjects):
            shares["run"] = run_share
        for name, values in (("task", [run.id.task for run in cohort.runs]), ("site", cohort.sites)):
            if values is not None and len(set(values)) > 1:
                shares[name] = share_of(values)
        if (by_motion := _counts_by_motion(cohort, paths, states)) is not None:
            shares["motion"] = share_explained(by_motion)
        return cls(shares, run_share, len(scans), sum(bool(np.ptp(scan)) for scan in scans))

    @property
    def sorted_by(self) -> str | None:
        """ "site", "task", "person" or "run", if the states sort whole runs; None if they come and go."""
        most_stay = self.switching <= self.runs / 2
        if self.run_share <= (MOSTLY if most_stay else _NEARLY_ALL):
            return None
        for name in ("site", "task", "person"):
            if self.shares.get(name, 0) >= _MOST_OF_THE_RUNS_SHARE * self.run_share:
                return name
        return "run"


def _counts_by_motion(cohort: Cohort, paths: Sequence[StatePath], states: int) -> np.ndarray | None:
    """Levels of motion x states, of rows. None unless motion is known, and varies."""
    by_run = [_motion(cohort, run, path) for run, path in zip(cohort.runs, paths, strict=True)]
    known = np.concatenate([motion[np.isfinite(motion)] for motion in by_run])
    if not len(known) or np.ptp(known) == 0:
        return None
    bounds = np.quantile(known, np.arange(1, _MOTION_LEVELS) / _MOTION_LEVELS, overwrite_input=True)
    counts = np.zeros((_MOTION_LEVELS, states))
    for motion, path in zip(by_run, paths, strict=True):
        rows = np.isfinite(motion)
        np.add.at(counts, (np.searchsorted(bounds, motion[rows]), path.labels[rows]), 1)
    return counts


def _motion(cohort: Cohort, run: Run, path: StatePath) -> np.ndarray:
    """For each row, the mean displacement in the seconds around it; failing that, in its run."""
    displacement = cohort.displacement(run)
    if displacement is None:
        return np.broadcast_to(run.mean_fd, len(path.frames))
    frames = max(round(_MOTION_SECONDS / (run.tr if run.tr > 0 else _USUAL_TR)), 1)
    smoothed = pd.Series(displacement).rolling(frames, min_periods=1, center=True).mean()
    return np.asarray(smoothed.to_numpy()[path.frames])
