"""The figures of ccpd."""

from collections.abc import Iterator

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.result import Figure, Result
from fluxconn.figures import plots
from fluxconn.methods._rivals.figures import change_points, partial_networks
from fluxconn.methods.ccpd.voting import MAJORITY


def draw(result: Result, cohort: Cohort, individual: bool) -> Iterator[Figure]:
    yield _votes(result, individual)
    if individual:
        yield change_points(result, cohort)
    yield partial_networks(result, cohort)


def _votes(result: Result, individual: bool) -> Figure:
    canvas, (axes,) = plots.panels(size=(7.5, 2.6))
    votes = result.tables["votes"]
    axes.vlines(votes.data["frame"], 0, votes.data["share"], color=plots.COLOURS[0])
    axes.set(xlabel="Frame", ylabel="Share of votes", ylim=(0, 1.08))
    if individual:
        return Figure("votes", canvas, votes.caption)
    shared = result.summary["shared_change_points"]
    axes.axhline(MAJORITY, color=plots.GREY, linestyle="--")
    axes.plot(shared, np.full(len(shared), 1.04), "v", color=plots.COLOURS[1])
    return Figure(
        "votes", canvas, f"{votes.caption} Dashed: the majority needed. Triangles: the points kept."
    )
