"""A figure as its files: a PNG, an SVG at the width of a journal's column, and its numbers. Private."""

import io

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from fluxconn.core.result import Drawing, Figure
from fluxconn.figures.numbers import numbers_of
from fluxconn.figures.png import png
from fluxconn.figures.remembering import remember_ticks

# One, one and a half, and two columns.
COLUMNS_MM = (89, 136, 183)
_MARGIN = 0.04


def drawing(figure: Figure) -> Drawing:
    canvas = figure.figure
    wide, high = canvas.get_size_inches()
    column = min((mm / 25.4 for mm in COLUMNS_MM), key=lambda inches: abs(inches - wide))
    room = column - 2 * _MARGIN
    remember_ticks(canvas)
    # The layout is most of the cost, so it is worked out once, and again only if a label is over the edge.
    for _ in range(4):
        canvas.set_size_inches(room, high * room / wide)
        if engine := canvas.get_layout_engine():
            engine.execute(canvas)
        drawn = canvas.get_tightbbox()
        if drawn.width <= column:
            break
        room *= max(0.7, (column - 2 * _MARGIN) / drawn.width)
    canvas.set_layout_engine(None)
    for axes in canvas.axes:
        _pin_labels(axes)
    width = max(column, drawn.width)
    left = drawn.x0 - (width - drawn.width) / 2
    box = Bbox.from_bounds(left, drawn.y0 - _MARGIN, width, drawn.height + 2 * _MARGIN)
    images, svg = {"png": png(canvas, box)}, io.BytesIO()
    canvas.savefig(svg, format="svg", bbox_inches=box, metadata={"Date": None})
    images["svg"] = svg.getvalue()
    data = numbers_of(canvas) if figure.data is None else figure.data
    # Single precision is finer than any drawing, and halves the file.
    short = dict.fromkeys(data.select_dtypes("float64"), "float32")
    return Drawing(figure.name, figure.caption, images, data.astype(short))


def _pin_labels(axes: Axes) -> None:
    """Or else each file that is saved would measure every tick's text again, to place the axes' labels."""
    for axis in (axes.xaxis, axes.yaxis):
        place = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*axes.transAxes.inverted().transform(place))
