"""Settles which axis of each file is time."""

from collections.abc import Callable, Sequence

import numpy as np

from fluxconn.config.input import Input, Layout
from fluxconn.core.data import usable_regions
from fluxconn.core.errors import InputError, Problems
from fluxconn.inputs.tables.labels import ACROSS, DOWN, Shape

SMOOTHNESS_MARGIN = 0.25
"""By how much the lag-1 correlation along one axis must exceed the other's to show that it is time."""

# A run may lack so many regions, or this share of them, and still be in the cohort's atlas.
_LOST_REGIONS, _LOST_SHARE = 4, 0.05
_FEWEST_TO_CORRELATE = 5

Values = Callable[[str], np.ndarray | None]


def settle_layouts(
    settings: Input, shapes: dict[str, Shape], regions: int | None, values: Values, problems: Problems
) -> dict[str, Layout]:
    """Each file's layout: as set, as its labels show, or as the cohort's shapes allow.

    regions: their number, where the user's table gives it. values: reads a file's numbers.
    """
    if settings.layout:
        _check_stated(settings, settings.layout, shapes, values, problems)
        return dict.fromkeys(shapes, settings.layout)
    known = {where: shape.layout for where, shape in shapes.items() if shape.layout}
    unknown = [where for where in shapes if where not in known]
    if not unknown:
        return known
    known_widths = {shapes[where].regions(layout) for where, layout in known.items()}
    if regions is not None:
        known_widths.add(regions)
    fitting = [
        layout
        for layout in (DOWN, ACROSS)
        if len(known_widths | {shapes[where].regions(layout) for where in unknown}) == 1
    ]
    if len(fitting) == 1:
        layout = fitting[0]
        first = values(unknown[0])
        # Lengths that vary mark the time axis, unless it is regions that some files lack.
        lengths_vary = varies_widely([shapes[where].frames(layout) for where in unknown])
        is_smoother = _looks_transposed(first, DOWN if layout == ACROSS else ACROSS)
        if not _looks_transposed(first, layout) and (known_widths or lengths_vary or is_smoother):
            return known | dict.fromkeys(unknown, layout)
    rows, columns = shapes[unknown[0]].shape
    raise InputError(
        f"{unknown[0]}: nothing shows for certain which of its {rows} rows and {columns} columns are frames. "
        f"Set input.layout: {DOWN} (a row is a frame) or {ACROSS}."
    )


def _check_stated(
    settings: Input, layout: Layout, shapes: dict[str, Shape], values: Values, problems: Problems
) -> None:
    for where, shape in shapes.items():
        if shape.layout not in (None, layout) and settings.header is None and not where.endswith(".netts"):
            raise InputError(
                f"{where}: its labels show the layout {shape.layout}, but input.layout is {layout}. "
                "Remove that setting, or insist on it by setting input.header as well."
            )
    first = next(iter(shapes))
    if not shapes[first].layout and _looks_transposed(values(first), layout):
        problems.warnings.append(
            f"{first} is far smoother across regions than over time. Is input.layout ({layout}) right?"
        )


def varies_widely(lengths: Sequence[int]) -> bool:
    """By more than a few lost regions would explain."""
    return max(lengths) - min(lengths) > max(_LOST_REGIONS, _LOST_SHARE * max(lengths))


def _looks_transposed(values: np.ndarray | None, layout: Layout) -> bool:
    """Whether neighbours are much more alike along the supposed regions than along the supposed time."""
    if values is None:
        return False
    as_set, other = (values, values.T) if layout == DOWN else (values.T, values)
    return _lag_one(other) > max(_lag_one(as_set), 0) + SMOOTHNESS_MARGIN


def _lag_one(series: np.ndarray) -> float:
    """The correlation of neighbouring rows, once what each row and each column shares is removed."""
    series = series[~np.isnan(series).all(axis=1)]
    series = series[:, usable_regions(series)]
    if min(series.shape) < _FEWEST_TO_CORRELATE:
        return np.nan
    series = (series - series.mean(axis=0)) / series.std(axis=0)
    series -= series.mean(axis=1, keepdims=True)
    return float((series[1:] * series[:-1]).sum() / max((series**2).sum(), 1e-300))
