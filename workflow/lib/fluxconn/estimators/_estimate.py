"""A run's networks from any estimator, made a batch at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of
from fluxconn.core.data import Arrays, Run, Series, rows_of
from fluxconn.core.estimator import Estimator
from fluxconn.core.networks import EVERY, MatrixNetworks, Networks, ProductNetworks, WindowNetworks
from fluxconn.estimators._calling import EstimatorCall, LazyNetworks
from fluxconn.estimators._timing import FEWEST_WINDOW_FRAMES, window_starts

# A batch of about this many values stays in the processor's cache.
_BATCH_VALUES = 500_000
_FEWEST_BATCH_ROWS = 8
# A sum keeps no batch, so it can take larger ones.
_SUMMING_FACTOR = 16
# Runs with fewer values do not repay loading a kernel.
_FEWEST_COMPILED_VALUES = 300_000
# Sums of more products are quicker as matrix products.
_LONGEST_COMPILED_SUM = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """One run's networks, in order of time. There may be none, if no stretch was long enough.

    series: what they were made from.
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

    def matrices(self, rows: slice | np.ndarray = EVERY) -> np.ndarray:
        """These rows, or all, as rows x regions x regions."""
        return self._networks.dense(rows)

    def batches(self, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """These rows, or all, a few at a time: each batch is rows x features, in single precision."""
        for batch in self._batch_rows(rows):
            yield self._single_precision.values[batch] if self.regional else self._edges(batch)

    def _edges(self, rows: np.ndarray) -> np.ndarray:
        networks = self._networks
        if len(self.frames) * self.width > _FEWEST_COMPILED_VALUES:
            from fluxconn.solvers.window_edges import product_edges, running_edges

            if isinstance(networks, ProductNetworks) and len(networks.taper) <= _LONGEST_COMPILED_SUM:
                return product_edges(self._single_precision.values, networks.starts[rows], networks.taper)
            if isinstance(networks, WindowNetworks) and not np.ptp(networks.taper):
                starts, length = networks.starts[rows], len(networks.taper)
                if (np.diff(starts) == 1).all():
                    return running_edges(networks.values[starts[0] : starts[-1] + length], length)
        return edges_of(self._single_precision.dense(rows)).astype(np.float32, copy=False)

    def features(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The batches in one array of rows x features."""
        features = np.empty((len(self.frames if rows is None else rows), self.width), np.float32)
        start = 0
        for batch in self.batches(rows):
            features[start : start + len(batch)] = batch
            start += len(batch)
        return features

    def mean(self) -> np.ndarray:
        """The mean network, regions x regions."""
        networks = self._networks
        if isinstance(networks, ProductNetworks):
            values = networks.values
            weights = np.convolve(np.bincount(networks.starts, minlength=len(values)), networks.taper)
            return (values.T * weights[: len(values)]) @ values / len(self.frames)
        sums = [networks.dense(batch).sum(axis=0) for batch in self._batch_rows(None, _SUMMING_FACTOR)]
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
        for matrices in map(self._networks.dense, self._batch_rows(None)):
            edges.append(edges_of(matrices).astype(np.float32))
            diagonals.append(np.einsum("wrr->wr", matrices).astype(np.float32))
        return MatrixNetworks(self.frames, np.vstack(edges), np.vstack(diagonals))

    @cached_property
    def _single_precision(self) -> Any:
        networks: Any = self._networks
        if not hasattr(networks, "values"):
            return networks
        return replace(networks, values=networks.values.astype(np.float32))

    def _batch_rows(self, rows: np.ndarray | None, factor: int = 1) -> Iterator[np.ndarray]:
        rows = np.arange(len(self.frames)) if rows is None else rows
        regions = self.series.values.shape[1]
        row_values = regions if self.regional else regions * max(regions, self.span)
        size = max(_FEWEST_BATCH_ROWS, factor * _BATCH_VALUES // row_values)
        return (rows[start : start + size] for start in range(0, len(rows), size))


def learns_from_cohort(estimator: Estimator) -> bool:
    """Whether it has a step that is fitted to the cohort."""
    cls = type(estimator)
    return cls.fit is not Estimator.fit or cls.transform is not Estimator.transform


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
    series = cohort.series(run) if series is None else series
    call = EstimatorCall(estimator, run.label)
    networks = call.networks(series)
    span = estimator.span(series.tr)
    if isinstance(networks, np.ndarray):
        if np.isnan(series.tr):
            raise call.fault("gives one network, and windows of it need the TR. Set input.tr, in seconds")
        span = max(round(window / series.tr), FEWEST_WINDOW_FRAMES)
        networks = _in_windows(call, series, span)
    if fitted:
        networks = _transformed(call, networks, fitted, series.values.shape[1])
    return Estimate(series, span, estimator.regional and not fitted, networks)


def run_network(
    estimator: Estimator, cohort: Cohort, run: Run, frames: int | None = None, *, series: Series | None = None
) -> np.ndarray:
    """A run's regions x regions, before `estimator.transform`: the mean of many, or a ready-made matrix.

    frames: the mean over blocks of this many kept frames. An estimate's bias, as that of a partial
        correlation, can depend on its number of frames, and this makes it the same in every run.
    """
    if not cohort.has_series:
        return cohort.connectome(run)
    series = cohort.series(run) if series is None else series
    call = EstimatorCall(estimator, run.label)
    networks = call.networks(series)
    if isinstance(networks, np.ndarray):
        if frames is None or len(series.frames) <= frames:
            return networks
        block_count = math.ceil(len(series.frames) / frames)
        starts = np.linspace(0, len(series.frames) - frames, block_count).round().astype(int)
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
            transformed = call.plugin.transform(networks.dense(rows), fitted)
        return call.checked(transformed, networks.frames[rows], regions)

    return LazyNetworks(networks.frames, make)
