"""Each person's value behind an effect. Private."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fluxconn.figures.numbers import keep
from fluxconn.figures.plots import COLOURS, GREY, colours, name_ticks, shortened

# A number with no more values than this, such as a dose, is drawn as levels.
_MOST_NUMERIC_LEVELS = 3
# Its multiples spread points evenly, and put a person at one offset in every level.
_GOLDEN_RATIO = 0.618034
_MOST_LETTERS_ACROSS = 24
# More than this would overlap in a third of a page's width, so they stand upright, in small type.
_MOST_SLANTED_NAMES = 10
# More points or lines than this are a picture within the SVG, which would otherwise take megabytes.
_MOST_VECTOR_MARKS = 2000


def each_person(axes: Axes, values: Any, by: Any, label: str, by_label: str, subjects: Any = None) -> None:
    """Draw `values` against `by`: by level with the means, or against a number with the least-squares line.

    values, by, subjects: equally long. With `subjects`, a person's values within a level are averaged,
        and lines join a person's points. Levels are sorted, unless `by` is a pandas Categorical.
    label, by_label: the two axes' labels, with units.
    """
    table = _person_means(values, subjects, by=by)
    if is_continuous(table["by"]):
        x = table["by"].to_numpy(dtype=float)
        _scatter_with_line(axes, table, COLOURS[0], "black")
    else:
        codes, levels = pd.factorize(table["by"], sort=True)
        x = codes + 0.4 * _offsets(table["subject"])
        axes.scatter(x, table["value"], c=np.array(colours(len(levels)))[codes], **_dots(len(table)))
        means = table["value"].groupby(codes).mean()
        axes.hlines(means, means.index - 0.3, means.index + 0.3, color="black", zorder=3)
        _name_levels(axes, levels)
    _join(axes, x, table, ["subject"])
    axes.set(xlabel=by_label, ylabel=label)
    keep(axes, lambda: table.astype({"subject": str, "by": str}))


def each_person_in_cells(
    axes: Axes, values: Any, by: Any, colour_by: Any, labels: Sequence[str], subjects: Any = None
) -> None:
    """Draw `values` against two covariates, as for their interaction. The arguments are as in `each_person`.

    Within each level of `by`, the levels of `colour_by` stand side by side, and lines join a person's points
    there. If `by` is a number, each level of `colour_by` gets its own line instead.
    labels: those of the values, of `by` and of `colour_by`. With an empty last one, there is no legend.
    """
    table = _person_means(values, subjects, by=by, colour_by=colour_by)
    colour_codes, colour_levels = pd.factorize(table["colour_by"], sort=True)
    palette = colours(len(colour_levels))
    if is_continuous(table["by"]):
        for code, colour in enumerate(palette):
            _scatter_with_line(axes, table[colour_codes == code], colour, colour)
    else:
        codes, levels = pd.factorize(table["by"], sort=True)
        width = 0.84 / max(len(colour_levels), 1)
        middles = codes + width * (colour_codes - (len(colour_levels) - 1) / 2)
        x = middles + 0.5 * width * _offsets(table["subject"])
        axes.scatter(x, table["value"], c=np.array(palette)[colour_codes], **_dots(len(table)))
        means = table["value"].groupby(middles).mean()
        axes.hlines(means, means.index - 0.4 * width, means.index + 0.4 * width, color="black", zorder=3)
        _name_levels(axes, levels)
        _join(axes, x, table, ["subject", "by"])
    value_label, by_label, colour_label = labels
    axes.set(xlabel=by_label, ylabel=value_label)
    if colour_label:
        for level, colour in zip(colour_levels, palette, strict=True):
            axes.plot([], [], "o", color=colour, label=_level_name(level))
        axes.legend(title=shortened(colour_label), loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    keep(axes, lambda: table.astype({"subject": str, "by": str, "colour_by": str}))


def is_continuous(column: pd.Series) -> bool:
    """Whether it is drawn as a number. If not, it is drawn as levels."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > _MOST_NUMERIC_LEVELS


def in_order(column: pd.Series, levels: Sequence[str] | None) -> pd.Series:
    """With the user's order of its levels, if they stated one."""
    if not levels or pd.api.types.is_numeric_dtype(column):
        return column
    unlisted = sorted(set(column) - set(levels))
    return column.astype(pd.CategoricalDtype([*levels, *unlisted], ordered=True))


def _person_means(values: Any, subjects: Any, **covariates: Any) -> pd.DataFrame:
    """The columns subject, each of the covariates, and value."""
    people = np.arange(len(values)) + 1 if subjects is None else np.asarray(subjects)
    keys = {"subject": people} | {name: pd.Series(column).array for name, column in covariates.items()}
    table = pd.DataFrame(keys | {"value": np.asarray(values, dtype=float)}).dropna()
    return table.groupby(list(keys), as_index=False, observed=True).mean()


def _dots(number: int) -> dict[str, Any]:
    style = {"s": np.clip(600 / max(number, 1), 3, 14), "alpha": 0.75, "linewidths": 0, "zorder": 2}
    if number > _MOST_VECTOR_MARKS:
        style |= {"s": 1.5, "alpha": max(0.75 * _MOST_VECTOR_MARKS / number, 0.1), "rasterized": True}
    return style


def _offsets(subjects: pd.Series) -> np.ndarray:
    """From -0.5 to 0.5."""
    return pd.factorize(subjects)[0] * _GOLDEN_RATIO % 1 - 0.5


def _scatter_with_line(axes: Axes, table: pd.DataFrame, colour: str, line_colour: str) -> None:
    x = table["by"].to_numpy(dtype=float)
    axes.scatter(x, table["value"], color=colour, **_dots(len(table)))
    if np.ptp(x) > 0:
        axes.plot(*np.polynomial.Polynomial.fit(x, table["value"], 1).linspace(2), color=line_colour)


def _level_name(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else shortened(level, 18)


def _name_levels(axes: Axes, levels: Any) -> None:
    names = [_level_name(level) for level in levels]
    slant: dict[str, Any] = {}
    if len("".join(names)) > _MOST_LETTERS_ACROSS:
        slant = {"rotation": 40, "ha": "right"}
    if len(names) > _MOST_SLANTED_NAMES:
        name_ticks(axes.xaxis, np.arange(len(names)), names)
    else:
        axes.set_xticks(range(len(names)), names, **slant)
    axes.set_xlim(-0.6, max(len(names), 1) - 0.4)


def _join(axes: Axes, x: np.ndarray, table: pd.DataFrame, keys: list[str]) -> None:
    """Lines through the points that agree in these columns."""
    points = np.column_stack([x, table["value"]])
    lines = [points[rows] for rows in table.groupby(keys, observed=True).indices.values() if len(rows) > 1]
    many = len(lines) > _MOST_VECTOR_MARKS
    axes.add_collection(
        LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.4, zorder=1, rasterized=many)
    )
