"""Each run's path through the states, under the task's blocks. Private."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure as Canvas

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import ENTITIES, Run
from fluxconn.core.result import Figure
from fluxconn.figures.plots import SMALL, colours, name_ticks, shortened

_MOST_PANELS = 4
_MOST_RUNS = 240
_MOST_KINDS = 10
_Panel = tuple[list[Run], pd.DataFrame | None]


def task_blocks(axes: Axes, events: pd.DataFrame) -> None:
    """Draw events against seconds, in a panel of their own, with a row for each trial type."""
    events = events.sort_values("onset")
    kinds = events["trial_type"].astype(str)
    if kinds.nunique() > _MOST_KINDS:
        kinds = pd.Series(f"{kinds.nunique()} kinds of event", index=kinds.index)
    for row, kind in enumerate(kinds.unique()):
        spans = events.loc[kinds == kind, ["onset", "duration"]].fillna(0).to_numpy(dtype=float).tolist()
        axes.broken_barh(spans, (row - 0.36, 0.72), facecolors="0.55", edgecolors="0.2", linewidth=0.4)
    axes.set_yticks(range(kinds.nunique()), [shortened(kind) for kind in kinds.unique()], fontsize=SMALL + 1)
    axes.set_ylim(kinds.nunique() - 0.4, -0.6)
    axes.tick_params(length=0, labelbottom=False)
    axes.spines[:].set_visible(False)


def path_figure(paths: pd.DataFrame, cohort: Cohort, groups: Mapping[str, Any] | None = None) -> Figure:
    """The figure "state_paths": a row for each run, a panel for each task, under the task's blocks.

    paths: the columns subject, session, task, run, frame and state, which counts from 1.
    groups: each subject's group, by which the rows are ordered.
    """
    own = dict(iter(paths.groupby(list(ENTITIES), sort=False)))
    runs = [run for run in cohort.runs if tuple(run.id) in own]
    runs.sort(key=lambda run: groups[run.id.subject] if groups else 0)
    every = _panels(runs, cohort)
    parts = [(some[:: -(-len(some) * len(every) // _MOST_RUNS)], events) for some, events in every]
    heights = []
    for some, events in parts:
        kinds = 0 if events is None else events["trial_type"].nunique()
        heights += [0.04 + 0.11 * (kinds if kinds <= _MOST_KINDS else 1)] * bool(kinds)
        heights.append(min(0.1 + 0.09 * len(some), 3.6 / (1 + len(parts)) + 0.3))
    canvas = Canvas(figsize=(7.2, sum(heights) + 0.5 * len(parts) + 0.1), layout="constrained")
    column = list(canvas.subplots(len(heights), height_ratios=heights, squeeze=False).flat)
    states, waiting = int(paths["state"].max()), iter(column)
    shades: dict[str, Any] = {"cmap": ListedColormap(colours(states)), "vmin": 0.5, "vmax": states + 0.5}
    for some, events in parts:
        top = next(waiting)
        axes = top if events is None else next(waiting)
        if events is not None:
            task_blocks(top, events)
            top.sharex(axes)
        tasks, trs = {run.id.task for run in some}, {run.tr for run in some}
        top.set_title(shortened(min(tasks), 60) if len(tasks) == 1 and len(parts) > 1 else "", loc="left")
        timed = len(trs) == 1 and np.isfinite(some[0].tr)
        picture = _picture([own[tuple(run.id)] for run in some], max(run.frames for run in some))
        extent = (0, picture.shape[1] * (some[0].tr if timed else 1), len(some) - 0.5, -0.5)
        image = axes.imshow(picture, aspect="auto", extent=extent, **shades)
        _label_runs(axes, some, groups)
        axes.set_xlabel("Time (s)" if timed else "Frame")
    ticks = range(1, states + 1, -(-states // 12))
    canvas.colorbar(image, ax=column, ticks=ticks, label="State", pad=0.02, aspect=12, fraction=0.025)
    shown = sum(len(some) for some, _ in parts)
    caption = (
        f"Each run's state over time{', under the blocks of its task' * (len(column) > len(parts))}. White "
        f"has no estimate.{f' {shown} of {len(runs):,} runs are shown.' * (shown < len(runs))}"
    )
    return Figure("state_paths", canvas, caption, _visits(paths))


def _visits(paths: pd.DataFrame) -> pd.DataFrame:
    """A row for each stay in a state. A gap ends it."""
    keys, steps = paths[[*ENTITIES, "state"]], paths["frame"].diff()
    visits = paths.groupby((keys.ne(keys.shift()).any(axis=1) | (steps > steps[steps > 0].min())).cumsum())
    return visits[list(keys)].first().join(visits["frame"].agg(first_frame="min", last_frame="max"))


def _panels(runs: list[Run], cohort: Cohort) -> list[_Panel]:
    """Runs with one task and one timing share a panel. Of many timings, the commonest are shown."""
    timings: dict[tuple[str, str], _Panel] = {}
    for run in runs:
        events = cohort.events(run) if np.isfinite(run.tr) else None
        events = events if events is not None and len(events) else None
        timing = "" if events is None else f"{run.tr} {events.round(0).to_numpy().tolist()}"
        timings.setdefault((run.id.task, timing), ([], events))[0].append(run)
    parts = list(timings.values())
    if len(parts) <= _MOST_PANELS:
        return parts
    parts.sort(key=lambda part: (part[1] is None, -len(part[0])))
    others = [run for some, _ in parts[_MOST_PANELS - 1 :] for run in some]
    return [*parts[: _MOST_PANELS - 1], (others, None)]


def _picture(paths: list[pd.DataFrame], frames: int) -> np.ndarray:
    """Runs x frames. Estimates that are a step apart fill the step."""
    picture = np.full((len(paths), max(frames, *(own["frame"].max() + 1 for own in paths))), np.nan)
    for row, own in zip(picture, paths, strict=True):
        at = own["frame"].to_numpy()
        for offset in range(np.diff(at).min() if len(at) > 1 else 1):
            row[np.minimum(at + offset, len(row) - 1)] = own["state"]
    return picture


def _label_runs(axes: Axes, runs: list[Run], groups: Mapping[str, Any] | None) -> None:
    labels = np.array([str(groups[run.id.subject]) if groups else "" for run in runs])
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    if len(starts) > 1:
        name_ticks(axes.yaxis, (starts + np.r_[starts[1:], len(runs)] - 1) / 2, labels[starts])
        for start in starts[1:]:
            axes.axhline(start - 0.5, color="white", linewidth=1.5)
    else:
        varying = [part for part in range(1, 4) if len({run.id[part] for run in runs}) > 1]
        names = [" ".join(run.id[part] for part in (0, *varying)) for run in runs]
        name_ticks(axes.yaxis, np.arange(len(runs)), names)
    axes.set_ylabel("Runs, by group" if len(starts) > 1 else "Run" * (len(runs) > 2))
