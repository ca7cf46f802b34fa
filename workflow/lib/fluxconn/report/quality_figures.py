"""Draws a cohort's motion, QC-FC, degrees of freedom and coverage, and one run's carpet plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from fluxconn.core.correlation import standardise
from fluxconn.core.data import usable_regions
from fluxconn.core.wording import column_label
from fluxconn.figures import plots
from fluxconn.report.qcfc import MotionCorrelations
from fluxconn.results.series import CARPET_LEVELS_PER_SD, read_array, read_record, read_series

_KEPT, _LOST = plots.COLOURS[:2]
_WORST_REGIONS = 12
_BINS = 60
# More edges than this are drawn as a density.
_MOST_DOTS = 2000


def overview(runs: pd.DataFrame, coverage: Sequence[np.ndarray], regions: Sequence[str]) -> Figure:
    has_motion = bool(runs["mean_fd"].notna().any())
    panels = 1 + int(has_motion) + int(bool(coverage))
    figure, axes = plots.panels(panels, size=(2.4 if coverage else 3.5, 2.2))
    if has_motion:
        _motion(axes.pop(0), runs)
    freedom = runs["degrees_of_freedom"][runs["status"] == "ok"].dropna()
    axes[0].hist(freedom, bins=30, range=(0, 1.05 * max([1, *freedom])), color=_KEPT)
    axes[0].set(title="After cleaning", xlabel="Degrees of freedom left", ylabel="Kept runs")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    if coverage:
        _coverage(axes[1], pd.DataFrame(coverage, columns=list(regions)))
    return figure


def _motion(axes: Axes, runs: pd.DataFrame) -> None:
    for status, colour, marker in (("ok", _KEPT, "o"), ("excluded", _LOST, "x")):
        chosen = runs[runs["status"] == status]
        if len(chosen):
            label = "kept" if status == "ok" else status
            axes.scatter(
                chosen["mean_fd"], chosen["censored"], 18, colour, marker=marker, alpha=0.7, label=label
            )
    axes.set(title="Motion of each run", xlabel="Mean framewise displacement (mm)", ylabel="Censored frames")
    axes.set_xlim(left=0)
    axes.set_ylim(top=max(runs["censored"].max() * 1.08, 1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _coverage(axes: Axes, coverage: pd.DataFrame) -> None:
    worst = coverage.min().sort_values(kind="stable").index[:_WORST_REGIONS][::-1]
    rows = np.arange(len(worst))
    axes.hlines(rows, coverage[worst].min(), coverage[worst].median(), color=plots.GREY, linewidth=0.8)
    axes.scatter(coverage[worst].min(), rows, 14, _LOST, label="lowest", zorder=3)
    axes.scatter(coverage[worst].median(), rows, 14, _KEPT, label="median", zorder=3)
    axes.set_yticks(rows, [name[:26] for name in worst], fontsize=plots.SMALL)
    axes.set(title="Least covered regions", xlabel="Share covered, over kept runs", xlim=(-0.04, 1.04))
    axes.legend(loc="lower left", handletextpad=0, borderaxespad=0)


def carpet(stem: Path, threshold: float | None) -> Figure:
    series, frames = read_series(stem), read_record(stem).frames
    displacement, before = read_array(stem, "displacement"), read_array(stem, "before")
    present = usable_regions(series.values)
    after = np.full((frames, len(present)), np.nan)
    after[series.frames] = 0
    after[np.ix_(series.frames, present)] = standardise(series.values[:, present])
    images = (
        {"As read": after} if before is None else {"Before": before / CARPET_LEVELS_PER_SD, "After": after}
    )
    heights = [1.0] * len(images)
    if displacement is not None:
        heights.insert(0, 0.6)
    figure = Figure(figsize=(7.2, 0.4 + 1.0 * sum(heights)), layout="constrained")
    axes = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False).flat)
    if displacement is not None:
        axes[0].plot(displacement, linewidth=0.8)
        axes[0].set(ylabel="FD (mm)", ylim=(0, None))
        if threshold:
            axes[0].axhline(threshold, color=_LOST, linewidth=0.8, linestyle="--")
            axes[0].set_ylim(top=max(axes[0].get_ylim()[1], 1.15 * threshold))
    shades = matplotlib.colormaps["gray"].with_extremes(bad="#f0b48c")
    for panel, (label, scores) in zip(axes[-len(images) :], images.items(), strict=True):
        panel.imshow(scores.T, aspect="auto", cmap=shades, vmin=-2.5, vmax=2.5)
        panel.set(ylabel=f"Regions,\n{label.lower()}", yticks=[])
    axes[-1].set_xlabel("Frame")
    return figure


def qcfc(correlations: MotionCorrelations) -> tuple[Figure, pd.DataFrame]:
    """The edges' correlations with motion, and those against distance if it is known; and their numbers."""
    edges = pd.DataFrame({"r": correlations.r, "distance_mm": correlations.distance}).dropna(subset="r")
    located = edges.dropna()
    figure, axes = plots.panels(2 if len(located) else 1, size=(3.5, 2.2))
    label = "Correlation with mean FD (QC-FC)"
    axes[0].hist(edges["r"], bins=min(_BINS, len(edges)), density=True, color=_KEPT, label="edges")
    freedom = np.median(correlations.participants[np.isfinite(correlations.r)]) - 2
    r = np.linspace(-1, 1, 400) * min(0.99, 4 / np.sqrt(freedom))
    by_chance = (1 - r**2) ** (freedom / 2 - 1) / special.beta(0.5, freedom / 2)
    axes[0].plot(r, by_chance, color=plots.GREY, label="by chance")
    axes[0].set(xlabel=label, ylabel="Density")
    axes[0].legend()
    if len(located):
        if len(located) > _MOST_DOTS:
            axes[1].hexbin(
                located["distance_mm"], located["r"], gridsize=45, mincnt=1, cmap="Blues", rasterized=True
            )
        else:
            axes[1].scatter(located["distance_mm"], located["r"], 6, _KEPT, alpha=0.6, linewidths=0)
        tenths = located.groupby(located["distance_mm"].rank() * 10 // (len(located) + 1)).median()
        axes[1].plot(tenths["distance_mm"], tenths["r"], color=_LOST, label="median")
        axes[1].axhline(0, color=plots.GREY, linewidth=0.6)
        axes[1].set(xlabel="Distance between regions (mm)", ylabel=label)
        axes[1].legend()
    return figure, edges


def motion_by_group(factors: Mapping[str, Mapping[str, np.ndarray]]) -> tuple[Figure, pd.DataFrame]:
    """A panel for each factor, from each of its groups' mean FD in mm; and those numbers."""
    figure, panels = plots.panels(len(factors), size=(3.5 if len(factors) == 1 else 2.4, 2.2))
    rng, rows = np.random.default_rng(0), []
    for axes, (factor, groups) in zip(panels, factors.items(), strict=True):
        for position, (colour, (label, motion)) in enumerate(
            zip(plots.COLOURS, groups.items(), strict=False)
        ):
            jitter = rng.uniform(-0.2, 0.2, len(motion))
            axes.scatter(position + jitter, motion, 7, colour, alpha=0.6, linewidths=0, rasterized=True)
            axes.hlines(motion.mean(), position - 0.3, position + 0.3, color="black")
            rows += [(factor, label, value) for value in motion]
        labels = [f"{plots.shortened(label, 16)}\n(n = {len(motion):,})" for label, motion in groups.items()]
        axes.set_xticks(range(len(groups)), labels, rotation=90 if len(groups) > 4 else 0)
        axes.set(
            xlabel=plots.shortened(column_label(factor)),
            ylabel="Mean framewise displacement (mm)",
            ylim=(0, None),
        )
    return figure, pd.DataFrame(rows, columns=["factor", "group", "mean_fd"])
