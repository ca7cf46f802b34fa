"""The figures of the Tomlinson study, and the signal at which each test reaches 80% power."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays
from fluxconn.figures import plots
from fluxconn.papers.drawing import legend
from fluxconn.papers.parts import setting
from fluxconn.plugin import Figure

_POWER = 0.8


def derived(table: pd.DataFrame) -> pd.DataFrame:
    """For each metric, task and method, the least signal at which the power reaches 80%."""
    records = []
    power = table[table["measure"] == "power"]
    for (metric, task, method), rows in power.groupby(["metric", "task", "method"], sort=False):
        reached = rows["signal"][rows["measured"] >= _POWER].astype(float)
        first = min(reached, default=np.inf)
        records.append(
            (
                setting(metric=metric, task=task),
                method,
                "signal_for_80_power",
                first,
                rows["replicates"].min(),
            )
        )
    return pd.DataFrame(records, columns=["setting", "method", "measure", "measured", "replicates"])


def draw(table: pd.DataFrame, examples: Arrays) -> Iterator[Figure]:
    yield _power(table)
    yield _size(table)


def _power(table: pd.DataFrame) -> Figure:
    methods = list(table["method"].unique())
    metrics = list(table["metric"].unique())
    curves = table[table["measure"].str.startswith("rejects_")].astype({"signal": int})
    power = curves[curves["measure"].isin(["rejects_iq", "rejects_treatment"])]
    figure, axes = plots.panels(3 * len(metrics), len(metrics), (2.2, 2.1), sharex=True, sharey=True)
    for (metric, task, method), rows in power.groupby(["metric", "task", "method"], sort=False):
        panel = axes[(int(task) - 1) * len(metrics) + metrics.index(metric)]
        style = "--" if "p_perm" in method else "-"
        panel.plot(
            rows.groupby("signal")["measured"].mean(),
            style,
            color=plots.COLOURS[methods.index(method)],
            label=method,
        )
        panel.set_title(f"{metric}, task {task}")
    for panel in axes:
        panel.hlines([0.05, _POWER], 0, 100, color=plots.GREY, linewidth=0.6)
    figure.supxlabel("Signal (%)", fontsize=9)
    figure.supylabel("Share of p ≤ 0.05", fontsize=9)
    legend(figure, axes)
    return Figure(
        "figure4_power", figure, "Power for IQ and treatment, averaged. Grey lines mark 5% and 80%."
    )


def _size(table: pd.DataFrame) -> Figure:
    metrics = table["metric"].unique()
    figure, axes = plots.panels(len(metrics), len(metrics), (2.2, 2.8), sharex=True, sharey=True)
    sizes = table[table["measure"] == "size"]
    for panel, (metric, rows) in zip(axes, sizes.groupby("metric", sort=False), strict=True):
        panel.barh(rows["method"], rows["measured"], xerr=rows["se"].fillna(0), color=plots.COLOURS)
        panel.axvline(0.05, color="black", linewidth=0.8)
        panel.set(title=metric, ylim=(len(rows) - 0.4, -0.6))
    figure.supxlabel("Share of p ≤ 0.05", fontsize=9)
    caption = (
        "False positives for age and sex over all tasks and signals, with standard errors. The line marks 5%."
    )
    return Figure("figure4_size", figure, caption)
