"""The comparison methods' figures. Import it only inside `draw`."""

from math import ceil

import numpy as np
import pandas as pd

from fluxconn.core.correlation import to_partial
from fluxconn.plugin import Cohort, Figure, Result, plots

_MOST_NETWORKS = 6
_MOST_RUN_LABELS = 30


def tuned_matrix(result: Result, cohort: Cohort, label: str, tuned: str, score: str, log: bool) -> Figure:
    """The co-activation matrix and, if a setting was cross-validated, its curve.

    label: what the matrix holds. tuned: the setting's name. score: what the curve holds.
    log: whether the setting's axis is logarithmic.
    """
    tuning = result.tables.get("tuning")
    matrix = result.arrays["coactivation"]
    on_brain = plots.has_positions(cohort.regions)
    canvas, axes = plots.panels(1 + on_brain + bool(tuning), size=(2.4, 2.3) if on_brain else (3.6, 3.2))
    image = plots.region_matrix(axes[0], matrix, cohort.regions, label)
    if on_brain:
        plots.brain_edges(axes[1], matrix, cohort.regions, limit=image.get_clim()[1], views="z")
    caption = result.tables["coactivation"].caption
    if tuning:
        curve = axes[-1]
        curve.plot(*tuning.data.to_numpy().T, marker=".")
        curve.axvline(result.summary[tuned], color=plots.GREY, linestyle="--")
        curve.set(xlabel=tuned.capitalize(), ylabel=score)
        if log:
            curve.set_xscale("log")
            curve.xaxis.set_major_formatter("{x:g}")
            curve.tick_params(which="minor", labelbottom=False)
        caption += f" Right: cross-validation, with the chosen {tuned} dashed."
    return Figure("coactivation", canvas, caption)


def directed_matrices(matrices: dict[str, np.ndarray], cohort: Cohort, label: str, caption: str) -> Figure:
    """Source x target matrices on one scale, under their titles."""
    return plots.network_figure("causal", caption, matrices, cohort.regions, label)


def change_points(result: Result, cohort: Cohort) -> Figure:
    """A row for each run, with a tick at each change point."""
    canvas, (axes,) = plots.panels(size=(7.5, min(1.4 + 0.16 * len(cohort.runs), 6)))
    table: pd.DataFrame = result.tables["change_points"].data
    rows = {tuple(run.id): row for row, run in enumerate(cohort.runs)}
    point_rows = [rows[tuple(key)] for key in table.drop(columns="frame").to_numpy()]
    axes.hlines(list(rows.values()), 0, [run.frames for run in cohort.runs], color=plots.GREY, linewidth=0.4)
    axes.vlines(table["frame"], np.subtract(point_rows, 0.4), np.add(point_rows, 0.4), color=plots.COLOURS[1])
    ticks = range(0, len(rows), ceil(len(rows) / _MOST_RUN_LABELS))
    axes.set_yticks(ticks, [str(cohort.runs[row].id) for row in ticks], fontsize=6.5)
    axes.set(xlabel="Frame", ylabel="Run", ylim=(len(rows) - 0.4, -0.6))
    return Figure("change_points", canvas, "Each tick is the first frame of a new segment.")


def partial_networks(result: Result, cohort: Cohort) -> Figure:
    """The first segments of the run that has most, each at its middle frame."""
    table = result.tables["change_points"].data
    run_columns = list(table.columns.drop("frame"))
    points = {run_id: rows["frame"].to_numpy() for run_id, rows in table.groupby(run_columns)}
    run = max(cohort.runs, key=lambda run: len(points.get(tuple(run.id), ())))
    assert result.networks is not None
    networks = result.networks(run)
    assert networks is not None
    first_rows = np.searchsorted(networks.frames, points.get(tuple(run.id), []))
    segments = np.split(np.arange(len(networks.frames)), first_rows)[:_MOST_NETWORKS]
    matrices = to_partial(networks.dense(np.array([rows[len(rows) // 2] for rows in segments])))
    titles = [f"Frames {networks.frames[rows[0]]} to {networks.frames[rows[-1]]}" for rows in segments]
    caption = f"The network of {run.id} at the middle of each segment, for up to {_MOST_NETWORKS} segments."
    titled = dict(zip(titles, matrices, strict=True))
    return plots.network_figure("networks", caption, titled, cohort.regions, "Partial correlation")
