"""The figures of group_test."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fluxconn.methods._features.figures import feature_figure
from fluxconn.plugin import Figure, Result, plots

if TYPE_CHECKING:
    from fluxconn.methods.group_test.method import GroupTest

_MOST_TERMS, _SHOWN = 6, 3


def every(method: "GroupTest", result: Result) -> Iterator[Figure]:
    about = method.measurer.about
    if not method.settings.covariates:
        mean = {"Mean over runs": np.ma.masked_invalid(method.features).mean(axis=0).filled(np.nan)}
        yield feature_figure("mean", "Each feature's mean over runs.", about, mean, about.label)
        return
    effects, design = method.effects, method.effects.design
    tested = np.flatnonzero(np.isfinite(effects.F).any(axis=1))
    if not len(tested):
        return
    rows = tested[np.argsort(-np.nanmax(effects.strength[tested], axis=1), kind="stable")][:_MOST_TERMS]
    titles = {row: f"{design.terms[row]} ({design.contrast(design.terms[row])})" for row in rows}
    heights = {titles[row]: method.heights(design.terms[row], method.test.observed[row]) for row in rows}
    several = [method.test.df(design.terms[row])[0] > 1 for row in rows]
    label = "Square root of F" if all(several) else "t, or the square root of F" if any(several) else "t"
    marked = {titles[row]: effects.p_fwe[row] <= 0.05 for row in rows}
    caption = f"Each {about.noun}'s test. Those that are marked have a family-wise p ≤ 0.05."
    yield feature_figure("effects", caption, about, heights, label, marked)
    yield _people(method, rows)

    if "components" in result.tables:
        passed = result.tables["components"].data.query("p_fwe <= 0.05").groupby("covariate")["component"]
        labels = result.tables["effects"].data["component"].to_numpy().reshape(effects.F.shape)
        members = {
            titles[row]: np.isin(labels[row], passed.get_group(design.terms[row]))
            for row in rows
            if design.terms[row] in passed.groups
        }
        if members:
            shown = {title: np.where(flags, heights[title], 0) for title, flags in members.items()}
            caption = "The connected sets of edges that the network-based statistic finds at p ≤ 0.05."
            yield feature_figure("components", caption, about, shown, label)


def _people(method: "GroupTest", rows: np.ndarray) -> Figure:
    effects, design = method.effects, method.effects.design
    names, unit = method.measurer.names["feature"], method.measurer.about.label
    shown = [
        (design.terms[row], feature)
        for row in rows[:4]
        for feature in np.argsort(-effects.F[row], kind="stable")[:_SHOWN]
        if np.isfinite(effects.F[row, feature])
    ]
    figure, panels = plots.panels(len(shown), _SHOWN, (2.4, 2.2))
    for panel, (term, feature) in zip(panels, shown, strict=True):
        values, title = method.features[:, feature], names[feature].replace(" -- ", " --\n")
        columns = design.table[[term] if term in design.table else term.split(":")]
        levels = [name for name in columns if columns[name].dtype.kind != "f" or columns[name].nunique() < 4]
        if columns.shape[1] == 1:
            by = columns.iloc[:, 0]
        else:
            # An interaction is shown by its cells, with a number split at its median.
            halves = {
                name: np.where(own > own.median(), f"high {name}", f"low {name}")
                for name, own in columns.items()
                if name not in levels
            }
            by = columns.assign(**halves).astype(str).agg(", ".join, axis=1)
        plots.each_person(panel, values, by, unit, term, design.people)
        panel.set_title(title, fontsize=7)
    caption = (
        "Each person's values behind the strongest effects, before any adjustment. These were picked for "
        "their size, so they overstate it."
    )
    return Figure("people", figure, caption)
