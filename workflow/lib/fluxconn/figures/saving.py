"""A figure as its files: a PNG, an SVG at the width of a journal's column, and its numbers. Private."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.transforms import Bbox

from fluxconn.core.result import Drawing, Figure
from fluxconn.figures.numbers import numbers_of

# One, one and a half, and two columns.
COLUMNS_MM = (89, 136, 183)
# What journals ask of a picture. A matrix of very many regions gets more.
PNG_DPI = 300
_MM_PER_INCH = 25.4
_MARGIN_INCHES = 0.04
# Labels keep their size as the figure shrinks, so one step may not be enough, and a large one overshoots.
_MOST_LAYOUTS = 4
_SMALLEST_SCALING = 0.7


def drawing(figure: Figure) -> Drawing:
    canvas = figure.figure
    box = _fit_to_column(canvas)
    png, svg = io.BytesIO(), io.BytesIO()
    canvas.savefig(png, format="png", bbox_inches=box, dpi=max(PNG_DPI, canvas.dpi))
    canvas.savefig(svg, format="svg", bbox_inches=box, metadata={"Date": None})
    images = {"png": png.getvalue(), "svg": svg.getvalue()}
    numbers = numbers_of(canvas) if figure.data is None else figure.data
    # Single precision is finer than any drawing, and halves the file.
    single_precision = dict.fromkeys(numbers.select_dtypes("float64"), "float32")
    return Drawing(figure.name, figure.caption, images, numbers.astype(single_precision))


def _fit_to_column(canvas: Canvas) -> Bbox:
    """Scale the figure to the nearest column's width, and fix its layout. Gives what to save, in inches."""
    original_width, original_height = canvas.get_size_inches()
    column = min((mm / _MM_PER_INCH for mm in COLUMNS_MM), key=lambda inches: abs(inches - original_width))
    usable_width = column - 2 * _MARGIN_INCHES
    width = usable_width
    # The layout is most of the cost, so it is worked out again only if a label is over the edge.
    for _ in range(_MOST_LAYOUTS):
        canvas.set_size_inches(width, original_height * width / original_width)
        if engine := canvas.get_layout_engine():
            engine.execute(canvas)
        drawn = canvas.get_tightbbox()
        if drawn.width <= column:
            break
        width *= max(_SMALLEST_SCALING, usable_width / drawn.width)
    canvas.set_layout_engine(None)
    for axes in canvas.axes:
        _pin_labels(axes)
    saved_width = max(column, drawn.width)
    left = drawn.x0 - (saved_width - drawn.width) / 2
    return Bbox.from_bounds(left, drawn.y0 - _MARGIN_INCHES, saved_width, drawn.height + 2 * _MARGIN_INCHES)


def _pin_labels(axes: Axes) -> None:
    """Or else each file that is saved would measure every tick's text again, to place the axes' labels."""
    for axis in (axes.xaxis, axes.yaxis):
        place = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*axes.transAxes.inverted().transform(place))
