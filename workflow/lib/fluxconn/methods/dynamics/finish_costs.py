"""The time and memory of the last job, and the disk. The factors were fitted to `benchmarks/steps.py`."""

from dataclasses import dataclass

from fluxconn.core.costs import Costs
from fluxconn.findings.state_tables import MOST_PATH_ROWS
from fluxconn.methods.dynamics.costs import IN_WINDOWS, Work
from fluxconn.methods.dynamics.settings import MOST_STORED_VALUES

_FIGURES = Costs(finish_seconds=5.0, finish_megabytes=170.0, disk_bytes=4e6)
# On real data an edge has about one point in so many rows.
_ROWS_TO_AN_EDGE_POINT = 500


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What an analysis makes.

    sampled_rows: from which the states are learnt. own_states: every subject's are stored.
    permutations: of the test of covariates. draws, groups: of the test of edge variability, and its units.
    """

    states: int
    sampled_rows: float
    own_states: bool
    permutations: int
    draws: int
    groups: int
    change_points: bool
    edge_change_points: bool

    def costs(self, work: Work) -> Costs:
        parts = [_FIGURES, _networks(work)]
        if self.states:
            parts.append(self._states(work))
        if self.draws:
            parts.append(self._variability(work))
        if self.change_points:
            parts.append(self._changes(work))
        return Costs(
            sum(part.finish_seconds for part in parts),
            sum(part.finish_megabytes or 0 for part in parts),
            sum(part.disk_bytes for part in parts),
        )

    def _states(self, work: Work) -> Costs:
        rows, patterns = work.runs * work.rows, self.states * work.features
        table_rows = rows if rows <= MOST_PATH_ROWS else 0
        own_values = work.people * patterns if self.own_states else 0
        seconds = 1.2e-3 * work.runs + 1.5e-6 * table_rows + 1e-8 * own_values + 4e-6 * patterns
        megabytes = 8e-3 * work.runs + 2e-5 * rows + 1e-4 * table_rows + 4e-6 * own_values + 2e-4 * patterns
        disk = 3e3 * work.runs + 12 * rows + 16 * table_rows + 8 * own_values + 100 * patterns
        disk += 4.4 * self.sampled_rows * work.features
        if self.permutations:
            seconds += work.runs * (1.2e-3 + 3e-8 * self.permutations * self.states)
            megabytes += 8e-3 * work.runs + 1.1e-5 * rows
            disk += 11 * rows
        return Costs(seconds, megabytes, disk)

    def _variability(self, work: Work) -> Costs:
        values = self.draws * work.edges
        seconds = values * (1e-8 + 3e-9 * self.groups) + 6e-6 * work.edges
        return Costs(seconds, 8e-6 * values + 3e-4 * work.edges, 4 * self.groups * values + 90 * work.edges)

    def _changes(self, work: Work) -> Costs:
        """The figure of networks over time holds one run's."""
        rows = work.runs * work.rows
        seconds = 5e-4 * work.runs + 3 * (work.making(work.rows, work.edges) + 2e-9 * work.rows * work.edges)
        points = rows * work.edges / _ROWS_TO_AN_EDGE_POINT if self.edge_change_points else 0
        megabytes = 8e-6 * rows + 4e-6 * work.most_rows * work.edges + 1.5e-4 * points
        return Costs(seconds + 2e-6 * points, megabytes, 8 * rows + 40 * points)


def _networks(work: Work) -> Costs:
    """Each run is estimated twice. Most estimators store a series, and the others their matrices."""
    seconds = 2 * work.runs * work.opening
    if work.estimator.regional or (work.is_built_in and work.estimator.name not in IN_WINDOWS):
        disk = 8 * work.runs * work.frames * work.regions
        return Costs(seconds + 2e-9 * disk, 0, disk)
    rows = min(work.runs * work.rows, MOST_STORED_VALUES / work.edges)
    disk = 4 * rows * work.edges
    return Costs(
        seconds + work.making(rows, work.edges) + 2e-9 * disk, 8e-6 * work.most_rows * work.edges, disk
    )
