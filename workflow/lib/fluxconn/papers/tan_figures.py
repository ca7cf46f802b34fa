"""The figures of the Tan study."""

from collections.abc import Iterator

import pandas as pd

from fluxconn.core.data import Arrays
from fluxconn.figures import plots
from fluxconn.papers.drawing import curves, legend
from fluxconn.plugin import Figure

_MEASURES = {"type_1_error": "Type I error", "any_false_edge": "Any false edge", "power": "Power"}


def draw(table: pd.DataFrame, examples: Arrays) -> Iterator[Figure]:
    if "penalty" in table:
        yield _roc(table.dropna(subset="penalty"))
    if "k" in table:
        yield _table1(table.dropna(subset="k"))
    if "lag_one" in table:
        yield _autocorrelation(table.dropna(subset="lag_one"))


def _autocorrelation(table: pd.DataFrame) -> Figure:
    figure, axes = plots.panels(3, 3, (3.0, 2.8), sharey=True)
    for panel, (measure, title) in zip(axes, _MEASURES.items(), strict=True):
        curves(panel, table[table["measure"] == measure], "lag_one")
        panel.set(title=title, xlabel="Lag-1 autocorrelation", ylim=(-0.03, 1.03))
        panel.axhline(0.05, color=plots.GREY, linewidth=0.6)
    axes[0].set_ylabel("Share of data sets")
    legend(figure, axes)
    return Figure("autocorrelation", figure, "The test with each kind of multiplier. The line marks 5%.")


def _roc(table: pd.DataFrame) -> Figure:
    figure, axes = plots.panels(3, 3, (3.0, 3.1), sharex=True, sharey=True)
    for panel, (z, rows) in zip(axes, table.groupby("z"), strict=True):
        for method, rates in rows.groupby("method"):
            path = rates.pivot(index="penalty", columns="measure", values="measured")
            path = path.sort_index(key=lambda penalty: penalty.astype(float))
            panel.plot(path["false_positive_rate"], path["true_positive_rate"], ".-", label=method)
        panel.axline((0, 0), slope=1, color=plots.GREY, linewidth=0.6)
        panel.set(title=f"z = {z}", xlabel="False positive rate", ylim=(0, 1))
    axes[0].set_ylabel("True positive rate")
    legend(figure, axes)
    return Figure(
        "figure2",
        figure,
        "Mean ROC curves along CLIME's path. halves is the published inter-subject covariance, pairs is its "
        "symmetric form, and within uses one subject. The grey line is chance.",
    )


def _table1(table: pd.DataFrame) -> Figure:
    groups = table.groupby(["measure", "k"])
    figure, axes = plots.panels(len(groups), 2, (3.6, 2.6), sharex=True)
    for panel, ((measure, degree), rows) in zip(axes, groups, strict=True):
        curves(panel, rows, "n")
        printed = rows.dropna(subset="published")
        if len(printed):
            panel.plot(printed["n"].astype(float), printed["published"], "kx", label="the paper's table")
        top = 1.03 if measure == "power" else max(0.1, 1.1 * (rows["measured"] + rows["se"].fillna(0)).max())
        panel.set(title=f"k = {degree}", xlabel="Frames", ylabel=_MEASURES[measure], ylim=(-0.03 * top, top))
    legend(figure, axes)
    return Figure("table1", figure, "The test of maximum degree at a level of 0.05, with standard errors.")
