"""What cleaning will leave of each run, worked out from its files before any job."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from fluxconn.config.clean import Clean
from fluxconn.core.errors import InputError
from fluxconn.core.sample import Quality
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.cohort import load_series
from fluxconn.pipeline.planning.cohorts import PlannedRun
from fluxconn.signal.cleaning.nuisance import Nuisance

_OF_FRAMES = ("mean_fd", "max_fd", "frames_kept", "seconds_kept")


def forecast_quality(runs: Sequence[PlannedRun], measures: Collection[str], memo: Memo) -> Quality:
    """Those of the quality `measures` that can be foreseen for all these runs.

    It never reads what jobs have stored, so a plan is the same before and after them. The jobs decide.
    """
    quality = {}
    if set(measures) & set(_OF_FRAMES):
        by_run = [forecast_frames(planned, memo) for planned in runs]
        quality = {name: np.array([run[name] for run in by_run], dtype=float) for name in _OF_FRAMES}
    missing = [missing_regions(planned) for planned in runs]
    if None not in missing:
        quality["regions_missing"] = np.array([len(regions or ()) for regions in missing], dtype=float)
    return quality


def missing_regions(planned: PlannedRun) -> list[int] | None:
    """The positions of a run's missing or flat regions; None if planning has not read its values."""
    if any(source.unusable is None for source in planned.sources):
        return None
    return sorted({region for source in planned.sources for region in source.unusable or ()})


def forecast_frames(planned: PlannedRun, memo: Memo) -> dict[str, float]:
    """A run's motion and what is kept of it, by the names of the quality measures. NaN where unknown."""
    if not planned.run.frames:
        return dict.fromkeys(_OF_FRAMES, np.nan)
    clean = planned.clean or Clean()
    parts = np.array(
        [
            memo.get(f"frames|{planned.key}|{part}", source.path, partial(_measure, source, clean))
            for part, source in enumerate(planned.sources)
        ]
    )
    kept, total_motion, moves = parts[:, :3].sum(axis=0)
    return {
        "mean_fd": total_motion / moves if moves else np.nan,
        "max_fd": parts[:, 3].max() if moves else np.nan,
        "frames_kept": kept,
        "seconds_kept": kept * planned.run.tr,
    }


def usable_frames(nuisance: Nuisance) -> np.ndarray:
    """A flag for each frame that cleaning will keep."""
    source = nuisance.source
    usable = np.ones(source.frames, dtype=bool)
    # A fault in the files is reported where they are checked.
    with suppress(InputError):
        usable &= ~nuisance.dropped & ~nuisance.censored
        if nuisance.wanted is not None:
            usable &= nuisance.wanted
        if "layout" in source.details and not source.gapless:
            usable &= np.isin(np.arange(source.frames), load_series(source).frames)
    return usable


def _measure(source: Source, clean: Clean) -> list[float]:
    """The frames that will be kept, and the sum, the number and the largest of the displacements."""
    nuisance, motion = Nuisance(source, clean), np.empty(0)
    with suppress(InputError):
        if nuisance.displacement is not None:
            motion = nuisance.displacement[~nuisance.dropped & np.isfinite(nuisance.displacement)]
    kept = usable_frames(nuisance).sum()
    return [float(kept), float(motion.sum()), len(motion), float(motion.max(initial=0))]
