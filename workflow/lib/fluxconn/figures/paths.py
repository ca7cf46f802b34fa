"""Each run's path through the states, under the task's blocks. Private."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure as Canvas
from matplotlib.image import AxesImage

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import ENTITIES, Run
from fluxconn.core.result import Figure
from fluxconn.figures.plots import SMALL, colours, name_ticks, shortened

# What one page can show.
_MOST_PANELS = 4
_MOST_RUNS = 240
_MOST_TRIAL_TYPES = 10
_MOST_TICKS = 12


@dataclass(frozen=True, eq=False)
class _Panel:
    """Runs that are drawn together, under the events that they share."""

    runs: list[Run]
    events: pd.DataFrame | None


def task_blocks(axes: Axes, events: pd.DataFrame) -> None:
    """Draw events against seconds, in a panel of their own, with a row for each trial type."""
    events = events.sort_values("onset")
    trial_types = events["trial_type"].astype(str)
    if trial_types.nunique() > _MOST_TRIAL_TYPES:
        trial_types = pd.Series(f"{trial_types.nunique()} kinds of event", index=trial_types.index)
    names = trial_types.unique()
    for row, name in enumerate(names):
        spans = events.loc[trial_types == name, ["onset", "duration"]].fillna(0).to_numpy(dtype=float)
        axes.broken_barh(
            spans.tolist(), (row - 0.36, 0.72), facecolors="0.55", edgecolors="0.2", linewidth=0.4
        )
    axes.set_yticks(range(len(names)), [shortened(name) for name in names], fontsize=SMALL + 1)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(length=0, labelbottom=False)
    axes.spines[:].set_visible(False)


def path_figure(paths: pd.DataFrame, cohort: Cohort, groups: Mapping[str, Any] | None = None) -> Figure:
    """The figure "state_paths": a row for each run, a panel for each task, under the task's blocks.

    paths: the columns subject, session, task, run, frame and state, which counts from 1.
    groups: each subject's group, by which the rows are ordered.
    """
    rows_of = paths.groupby(list(ENTITIES), sort=False).indices

    def paths_of(runs: Sequence[Run]) -> pd.DataFrame:
        return paths.iloc[np.concatenate([rows_of[tuple(run.id)] for run in runs])]

    return figure_of_runs([run for run in cohort.runs if tuple(run.id) in rows_of], paths_of, cohort, groups)


def figure_of_runs(
    runs: Sequence[Run],
    paths_of: Callable[[Sequence[Run]], pd.DataFrame],
    cohort: Cohort,
    groups: Mapping[str, Any] | None = None,
) -> Figure:
    """`path_figure` of the runs that have paths. `paths_of` is asked only for those that are shown."""
    panels = _panels(sorted(runs, key=lambda run: groups[run.id.subject] if groups else 0), cohort)
    shown = {run.id for panel in panels for run in panel.runs}
    paths = paths_of([run for run in runs if run.id in shown])
    path_of = dict(iter(paths.groupby(list(ENTITIES), sort=False)))
    heights = _heights(panels)
    canvas = Canvas(figsize=(7.2, sum(heights) + 0.5 * len(panels) + 0.1), layout="constrained")
    all_axes = list(canvas.subplots(len(heights), height_ratios=heights, squeeze=False).flat)
    unused_axes, states = iter(all_axes), int(paths["state"].max())
    for panel in panels:
        top = axes = next(unused_axes)
        if panel.events is not None:
            axes = next(unused_axes)
            task_blocks(top, panel.events)
            top.sharex(axes)
        tasks = {run.id.task for run in panel.runs}
        if len(tasks) == 1 and len(panels) > 1:
            top.set_title(shortened(tasks.pop(), 60), loc="left")
        image = _draw_paths(axes, panel.runs, [path_of[tuple(run.id)] for run in panel.runs], states)
        _label_runs(axes, panel.runs, groups)
    ticks = range(1, states + 1, -(-states // _MOST_TICKS))
    canvas.colorbar(image, ax=all_axes, ticks=ticks, label="State", pad=0.02, aspect=12, fraction=0.025)
    caption = "Each run's state over time"
    if any(panel.events is not None for panel in panels):
        caption += ", under the blocks of its task"
    caption += ". White has no estimate."
    if len(shown) < len(runs):
        caption += f" An evenly spaced sample of {len(shown)} of the {len(runs):,} runs is shown."
    return Figure("state_paths", canvas, caption, _visits(paths))


def _panels(runs: list[Run], cohort: Cohort) -> list[_Panel]:
    """Runs with one task and one timing share a panel. Of many timings, the commonest get their own."""
    by_timing: dict[tuple[str, str], _Panel] = {}
    for run in runs:
        events = cohort.events(run) if np.isfinite(run.tr) else None
        if events is None or events.empty:
            events, timing = None, ""
        else:
            timing = f"{run.tr} {events.round(0).to_numpy().tolist()}"
        by_timing.setdefault((run.id.task, timing), _Panel([], events)).runs.append(run)
    panels = list(by_timing.values())
    if len(panels) > _MOST_PANELS:
        panels.sort(key=lambda panel: (panel.events is None, -len(panel.runs)))
        others = [run for panel in panels[_MOST_PANELS - 1 :] for run in panel.runs]
        panels = [*panels[: _MOST_PANELS - 1], _Panel(others, None)]
    steps = [-(-len(panel.runs) * len(panels) // _MOST_RUNS) for panel in panels]
    return [replace(panel, runs=panel.runs[::step]) for panel, step in zip(panels, steps, strict=True)]


def _heights(panels: list[_Panel]) -> list[float]:
    """In inches: that of each panel's events, if it has any, and then that of its paths."""
    heights = []
    for panel in panels:
        if panel.events is not None:
            trial_types = panel.events["trial_type"].nunique(dropna=False)
            heights.append(0.04 + 0.11 * (trial_types if trial_types <= _MOST_TRIAL_TYPES else 1))
        heights.append(min(0.1 + 0.09 * len(panel.runs), 3.6 / (1 + len(panels)) + 0.3))
    return heights


def _draw_paths(axes: Axes, runs: list[Run], paths: list[pd.DataFrame], states: int) -> AxesImage:
    picture = _picture(paths, max(run.frames for run in runs))
    timed = len({run.tr for run in runs}) == 1 and np.isfinite(runs[0].tr)
    width = picture.shape[1] * (runs[0].tr if timed else 1)
    axes.set_xlabel("Time (s)" if timed else "Frame")
    return axes.imshow(
        picture,
        aspect="auto",
        extent=(0, width, len(runs) - 0.5, -0.5),
        cmap=ListedColormap(colours(states)),
        vmin=0.5,
        vmax=states + 0.5,
    )


def _picture(paths: list[pd.DataFrame], frames: int) -> np.ndarray:
    """Runs x frames. Estimates that are a step apart fill the step."""
    width = max(frames, *(path["frame"].max() + 1 for path in paths))
    picture = np.full((len(paths), width), np.nan)
    for row, path in zip(picture, paths, strict=True):
        path_frames = path["frame"].to_numpy()
        step = np.diff(path_frames).min() if len(path_frames) > 1 else 1
        for offset in range(step):
            row[np.minimum(path_frames + offset, width - 1)] = path["state"]
    return picture


def _label_runs(axes: Axes, runs: list[Run], groups: Mapping[str, Any] | None) -> None:
    labels = np.array([str(groups[run.id.subject]) if groups else "" for run in runs])
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    if len(starts) > 1:
        name_ticks(axes.yaxis, (starts + np.r_[starts[1:], len(runs)] - 1) / 2, labels[starts])
        for start in starts[1:]:
            axes.axhline(start - 0.5, color="white", linewidth=1.5)
        axes.set_ylabel("Runs, by group")
        return
    varying = [entity for entity in range(1, len(ENTITIES)) if len({run.id[entity] for run in runs}) > 1]
    names = [" ".join(run.id[entity] for entity in (0, *varying)) for run in runs]
    name_ticks(axes.yaxis, np.arange(len(runs)), names)
    if len(runs) > 2:
        axes.set_ylabel("Run")


def _visits(paths: pd.DataFrame) -> pd.DataFrame:
    """A row for each stay in a state. A gap ends it."""
    keys, steps = paths[[*ENTITIES, "state"]], paths["frame"].diff()
    starts_visit = keys.ne(keys.shift()).any(axis=1) | (steps > steps[steps > 0].min())
    visits = paths.groupby(starts_visit.cumsum())
    return visits[list(keys)].first().join(visits["frame"].agg(first_frame="min", last_frame="max"))
