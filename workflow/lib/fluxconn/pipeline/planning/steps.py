"""What each step of a study will cost from scratch, by the same figures that size its jobs."""

import math
from dataclasses import dataclass

from fluxconn.core.method import Method
from fluxconn.pipeline.planning.analysis_jobs import (
    finish_megabytes,
    preparation_megabytes,
    preparation_seconds,
    shard_count,
)
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.pipeline.planning.images import parcellating_seconds
from fluxconn.pipeline.planning.plan import INTERPRETER_MEGABYTES, job_count
from fluxconn.pipeline.planning.series_jobs import reading_megabytes, reading_seconds, stored_bytes

_PARCELLATING_MEGABYTES = 200
_DOUBLE_BYTES = 8
# Measured: handing a job over, and the job's reading of each run's record.
_JOB_SECONDS, _JOB_SECONDS_A_RUN = 0.15, 2e-4


@dataclass(frozen=True)
class Step:
    """units: the parts into which its work can be split. seconds: of CPU, in all. megabytes: a job's peak.

    disk_megabytes: what it writes. An analysis's last step stands for its stages too.
    """

    name: str
    units: int
    jobs: int
    seconds: float
    megabytes: float
    disk_megabytes: float = 0

    @property
    def longest_seconds(self) -> float:
        """Of one job."""
        return self.seconds * math.ceil(self.units / self.jobs) / max(self.units, 1)


def reading_step(cohort: PlannedCohort) -> Step:
    regions, runs = len(cohort.regions), len(cohort.included)
    seconds = megabytes = disk_bytes = 0.0
    for planned in cohort.included:
        seconds += reading_seconds(planned, regions)
        megabytes = max(megabytes, reading_megabytes(planned, regions))
        disk_bytes += stored_bytes(planned, regions)
        if planned.parcels:
            seconds += sum(parcellating_seconds(source.path) for source in planned.sources)
            megabytes = max(megabytes, _PARCELLATING_MEGABYTES)
            disk_bytes += stored_bytes(planned, regions)  # The parcels' series are kept too.
    jobs = job_count(seconds, runs)
    return Step("reading", runs, jobs, seconds, INTERPRETER_MEGABYTES + megabytes, disk_bytes / 1e6)


def analysis_steps(method: Method, shards: int | None) -> list[Step]:
    runs, regions = method.cohort.runs, len(method.cohort.regions)
    job_seconds = _JOB_SECONDS + _JOB_SECONDS_A_RUN * len(runs)
    steps = []
    if preparation := method.needs(method.settings).preparation:
        seconds = sum(preparation_seconds(preparation, run, regions) for run in runs)
        peak = INTERPRETER_MEGABYTES + preparation_megabytes(runs, regions)
        disk = _DOUBLE_BYTES * regions * sum(run.frames for run in runs) / 1e6
        steps.append(Step("preparing", len(runs), job_count(seconds, len(runs)), seconds, peak, disk))
    for stage in method.stages():
        jobs = shard_count(stage, shards)
        seconds = stage.units * stage.seconds + jobs * job_seconds
        steps.append(Step(stage.name, stage.units, jobs, seconds, INTERPRETER_MEGABYTES + stage.megabytes))
    costs, peak = method._costs(), INTERPRETER_MEGABYTES + finish_megabytes(method)
    last = Step("tables and figures", 1, 1, costs.finish_seconds + job_seconds, peak, costs.disk_bytes / 1e6)
    return [*steps, last]
