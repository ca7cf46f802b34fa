"""The figures of an analysis."""

from collections.abc import Iterator, Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FormatStrFormatter, NullFormatter
from scipy.cluster.hierarchy import dendrogram, leaves_list

from fluxconn.core.finding import LEVEL
from fluxconn.methods.slr.coupling import TRANSITIONS
from fluxconn.methods.slr.study import Study
from fluxconn.methods.slr.text import lags_were_tested
from fluxconn.plugin import Figure, plots

_TITLES = ("Co-activation", "Lagged (causal) coupling")
_UP, _DOWN = "#b2182b", "#2166ac"


def draw(study: Study) -> Iterator[Figure]:
    """The first figure is that of the finding: the covariates, else the lags, else the networks."""
    if study.test:
        yield _groups(study)
    for figure in (_lagged, _couplings) if lags_were_tested(study) else (_couplings, _lagged):
        yield figure(study)
    yield _dendrogram(study)
    if study.network_count > 1:
        yield _graphs(study)
    yield _transitions(study)
    yield _likelihood(study)
    yield _penalties(study)
    if study.bootstrap:
        yield _selection(study)


def _colours(study: Study) -> list[str]:
    """Each network's colour."""
    return plots.colours(study.network_count)


def _networks(
    study: Study,
    name: str,
    caption: str,
    matrices: dict[str, np.ndarray],
    marked: Sequence[np.ndarray] = (),
    label: str = "Difference in probability",
) -> Figure:
    """Ordered by the networks that the analysis found. `marked` has an entry for each matrix, or none."""
    order = leaves_list(study.tree)
    regions = study.cohort.regions.assign(network=[f"N{k + 1}" for k in study.labels]).iloc[order]
    ordered = {title: matrix[np.ix_(order, order)] for title, matrix in matrices.items()}
    passed = {title: flags[np.ix_(order, order)] for title, flags in zip(matrices, marked, strict=False)}
    # A few strong couplings, as between homologues, would wash out the rest.
    limit = float(np.quantile(np.abs(np.nan_to_num(list(ordered.values()))), 0.995))
    return plots.network_figure(name, caption, ordered, regions, label, passed, limit)


def _couplings(study: Study) -> Figure:
    caption = (
        "How much more likely the target is to be active when the source is active in the same frame "
        "(co-activation) or a frame before (causal coupling)."
    )
    matrices = dict(zip(_TITLES, (study.fit.pooled.coactivation, study.fit.pooled.causal), strict=True))
    return _networks(study, "couplings", caption, matrices)


def _lagged(study: Study) -> Figure:
    caption = (
        "How activity in the source (row) changes the target's (column) one frame later, beyond their "
        "co-activation: red for more activity, blue for less. It is the lagged coupling minus its value with "
        "time reversed, so a real lead also colours the cell across the diagonal."
    )
    effect = {"Lagged coupling beyond co-activation": study.gather(study.effects, "effect")[0, 1]}
    return _networks(study, "lagged", caption, effect, [study.lagged_p_fwe <= LEVEL])


def _transitions(study: Study) -> Figure:
    differences = study.fit.pooled.differences
    matrices = {
        f"{_TITLES[kind]}:\n{TRANSITIONS[state]}": differences[state, kind]
        for kind, state in np.ndindex(2, 2)
    }
    caption = "The change in the target's probability of switching on (onset) and of switching off (offset)."
    return _networks(study, "transitions", caption, matrices)


def _dendrogram(study: Study) -> Figure:
    regions = len(study.names)
    colours = _colours(study)
    figure, (axes,) = plots.panels(size=(7.2, 3.2))
    # Each node's network, or -1 where it joins two.
    nodes = list(study.labels)
    for left, right in study.tree[:, :2].astype(int):
        nodes.append(nodes[left] if nodes[left] == nodes[right] else -1)
    dendrogram(
        study.tree,
        ax=axes,
        labels=list(study.names),
        no_labels=regions > 80,
        leaf_rotation=90,
        leaf_font_size=5,
        link_color_func=lambda node: plots.GREY if nodes[node] < 0 else colours[nodes[node]],
    )
    handles = [Line2D([], [], color=colour, label=f"N{k + 1}") for k, colour in enumerate(colours[:20])]
    if study.cutoff is not None:
        handles.append(
            axes.axhline(study.cutoff, color="black", linestyle="--", linewidth=0.8, label="Cut-off")
        )
        axes.set_ylim(0, 1.05 * max(study.cutoff, study.tree[-1, 2]) or 1)
    figure.legend(handles=handles, loc="outside right upper", fontsize=7)
    axes.set(xlabel="Region", ylabel="Ward distance")
    return Figure("dendrogram", figure, "Regions clustered by the co-activations that they receive.")


def _graphs(study: Study) -> Figure:
    titles = {"pooled": "All subjects", "training": "Training set", "validation": "Validation set"}
    figure, axes = plots.panels(len(study.graphs), size=(2.4 if len(study.graphs) > 1 else 3.5, 2.8))
    angles = np.pi / 2 - 2 * np.pi * np.arange(study.network_count) / study.network_count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    strongest = np.abs(list(study.graphs.values())).max()
    radius = min(10, 110 / study.network_count)
    for panel, (name, graph) in zip(axes, study.graphs.items(), strict=True):
        for source, target in zip(*np.nonzero(graph), strict=True):
            arrow = FancyArrowPatch(
                places[source],
                places[target],
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.15",
                mutation_scale=12,
                shrinkA=radius + 1,
                shrinkB=radius + 2,
                color=_UP if graph[source, target] > 0 else _DOWN,
                linewidth=0.4 + 3 * abs(graph[source, target]) / strongest,
            )
            panel.add_patch(arrow)
        panel.scatter(
            places[:, 0],
            places[:, 1],
            s=(2 * radius) ** 2,
            c="white",
            edgecolors=_colours(study),
            linewidths=2.5,
        )
        for number, place in enumerate(places, start=1):
            panel.annotate(f"N{number}", place, ha="center", va="center", fontsize=min(7, radius))
        title = titles[name] + ("" if graph.any() else ": no edges")
        panel.set(title=title, xlim=(-1.6, 1.6), ylim=(-1.25, 1.25), aspect="equal")
        panel.set_axis_off()
    kinds = (("Predicts more activity", _UP), ("Predicts less", _DOWN))
    handles = [Line2D([], [], color=colour, label=label) for label, colour in kinds]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    caption = "Median lagged coupling between networks. It is not a test."
    return Figure("graph", figure, caption + (f" The widest arrow is {strongest:.2g}." if strongest else ""))


def _log_ticks(axis: mpl.axis.Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(FormatStrFormatter("%g") if high < 10 * low else NullFormatter())


def _likelihood(study: Study) -> Figure:
    fit = study.fit
    colours = np.array(_colours(study))[study.labels]
    figure, axes = plots.panels(2, size=(4.6, 3.4), sharey=True)
    for state, panel in enumerate(axes):
        gain = fit.held_out[:, state]
        lines = list(np.stack([fit.lambdas[:, state], gain], axis=-1))
        panel.set(xscale="log", xlabel="Penalty λ", title=TRANSITIONS[state].capitalize())
        panel.add_collection(LineCollection(lines, colors=colours, linewidths=0.6, alpha=0.6))
        panel.scatter(fit.chosen_lambda[:, state], np.nanmax(gain, axis=1), s=9, c=colours, zorder=3)
        _log_ticks(panel.xaxis)
    axes[0].set_ylabel("Gain in held-out log-likelihood per frame")
    caption = (
        "Each region's path at its chosen ξ, relative to no coupling and coloured by network. "
        "A dot marks the choice; a path ends once it has clearly turned."
    )
    return Figure("likelihood", figure, caption)


def _penalties(study: Study) -> Figure:
    order = leaves_list(study.tree)
    regions = pd.DataFrame({"name": study.names, "network": [f"N{k + 1}" for k in study.labels]}).iloc[order]
    colours = np.array(_colours(study))[study.labels[order]]
    figure, (top, bottom) = plots.panels(2, columns=1, size=(8.5, 2.3), sharex=True)
    for panel, values in ((top, study.fit.xi), (bottom, study.fit.chosen_lambda)):
        for state, marker in enumerate("^v"):
            places = np.arange(len(order)) + 0.4 * state - 0.2
            panel.scatter(places, values[order, state], s=14, c=colours, marker=marker)
    top.set(ylabel="Balance ξ", ylim=(-0.08, 1.08), yticks=np.linspace(0, 1, 5))
    bottom.set(ylabel="Penalty λ", yscale="log")
    _log_ticks(bottom.yaxis)
    plots.label_regions(bottom, regions, "x")
    caption = (
        "The chosen ξ and λ, for onsets (▲) and offsets (▼). A high ξ favours co-activation over causal "
        "coupling, and a high λ leaves fewer couplings."
    )
    return Figure("penalties", figure, caption)


def _selection(study: Study) -> Figure:
    caption = "The share of bootstrap resamples in which either transition keeps the coupling."
    shares = dict(zip(_TITLES, study.gather(study.bootstrap, "selected")[0], strict=True))
    figure = _networks(study, "selection", caption, shares, label="Selection frequency")
    for bar in (image.colorbar for axes in figure.figure.axes for image in axes.images if image.colorbar):
        bar.ax.set_ylim(0, 1)
    return figure


def _groups(study: Study) -> Figure:
    assert study.test
    design = study.test.design
    term = design.terms[0]
    differs = study.by_term("p_fwe")[0].min(axis=0) <= LEVEL
    key = "F" if np.isnan(study.test.effects.t[0]).all() else "t"
    label = f"{study.levels[1]} minus {study.levels[0]}" if study.settings.group else design.contrast(term)
    caption = (
        f"The effect of {term} on the combined couplings. A coupling passes at a family-wise p of 0.05 or "
        "less, there or in either transition."
    )
    matrices = dict(zip(_TITLES, study.by_term(key)[0, 0], strict=True))
    return _networks(study, "groups", caption, matrices, list(differs), f"{key}, {label}")
