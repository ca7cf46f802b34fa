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


def with_filters(split: ConditionSplit, runs: Sequence[PlannedRun]) -> ConditionSplit:
    """Knowing how cleaning filters these runs."""
    cleanings = {str(planned.run.id): planned.clean or Clean() for planned in runs}
    filters = {
        run: [clean.detrend, clean.band] for run, clean in cleanings.items() if clean.detrend or clean.band
    }
    return replace(split, filters=filters)


def confound_cautions(split: ConditionSplit, runs: Sequence[PlannedRun]) -> list[str]:
    """A sentence if confounds are regressed out while the evoked response is still in the series."""
    cleanings = [planned.clean for planned in runs if planned.clean and planned.clean.confounds]
    if split.trials or all(clean.task_response == "fir" for clean in cleanings):
        return []
    return [
        "Confounds were regressed out before the evoked response, which leaves some of that response in the "
        "networks of the conditions. Set clean.regress_task: all and clean.task_response: fir."
    ]


def forecast_extents(split: ConditionSplit, runs: Sequence[PlannedRun], memo: Memo) -> list[list[Extent]]:
    """Runs x conditions. The jobs find them again, from the cleaned runs."""
    question = key_of(split.patterns, split.trials)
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
