"""Settles which axis of each file is time."""

from collections.abc import Callable, Sequence

import numpy as np

from fluxconn.config.input import Input, Layout
from fluxconn.core.data import usable_regions
from fluxconn.core.errors import InputError, Problems
from fluxconn.inputs.tables.read import ACROSS, DOWN, Shape


def settle_layouts(
    settings: Input,
    shapes: dict[str, Shape],
    regions: int | None,
    values: Callable[[str], np.ndarray | None],
    problems: Problems,
) -> dict[str, Layout]:
    """Each file's layout: as set, as its labels show, or as the cohort's shapes allow."""
    if settings.layout:
        for path, shape in shapes.items():
            if (
                shape.layout not in (None, settings.layout)
                and settings.header is None
                and not path.endswith(".netts")
            ):
                raise InputError(
                    f"{path}: its labels show the layout {shape.layout}, "
                    f"but input.layout is {settings.layout}. "
                    "Remove that setting, or insist on it by setting input.header as well."
                )
        first = next(iter(shapes))
        if not shapes[first].layout and _looks_transposed(values(first), settings.layout):
            problems.warnings.append(
                f"{first} is far smoother across regions than over time. Is input.layout "
                f"({settings.layout}) right?"
            )
        return dict.fromkeys(shapes, settings.layout)

    known = {path: shape.layout for path, shape in shapes.items() if shape.layout}
    unknown = [path for path in shapes if path not in known]
    if not unknown:
        return known
    counts = {shapes[path].shape[layout == DOWN] for path, layout in known.items()}
    counts |= set() if regions is None else {regions}
    fitting = [
        layout
        for layout in (DOWN, ACROSS)
        if len(counts | {shapes[path].shape[layout == DOWN] for path in unknown}) == 1
    ]
    # Lengths that vary mark the time axis, unless it is regions that some files lack.
    if (
        len(fitting) == 1
        and not _looks_transposed(values(unknown[0]), fitting[0])
        and (
            counts
            or _varies_widely([shapes[path].shape[fitting[0] != DOWN] for path in unknown])
            or _looks_transposed(values(unknown[0]), DOWN if fitting[0] == ACROSS else ACROSS)
        )
    ):
        return known | dict.fromkeys(unknown, fitting[0])
    rows, columns = shapes[unknown[0]].shape
    raise InputError(
        f"{unknown[0]}: nothing shows for certain which of its {rows} rows and {columns} columns are frames. "
        f"Set input.layout: {DOWN} (a row is a frame) or {ACROSS}."
    )


def _varies_widely(lengths: Sequence[int]) -> bool:
    """By more than a few lost regions would explain."""
    return max(lengths) - min(lengths) > max(4, 0.05 * max(lengths))


def _looks_transposed(values: np.ndarray | None, layout: Layout) -> bool:
    """Whether neighbours are much more alike along the supposed regions than along the supposed time."""
    if values is None:
        return False

    def lag_one(series: np.ndarray) -> float:
        series = series[~np.isnan(series).all(axis=1)]
        series = series[:, usable_regions(series)]
        if min(series.shape) < 5:
            return np.nan
        series = (series - series.mean(axis=0)) / series.std(axis=0)
        series -= series.mean(axis=1, keepdims=True)
        return float((series[1:] * series[:-1]).sum() / max((series**2).sum(), 1e-300))

    as_set, other = (values, values.T) if layout == DOWN else (values.T, values)
    return lag_one(other) > max(lag_one(as_set), 0) + 0.25
