"""Inter-subject functional correlation (Simony et al. 2016), and its test against circular lags.

Data are standardised viewers x frames x regions, NaN where censored. They are read a viewer at a time.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from fluxconn.core.correlation import standardise
from fluxconn.methods._viewers.reading import ViewerData, frame_sums, is_kept
from fluxconn.methods.isfc.sizes import BAND_REGIONS, BLOCK_VIEWERS, holds_spectra

# Lags within this, or within this share of a short film, still hold the effect, and are not in the null.
_NEAR_SECONDS = 60
_NEAR_SHARE = 1 / 8
# A viewer who shares fewer frames with the others gives no correlation.
_FEWEST_FRAMES = 5
# A lag at which the two regions overlap by less than this share of their overlap in step is too noisy.
_LEAST_OVERLAP = 0.1


def leave_one_out(data: ViewerData) -> np.ndarray:
    """Regions x regions: each viewer's correlations with the others' mean, averaged as Fisher's z.

    Each viewer's matrix is made symmetric. The diagonal is the inter-subject correlation. All is NaN if no
    two viewers share enough frames.
    """
    return leave_one_out_in(data, [slice(None)])[0]


def leave_one_out_in(data: ViewerData, windows: Sequence[slice]) -> list[np.ndarray]:
    """The same within each of these windows of frames."""
    _, frames, regions = data.shape
    total, _, viewers = frame_sums(data)
    summed_z = np.zeros((len(windows), regions, regions))
    counted = np.zeros(len(windows), dtype=int)
    for viewer in data:
        is_shared = is_kept(viewer) & (viewers > 1)
        for number, window in enumerate(windows):
            rows = np.arange(frames)[window][is_shared[window]]
            if len(rows) >= _FEWEST_FRAMES:
                others = (total[rows] - viewer[rows]) / (viewers[rows, None] - 1)
                r = standardise(viewer[rows]).T @ standardise(others) / len(rows)
                summed_z[number] += np.arctanh(np.clip((r + r.T) / 2, -1 + 1e-12, 1 - 1e-12))
                counted[number] += 1
    return list(np.tanh(summed_z / np.where(counted > 0, counted, np.nan)[:, None, None]))


class LagTest(NamedTuple):
    """z: each edge at no lag, in standard deviations over all lags. maxima: the largest |z| at each far lag.

    width: the number of neighbouring lags that amount to one independent lag.
    """

    z: np.ndarray
    maxima: np.ndarray
    width: float


def family_wise_p(z: np.ndarray, maxima: np.ndarray, width: float) -> np.ndarray:
    """The near lags hold the effect and are left out, so the observed one stands for `width` of them.

    Counted as one, it would make p too small in a film that is short for its autocorrelation.
    """
    reached = len(maxima) - np.searchsorted(np.sort(maxima), np.abs(z))
    return (width + reached) / (width + len(maxima))


class Spectra:
    """A film's viewers in the frequency domain. Lagging one region keeps each region's shared signal."""

    def __init__(self, data: ViewerData, tr: float) -> None:
        self._data = data
        viewers, self.frames, regions = data.shape
        self.length = fft.next_fast_len(self.frames, real=True)
        sums = frame_sums(data)
        self.viewers = np.where(sums.viewers < 2, 0, sums.viewers)
        self._total = (sums.values * (self.viewers > 0)[:, None]).astype(np.float32)
        near = max(1, min(round(_NEAR_SECONDS / tr), int(_NEAR_SHARE * self.frames)))
        self.far = np.arange(near, self.length - near + 1)
        self._is_held = holds_spectra(viewers, regions)
        self._bands = [slice(start, start + BAND_REGIONS) for start in range(0, regions - 1, BAND_REGIONS)]
        self._summed: dict[range, list[np.ndarray]] = {}

    def sum_ahead(self, windows: Sequence[slice]) -> None:
        """Prepare `lagged` for all these windows, in one reading of viewers who are too many to hold."""
        if self._is_held or not windows:
            return
        sums: list[list[np.ndarray]] = [[] for _ in windows]
        viewers = iter(self._data)
        while block := list(islice(viewers, BLOCK_VIEWERS)):
            values = self._filled(block)
            whole = self._spectra(values, slice(None))
            for window, window_sums in zip(windows, sums, strict=True):
                windowed = whole if window == slice(None) else self._spectra(values, window)
                for band, products in enumerate(self._cross_spectra(windowed, whole)):
                    if band < len(window_sums):
                        window_sums[band] += products
                    else:
                        window_sums.append(products)
        self._summed = {
            range(self.frames)[window]: bands for window, bands in zip(windows, sums, strict=True)
        }

    def _within_viewers(self, frames: slice) -> Iterator[np.ndarray]:
        """The `_cross_spectra` of each viewer with themselves."""
        if self._is_held:
            values, whole = self._held
            return self._cross_spectra(
                whole if frames == slice(None) else self._spectra(values, frames), whole
            )
        if range(self.frames)[frames] not in self._summed:
            self.sum_ahead([frames])
        return iter(self._summed.pop(range(self.frames)[frames]))

    @cached_property
    def _held(self) -> tuple[np.ndarray, np.ndarray]:
        values = self._filled(self._data)
        return values, self._spectra(values, slice(None))

    def _filled(self, viewers: ViewerData | list[np.ndarray]) -> np.ndarray:
        """Frames x viewers x regions, with 0 in a frame that is censored or that nobody else kept."""
        values = np.zeros((self.frames, len(viewers), self._total.shape[1]), dtype=np.float32)
        for position, viewer in enumerate(viewers):
            is_shared = is_kept(viewer) & (self.viewers > 0)
            np.copyto(values[:, position], viewer, where=is_shared[:, None], casting="same_kind")
        return values

    def _spectra(self, values: np.ndarray, window: slice) -> np.ndarray:
        """From frames x anything to frequencies x the same, with the frames outside the window at 0."""
        windowed = np.zeros((self.length, *values.shape[1:]), dtype=np.float32)
        windowed[: self.frames][window] = values[window]
        return np.asarray(fft.rfft(windowed, axis=0))

    def _cross_spectra(self, first: np.ndarray, second: np.ndarray) -> Iterator[np.ndarray]:
        """For each band of regions, frequencies x its regions x those from its start on, summed over viewers.

        first, second: frequencies x viewers x regions.
        """
        for band in self._bands:
            yield first[:, :, band].conj().swapaxes(1, 2) @ second[:, :, band.start :]

    def _terms(self, window: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The spectra of the viewers' sum and of its square, as regions x frequencies; and of its size."""
        size = (self.viewers / max(self.viewers.max(), 1)) ** 2
        total, power = (self._spectra(values, window).T.copy() for values in (self._total, self._total**2))
        return total, power, self._spectra(size, window)

    def lagged(self, frames: slice = slice(None)) -> Iterator[np.ndarray]:
        """For each region but the last, later regions x lags: the summed products of different viewers.

        The first region is taken at these `frames`, and the other at each lag from them. Each sum is
        divided by the root of the power that enters it, so gaps and loud scenes favour no lag.
        """
        total, power, size = self._terms(frames)
        all_total, all_power, all_size = self._terms(slice(None))
        overlap = fft.irfft(size.conj() * all_size, self.length)
        lag_weights = np.where(overlap > _LEAST_OVERLAP * overlap[0], np.sqrt(np.maximum(overlap, 0)), 0)
        first_scales, second_scales = (
            1 / np.sqrt(np.maximum(fft.irfft(spectrum, self.length), 1e-6))
            for spectrum in (power.conj() * all_size, size.conj() * all_power)
        )
        for band, within_viewers in zip(self._bands, self._within_viewers(frames), strict=True):
            for place, region in enumerate(range(len(total) - 1)[band]):
                # The product of the sums, less each viewer's own, leaves the products of different viewers.
                cross = total[region].conj() * all_total[region + 1 :]
                cross -= within_viewers[:, place, place + 1 :].T
                by_lag = fft.irfft(cross, self.length)
                yield by_lag * second_scales[region + 1 :] * (first_scales[region] * lag_weights)


def lag_test(films: Sequence[Spectra], frames: slice = slice(None)) -> LagTest:
    """Sum the films' evidence by length. A shorter film's far lags repeat to match the longest's."""
    draws = max(len(film.far) for film in films)
    z = []
    maxima = np.zeros(draws)
    widths = []
    for rows in zip(*(film.lagged(frames) for film in films), strict=True):
        observed = 0.0
        null = np.zeros((len(rows[0]), draws), dtype=np.float32)
        variance = 0.0
        for film, values in zip(films, rows, strict=True):
            values *= np.float32(np.sqrt(film.frames))
            observed += values[:, 0]
            null += values[:, np.resize(film.far, draws)]
            variance += np.einsum("el,el->e", values, values) / film.length
            widths.append(_width(values[-1], film.far[0]))
        spread = np.sqrt(np.maximum(variance, 1e-30))
        z.append(observed / spread)
        np.maximum(maxima, (np.abs(null) / spread[:, None]).max(axis=0), out=maxima)
    return LagTest(np.concatenate(z), maxima, max(float(np.mean(widths)), 1.0))


def _width(by_lag: np.ndarray, near: int) -> float:
    """The sum of the squared autocorrelations, up to where they first reach 0."""
    autocovariance = fft.irfft(np.abs(fft.rfft(by_lag.astype(float))) ** 2, len(by_lag))[: near + 1]
    before_zero = autocovariance[np.logical_and.accumulate(autocovariance > 0)]
    return 2 * np.sum(before_zero**2) / max(autocovariance[0] ** 2, 1e-300) - 1
