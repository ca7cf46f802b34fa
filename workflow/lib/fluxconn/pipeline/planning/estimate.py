"""What a study will cost from scratch, by the same figures that size its jobs."""

from dataclasses import dataclass

from fluxconn.core.method import Method
from fluxconn.pipeline.planning.analysis_jobs import finish_megabytes, preparation_seconds
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.pipeline.planning.images import parcellating_seconds
from fluxconn.pipeline.planning.plan import job_count
from fluxconn.pipeline.planning.series_jobs import reading_megabytes, reading_seconds, stored_values
from fluxconn.pipeline.planning.study import Survey, report_seconds

# Measured: starting the command and Snakemake, and handing over a job.
_START_SECONDS = 4
_JOB_SECONDS = 0.15
_INTERPRETER_MEGABYTES, _PARCELLATING_MEGABYTES = 200, 200
_REPORT_BYTES = 2e5
# A value's double, and what the report keeps of it before cleaning.
_BYTES_A_VALUE = 10
_DOUBLE_BYTES = 8


@dataclass(frozen=True)
class Estimate:
    """seconds: of CPU. longest: the most that one analysis takes on any number of cores.

    memory: of the largest job, in megabytes, as is `disk`.
    """

    seconds: float
    longest: float
    memory: float
    disk: float

    def clock_seconds(self, cores: int) -> float:
        return _START_SECONDS + max(self.seconds / cores, self.longest)


def estimate(study: Survey) -> Estimate:
    parts = [
        Estimate(report_seconds(study), longest=0, memory=0, disk=_REPORT_BYTES / 1e6),
        *map(_reading_cost, study.cohorts.values()),
        *(_analysis_cost(analysis.method) for analysis in study.analyses.values()),
    ]
    return Estimate(
        seconds=sum(part.seconds for part in parts),
        longest=max(part.longest for part in parts),
        memory=_INTERPRETER_MEGABYTES + max(part.memory for part in parts),
        disk=sum(part.disk for part in parts),
    )


def _reading_cost(cohort: PlannedCohort) -> Estimate:
    regions = len(cohort.regions)
    seconds = memory = disk_bytes = 0.0
    for planned in cohort.included:
        seconds += reading_seconds(planned, regions)
        memory = max(memory, reading_megabytes(planned, regions))
        series_bytes = _BYTES_A_VALUE * stored_values(planned, regions)
        disk_bytes += series_bytes
        if planned.parcels:
            seconds += sum(parcellating_seconds(source.path) for source in planned.sources)
            memory = max(memory, _PARCELLATING_MEGABYTES)
            disk_bytes += series_bytes  # The parcels' series are kept too.
    return Estimate(seconds, longest=0, memory=memory, disk=disk_bytes / 1e6)


def _analysis_cost(method: Method) -> Estimate:
    cohort = method.cohort
    regions = len(cohort.regions)
    costs = method._costs()
    seconds = longest = costs.finish_seconds
    memory, disk_bytes = finish_megabytes(method), costs.disk_bytes
    if preparation := method.needs(method.settings).preparation:
        seconds += sum(preparation_seconds(preparation, run, regions) for run in cohort.runs)
        disk_bytes += _DOUBLE_BYTES * regions * sum(run.frames for run in cohort.runs)
    for stage in method.stages():
        work_seconds = stage.units * stage.seconds
        jobs = job_count(work_seconds, stage.units)
        seconds += work_seconds + jobs * _JOB_SECONDS
        longest += work_seconds / jobs
        memory = max(memory, stage.megabytes)
    return Estimate(seconds, longest, memory, disk_bytes / 1e6)
