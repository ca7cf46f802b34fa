"""The figures of reliability."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fluxconn.core.measure import FeatureSet
from fluxconn.core.result import Figure, Result
from fluxconn.figures import plots
from fluxconn.methods._features.figures import feature_figure
from fluxconn.methods.reliability.results import GRADES

_MOST_LISTED = 30
"""Up to this many features each get a line with their interval. More get a histogram."""
_HISTOGRAM_EDGES = np.linspace(-1, 1, 51)


def every(about: FeatureSet, result: Result) -> Iterator[Figure]:
    yield _overview(about, result)
    if about.kind != "named":
        iccs = {"Retest reliability": result.tables["icc"].data["icc"].to_numpy()}
        yield feature_figure("icc", f"Each {about.noun}'s intraclass correlation.", about, iccs, "ICC")


def _overview(about: FeatureSet, result: Result) -> Figure:
    known = result.tables["icc"].data.dropna(subset="icc")
    is_listed, identifies = len(known) <= _MOST_LISTED, "identification" in result.tables
    height = max(2.8, 1 + 0.15 * len(known)) if is_listed else 2.8
    figure, panels = plots.panels(2 if identifies else 1, 2, (3.4, height))
    numbers = _draw_intervals(panels[0], known) if is_listed else _draw_histogram(panels[0], known, about)
    for least in list(GRADES.values())[1:]:
        panels[0].axvline(least, color=plots.GREY, linewidth=0.6, linestyle=":")
    panels[0].set_title(f"Median ICC {result.summary['median_icc']:.2f}")
    caption = "Intraclass correlations. The dotted lines mark fair, good and excellent."
    if identifies:
        _draw_identification(panels[1], result.tables["identification"].data)
        panels[1].set_title(f"{result.summary['identified']:.0%} identified")
        caption += " Beside them, each attempt to identify a person: those above the line succeeded."
    return Figure("reliability", figure, caption, numbers)


def _draw_intervals(axes: Axes, known: pd.DataFrame) -> pd.DataFrame:
    places = np.arange(len(known))
    axes.hlines(places, known["ci_low"], known["ci_high"], color=plots.COLOURS[0])
    axes.scatter(known["icc"], places, 16, plots.COLOURS[0], zorder=3)
    axes.axvline(0, color=plots.GREY, linewidth=0.6)
    axes.set_yticks(places, [plots.shortened(name) for name in known["feature"]])
    axes.set(xlabel="ICC, with its 95% interval", ylim=(len(known) - 0.4, -0.6))
    axes.set_xlim(right=1.02)
    return known


def _draw_histogram(axes: Axes, known: pd.DataFrame, about: FeatureSet) -> pd.DataFrame:
    counts, edges = np.histogram(known["icc"].clip(-1, 1), _HISTOGRAM_EDGES)
    axes.stairs(counts, edges, fill=True, color=plots.COLOURS[0])
    axes.set(
        xlabel="ICC", ylabel=f"{about.noun.capitalize()}s", xlim=(min(edges[np.argmax(counts > 0)], 0), 1)
    )
    return pd.DataFrame({"icc_from": edges[:-1], "icc_to": edges[1:], "features": counts})


def _draw_identification(axes: Axes, attempts: pd.DataFrame) -> None:
    others, own = attempts["best_other_similarity"], attempts["own_similarity"]
    colours = np.where(attempts["identified"], plots.COLOURS[0], plots.COLOURS[1])
    size = np.clip(1500 / len(attempts), 2, 14)
    axes.scatter(others, own, size, colours, alpha=0.75, linewidths=0, rasterized=len(attempts) > 2000)
    ends = [min(others.min(), own.min()), max(others.max(), own.max())]
    axes.plot(ends, ends, color=plots.GREY, linewidth=0.6)
    axes.set(xlabel="Highest similarity to anyone else", ylabel="Similarity to the same person")
