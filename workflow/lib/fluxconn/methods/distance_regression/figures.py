"""The figures of distance_regression."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import ceil

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.sparse.linalg import eigsh

from fluxconn.core.finding import LEVEL
from fluxconn.core.wording import column_label, p_text
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.mdmr import gower
from fluxconn.methods.distance_regression.settings import MDMR_MODELS
from fluxconn.methods.distance_regression.text import METRICS, array_name, metric_name, statistic_name
from fluxconn.plugin import Figure, Result, Run, plots

_MOST_TASKS = 4
_MOST_COVARIATES = 3
_MOST_PIXELS = 500


def effects(result: Result, model: str) -> Figure:
    table = result.tables["effects"].data
    table = table[table["model"] == model].dropna(subset="se")
    metrics, covariates, tasks = (list(table[name].unique()) for name in ("metric", "covariate", "task"))
    size = (min(7.2 / len(metrics), 3.6), 0.55 + 0.18 * len(tasks) + 0.4 / len(covariates))
    figure, axes = plots.panels(len(metrics) * len(covariates), len(metrics), size, sharey=True)
    for panel, (covariate, metric) in zip(axes, product(covariates, metrics), strict=True):
        rows = table[(table["covariate"] == covariate) & (table["metric"] == metric)]
        for height, row in enumerate(rows.itertuples()):
            passed = row.p_fwe <= LEVEL
            colour = plots.COLOURS[1 if passed else 0]
            face = colour if passed else "white"
            width = row.ci_high - row.estimate
            panel.errorbar(row.estimate, height, xerr=width, fmt="o", color=colour, mfc=face, ms=5)
        panel.axvline(0, color=plots.GREY, linewidth=0.8)
        panel.set(yticks=range(len(tasks)) if any(tasks) else [], ylim=(len(tasks) - 0.4, -0.6))
        if any(tasks):
            panel.set_yticklabels(tasks)
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.xaxis.set_major_formatter("{x:.3g}")
        panel.set_title(f"{METRICS[metric]} distance" if covariate == covariates[0] else "")
        row_label = column_label(covariate) if metric == metrics[0] else ""
        panel.set_ylabel(row_label, rotation=0, ha="right", va="center")
    figure.supxlabel("Change in distance per unit of difference, or for a mismatch", fontsize="medium")
    return Figure(
        "effects",
        figure,
        f"Slopes from the model `{model}`, with 95% jackknife intervals, which are not corrected. Filled "
        "orange points are significant by permutation after correction (family-wise p ≤ 0.05).",
    )


def explained(result: Result, model: str) -> Figure:
    table = result.tables["effects"].data
    table = table[table["model"] == model]
    rows = len(table) // table["covariate"].nunique()
    figure, axes = plots.panels(
        table["covariate"].nunique(), 4, (2.9, 1.1 + 0.2 * rows), sharex=True, sharey=True
    )
    for panel, (covariate, covariate_rows) in zip(axes, table.groupby("covariate", sort=False), strict=True):
        labels = [
            f"{metric_name(row.metric, model)} {row.task}".strip() for row in covariate_rows.itertuples()
        ]
        colours = [plots.COLOURS[1 if p <= LEVEL else 5] for p in covariate_rows["p_fwe"]]
        panel.barh(range(rows), 100 * covariate_rows["estimate"], color=colours, tick_label=labels)
        panel.set(title=column_label(covariate), xlabel="Pseudo-R² (%)", ylim=(rows - 0.4, -0.6))
    return Figure(
        "explained",
        figure,
        "The share of squared distance that each covariate explains beyond the others, by MDMR. Chance alone "
        "gives each coefficient up to about 100 / subjects percent. Orange bars are significant by "
        "permutation after correction (family-wise p ≤ 0.05).",
    )


def people(result: Result, tasks: Sequence[TaskDesign], runs: Sequence[Run]) -> Iterator[Figure]:
    """For each covariate, in the task and distance with its smallest p."""
    best = result.tables["effects"].data.sort_values("p_fwe", kind="stable").drop_duplicates("covariate")
    named = {task.name: task for task in tasks}
    rows = [
        row for row in best.itertuples() if row.task in named and row.covariate in named[row.task].covariates
    ]
    rows = rows[:_MOST_COVARIATES]
    if not rows:
        return
    figure, axes = plots.panels(len(rows), size=(3.5 if len(rows) == 1 else 2.5, 2.3))
    for panel, row in zip(axes, rows, strict=True):
        task = named[row.task]
        values = _first_coordinate(result.arrays[array_name("distances", row.metric, task.name)])
        by = task.covariates[row.covariate]
        subjects = [runs[position].id.subject for position in task.rows]
        plots.each_person(
            panel, values, by, "First coordinate (distance)", column_label(row.covariate), subjects
        )
        panel.set_title(f"{METRICS[row.metric]} {task.name}")
    caption = "Each person along the axis on which the scans differ most. An effect may lie along other axes."
    yield Figure("people", figure, caption)


def _first_coordinate(distances: np.ndarray) -> np.ndarray:
    """By classical scaling (Gower 1966)."""
    inner = gower(np.where(np.isnan(distances), 0, distances))
    size, vector = eigsh(inner, 1, which="LA", v0=np.sin(np.arange(len(inner))), tol=1e-6)
    return vector[:, 0] * np.sqrt(np.abs(size))


def permutation_null(result: Result, model: str) -> Figure:
    table = result.tables["effects"].data
    table = table[table["model"] == model].reset_index(drop=True)
    shown = (
        table.dropna(subset="p_perm").sort_values("p_perm", kind="stable").drop_duplicates("covariate")[:12]
    )
    name = statistic_name(model)
    signed = model not in MDMR_MODELS
    figure, axes = plots.panels(max(len(shown), 1), 3, (2.7, 2.1))
    for panel, row in zip(axes, shown.sort_index().itertuples(), strict=False):
        null = result.arrays[f"null_{name}"][:, row.Index]
        observed = result.arrays[name][row.Index]
        low, high = (-4, 4) if signed else (observed, observed)
        span = (min(null.min(), observed, low), max(null.max(), observed, high))
        panel.hist(null, bins=50, range=span, density=True, color=plots.COLOURS[5], label="Permuted")
        if signed:
            grid = np.linspace(-4, 4, 200)
            normal = np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
            panel.plot(grid, normal, color="black", linewidth=0.9, label="Normal")
            panel.set_ylim(0.3 / len(null), 1)
        panel.axvline(observed, color=plots.COLOURS[1], label="Observed")
        test = f"{column_label(row.covariate)}, {metric_name(row.metric, model)} {row.task}"
        title = f"{test}\npermutation p = {p_text(row.p_perm)}"
        panel.set(title=title, xlabel="t" if signed else "Pseudo-F", ylabel="Density", yscale="log")
        panel.yaxis.set_major_formatter("{x:g}")
    if len(shown):
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    statistic = "t" if signed else "pseudo-F"
    caption = f"The permutation distribution of {statistic} for each covariate's smallest p."
    if signed:
        caption += " Where its tail is heavier than the normal curve, the model's own p is too small."
    return Figure("permutation_null", figure, caption)


def distance_matrices(result: Result, tasks: Sequence[TaskDesign]) -> Figure:
    metrics = result.summary["metrics"]
    shown = tasks[:_MOST_TASKS]
    figure, axes = plots.panels(len(metrics) * len(shown), 3 if len(shown) == 1 else len(metrics), (2.7, 2.2))
    panels = iter(axes)
    by = "subject"
    for task in shown:
        order = np.arange(len(task.rows))
        if task.covariates.shape[1]:
            by = task.covariates.columns[0]
            order = np.argsort(task.covariates.iloc[:, 0].to_numpy(), kind="stable")
        order = order[:: ceil(len(order) / _MOST_PIXELS)]
        for metric, panel in zip(metrics, panels, strict=False):
            matrix = result.arrays[array_name("distances", metric, task.name)][np.ix_(order, order)]
            np.fill_diagonal(matrix, np.nan)
            image = panel.imshow(matrix, extent=(0, len(task.rows), len(task.rows), 0))
            panel.set(
                title=f"{METRICS[metric]} {task.name}", xlabel=f"Scan, by {by}", ylabel=f"Scan, by {by}"
            )
            plots.colour_bar(image, [panel], "Distance")
    tasks_left_out = f" The first {_MOST_TASKS} tasks are shown." if len(tasks) > _MOST_TASKS else ""
    caption = f"Distances between scans, ordered by {by}. A bright stripe is a scan unlike the others."
    return Figure("distances", figure, caption + tasks_left_out)
