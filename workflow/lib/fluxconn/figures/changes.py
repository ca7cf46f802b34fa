"""Change points, networks over time, and subgroups. Private."""

from collections.abc import Callable, Mapping, Sequence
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
_MOST_EDGES = 40
_MOST_TRIAL_TYPES = 8


@dataclass(frozen=True, eq=False)
class ShownRun:
    """label: its subject's subgroup, from 0. frames: those with an estimate."""

    run: Run
    label: int
    frames: np.ndarray
    points: np.ndarray
    events: pd.DataFrame | None


def _label_subjects(axes: Axes, names: Sequence[str] | np.ndarray, labels: np.ndarray) -> None:
    """Name the rows, which are in order of subgroup, and rule off the subgroups."""
    plots.name_ticks(axes.yaxis, np.arange(len(names)), names)
    axes.set_ylabel("Subject, by subgroup" if np.ptp(labels) else "Subject")
    for start in np.flatnonzero(np.diff(labels)):
        axes.axhline(start + 0.5, color="black", linewidth=0.8)


def change_points(shown: Sequence[ShownRun], shared: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = plots.panels(size=(7.2, 3.6))
    labels = np.array([own.label for own in shown])
    kinds = _trial_types(shown)
    for row, own in enumerate(shown):
        _draw_events(axes, own, kinds, row - 0.5, 1.0, 0.2)
    rows = np.repeat(np.arange(len(shown)), [len(own.points) for own in shown])
    axes.vlines(
        np.concatenate([own.points for own in shown]), rows - 0.4, rows + 0.4, color="black", linewidth=1.2
    )
    for point in shared.itertuples():
        members = np.flatnonzero(labels + 1 == point.subgroup)
        top, bottom = members[0] - 0.5, members[-1] + 0.5
        axes.vlines(point.frame, top, bottom, color=plots.COLOURS[1], linewidth=4, alpha=0.5, zorder=1)
    if not len(rows):
        note = "No change point was found"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", backgroundcolor="white")
    _label_subjects(axes, [own.run.id.subject for own in shown], labels)
    axes.set(
        xlabel="Frame",
        title=title,
        xlim=(0, max(own.run.frames for own in shown)),
        ylim=(len(shown) - 0.5, -0.5),
    )
    keys = [
        Line2D([], [], color="black", label="Subject's change point"),
        Line2D([], [], color=plots.COLOURS[1], linewidth=4, alpha=0.5, label="Subgroup's change point"),
    ]
    figure.legend(handles=[*keys, *_event_keys(kinds, 0.2)], loc="outside upper center", ncols=5)
    return Figure(
        "change_points",
        figure,
        "Where each subject's network changes." + " Shading marks events." * bool(kinds),
    )


def networks_over_time(
    shown: Sequence[ShownRun], estimate: Callable[[Run], tuple[np.ndarray, np.ndarray]], label: str
) -> Figure:
    first_of = {own.label: own for own in reversed(shown)}
    examples = [first_of[subgroup] for subgroup in sorted(first_of)[:_MOST_PANELS]]
    figure, panels = plots.panels(
        len(examples), columns=1, size=(7.2, 1.5 if len(examples) > 1 else 2.4), sharex=True
    )
    kinds, images = _trial_types(examples), []
    for axes, own in zip(panels, examples, strict=True):
        frames, edges = estimate(own.run)
        blocks = np.array(
            [block.mean(axis=0, dtype=float) for block in np.array_split(edges, min(10, len(edges)))]
        )
        chosen = np.argsort(-blocks.std(axis=0).round(6), kind="stable")[:_MOST_EDGES]
        chosen = chosen[np.lexsort([blocks[:, chosen].argmin(axis=0), blocks[:, chosen].argmax(axis=0)])]
        # A frame without an estimate is left blank, unless the estimates are simply a step apart.
        step = int(np.diff(frames).min(initial=own.run.frames))
        grid = np.full((len(chosen), own.run.frames), np.nan)
        for offset in range(step if len(frames) > 1 else 1):
            grid[:, np.minimum(frames + offset, own.run.frames - 1)] = edges[:, chosen].T
        images.append(axes.imshow(grid, aspect="auto", cmap=plots.SIGNED))
        axes.vlines(own.points - 0.5, -0.5, len(chosen) - 0.5, color="black", linewidth=1.2)
        strip = 0.08 * len(chosen) * bool(kinds)
        _draw_events(axes, own, kinds, -0.5 - strip, strip, 0.7)
        axes.set(
            ylabel="Edges",
            yticks=[],
            xlim=(-0.5, max(example.run.frames for example in examples) - 0.5),
            ylim=(len(chosen) - 0.5, -0.5 - strip),
        )
        axes.set_title(f"{own.run.id}" + f", of subgroup {own.label + 1}" * (len(examples) > 1))
    panels[-1].set_xlabel("Frame")
    limit = max(np.abs(image.get_clim()).max() for image in images)
    for image in images:
        image.set_clim(-limit, limit)
    plots.colour_bar(image, panels, label)
    if kinds:
        figure.legend(handles=_event_keys(kinds, 0.7), loc="outside upper center", ncols=5)
    caption = (
        f"The estimated network of the first subject in each of up to {_MOST_PANELS} subgroups: up to "
        f"{_MOST_EDGES} edges that vary most, with the change points as lines."
    )
    return Figure("networks_over_time", figure, caption + " Bars mark events." * bool(kinds))


def similarity(matrix: np.ndarray, labels: np.ndarray, names: np.ndarray) -> Figure:
    order = np.argsort(labels, kind="stable")
    shown = matrix[np.ix_(order, order)].astype(float)
    np.fill_diagonal(shown, np.nan)
    figure, (axes,) = plots.panels(size=(5.4, 4.2))
    image = axes.imshow(shown)
    _label_subjects(axes, names[order], labels[order])
    for start in np.flatnonzero(np.diff(labels[order])):
        axes.axvline(start + 0.5, color="black", linewidth=0.8)
    numbers = np.unique(labels)
    axes.set_xticks([np.flatnonzero(labels[order] == number).mean() for number in numbers], numbers + 1)
    axes.set_xlabel("Subgroup")
    plots.colour_bar(image, [axes], "Similarity")
    return Figure(
        "similarity", figure, "How much of the time each pair of subjects is in the same state or component."
    )


def _trial_types(shown: Sequence[ShownRun]) -> dict[str, str]:
    """A colour for each kind of event; one for all, if there are too many to tell apart."""
    kinds = sorted(
        {str(kind) for own in shown if own.events is not None for kind in own.events["trial_type"]}
    )
    colours = [*plots.COLOURS[2:], *plots.COLOURS[:2]]
    return (
        dict(zip(kinds, colours, strict=False)) if len(kinds) <= _MOST_TRIAL_TYPES else {"event": plots.GREY}
    )


def _event_keys(kinds: Mapping[str, str], alpha: float) -> list[Patch]:
    # Matplotlib hides a label that starts with an underscore.
    return [Patch(color=colour, alpha=alpha, label=f" {kind}") for kind, colour in kinds.items()]


def _draw_events(
    axes: Axes, own: ShownRun, kinds: Mapping[str, str], low: float, height: float, alpha: float
) -> None:
    if own.events is not None:
        durations = own.events["duration"].fillna(0).clip(lower=own.run.tr)
        spans = np.column_stack([own.events["onset"], durations]) / own.run.tr
        colours = [kinds.get(str(kind), plots.GREY) for kind in own.events["trial_type"]]
        axes.broken_barh(spans.tolist(), (low, height), facecolors=colours, alpha=alpha, linewidth=0)
