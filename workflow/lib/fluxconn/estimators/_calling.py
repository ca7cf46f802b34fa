"""Calls any estimator: never across a gap or a join, and with what it returns checked."""

import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.core.data import Series, rows_of
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import EVERY, Networks, ProductNetworks
from fluxconn.estimators._timing import window_starts

FEWEST_FRAMES = 5
"""An estimator that is called for each stretch gets none that is shorter."""

_PROBED_REGIONS = 8


@dataclass(frozen=True, eq=False)
class LazyNetworks:
    """`make` takes row numbers, and gives their matrices."""

    frames: np.ndarray
    make: Callable[[np.ndarray], np.ndarray]

    def dense(self, rows: slice | np.ndarray = EVERY) -> np.ndarray:
        return self.make(np.arange(len(self.frames))[rows])


@dataclass(frozen=True)
class Call:
    """An estimator at work on one run, which `label` names in errors."""

    estimator: Estimator
    label: str

    def networks(self, series: Series) -> np.ndarray | Networks | LazyNetworks:
        """The run's one matrix, or its networks over time."""
        if self.estimator.handles_gaps or len(series.segments()) == 1 or self._ignores_order(series):
            return self._whole(series)
        shortest = max(FEWEST_FRAMES, self.estimator.span(series.tr))
        stretches = [
            rows_of(series, rows) for rows in series.segments() if rows.stop - rows.start >= shortest
        ]
        found: list[Any] = [self._whole(replace(stretch, joins=())) for stretch in stretches]
        if found and all(isinstance(own, np.ndarray) for own in found):
            return np.average(found, axis=0, weights=[len(stretch.frames) for stretch in stretches])
        if any(isinstance(own, np.ndarray) for own in found):
            raise self.fault("gave one matrix for some stretches, and one for each row for others")
        frames = np.concatenate([series.frames[:0], *(own.frames for own in found)])
        if self.estimator.regional:
            return _patterns(frames, np.vstack([series.values[:0], *(own.values for own in found)]))
        return LazyNetworks(frames, lambda rows: _across(found, rows, series.values.shape[1]))

    def fault(self, cause: str) -> InputError:
        file = getattr(inspect.getmodule(type(self.estimator)), "__file__", None)
        return InputError(
            f'The estimator "{self.estimator.name}"{f" ({Path(file).name})" if file else ""}, '
            f"on {self.label}, {cause}."
        )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = self.estimator.estimate.__code__.co_filename
            lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == own]
            raise self.fault(f"raised {type(error).__name__}{''.join(lines[-1:])}: {error}") from error

    def checked(self, found: Any, frames: np.ndarray, regions: int) -> np.ndarray:
        """One matrix for each of `frames`. A diagonal that is not finite becomes 0, as nothing reads it."""
        matrices = self._numbers(found)
        if matrices.shape != (len(frames), regions, regions):
            raise self.fault(f"gave the shape {matrices.shape}, not {(len(frames), regions, regions)}")
        if not np.isfinite(matrices).all():
            matrices = matrices.copy()
            np.nan_to_num(np.einsum("wrr->wr", matrices), copy=False, posinf=0, neginf=0)
            self._refuse_any(~np.isfinite(matrices), frames, "gave NaN or an infinite value")
        size = max(matrices.max(initial=0), -matrices.min(initial=0))
        lopsided = matrices - matrices.transpose(0, 2, 1) > 1e-5 * size
        self._refuse_any(lopsided, frames, "gave an asymmetric matrix")
        if self.estimator.correlation and size > 1 + 1e-5:
            raise self.fault(f"gave a value of size {size:.3g}, though it sets `correlation = True`")
        return matrices

    def _refuse_any(self, wrong: np.ndarray, frames: np.ndarray, cause: str) -> None:
        if wrong.any():
            row, *regions = np.unravel_index(wrong.argmax(), wrong.shape)
            when = f" of frame {frames[row]}" if frames[row] >= 0 else ""
            raise self.fault(f"{cause}, first at {[int(region) for region in regions]}{when}")

    def _numbers(self, found: Any) -> np.ndarray:
        with self.guarded():
            array = np.asarray(found)
        if array.dtype.kind not in "fiub":
            raise self.fault(f"gave {array.dtype if array.ndim else type(found).__name__}, not real numbers")
        return array if array.dtype.kind == "f" else array.astype(float)

    def _whole(self, series: Series) -> np.ndarray | Networks | LazyNetworks:
        with self.guarded():
            found = self.estimator.estimate(replace(series, values=series.values.copy()))
        if isinstance(found, Networks):
            return found
        span, regions = self.estimator.span(series.tr), series.values.shape[1]
        frames = series.frames[window_starts(series, span, 1) + span // 2]
        if callable(found):
            return LazyNetworks(frames, lambda rows: self._made(found, rows, frames, regions))
        array = self._numbers(found)
        wanted: list[tuple[int, ...]] = [(len(frames), regions, regions), (regions, regions)]
        if self.estimator.regional:
            wanted = [(len(frames), regions)]
        if array.shape not in wanted:
            raise self.fault(
                f"gave the shape {array.shape} for {len(series.frames)} frames x {regions} regions, "
                f"not {' or '.join(map(str, wanted))}"
            )
        if self.estimator.regional:
            self._refuse_any(~np.isfinite(array), frames, "gave NaN or an infinite value")
            return _patterns(frames, array)
        if array.ndim == 2:
            return self.checked(array[None], np.array([-1]), regions)[0]
        return LazyNetworks(frames, lambda rows: self.checked(array[rows], frames[rows], regions))

    def _made(self, make: Callable, rows: np.ndarray, frames: np.ndarray, regions: int) -> np.ndarray:
        with self.guarded():
            return self.checked(make(rows), frames[rows], regions)

    def _ignores_order(self, series: Series) -> bool:
        """Whether shuffling the frames, and closing their gaps, merely shuffles the result.

        Such an estimator cannot cross a gap, and does better with the whole run's means and spreads.
        """
        if self.estimator.span(series.tr) > 1:
            return False
        few = replace(series, values=series.values[:, :_PROBED_REGIONS])
        order = np.random.default_rng(0).permutation(len(few.frames))
        try:
            plain: Any = self._whole(few)
            mixed: Any = self._whole(Series(few.values[order], np.arange(len(order)), few.tr))
            if not isinstance(plain, np.ndarray):
                plain, mixed = plain.dense(order), mixed.dense()
            return bool(np.abs(plain - mixed).max() <= 1e-5 * np.abs(plain - plain.mean()).max())
        except (InputError, IndexError):
            return False


def _patterns(frames: np.ndarray, values: np.ndarray) -> ProductNetworks:
    return ProductNetworks(frames, values, np.arange(len(frames)), np.ones(1))


def _across(pieces: list[Any], rows: np.ndarray, regions: int) -> np.ndarray:
    """The matrices at these rows of several stretches' networks, laid end to end."""
    firsts = np.cumsum([0, *(len(piece.frames) for piece in pieces)])
    owners = np.searchsorted(firsts, rows, side="right") - 1
    matrices = np.empty((len(rows), regions, regions))
    for owner in np.unique(owners):
        matrices[owners == owner] = pieces[owner].dense(rows[owners == owner] - firsts[owner])
    return matrices
