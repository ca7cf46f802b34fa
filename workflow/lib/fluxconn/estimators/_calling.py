"""Calls any estimator: never across a gap or a join, and with what it returns checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fluxconn.core.data import Series, rows_of
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import EVERY, Networks, ProductNetworks
from fluxconn.core.plugin_call import PluginCall
from fluxconn.estimators._timing import window_starts

FEWEST_FRAMES = 5
"""An estimator that is called for each stretch gets none that is shorter: it would be mostly noise."""

# Whether an estimator uses the order of the frames shows in a few regions as well as in all.
_PROBED_REGIONS = 8
# Relative differences up to this are rounding in single precision.
_TOLERANCE = 1e-5
# Stands for the frame of a network that is the whole run's.
_NO_FRAME = -1


@dataclass(frozen=True, eq=False)
class LazyNetworks:
    """`make` takes row numbers, and gives rows x regions x regions."""

    frames: np.ndarray
    make: Callable[[np.ndarray], np.ndarray]

    def dense(self, rows: slice | np.ndarray = EVERY) -> np.ndarray:
        return self.make(np.arange(len(self.frames))[rows])


class EstimatorCall(PluginCall):
    """An estimator at work on one run, which `label` names in errors."""

    plugin: Estimator

    def __init__(self, estimator: Estimator, label: str) -> None:
        super().__init__("estimator", estimator, label)

    def networks(self, series: Series) -> np.ndarray | Networks | LazyNetworks:
        """The run's one matrix, or its networks over time."""
        if self.plugin.handles_gaps or len(series.segments()) == 1 or self._ignores_order(series):
            return self._estimate(series)
        shortest = max(FEWEST_FRAMES, self.plugin.span(series.tr))
        stretches = [
            rows_of(series, rows) for rows in series.segments() if rows.stop - rows.start >= shortest
        ]
        pieces: list[Any] = [self._estimate(replace(stretch, joins=())) for stretch in stretches]
        is_static = [isinstance(piece, np.ndarray) for piece in pieces]
        if pieces and all(is_static):
            return np.average(pieces, axis=0, weights=[len(stretch.frames) for stretch in stretches])
        if any(is_static):
            raise self.fault("gave one matrix for some stretches, and one for each row for others")
        frames = np.concatenate([series.frames[:0], *(piece.frames for piece in pieces)])
        if self.plugin.regional:
            return _patterns(frames, np.vstack([series.values[:0], *(piece.values for piece in pieces)]))
        return LazyNetworks(frames, lambda rows: _end_to_end(pieces, rows, series.values.shape[1]))

    def checked(self, returned: Any, frames: np.ndarray, regions: int) -> np.ndarray:
        """One matrix for each of `frames`. A diagonal that is not finite becomes 0, as nothing reads it."""
        matrices = self.real_numbers(returned)
        if matrices.shape != (len(frames), regions, regions):
            raise self.fault(f"gave the shape {matrices.shape}, not {(len(frames), regions, regions)}")
        if not np.isfinite(matrices).all():
            matrices = matrices.copy()
            np.nan_to_num(np.einsum("wrr->wr", matrices), copy=False, posinf=0, neginf=0)
            self._refuse_any(~np.isfinite(matrices), frames, "gave NaN or an infinite value")
        largest = max(matrices.max(initial=0), -matrices.min(initial=0))
        asymmetric = matrices - matrices.transpose(0, 2, 1) > _TOLERANCE * largest
        self._refuse_any(asymmetric, frames, "gave an asymmetric matrix")
        if self.plugin.correlation and largest > 1 + _TOLERANCE:
            raise self.fault(f"gave a value of size {largest:.3g}, though it sets `correlation = True`")
        return matrices

    def _refuse_any(self, wrong: np.ndarray, frames: np.ndarray, cause: str) -> None:
        if wrong.any():
            row, *regions = np.unravel_index(wrong.argmax(), wrong.shape)
            when = "" if frames[row] == _NO_FRAME else f" of frame {frames[row]}"
            raise self.fault(f"{cause}, first at {[int(region) for region in regions]}{when}")

    def _estimate(self, series: Series) -> np.ndarray | Networks | LazyNetworks:
        """One call of the estimator, on all of this series."""
        with self.guarded():
            returned = self.plugin.estimate(replace(series, values=series.values.copy()))
        if isinstance(returned, Networks):
            return returned
        span = self.plugin.span(series.tr)
        regions = series.values.shape[1]
        frames = series.frames[window_starts(series, span, 1) + span // 2]
        if callable(returned):
            return LazyNetworks(frames, lambda rows: self._make(returned, rows, frames, regions))
        array = self.real_numbers(returned)
        shapes: list[tuple[int, ...]] = [(len(frames), regions, regions), (regions, regions)]
        if self.plugin.regional:
            shapes = [(len(frames), regions)]
        if array.shape not in shapes:
            raise self.fault(
                f"gave the shape {array.shape} for {len(series.frames)} frames x {regions} regions, "
                f"not {' or '.join(map(str, shapes))}"
            )
        if self.plugin.regional:
            self._refuse_any(~np.isfinite(array), frames, "gave NaN or an infinite value")
            return _patterns(frames, array)
        if array.ndim == 2:
            return self.checked(array[None], np.array([_NO_FRAME]), regions)[0]
        return LazyNetworks(frames, lambda rows: self.checked(array[rows], frames[rows], regions))

    def _make(self, make: Callable, rows: np.ndarray, frames: np.ndarray, regions: int) -> np.ndarray:
        with self.guarded():
            return self.checked(make(rows), frames[rows], regions)

    def _ignores_order(self, series: Series) -> bool:
        """Whether shuffling the frames, and closing their gaps, merely shuffles the result.

        Such an estimator cannot cross a gap, and does better with the whole run's means and spreads.
        """
        if self.plugin.span(series.tr) > 1:
            return False
        probe = replace(series, values=series.values[:, :_PROBED_REGIONS])
        order = np.random.default_rng(0).permutation(len(probe.frames))
        try:
            original: Any = self._estimate(probe)
            shuffled: Any = self._estimate(Series(probe.values[order], np.arange(len(order)), probe.tr))
            if not isinstance(original, np.ndarray):
                original = original.dense(order)
                shuffled = shuffled.dense()
            spread = np.abs(original - original.mean()).max()
            return bool(np.abs(original - shuffled).max() <= _TOLERANCE * spread)
        except (InputError, IndexError):
            return False


def _patterns(frames: np.ndarray, values: np.ndarray) -> ProductNetworks:
    """Networks that are the outer products of the rows of `values`."""
    return ProductNetworks(frames, values, np.arange(len(frames)), np.ones(1))


def _end_to_end(pieces: list[Any], rows: np.ndarray, regions: int) -> np.ndarray:
    """The matrices at these rows of several stretches' networks, laid end to end."""
    first_rows = np.cumsum([0, *(len(piece.frames) for piece in pieces)])
    piece_of_row = np.searchsorted(first_rows, rows, side="right") - 1
    matrices = np.empty((len(rows), regions, regions))
    for number in np.unique(piece_of_row):
        inside = piece_of_row == number
        matrices[inside] = pieces[number].dense(rows[inside] - first_rows[number])
    return matrices
