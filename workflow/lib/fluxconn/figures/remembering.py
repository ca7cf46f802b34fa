"""Has matplotlib work out a finished figure's ticks once, and not at each of eight passes over it. Private.

This wraps two of its private methods. Where a version lacks them, saving is only slower.
"""

from collections.abc import Callable, Hashable
from typing import Any

from matplotlib.figure import Figure


def remember_ticks(figure: Figure) -> None:
    """From now on, only the figure's size and layout may change."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis) if axes.name == "rectilinear" else ():
            _remember_places(axis)


def _remember_places(axis: Any) -> None:
    def extent() -> Hashable:
        inches = axis.axes.bbox.size[int(axis.axis_name == "y")] / axis.figure.dpi
        return *axis.get_view_interval(), round(inches, 6)

    afresh: Any = getattr(axis, "_update_ticks", None)

    def update() -> Any:
        for tick in (ticks := afresh()):
            _remember_size(tick.label1)
            _remember_size(tick.label2)
        return ticks

    if afresh:
        axis._update_ticks = _until_changed(update, extent)


def _remember_size(text: Any) -> None:
    def looks(renderer: object) -> tuple[object, ...]:
        return text.get_text(), type(renderer), text.figure.dpi

    if "_get_layout" not in vars(text) and hasattr(text, "_get_layout"):
        text._get_layout = _until_changed(text._get_layout, looks)


def _until_changed(work: Callable[..., Any], state: Callable[..., Hashable]) -> Callable[..., Any]:
    last: dict[Hashable, Any] = {}

    def remembered(*arguments: Any) -> Any:
        if (now := state(*arguments)) not in last:
            last.clear()
            last[now] = work(*arguments)
        return last[now]

    return remembered
