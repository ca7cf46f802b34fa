"""Measures of states, their relation to a task, and the evidence for their number. Private."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Figure
from fluxconn.figures import plots
from fluxconn.figures.people import each_person


def measure_figure(measures: pd.DataFrame, transitions: np.ndarray, timed: bool) -> Figure:
    """From the table `state_measures`, and states x states of counts. timed: the TR is known."""
    numbers = np.arange(1, len(transitions) + 1)
    canvas, (occupancy_axes, dwell_axes, transition_axes) = plots.panels(3, size=(2.4, 2.1))
    for axes, kind, label in (
        (occupancy_axes, "occupancy", "Share of time"),
        (dwell_axes, "dwell", f"Mean visit ({'s' if timed else 'frames'})"),
    ):
        values = measures[[f"{kind}_{state}" for state in numbers]].to_numpy()
        each_person(axes, values.ravel(), pd.Categorical(np.tile(numbers, len(values))), label, "State")
    departures = np.where(np.eye(len(numbers), dtype=bool), np.nan, transitions)
    shares = departures / np.maximum(np.nansum(departures, axis=1, keepdims=True), 1)
    image = transition_axes.imshow(shares, vmin=0, vmax=1)
    transition_axes.set(xlabel="To state", ylabel="From state")
    for axis in (transition_axes.xaxis, transition_axes.yaxis):
        plots.name_ticks(axis, numbers - 1, numbers.astype(str))
    plots.colour_bar(image, [transition_axes], "Share of departures")
    caption = (
        "Occupancy and dwell time, with a point for each subject and a line at the mean; and where each "
        "state leads."
    )
    return Figure("state_measures", canvas, caption)


def condition_figure(tests: pd.DataFrame) -> Figure:
    """From the table `condition_tests`."""
    shares, p, z = (
        tests.pivot(index="trial_type", columns="state", values=name) for name in ("occupancy", "p_fwe", "z")
    )
    conditions, states = shares.shape
    canvas, (axes,) = plots.panels(size=(5.4, 0.9 + 0.22 * conditions))
    starts = shares.cumsum(axis=1) - shares
    for state, colour in zip(shares, plots.colours(states), strict=True):
        axes.barh(range(conditions), shares[state], left=starts[state], color=colour, label=f"{state}")
    middles = (starts + shares / 2).to_numpy()
    for row, state in np.argwhere(((p <= LEVEL) & (z > 0)).to_numpy()):
        axes.plot(middles[row, state], row, "*", color="white", markeredgecolor="black", markeredgewidth=0.3)
    axes.set_yticks(range(conditions), [plots.shortened(name) for name in shares.index])
    axes.set(xlabel="Share of the condition's time", xlim=(0, 1), ylim=(conditions - 0.4, -0.6))
    legend_rows = 2 + conditions
    canvas.legend(title="State", loc="outside right upper", ncols=-(-states // legend_rows))
    caption = f"The states in each condition. A star marks more time than chance (family-wise p ≤ {LEVEL:g})."
    return Figure("state_conditions", canvas, caption, tests)


def evidence_figure(evidence: pd.DataFrame, chosen: int, stability: pd.DataFrame | None) -> Figure:
    """A panel for each score. A column named `threshold` is drawn with the one before it."""
    scores = [name for name in evidence if name not in ("states", "threshold")]
    number = len(scores) if stability is None else len(scores) + 1
    canvas, panels = plots.panels(number, size=(2.4 if number > 1 else 3.5, 2.1))
    for axes, name in zip(panels, scores, strict=False):
        axes.plot(evidence["states"], evidence[name], "o-", markersize=3)
        axes.axvline(chosen, color=plots.GREY, linewidth=0.8, zorder=0)
        axes.set(xlabel="Number of states", ylabel=str(name).replace("_", " ").capitalize())
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if "threshold" in evidence:
        axes = panels[list(evidence.drop(columns="states")).index("threshold") - 1]
        axes.plot(evidence["states"], evidence["threshold"], "--", color="black", label="Chance")
        axes.legend()
    caption = "The evidence for each number of states, with a line at the one used"
    if stability is not None:
        _stability_bars(panels[-1], stability)
        caption += "; and how well two halves of the people agree on each state"
    return Figure("state_evidence", canvas, f"{caption}.", evidence)


def _stability_bars(axes: Axes, stability: pd.DataFrame) -> None:
    axes.bar(stability["state"], stability["stability"], color=plots.colours(len(stability)))
    axes.set(xlabel="State", ylabel="Stability (cosine)", xticks=stability["state"])
    axes.set_ylim(top=1)
