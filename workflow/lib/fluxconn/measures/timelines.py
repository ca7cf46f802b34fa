"""What the methods that report change points and subgroups share: their settings, and each run's share."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Arrays, Series
from fluxconn.core.settings import Settings
from fluxconn.core.wording import count

Slot = tuple[str, str, str]


class ChangeSettings(Settings):
    """The base of the settings of a method that has a `Timeline`."""

    subgroups: int | None = Field(
        None, ge=1, le=100, description="The number of subgroups. Left out: chosen by the elbow, from 2 to 8."
    )
    edge_change_points: bool = Field(
        False, description="Also list each edge's change points. The table can have millions of rows."
    )
    event_window: float = Field(
        10,
        ge=0,
        le=600,
        description="A change point is aligned with an event's start or end from 2 frames before it to this "
        "many seconds (and at least 2 frames) after it.",
    )

    def subgroup_problems(self, subjects: int) -> Iterator[str]:
        if self.subgroups and self.subgroups > subjects:
            yield f"subgroups: {self.subgroups} is more than the {count(subjects, 'subject')}."


def slots(cohort: Cohort) -> list[Slot]:
    """Each run's session, task and run: runs that agree in them share a time axis.

    Where everyone has one run of a task, its session and number do not matter.
    """
    one_of_each_task = len({(run.id.subject, run.id.task) for run in cohort.runs}) == len(cohort.runs)
    return [("", run.id.task, "") if one_of_each_task else run.id[1:] for run in cohort.runs]


def run_changes(
    estimate: np.ndarray,
    frames: np.ndarray,
    series: Series,
    settings: ChangeSettings,
    rng: np.random.Generator,
) -> Arrays:
    """What a Timeline needs of one run, from its estimate (rows x edges) at these frames."""
    from fluxconn.measures.change_points import network_change_points
    from fluxconn.measures.edge_changes import edge_change_points

    points = network_change_points(estimate, frames, series, rng)
    output = {"frames": frames, "points": points}
    if settings.edge_change_points:
        output["edge_points"] = edge_change_points(estimate, frames, series, points).astype(np.int32)
    return output
