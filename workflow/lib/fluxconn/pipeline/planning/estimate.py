"""What a whole study will cost from scratch."""

from dataclasses import dataclass

from fluxconn.pipeline.planning.plan import INTERPRETER_MEGABYTES
from fluxconn.pipeline.planning.steps import analysis_steps, reading_step
from fluxconn.pipeline.planning.study import Survey, report_megabytes, report_seconds, run_count

# Measured: starting the command and Snakemake, and planning.
_START_SECONDS, _PLANNING_SECONDS_A_RUN = 4, 0.002
_REPORT_DISK_MEGABYTES = 1


@dataclass(frozen=True)
class Estimate:
    """seconds: the jobs' CPU time. longest: the most that one analysis takes on any number of cores.

    memory: of the largest job, in megabytes, as is `disk`. starting: the seconds before any job.
    """

    seconds: float
    longest: float
    memory: float
    disk: float
    starting: float

    def clock_seconds(self, cores: int) -> float:
        return self.starting + max(self.seconds / cores, self.longest)


def estimate(study: Survey) -> Estimate:
    chains = [analysis_steps(each.method, each.config.keys.shards) for each in study.analyses.values()]
    steps = [*map(reading_step, study.cohorts.values()), *(step for chain in chains for step in chain)]
    longest_chain = max((sum(step.longest_seconds for step in chain) for chain in chains), default=0)
    return Estimate(
        seconds=report_seconds(study) + sum(step.seconds for step in steps),
        longest=report_seconds(study) + longest_chain,
        memory=max(INTERPRETER_MEGABYTES + report_megabytes(study), *(step.megabytes for step in steps)),
        disk=_REPORT_DISK_MEGABYTES + sum(step.disk_megabytes for step in steps),
        starting=_START_SECONDS + _PLANNING_SECONDS_A_RUN * run_count(study),
    )
