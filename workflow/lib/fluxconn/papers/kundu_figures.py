"""The figures of the Kundu study."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from fluxconn.core.data import Arrays
from fluxconn.core.result import Figure
from fluxconn.figures import plots
from fluxconn.methods._population.figures import f1_over_time
from fluxconn.papers.drawing import curves, legend

_TITLES = {
    "clustering_error": "Clustering error",
    "sensitivity_2": "Sensitivity",
    "false_points_2": "False points a subject",
    "edge_sensitivity_2": "Edge sensitivity",
    "edge_false_points_2": "False points an edge",
    "mse": "Mean squared error",
    "f1": "F1",
}


def draw(table: pd.DataFrame, examples: Arrays) -> Iterator[Figure]:
    table = table.reindex(columns=table.columns.union(["spurious", "weights"]))
    table = table[table["weights"].isna()]
    if len(plain := table[table["spurious"].isna()]):
        yield _tables(plain)
    if over_time := {name.removeprefix("f1_"): f1 for name, f1 in examples.items() if name.startswith("f1_")}:
        yield replace(f1_over_time(over_time, examples["change_points"]), name="figure2")
    if len(spurious := table.dropna(subset="spurious")):
        without_any = plain.merge(spurious[["regions", "data", "graph", "method"]].drop_duplicates())
        yield _spurious(pd.concat([without_any.assign(spurious="0"), spurious]))


def _tables(table: pd.DataFrame) -> Figure:
    methods = list(table["method"].unique())
    figure, axes = plots.panels(len(_TITLES), 4, (2.6, 1.0 + 0.2 * len(methods)), sharey=True)
    for panel, (measure, title) in zip(axes, _TITLES.items(), strict=True):
        rows = table[table["measure"] == measure]
        height = np.array([methods.index(method) for method in rows["method"]])
        panel.plot(rows["measured"], height - 0.12, "o", ms=4, alpha=0.7, label="measured")
        panel.plot(rows["published"], height + 0.12, "kx", ms=4, label="published")
        panel.set_yticks(range(len(methods)), methods)
        panel.set(xlabel=title, ylim=(len(methods) - 0.4, -0.6))
        panel.grid(axis="y", linewidth=0.3)
    legend(figure, axes)
    return Figure(
        "tables", figure, "The paper's tables beside the measured means, with a mark for each setting."
    )


def _spurious(table: pd.DataFrame) -> Figure:
    measures, graphs = list(_TITLES)[:5], list(table["graph"].unique())
    figure, axes = plots.panels(len(measures) * len(graphs), len(measures), (2.4, 2.4), sharex=True)
    for place, panel in enumerate(axes):
        graph, measure = graphs[place // len(measures)], measures[place % len(measures)]
        curves(panel, table[(table["graph"] == graph) & (table["measure"] == measure)], "spurious")
        panel.set(title=graph, ylabel=_TITLES[measure], ylim=(-0.02, max(1.02, panel.get_ylim()[1])))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.supxlabel("Spurious covariates", fontsize=9)
    legend(figure, axes)
    return Figure("figure3", figure, "The scores as unrelated covariates are added, with standard errors.")
