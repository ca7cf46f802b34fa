"""The figure of a cohort's own change points."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.core.result import Figure
from fluxconn.figures import plots
from fluxconn.figures.changes import event_colours, event_keys, shade_events

_MOST_CLOCKS = 3
_SHADING = 0.15
_LABELS = {"activity": "Change of\nactivity (SD)", "coupling": "Change of\ncoupling (r)"}
_SLOT = list(ENTITIES[1:])


def cohort_change_figure(
    tests: pd.DataFrame, points: pd.DataFrame, events: Mapping[tuple[str, str, str], pd.DataFrame | None]
) -> Figure:
    """tests, points: the tables of those names. events: for each session, task and run, in seconds."""
    clocks = list(tests.groupby(_SLOT, sort=False))
    shown = clocks[:_MOST_CLOCKS]
    time = "seconds" if tests["seconds"].notna().all() else "frame"
    colours = event_colours([events[slot] for slot, _ in shown]) if time == "seconds" else {}
    figure, panels = plots.panels(len(shown) * len(_LABELS), 1, (7.2, 1.25), sharex=True)
    unused_panels = iter(panels)
    for slot, clock_tests in shown:
        clock_points = points[(points[_SLOT] == list(slot)).all(axis=1)]
        for kind, label in _LABELS.items():
            axes = next(unused_panels)
            marked = clock_points[clock_points["kind"].isin([kind, "both"])]
            _draw_change(axes, clock_tests[clock_tests["kind"] == kind], marked, time)
            if colours:
                shade_events(axes, events[slot], colours, _SHADING)
            axes.set_ylabel(label)
            if kind == "activity":
                axes.set_title(str(RunId("", *slot)))
    panels[-1].set_xlabel("Time (s)" if time == "seconds" else "Frame")
    point_key = Line2D([], [], color="black", linewidth=0.9, label="Change point")
    figure.legend(handles=[point_key, *event_keys(colours, _SHADING)], loc="outside upper center", ncols=5)
    caption = "How much the cohort differs between the windows before and after each moment."
    if colours:
        caption += " Shading marks the events that most runs have."
    if len(clocks) > len(shown):
        caption += f" The first {len(shown)} of {len(clocks)} kinds of run are shown."
    return Figure("cohort_change_points", figure, caption, tests)


def _draw_change(axes: Axes, tests: pd.DataFrame, points: pd.DataFrame, time: str) -> None:
    # Runs of one name may differ in TR between sites. Each TR is a clock of its own, and gets its own line.
    for _, line in tests.groupby((tests["frame"].diff() < 0).cumsum()):
        axes.plot(line[time], line["change"], color=plots.COLOURS[0], linewidth=1)
    for moment in points[time]:
        axes.axvline(moment, color="black", linewidth=0.9)
    axes.set_ylim(bottom=0)
