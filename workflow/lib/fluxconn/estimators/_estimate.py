"""A run's networks from any estimator, made a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of
from fluxconn.core.data import Arrays, Run, Series, rows_of
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import MatrixNetworks, Networks, ProductNetworks, WindowNetworks
from fluxconn.estimators._calling import EstimatorCall, LazyNetworks
from fluxconn.estimators._timing import window_starts

_BATCH_VALUES = 500_000
# Smaller runs do not repay loading a kernel, and longer sums are quicker as matrix products.
_COMPILED_FROM, _LONGEST_PRODUCT = 300_000, 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """One run's networks, in order of time. There may be none, if no stretch was long enough.

    span: the frames that each is made from.
    regional: its features are regions, and not edges.
    """

    series: Series
    span: int
    regional: bool
    _networks: Networks | LazyNetworks

    @property
    def frames(self) -> np.ndarray:
        """Each network's frame on the run's original time axis. A window's is its middle."""
        return self._networks.frames

    @property
    def width(self) -> int:
        """The number of features."""
        regions = self.series.values.shape[1]
        return regions if self.regional else regions * (regions - 1) // 2

    def batches(self, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """These rows, or all, a few at a time: each batch is rows x features, in single precision."""
        for part in self._parts(rows):
            yield self._single.values[part] if self.regional else self._edges(part)

    def _edges(self, rows: np.ndarray) -> np.ndarray:
        own: Any = self._networks
        if len(self.frames) * self.width > _COMPILED_FROM:
            from fluxconn.solvers.window_edges import product_edges, running_edges

            if isinstance(own, ProductNetworks) and len(own.taper) <= _LONGEST_PRODUCT:
                return product_edges(self._single.values, own.starts[rows], own.taper)
            if isinstance(own, WindowNetworks) and not np.ptp(own.taper):
                starts = own.starts[rows]
                if (np.diff(starts) == 1).all():
                    return running_edges(own.values[starts[0] : starts[-1] + len(own.taper)], len(own.taper))
        return edges_of(self._single.dense(rows)).astype(np.float32, copy=False)

    def features(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The batches in one array."""
        return np.concatenate([np.empty((0, self.width), np.float32), *self.batches(rows)])

    def mean(self) -> np.ndarray:
        """Regions x regions."""
        if isinstance(own := self._networks, ProductNetworks):
            weights = np.convolve(np.bincount(own.starts, minlength=len(own.values)), own.taper)
            return (own.values.T * weights[: len(own.values)]) @ own.values / len(self.frames)
        sums = [own.dense(part).sum(axis=0) for part in self._parts(None, larger=16)]
        return np.sum(sums, axis=0) / len(self.frames)

    @property
    def is_compact(self) -> bool:
        """Whether `stored` is about as small as the series. If not, it holds every matrix."""
        return not isinstance(self._networks, LazyNetworks)

    def stored(self) -> Networks:
        """For `Result.networks`."""
        if not isinstance(self._networks, LazyNetworks):
            return self._networks
        edges, diagonals = [], []
        for matrices in map(self._networks.dense, self._parts(None)):
            edges.append(edges_of(matrices).astype(np.float32))
            diagonals.append(np.einsum("wrr->wr", matrices).astype(np.float32))
        return MatrixNetworks(self.frames, np.vstack(edges), np.vstack(diagonals))

    @cached_property
    def _single(self) -> Any:
        own: Any = self._networks
        return replace(own, values=own.values.astype(np.float32)) if hasattr(own, "values") else own

    def _parts(self, rows: np.ndarray | None, larger: int = 1) -> Iterator[np.ndarray]:
        rows, regions = np.arange(len(self.frames)) if rows is None else rows, self.series.values.shape[1]
        each = regions if self.regional else regions * max(regions, self.span)
        size = max(8, larger * _BATCH_VALUES // each)
        return (rows[start : start + size] for start in range(0, len(rows), size))


def estimate_run(
    estimator: Estimator,
    cohort: Cohort,
    run: Run,
    *,
    series: Series | None = None,
    fitted: Arrays | None = None,
    window: float = 60.0,
) -> Estimate:
    """A run's networks over time.

    series: stands in for the run's own, as a surrogate does.
    fitted: what `estimator.fit` learnt, to apply to each network.
    window: an estimator that gives one network is applied in windows of this many seconds, which
        overlap by three quarters.
    """
    series, call = cohort.series(run) if series is None else series, EstimatorCall(estimator, str(run.id))
    networks, span = call.networks(series), estimator.span(series.tr)
    if isinstance(networks, np.ndarray):
        if np.isnan(series.tr):
            raise call.fault("gives one network, and windows of it need the TR. Set input.tr, in seconds")
        span = max(round(window / series.tr), 3)
        networks = _in_windows(call, series, span)
    if fitted:
        networks = _transformed(call, networks, fitted, series.values.shape[1])
    return Estimate(series, span, estimator.regional and not fitted, networks)


def run_network(
    estimator: Estimator, cohort: Cohort, run: Run, frames: int | None = None, *, series: Series | None = None
) -> np.ndarray:
    """A run's one network, before `estimator.transform`: the mean of many, or a ready-made matrix.

    frames: the mean over blocks of this many kept frames. An estimate's bias, as that of a partial
        correlation, can depend on its number of frames, and this makes it the same in every run.
    """
    if not cohort.has_series:
        return cohort.connectome(run)
    series, call = cohort.series(run) if series is None else series, EstimatorCall(estimator, str(run.id))
    networks = call.networks(series)
    if isinstance(networks, np.ndarray):
        if frames is None or (spare := len(series.frames) - frames) <= 0:
            return networks
        starts = np.linspace(0, spare, 1 + -(-spare // frames)).round().astype(int)
        blocks: list[Any] = [call.networks(rows_of(series, slice(start, start + frames))) for start in starts]
        return np.mean(blocks, axis=0)
    if not len(networks.frames):
        raise call.fault("found no unbroken stretch that is long enough. Leave the run out with `exclude`")
    return Estimate(series, estimator.span(series.tr), False, networks).mean()


def _in_windows(call: EstimatorCall, series: Series, span: int) -> LazyNetworks:
    starts = window_starts(series, span, max(span // 4, 1))

    def make(rows: np.ndarray) -> np.ndarray:
        return np.array(
            [call.networks(rows_of(series, slice(start, start + span))) for start in starts[rows]]
        )

    return LazyNetworks(series.frames[starts + span // 2], make)


def _transformed(
    call: EstimatorCall, networks: Networks | LazyNetworks, fitted: Arrays, regions: int
) -> LazyNetworks:
    def make(rows: np.ndarray) -> np.ndarray:
        with call.guarded():
            found = call.plugin.transform(networks.dense(rows), fitted)
        return call.checked(found, networks.frames[rows], regions)

    return LazyNetworks(networks.frames, make)
