"""What an analysis costs apart from its stages, each of which states its own time and memory. Private."""

from dataclasses import dataclass

from fluxconn.core.cohort import Cohort

_FIGURES_BYTES = 8e5
# A run's edges, among the stages' outputs and again among the results.
_BYTES_AN_EDGE = 12


@dataclass(frozen=True)
class Costs:
    """finish_seconds, finish_megabytes: the CPU time of the last job, and its peak above the interpreter's.
        That job calls `finish` and `draw`, and writes the result. None is the peak of the largest stage.

    disk_bytes: of the stages' outputs and the result together.
    """

    finish_seconds: float
    finish_megabytes: float | None
    disk_bytes: float


def typical_costs(cohort: Cohort) -> Costs:
    """For a method that states none: it draws, keeps each run's edges, and writes a row for each edge."""
    runs, cells = len(cohort.runs), len(cohort.regions) ** 2
    return Costs(2 + 0.01 * runs + 3e-5 * cells, None, _FIGURES_BYTES + _BYTES_AN_EDGE * runs * cells / 2)
