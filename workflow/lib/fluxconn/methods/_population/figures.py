"""The figures that the population methods share."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edge_names, matrices_from_edges
from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Figure
from fluxconn.core.wording import column_label
from fluxconn.figures import plots
from fluxconn.figures.networks import network_figure
from fluxconn.figures.people import each_person
from fluxconn.measures.graphs import MEASURES


def covariates(table: pd.DataFrame) -> Figure:
    figure, (axes,) = plots.panels(size=(3.5, 0.9 + 0.25 * len(table)))
    colours = [plots.COLOURS[1] if p <= LEVEL else plots.GREY for p in table["p_fwe"]]
    labels = [column_label(name) for name in table["covariate"]]
    axes.barh(range(len(table)), 100 * table["explained"], color=colours, tick_label=labels)
    axes.set(xlabel="Variance explained (%)", ylim=(len(table) - 0.4, -0.6))
    caption = (
        "The share of the variance between participants' networks that each covariate explains beyond the "
        "others. Chance alone gives some. Orange bars are significant (family-wise p ≤ 0.05)."
    )
    return Figure("covariates", figure, caption, table)


def graph_measures(table: pd.DataFrame) -> Figure:
    figure, panels = plots.panels(len(MEASURES))
    for axes, measure, label in zip(
        panels, MEASURES, ("Path length (edges)", "Clustering coefficient"), strict=True
    ):
        subgroups = pd.Categorical(table["subgroup"])
        each_person(axes, table[measure], subgroups, label, "Subgroup in the first halves")
    return Figure(
        "graph_measures",
        figure,
        "Each subject's graph measures in the second halves of the runs, with the means.",
    )


def convergence(record: pd.DataFrame) -> Figure:
    figure, (passes, penalty) = plots.panels(2)
    settled = record["converged"]
    passes.hist(
        [record["passes"][settled], record["passes"][~settled]],
        20,
        stacked=True,
        label=["Converged", "Not converged"],
    )
    passes.set(xlabel="Passes of EM, over all λ", ylabel="Edges")
    passes.legend()
    counts = record["lambda"].value_counts().sort_index()
    penalty.bar([f"{value:.3g}" for value in counts.index], counts)
    penalty.set(xlabel="λ chosen by BIC", ylabel="Edges")
    return Figure("convergence", figure, "How EM went, over the edges.")


def changed_edges(table: pd.DataFrame, regions: pd.DataFrame, sessions: Sequence[str]) -> Figure:
    edges = edge_names(regions).merge(table)
    difference, p = (matrices_from_edges(edges[name].to_numpy()) for name in ("difference", "p_fwe"))
    caption = (
        f"Each edge in session {sessions[1]} minus session {sessions[0]}, tested at "
        f"a family-wise p ≤ {LEVEL}."
    )
    label = "Difference (Fisher's z)"
    return network_figure("changed_edges", caption, {"": difference}, regions, label, {"": p <= LEVEL})


def f1_over_time(scores: Mapping[str, np.ndarray], true_points: np.ndarray) -> Figure:
    """For a simulated subject: each estimate's F1 in each frame."""
    figure, (axes,) = plots.panels(size=(8, 3.4))
    for name, values in scores.items():
        axes.plot(values, label=name, linewidth=1.2)
    axes.vlines(true_points - 0.5, 0, 1, color=plots.GREY, linestyle=":", label="true change point")
    axes.set(xlabel="Frame", ylabel="F1", ylim=(-0.02, 1))
    figure.legend(loc="outside right center")
    return Figure("f1_over_time", figure, "How well each estimate recovers the true edges in each frame.")
