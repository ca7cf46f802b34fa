"""The figures of `vary`. Private."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Figure
from fluxconn.core.wording import column_label
from fluxconn.figures.plots import COLOURS, GREY, name_ticks, panels, shortened

_MOST_COVARIATES = 3
_MOST_PATHS = 12
_SHORT_CHOICE = 3
_KINDS = {"Corrected over all": COLOURS[1], "p ≤ 0.05 alone": COLOURS[0], "p > 0.05": GREY}


def specification_curve(table: pd.DataFrame, settings: Sequence[str]) -> Figure:
    """From the `multiverse` table: the combinations in order of effect, above the choices that made each."""
    by_covariate = [rows for _, rows in table.groupby("covariate", sort=False)]
    # The covariates with the strongest results are shown. One that was not tested comes last.
    by_covariate.sort(key=lambda rows: np.nan_to_num(rows["p_fwe"].min(), nan=np.inf))
    shown = by_covariate[:_MOST_COVARIATES]
    choices = [(name, level) for name in settings for level in table[name].unique()]
    # Each choice has a line, with a gap between one setting and the next.
    lines = np.arange(len(choices)) + 0.6 * np.array([list(settings).index(name) for name, _ in choices])
    heights = [1.7, 0.3 + 0.13 * lines[-1]]
    canvas = Canvas(figsize=(min(3.2 + 2 * len(shown), 7.2), sum(heights) + 0.9), layout="constrained")
    axes = canvas.subplots(2, len(shown), sharex="col", squeeze=False, height_ratios=heights)
    for (curve, grid), rows in zip(axes.T, shown, strict=True):
        values, label = _effect(rows, settings)
        order = np.argsort(values.to_numpy(), kind="stable")
        rows = rows.iloc[order]
        places = np.arange(len(rows)) + 1
        size = np.clip(400 / len(rows), 2, 20)
        kinds = [rows["p_fwe"] <= 0.05, rows["p"] <= 0.05, True]
        colours = np.select(kinds, list(_KINDS.values()), GREY)
        curve.scatter(places, values.iloc[order], size, colours, linewidths=0)
        curve.set(ylabel=label, title=column_label(rows["covariate"].iloc[0]))
        for line, (name, level) in zip(lines, choices, strict=True):
            used = (rows[name] == level).to_numpy()
            grid.axhline(line, color="0.92", linewidth=0.5, zorder=0)
            grid.scatter(
                places[used], np.full(used.sum(), line), size, colours[used], marker="s", linewidths=0
            )
        is_first = grid is axes[1, 0]
        grid.set_yticks(
            lines, [shortened(f"{name}: {level}", 40) if is_first else "" for name, level in choices]
        )
        grid.set(xlabel="Combination, in order of effect", ylim=(lines[-1] + 0.8, -0.8))
        grid.locator_params(axis="x", integer=True)
    if table["p"].notna().any():
        keys = [Line2D([], [], linestyle="", marker="o", color=colour) for colour in _KINDS.values()]
        canvas.legend(keys, list(_KINDS), loc="outside lower center", ncols=3)
    caption = "The specification curve: each combination's result, above the choices that made it."
    return Figure("specification_curve", canvas, caption, table)


def _effect(rows: pd.DataFrame, settings: Sequence[str]) -> tuple[pd.Series, str]:
    """Estimates compare only if they are of one thing. Otherwise it is their test statistics that do."""
    numbers = rows.drop(columns=["combination", *settings]).select_dtypes("number").dropna(axis=1, how="all")
    one_effect = "estimate" in numbers and rows["effect"].nunique() == 1
    units_vary = "estimator" in settings or "measure" in settings
    if one_effect and not units_vary:
        return numbers["estimate"], f"Estimate: {shortened(rows['effect'].iloc[0])}"
    if "t" in numbers:
        return numbers["t"].abs(), "|t| of the strongest effect"
    if "F" in numbers:
        return numbers["F"], "F of the strongest effect"
    if one_effect:
        return numbers["estimate"], shortened(rows["effect"].iloc[0])
    if "p" in numbers and rows["covariate"].iloc[0]:
        return -np.log10(numbers["p"]), "-log10 p"
    varying = [name for name in ("significant", *numbers) if name in numbers and numbers[name].nunique() > 1]
    return (numbers[varying[0]], varying[0]) if varying else (rows["combination"] * 0, "No number differs")


def effect_paths(table: pd.DataFrame, choices: Sequence[str], across: str) -> Figure:
    """From the `effect_paths` table: a panel for each of the clearest effects, along the combinations.

    choices: each combination's values in words. across: the settings that they are of.
    """
    paths = [rows for _, rows in table.dropna(subset="F").groupby(["covariate", "effect"], sort=False)]
    shown = paths[:_MOST_PATHS]
    canvas, axes = panels(len(shown), 3, (2.4, 2.0))
    for panel, rows in zip(axes, shown, strict=True):
        places, first = rows["combination"].to_numpy(), rows.iloc[0]
        has_estimates = rows["estimate"].notna().any()
        values = rows["estimate" if has_estimates else "F"]
        colours = np.where(rows["p"] <= LEVEL, COLOURS[0], GREY).tolist()
        panel.axhline(0, color="black", linewidth=0.5)
        panel.plot(places, values, color=GREY, linewidth=0.6)
        panel.vlines(places, rows["ci_low"], rows["ci_high"], colours, linewidth=0.9)
        panel.scatter(places, values, 14, colours, zorder=3)
        name_ticks(panel.xaxis, np.arange(len(choices)) + 1, choices)
        if max(map(len, choices)) <= _SHORT_CHOICE:
            panel.tick_params(axis="x", labelrotation=0)
        quantity = f"Estimate ({first['unit']})".removesuffix(" ()") if has_estimates else "F"
        panel.set(xlabel=across, ylabel=quantity, xlim=(0.5, len(choices) + 0.5))
        title = f"{column_label(first['covariate'])}: {first['label'].removeprefix('the ')}"
        panel.set_title(textwrap.fill(title, 32), fontsize=7)
    which = (
        "Each effect"
        if len(shown) == len(paths)
        else f"The {len(shown)} most consistent of {len(paths)} effects"
    )
    caption = (
        f"{which}, followed through the combinations, with uncorrected 95% intervals. Blue: family-wise p ≤ "
        f"{LEVEL:g} in that combination. A combination with no point had no match."
    )
    return Figure("effect_paths", canvas, caption, table)
