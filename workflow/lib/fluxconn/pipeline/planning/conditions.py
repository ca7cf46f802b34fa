"""What each run will have of an analysis's conditions, worked out from its files before any job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fluxconn.config.clean import Clean
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.engine.conditions import ConditionSplit
from fluxconn.pipeline.planning.cohorts import PlannedRun
from fluxconn.pipeline.planning.forecast import usable_frames
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.signal.cleaning.nuisance import Nuisance
from fluxconn.signal.cleaning.run import joined_events
from fluxconn.signal.conditions import Extent


def with_bands(split: ConditionSplit | None, runs: Sequence[PlannedRun]) -> ConditionSplit | None:
    """With the bands of these runs' high-pass filters."""
    bands = dict.fromkeys(planned.clean.band for planned in runs if planned.clean)
    return split and replace(split, bands=[list(band) for band in bands if band and band[0]])


def forecast_extents(split: ConditionSplit, runs: Sequence[PlannedRun], memo: Memo) -> list[list[Extent]]:
    """Runs x conditions. The jobs find them again, from the cleaned runs."""
    question = key_of(split.patterns, split.trials, split.bands)
    remembered = (
        memo.get(
            f"conditions|{question}|{planned.key}", planned.sources[0].path, partial(_extents, split, planned)
        )
        for planned in runs
    )
    return [[Extent(*extent) for extent in run_extents] for run_extents in remembered]


def _extents(split: ConditionSplit, planned: PlannedRun) -> list[Extent]:
    nuisances = [Nuisance(source, planned.clean or Clean()) for source in planned.sources]
    kept = np.flatnonzero(np.concatenate([usable_frames(nuisance) for nuisance in nuisances]))
    joins = np.cumsum([source.frames for source in planned.sources])[:-1].tolist()
    return split.extents(planned.run, joined_events(nuisances), kept, joins)
