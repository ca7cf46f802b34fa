"""What else a row's state goes with: its run, its person, its task, its site, or head motion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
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
        labels = np.concatenate(scans)
        run_share = share_explained(labels, np.repeat(np.arange(len(scans)), [len(scan) for scan in scans]))

        def share_of(values_by_run: Sequence[str]) -> float:
            codes = pd.factorize(np.asarray(values_by_run))[0]
            return share_explained(labels, np.repeat(codes, [len(path.labels) for path in paths]))

        shares = {}
        if len(cohort.subjects) > 1:
            shares["person"] = share_of([run.id.subject for run in cohort.runs])
        if len(scans) > len(cohort.subjects):
            shares["run"] = run_share
        for name, values in (("task", [run.id.task for run in cohort.runs]), ("site", cohort.sites)):
            if values is not None and len(set(values)) > 1:
                shares[name] = share_of(values)
        motion = _motion(cohort, paths)
        known = np.isfinite(motion)
        if known.any() and np.ptp(motion[known]) > 0:
            bounds = np.quantile(motion[known], np.arange(1, _MOTION_LEVELS) / _MOTION_LEVELS)
            shares["motion"] = share_explained(labels[known], np.searchsorted(bounds, motion[known]))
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


def _motion(cohort: Cohort, paths: Sequence[StatePath]) -> np.ndarray:
    """For each row, the mean displacement in the seconds around it; failing that, in its run."""
    by_run = []
    for run, path in zip(cohort.runs, paths, strict=True):
        displacement = cohort.displacement(run)
        if displacement is None:
            by_run.append(np.full(len(path.frames), run.mean_fd))
        else:
            frames = max(round(_MOTION_SECONDS / (run.tr if run.tr > 0 else _USUAL_TR)), 1)
            smoothed = pd.Series(displacement).rolling(frames, min_periods=1, center=True).mean()
            by_run.append(smoothed.to_numpy()[path.frames])
    return np.concatenate(by_run)
