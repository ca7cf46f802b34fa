"""Change points, networks over time, and subgroups. Private."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fluxconn.core.data import Run
from fluxconn.core.result import Figure
from fluxconn.figures import plots

_MOST_PANELS = 4
# More rows than this would be too thin to see.
_MOST_ROWS = 240
_MOST_EDGES = 40
_MOST_TRIAL_TYPES = 8
# The edges that are drawn are those that vary most between this many stretches of the run.
_STRETCHES = 10
_FAINT, _STRONG = 0.2, 0.7


@dataclass(frozen=True, eq=False)
class ShownRun:
    """subgroup: its subject's, from 0. frames: those with an estimate. points: its change points."""

    run: Run
    subgroup: int
    frames: np.ndarray
    points: np.ndarray
    events: pd.DataFrame | None


def change_points(runs: Sequence[ShownRun], shared: pd.DataFrame, title: str) -> Figure:
    """A row for each run, in order of subgroup. shared: the subgroups' change points."""
    all_runs, runs = runs, [runs[row] for row in _shown_rows(np.array([shown.subgroup for shown in runs]))]
    figure, (axes,) = plots.panels(size=(7.2, 3.6))
    subgroups = np.array([shown.subgroup for shown in runs])
    colours = event_colours(shown.events for shown in runs)
    for row, shown in enumerate(runs):
        _event_bars(axes, shown, colours, row - 0.5, 1.0, _FAINT)
    rows = np.repeat(np.arange(len(runs)), [len(shown.points) for shown in runs])
    frames = np.concatenate([shown.points for shown in runs])
    axes.vlines(frames, rows - 0.4, rows + 0.4, color="black", linewidth=1.2)
    for point in shared.itertuples():
        members = np.flatnonzero(subgroups + 1 == point.subgroup)
        top, bottom = members[0] - 0.5, members[-1] + 0.5
        axes.vlines(point.frame, top, bottom, color=plots.COLOURS[1], linewidth=4, alpha=0.5, zorder=1)
    if not any(len(shown.points) for shown in all_runs):
        note = "No single run shows a change point"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", backgroundcolor="white")
    _label_subjects(axes, [shown.run.id.subject for shown in runs], subgroups)
    longest = max(shown.run.frames for shown in runs)
    axes.set(xlabel="Frame", title=title, xlim=(0, longest), ylim=(len(runs) - 0.5, -0.5))
    keys = [
        Line2D([], [], color="black", label="Participant's change point"),
        Line2D([], [], color=plots.COLOURS[1], linewidth=4, alpha=0.5, label="Subgroup's change point"),
    ]
    figure.legend(handles=[*keys, *event_keys(colours, _FAINT)], loc="outside upper center", ncols=5)
    caption = "Where each participant's network changes."
    if colours:
        caption += " Shading marks events."
    return Figure("change_points", figure, caption + _sample_note(len(runs), len(all_runs)))


def networks_over_time(
    runs: Sequence[ShownRun], estimate: Callable[[Run], tuple[np.ndarray, np.ndarray]], label: str
) -> Figure:
    """estimate: gives a run's frames, and frames x edges at them, which `label` names."""
    first_in_subgroup = {shown.subgroup: shown for shown in reversed(runs)}
    examples = [first_in_subgroup[subgroup] for subgroup in sorted(first_in_subgroup)[:_MOST_PANELS]]
    several = len(examples) > 1
    figure, panels = plots.panels(len(examples), columns=1, size=(7.2, 1.5 if several else 2.4), sharex=True)
    colours = event_colours(shown.events for shown in examples)
    longest = max(shown.run.frames for shown in examples)
    images = []
    for axes, shown in zip(panels, examples, strict=True):
        grid = _most_variable_edges(*estimate(shown.run), shown.run.frames)
        images.append(axes.imshow(grid, aspect="auto", cmap=plots.SIGNED))
        axes.vlines(shown.points - 0.5, -0.5, len(grid) - 0.5, color="black", linewidth=1.2)
        strip = 0.08 * len(grid) if colours else 0
        _event_bars(axes, shown, colours, -0.5 - strip, strip, _STRONG)
        axes.set(ylabel="Edges", yticks=[], xlim=(-0.5, longest - 0.5), ylim=(len(grid) - 0.5, -0.5 - strip))
        axes.set_title(f"{shown.run.id}, of subgroup {shown.subgroup + 1}" if several else str(shown.run.id))
    panels[-1].set_xlabel("Frame")
    limit = max(np.abs(image.get_clim()).max() for image in images)
    for image in images:
        image.set_clim(-limit, limit)
    plots.colour_bar(images[-1], panels, label)
    caption = (
        f"The estimated network of the first participant in each of up to {_MOST_PANELS} subgroups: up to "
        f"{_MOST_EDGES} edges that vary most, with the change points as lines."
    )
    if colours:
        figure.legend(handles=event_keys(colours, _STRONG), loc="outside upper center", ncols=5)
        caption += " Bars mark events."
    return Figure("networks_over_time", figure, caption)


def similarity(matrix: np.ndarray, subgroups: np.ndarray, names: np.ndarray) -> Figure:
    """matrix: subjects x subjects. subgroups, names: each subject's."""
    order = np.argsort(subgroups, kind="stable")
    order = order[_shown_rows(subgroups[order])]
    ordered = matrix[np.ix_(order, order)].astype(float)
    np.fill_diagonal(ordered, np.nan)
    figure, (axes,) = plots.panels(size=(5.4, 4.2))
    image = axes.imshow(ordered)
    _label_subjects(axes, names[order], subgroups[order])
    for start in np.flatnonzero(np.diff(subgroups[order])):
        axes.axvline(start + 0.5, color="black", linewidth=0.8)
    numbers = np.unique(subgroups)
    axes.set_xticks([np.flatnonzero(subgroups[order] == number).mean() for number in numbers], numbers + 1)
    axes.set_xlabel("Subgroup")
    plots.colour_bar(image, [axes], "Similarity")
    caption = "How much of the time each pair of participants is in the same state or component."
    return Figure("similarity", figure, caption + _sample_note(len(order), len(matrix)))


def event_colours(tables: Iterable[pd.DataFrame | None]) -> dict[str, str]:
    """A colour for each trial type; one for all, if there are too many to tell apart."""
    kinds = sorted({str(kind) for events in tables if events is not None for kind in events["trial_type"]})
    if len(kinds) > _MOST_TRIAL_TYPES:
        return {"event": plots.GREY}
    return dict(zip(kinds, [*plots.COLOURS[2:], *plots.COLOURS[:2]], strict=False))


def event_keys(colours: Mapping[str, str], alpha: float) -> list[Patch]:
    # Matplotlib hides a label that starts with an underscore.
    return [Patch(color=colour, alpha=alpha, label=f" {kind}") for kind, colour in colours.items()]


def shade_events(axes: Axes, events: pd.DataFrame | None, colours: Mapping[str, str], alpha: float) -> None:
    """Over the whole height of a panel whose axis is in seconds."""
    if events is not None:
        spans = events[["onset", "duration"]].fillna(0).to_numpy().tolist()
        faces = [colours.get(str(kind), plots.GREY) for kind in events["trial_type"]]
        whole_height = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), facecolors=faces, alpha=alpha, linewidth=0, transform=whole_height)


def _shown_rows(subgroups: np.ndarray) -> np.ndarray:
    """Of rows in order of subgroup, an evenly spaced sample of each subgroup's, with at least one."""
    step = -(-len(subgroups) // _MOST_ROWS)
    return np.concatenate([np.flatnonzero(subgroups == number)[::step] for number in np.unique(subgroups)])


def _sample_note(shown: int, total: int) -> str:
    return f" An evenly spaced sample of {shown} of the {total:,} participants is shown." * (shown < total)


def _most_variable_edges(frames: np.ndarray, edges: np.ndarray, length: int) -> np.ndarray:
    """Edges x the run's `length` frames, in order of when each is highest. NaN where there is no estimate."""
    stretches = np.array_split(edges, min(_STRETCHES, len(edges)))
    means = np.array([stretch.mean(axis=0, dtype=float) for stretch in stretches])
    chosen = np.argsort(-means.std(axis=0).round(6), kind="stable")[:_MOST_EDGES]
    chosen = chosen[np.lexsort([means[:, chosen].argmin(axis=0), means[:, chosen].argmax(axis=0)])]
    # Estimates that are simply a step apart each fill their step.
    step = int(np.diff(frames).min()) if len(frames) > 1 else 1
    grid = np.full((len(chosen), length), np.nan)
    for offset in range(step):
        grid[:, np.minimum(frames + offset, length - 1)] = edges[:, chosen].T
    return grid


def _label_subjects(axes: Axes, names: Sequence[str] | np.ndarray, subgroups: np.ndarray) -> None:
    """Name the rows, which are in order of subgroup, and rule off the subgroups."""
    plots.name_ticks(axes.yaxis, np.arange(len(names)), names)
    axes.set_ylabel("Participant, by subgroup" if np.ptp(subgroups) else "Subject")
    for start in np.flatnonzero(np.diff(subgroups)):
        axes.axhline(start + 0.5, color="black", linewidth=0.8)


def _event_bars(
    axes: Axes, shown: ShownRun, colours: Mapping[str, str], low: float, height: float, alpha: float
) -> None:
    """On a panel whose axis is in frames. An instant is drawn one frame wide."""
    if shown.events is not None:
        durations = shown.events["duration"].fillna(0).clip(lower=shown.run.tr)
        spans = np.column_stack([shown.events["onset"], durations]) / shown.run.tr
        faces = [colours.get(str(kind), plots.GREY) for kind in shown.events["trial_type"]]
        axes.broken_barh(spans.tolist(), (low, height), facecolors=faces, alpha=alpha, linewidth=0)
