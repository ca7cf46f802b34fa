"""The figures that any test of the runner can have: people's values, fitted curves and sites. Private."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.result import Figure
from fluxconn.core.wording import capitalised, column_label
from fluxconn.figures import plots
from fluxconn.figures.people import each_person
from fluxconn.stats.curves import curve_terms, fitted_curve
from fluxconn.stats.design import Design
from fluxconn.stats.runner import ModelTest

_MOST_TERMS = 4
_FEATURES_FOR_EACH = 3
_MOST_NUMERIC_LEVELS = 3
_TITLE_WIDTH = 30


def model_figures(test: ModelTest) -> Iterator[Figure]:
    """Whichever of the three apply."""
    for figure in (people_figure(test), curve_figure(test), sites_figure(test)):
        if figure:
            yield figure


def _clearest(test: ModelTest, term: str, number: int = _FEATURES_FOR_EACH) -> list[int]:
    """Positions among the features."""
    rows = test.ranked(term).dropna(subset="F").index[:number]
    return [int(row) % len(test.features.table) for row in rows]


def _title(test: ModelTest, feature: int) -> str:
    if test.features.labels is not None:
        return textwrap.fill(capitalised(test.features.labels[feature].removeprefix("the ")), _TITLE_WIDTH)
    name = test.features.names[feature]
    parts = [name] if len(name) <= _TITLE_WIDTH else name.replace(" -- ", " --\n").split("\n")
    return "\n".join(textwrap.fill(part, _TITLE_WIDTH + 4) for part in parts)


def _axis(test: ModelTest, feature: int) -> str:
    features, unit = test.features, test.features.unit_of(feature)
    quantity = "Value" if features.labels is not None else capitalised(features.subject.removeprefix("the "))
    return f"{quantity} ({unit})" if unit else quantity


def people_figure(test: ModelTest) -> Figure | None:
    """Each person's value behind each term's clearest effects. A curve has a figure of its own."""
    curved = {term for terms in curve_terms(test.design).values() for term in terms}
    terms = [term for term in test.leading_order() if term not in curved][:_MOST_TERMS]
    shown = [(term, feature) for term in terms for feature in _clearest(test, term)]
    if not shown or test.measured is None:
        return None
    figure, panels = plots.panels(len(shown), min(_FEATURES_FOR_EACH, len(shown)), (2.4, 2.3))
    for panel, (term, feature) in zip(panels, shown, strict=True):
        by, by_label = _positions(test.design, term)
        each_person(
            panel, test.measured.values[:, feature], by, _axis(test, feature), by_label, test.design.people
        )
        panel.set_title(_title(test, feature), fontsize=7)
    caption = "Each participant's values behind the clearest effects, before any adjustment."
    if len(test.features.table) > 1:
        caption += " These effects were picked for being the largest, so the true ones are likely smaller."
    return Figure("people", figure, caption)


def _positions(design: Design, term: str) -> tuple[pd.Series | pd.Categorical, str]:
    """Each run's place on the x axis, and its label. An interaction is shown by its cells."""
    # What changes within people varies fastest, so that a person's points lie side by side.
    multiplied = sorted(design._factors(term), key=lambda factor: design.within(str(factor)))
    names = [factor.column for factor in multiplied]
    if len(names) == 1 and design._is_number(names[0]):
        if multiplied[0].form in ("between", "within"):
            label = f"{column_label(names[0])}, {multiplied[0].form} participants"
            return pd.Series(design._columns[term][:, 0]), label
        return design.table[names[0]], column_label(names[0])
    cells = pd.MultiIndex.from_arrays([_categories(design, name) for name in names])
    present = cells.unique().sort_values()
    labels = [", ".join(map(str, cell)) for cell in present]
    positions = pd.Categorical.from_codes(present.get_indexer(cells), labels, ordered=True)
    return positions, ", ".join(map(column_label, names))


def _categories(design: Design, name: str) -> pd.Categorical:
    """A column's labels in order. A number with many values is split at its median."""
    column = design.table[name]
    if design._is_number(name) and column.nunique() > _MOST_NUMERIC_LEVELS:
        halves = (column > column.median()).astype(int)
        return pd.Categorical.from_codes(halves, [f"low {name}", f"high {name}"], ordered=True)
    return pd.Categorical(column, design._levels_of(name), ordered=True)


def curve_figure(test: ModelTest) -> Figure | None:
    """Each power or spline: where it is tested, at its clearest features; else at those of the finding."""
    design, shown = test.design, []
    for column, terms in list(curve_terms(design).items())[:_MOST_TERMS]:
        tested = [term for term in terms if term in design.terms]
        leading = tested[-1] if tested else test.leading_order()[0]
        shown += [(column, feature) for feature in _clearest(test, leading)]
    if not shown or test.measured is None:
        return None
    figure, panels = plots.panels(len(shown), min(_FEATURES_FOR_EACH, len(shown)), (2.4, 2.3))
    tables = []
    for panel, (column, feature) in zip(panels, shown, strict=True):
        curve = fitted_curve(design, column, test.measured.values[:, feature])
        size = float(np.clip(600 / len(curve.x), 3, 14))
        panel.scatter(curve.x, curve.adjusted, size, plots.COLOURS[0], alpha=0.6, linewidths=0)
        panel.fill_between(curve.grid, curve.low, curve.high, color=plots.GREY, alpha=0.35, linewidth=0)
        panel.plot(curve.grid, curve.fitted, color="black")
        panel.set(xlabel=column_label(column), ylabel=_axis(test, feature))
        panel.set_title(_title(test, feature), fontsize=7)
        numbers = {"x": curve.grid, "fitted": curve.fitted, "ci_low": curve.low, "ci_high": curve.high}
        tables.append(pd.DataFrame({"covariate": column, "feature": test.features.names[feature], **numbers}))
    caption = (
        "The fitted curves at the clearest effects, with pointwise 95% bands. Each point is a run, less the "
        "effects of the model's other terms."
    )
    return Figure("curves", figure, caption, pd.concat(tables, ignore_index=True))


def sites_figure(test: ModelTest) -> Figure | None:
    """A forest plot of each site's estimate of the clearest effects."""
    if test.sites is None or test.sites["estimate"].isna().all():
        return None
    names, table = test.features.names, test.table
    terms = [
        term
        for term in test.leading_order()
        if term in set(test.sites.dropna(subset="estimate")["covariate"])
    ]
    shown = []
    for term in terms[:_MOST_TERMS]:
        for feature in _clearest(test, term):
            rows = test.sites[(test.sites["covariate"] == term) & (test.sites["feature"] == names[feature])]
            if len(rows):
                shown.append(
                    (feature, rows, table.iloc[test.design.terms.index(term) * len(names) + feature])
                )
    sites = test.sites["site"].nunique()
    figure, panels = plots.panels(len(shown), min(_FEATURES_FOR_EACH, len(shown)), (2.8, 1.3 + 0.16 * sites))
    for panel, (feature, rows, pooled) in zip(panels, shown, strict=True):
        places = np.arange(len(rows))
        panel.hlines(places, rows["ci_low"], rows["ci_high"], color=plots.COLOURS[0], linewidth=0.8)
        weights = rows["subjects"] / max(rows["subjects"].max(), 1)
        panel.scatter(rows["estimate"], places, 4 + 24 * weights, plots.COLOURS[0], marker="s")
        panel.hlines(len(rows), pooled["ci_low"], pooled["ci_high"], color="black")
        panel.scatter(pooled["estimate"], len(rows), 24, "black", marker="D")
        panel.axvline(0, color=plots.GREY, linewidth=0.5)
        labels = [
            f"{plots.shortened(row.site, 16)} ({row.subjects if row.subjects else 'too few'})"
            for row in rows.itertuples()
        ]
        panel.set_yticks(range(len(rows) + 1), [*labels, f"All ({pooled['subjects']})"], fontsize=plots.SMALL)
        panel.set_ylim(len(rows) + 0.6, -0.6)
        unit = test.features.unit_of(feature)
        contrast = f"{column_label(pooled['covariate'])}: {pooled['contrast']}" + (
            f" ({unit})" if unit else ""
        )
        panel.set_xlabel(textwrap.fill(contrast, _TITLE_WIDTH))
        inconsistency = f"\nI² = {pooled['i2']:.0%}" if np.isfinite(pooled["i2"]) else ""
        panel.set_title(_title(test, feature) + inconsistency, fontsize=7)
    caption = (
        "Each site's own estimate of the clearest effects, with its 95% interval and its participants in "
        "brackets, above the estimate from all sites. I² is the share of the sites' variation that is beyond "
        "chance."
    )
    return Figure("sites", figure, caption, pd.concat([rows for _, rows, _ in shown], ignore_index=True))
