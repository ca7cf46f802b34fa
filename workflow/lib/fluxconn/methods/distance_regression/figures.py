"""The figures of distance_regression."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy import special

from fluxconn import plots
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.text import METRICS, array_name
from fluxconn.plugin import Figure, Result
from fluxconn.wording import p_text

_MOST_TASKS = 4
_MOST_PIXELS = 500


def effects(result: Result, model: str) -> Figure:
    table = result.tables["effects"].data
    table = table[table["model"] == model].dropna(subset="se")
    metrics, covariates, tasks = (list(table[name].unique()) for name in ("metric", "covariate", "task"))
    size = (2.1, 0.85 + 0.22 * len(tasks))
    figure, axes = plots.panels(len(metrics) * len(covariates), len(metrics), size, sharey=True)
    for panel, ((covariate, metric), own) in zip(
        axes,
        (
            ((c, m), table[(table["covariate"] == c) & (table["metric"] == m)])
            for c in covariates
            for m in metrics
        ),
        strict=True,
    ):
        for height, row in enumerate(own.itertuples()):
            colour = plots.COLOURS[1 if row.p_fwe <= 0.05 else 0]
            face = colour if row.p_fwe <= 0.05 else "white"
            width = special.stdtrit(row.df, 0.975) * row.se
            panel.errorbar(row.estimate, height, xerr=width, fmt="o", color=colour, mfc=face, ms=5)
        panel.axvline(0, color=plots.GREY, linewidth=0.8)
        panel.set(yticks=range(len(tasks)) if any(tasks) else [], ylim=(len(tasks) - 0.4, -0.6))
        if any(tasks):
            panel.set_yticklabels(tasks)
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.xaxis.set_major_formatter("{x:.3g}")
        panel.tick_params(labelsize=7.5)
        panel.set_title(METRICS[metric] if covariate == covariates[0] else "")
        panel.set_ylabel(covariate if metric == metrics[0] else "", rotation=0, ha="right", va="center")
    figure.supxlabel("Change in distance per unit of difference, or for a mismatch", fontsize=9)
    return Figure(
        "effects",
        figure,
        f"Slopes from {model}, with the model's 95% intervals, which are not corrected. Filled orange "
        "points are significant by permutation after correction (p_fwe ≤ 0.05).",
    )


def permutation_null(result: Result, model: str) -> Figure:
    table = result.tables["effects"].data
    table = table[table["model"] == model].reset_index(drop=True)
    shown = (
        table.dropna(subset="p_perm").sort_values("p_perm", kind="stable").drop_duplicates("covariate")[:12]
    )
    figure, axes = plots.panels(max(len(shown), 1), 4, (2.9, 2.4))
    for panel, row in zip(axes, shown.sort_index().itertuples(), strict=False):
        null, observed = (
            result.arrays[f"null_t_{model}"][:, row.Index],
            result.arrays[f"t_{model}"][row.Index],
        )
        span = (min(null.min(), observed, -4), max(null.max(), observed, 4))
        panel.hist(null, bins=50, range=span, density=True, color=plots.COLOURS[5], label="Permuted")
        grid = np.linspace(-4, 4, 200)
        panel.plot(
            grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=0.9, label="Normal"
        )
        panel.axvline(observed, color=plots.COLOURS[1], label="Observed")
        title = f"{row.covariate}, {METRICS[row.metric]} {row.task}\npermutation p = {p_text(row.p_perm)}"
        panel.set(title=title, xlabel="t", ylabel="Density", yscale="log", ylim=(0.3 / len(null), 1))
        panel.yaxis.set_major_formatter("{x:g}")
    if len(shown):
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return Figure(
        "permutation_null",
        figure,
        "The permutation distribution of t for each covariate's smallest p. Where its tail is heavier "
        "than the normal curve, the model's own p is too small.",
    )


def distance_matrices(result: Result, tasks: Sequence[TaskDesign]) -> Figure:
    metrics, shown = result.summary["metrics"], tasks[:_MOST_TASKS]
    figure, axes = plots.panels(len(metrics) * len(shown), 3 if len(shown) == 1 else len(metrics), (3.3, 2.7))
    panels, by = iter(axes), "subject"
    for task in shown:
        order = np.arange(len(task.rows))
        if task.covariates.shape[1]:
            by, order = (
                task.covariates.columns[0],
                np.argsort(task.covariates.iloc[:, 0].to_numpy(), kind="stable"),
            )
        order = order[:: -(-len(order) // _MOST_PIXELS)]
        for metric, panel in zip(metrics, panels, strict=False):
            matrix = result.arrays[array_name("distances", metric, task.name)][np.ix_(order, order)]
            np.fill_diagonal(matrix, np.nan)
            image = panel.imshow(matrix, extent=(0, len(task.rows), len(task.rows), 0))
            panel.set(
                title=f"{METRICS[metric]} {task.name}", xlabel=f"Scan, by {by}", ylabel=f"Scan, by {by}"
            )
            plots.colour_bar(image, [panel], "Distance")
    some = f" The first {_MOST_TASKS} tasks are shown." if len(tasks) > _MOST_TASKS else ""
    return Figure(
        "distances",
        figure,
        f"Distances between scans, ordered by {by}. A bright stripe is a scan unlike the others.{some}",
    )
