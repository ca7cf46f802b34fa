"""What a study will cost from scratch, by the same figures that size its jobs."""

from dataclasses import dataclass

from fluxconn.pipeline.planning.analyses import finish_seconds, preparation_seconds
from fluxconn.pipeline.planning.images import parcellating_seconds
from fluxconn.pipeline.planning.plan import job_count
from fluxconn.pipeline.planning.series_jobs import reading_megabytes, reading_seconds, stored_values
from fluxconn.pipeline.planning.study import Survey, report_seconds

_START_SECONDS = 4
_JOB_SECONDS = 0.15
_INTERPRETER_MEGABYTES, _PARCELLATING_MEGABYTES = 200, 200
_REPORT_BYTES, _FIGURES_BYTES = 2e5, 8e5
# A value's double, and what the report keeps of it before cleaning.
_BYTES_A_VALUE = 10
# A run's edges, among the stages' outputs and again among the results.
_BYTES_AN_EDGE = 12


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


def estimate(found: Survey) -> Estimate:
    seconds, longest, memory, disk = report_seconds(found), 0.0, 0.0, _REPORT_BYTES
    for found_cohort in found.cohorts.values():
        regions = len(found_cohort.regions)
        for planned in found_cohort.included:
            seconds += reading_seconds(planned, regions)
            memory = max(memory, reading_megabytes(planned, regions))
            disk += _BYTES_A_VALUE * stored_values(planned, regions) * (2 if planned.parcels else 1)
            if planned.parcels:
                seconds += sum(parcellating_seconds(source.path) for source in planned.sources)
                memory = max(memory, _PARCELLATING_MEGABYTES)
    for analysis in found.analyses.values():
        method, cohort = analysis.method, analysis.method.cohort
        seconds += (chain := finish_seconds(cohort))
        if preparation := method.needs(method.settings).preparation:
            seconds += sum(preparation_seconds(preparation, run, len(cohort.regions)) for run in cohort.runs)
            disk += 8 * len(cohort.regions) * sum(run.frames for run in cohort.runs)
        for stage in method.stages():
            parts = job_count(work := stage.units * stage.seconds, stage.units)
            seconds, chain = seconds + work + parts * _JOB_SECONDS, chain + work / parts
            memory = max(memory, stage.megabytes)
        longest = max(longest, chain)
        disk += _FIGURES_BYTES + _BYTES_AN_EDGE * len(cohort.runs) * len(cohort.regions) ** 2 / 2
        disk += 4 * method._stored_edges()
    return Estimate(seconds, longest, _INTERPRETER_MEGABYTES + memory, disk / 1e6)
