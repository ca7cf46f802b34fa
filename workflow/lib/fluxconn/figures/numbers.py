"""The numbers behind a figure, for whoever wants to draw it in their own way. Private."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

# The attribute under which a panel holds the tables that `keep` was given.
_KEPT = "_fluxconn_numbers"
# The values of a larger picture are not listed.
_MOST_CELLS = 60_000


def keep(axes: Axes, table: Callable[[], pd.DataFrame]) -> None:
    """Give a panel's numbers under their own names, in place of the coordinates of its marks."""
    vars(axes).setdefault(_KEPT, []).append(table)


def numbers_of(figure: Figure) -> pd.DataFrame:
    """One long table for all panels."""
    tables = []
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    for number, axes in enumerate(panels, 1):
        kept = [table() for table in vars(axes).get(_KEPT, [])]
        for table in kept or _marks(axes):
            title = " ".join(axes.get_title().split())
            tables.append(table.assign(panel=f"{number}: {title}" if title else str(number)))
    if not tables:
        return pd.DataFrame({"panel": []})
    whole = pd.concat(tables, ignore_index=True)
    return whole[["panel", *whole.columns.drop("panel")]]


def _marks(axes: Axes) -> Iterator[pd.DataFrame]:
    """What any panel holds, in the units of its axes."""
    for number, (label, columns) in enumerate(_series(axes), 1):
        name = label.strip() if label and not label.startswith("_") else str(number)
        yield pd.DataFrame({"series": name, **columns})


def _series(axes: Axes) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The label and columns of each line, set of points, set of bars and picture."""
    for line in axes.lines:
        if line.get_transform() == axes.transData:
            yield line.get_label(), _points(line.get_xydata())
    for marks in axes.collections:
        if isinstance(marks, PathCollection):
            columns = _points(marks.get_offsets())
            colour_values = marks.get_array()
            if colour_values is not None and colour_values.shape == columns["x"].shape:
                columns["value"] = colour_values
            yield marks.get_label(), columns
        elif isinstance(marks, LineCollection):
            lines = [points for points in marks.get_segments() if len(points)]
            if lines:
                line_numbers = np.repeat(np.arange(len(lines)) + 1, [len(points) for points in lines])
                yield marks.get_label(), _points(np.concatenate(lines)) | {"line": line_numbers}
    for bars in axes.containers:
        if isinstance(bars, BarContainer) and len(bars):
            across = "y" if bars.orientation == "horizontal" else "x"
            places = [bar.get_center()["xy".index(across)] for bar in bars]
            labels = [text for text in (bars.get_label(), bars[0].get_label()) if text and text[0] != "_"]
            yield labels[0] if labels else "", {across: places, "value": bars.datavalues}
    for image in axes.images:
        cells: Any = np.ma.masked_invalid(np.ma.asarray(image.get_array()))
        if cells.size > _MOST_CELLS:
            yield image.get_label(), {"note": [f"A picture of {cells.size:,} values, too many to list."]}
        elif cells.ndim == 2:
            yield image.get_label(), _cells(image, cells)


def _cells(image: AxesImage, cells: np.ma.MaskedArray) -> dict[str, Any]:
    """The centre and value of each cell that is drawn."""
    rows, columns = np.nonzero(~np.ma.getmaskarray(cells))
    left, right, bottom, top = image.get_extent()
    first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
    x = left + (columns + 0.5) * (right - left) / cells.shape[1]
    y = first + (rows + 0.5) * (last - first) / cells.shape[0]
    return {"x": x, "y": y, "value": cells.data[rows, columns]}


def _points(points: Any) -> dict[str, Any]:
    filled: np.ndarray = np.ma.filled(np.ma.asarray(points, float), np.nan).reshape(-1, 2)
    return {"x": filled[:, 0], "y": filled[:, 1]}
