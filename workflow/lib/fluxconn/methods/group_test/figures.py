"""The figures of group_test."""

from collections.abc import Iterator

import numpy as np

from fluxconn.core.finding import LEVEL
from fluxconn.core.measure import FeatureSet
from fluxconn.core.result import Figure
from fluxconn.core.wording import column_label
from fluxconn.figures.effects import model_figures
from fluxconn.findings.term_words import short_words
from fluxconn.methods._features.figures import feature_figure
from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import FeatureTable, feature_means
from fluxconn.stats.runner import ModelTest

_MOST_TERMS = 6


def of_means(values: FeatureTable, about: FeatureSet) -> Figure:
    """values: runs x features."""
    mean = {"Mean over runs": feature_means(values)}
    return feature_figure("mean", "Each feature's mean over runs.", about, mean, about.label)


def _heading(design: Design, term: str) -> str:
    return f"{term} ({design.contrast(term)})"


def _title(design: Design, term: str) -> str:
    """As in "Diagnosis (autism minus control)"."""
    name = column_label(term if term in design.table else short_words(design, term).removeprefix("the "))
    contrast = design.contrast(term)
    return name if contrast.startswith("per unit") else f"{name} ({contrast})"


def _with_titles(figure: Figure, design: Design) -> Figure:
    """The panels get titles for a reader. The figure's table keeps the terms as the config names them."""
    titles = {_heading(design, term): _title(design, term) for term in design.terms}
    for axes in figure.figure.axes:
        heading, *further_lines = axes.get_title().split("\n")
        if heading in titles:
            axes.title.set_text("\n".join([titles[heading], *further_lines]))
    return figure


def of_test(test: ModelTest, about: FeatureSet) -> Iterator[Figure]:
    effects, design = test.effects, test.design
    rows = [design.terms.index(term) for term in test.leading_order()]
    rows = [row for row in rows if np.isfinite(effects.F[row]).any()][:_MOST_TERMS]
    if not rows:
        return
    titles = {row: _heading(design, design.terms[row]) for row in rows}
    signed = {row: np.isfinite(effects.t[row]).any() for row in rows}
    heights = {titles[row]: effects.t[row] if signed[row] else np.sqrt(effects.F[row]) for row in rows}
    label = "t, or the square root of F" if any(signed.values()) else "Square root of F"
    label = "t" if all(signed.values()) else label
    marked = {titles[row]: effects.p_fwe[row] <= LEVEL for row in rows}
    caption = f"The test statistic of each {about.noun}. One passes at a family-wise p ≤ {LEVEL:g}."
    if about.kind not in ("edge", "seed", "region"):  # Those figures say themselves how they mark one.
        caption += " Those that pass are marked."
    yield _with_titles(feature_figure("effects", caption, about, heights, label, marked), design)
    yield from model_figures(test)

    if test.components is not None:
        passed = test.components[test.components["p_fwe"] <= LEVEL]
        component = test.table["component"].to_numpy().reshape(effects.F.shape)
        in_sets = {}
        for row in rows:
            if len(numbers := passed.loc[passed["covariate"] == design.terms[row], "component"]):
                in_sets[titles[row]] = np.where(np.isin(component[row], numbers), heights[titles[row]], 0)
        if in_sets:
            caption = f"The connected sets of edges that the network-based statistic finds at p ≤ {LEVEL:g}."
            yield _with_titles(feature_figure("components", caption, about, in_sets, label), design)
