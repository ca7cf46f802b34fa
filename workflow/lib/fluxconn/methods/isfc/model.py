"""Inter-subject functional correlation (Simony et al. 2016), and its test against circular lags.

Data are standardised viewers x frames x regions, NaN where censored.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from fluxconn.core.correlation import standardise

# Lags within this, or within this share of a short film, still hold the effect, and are not in the null.
_NEAR_SECONDS = 60
_NEAR_SHARE = 1 / 8
# A viewer who shares fewer frames with the others gives no correlation.
_FEWEST_FRAMES = 5
# A lag at which the two regions overlap by less than this share of their overlap in step is too noisy.
_LEAST_OVERLAP = 0.1


def leave_one_out(data: np.ndarray) -> np.ndarray:
    """Regions x regions: each viewer's correlations with the others' mean, averaged as Fisher's z.

    Each viewer's matrix is made symmetric. The diagonal is the inter-subject correlation. All is NaN if no
    two viewers share enough frames.
    """
    regions = data.shape[2]
    present = ~np.isnan(data[:, :, 0])
    total = np.nansum(data, axis=0)
    viewers = present.sum(axis=0)
    summed_z = np.zeros((regions, regions))
    counted = 0
    for viewer, rows in zip(data, present & (viewers > 1), strict=True):
        if rows.sum() >= _FEWEST_FRAMES:
            others = (total[rows] - viewer[rows]) / (viewers[rows, None] - 1)
            r = standardise(viewer[rows]).T @ standardise(others) / rows.sum()
            summed_z += np.arctanh(np.clip((r + r.T) / 2, -1 + 1e-12, 1 - 1e-12))
            counted += 1
    return np.tanh(summed_z / counted) if counted else np.full_like(summed_z, np.nan)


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

    def __init__(self, data: np.ndarray, tr: float) -> None:
        self.frames = data.shape[1]
        self.length = fft.next_fast_len(self.frames, real=True)
        self.values = np.nan_to_num(data).astype(np.float32)
        self.viewers = (~np.isnan(data[:, :, 0])).sum(axis=0)
        self.values[:, self.viewers < 2] = 0
        self.viewers[self.viewers < 2] = 0
        self.whole = self._terms(np.ones(self.frames, dtype=np.float32))
        near = max(1, min(round(_NEAR_SECONDS / tr), int(_NEAR_SHARE * self.frames)))
        self.far = np.arange(near, self.length - near + 1)

    def _terms(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The spectra of each viewer and of their sum; of that sum's square; and of its expected size."""
        total = self.values.sum(axis=0)
        series = np.concatenate([self.values, total[None]]) * window[:, None]
        size = (self.viewers / max(self.viewers.max(), 1)) ** 2 * window
        return (
            np.ascontiguousarray(fft.rfft(series, self.length, axis=1).transpose(2, 1, 0)),
            fft.rfft(total.T**2 * window, self.length),
            fft.rfft(size.astype(np.float32), self.length),
        )

    def lagged(self, frames: slice = slice(None)) -> Iterator[np.ndarray]:
        """For each region but the last, later regions x lags: the summed products of different viewers.

        The first region is taken at these `frames`, and the other at each lag from them. Each sum is
        divided by the root of the power that enters it, so gaps and loud scenes favour no lag.
        """
        window = np.zeros(self.frames, dtype=np.float32)
        window[frames] = 1
        terms, power, size = self._terms(window)
        all_terms, all_power, all_size = self.whole
        # The product of the sums, less each viewer's own, leaves the products of different viewers.
        terms = terms.conj()
        terms[:, :, :-1] *= -1
        overlap = fft.irfft(size.conj() * all_size, self.length)
        lag_weights = np.where(overlap > _LEAST_OVERLAP * overlap[0], np.sqrt(np.maximum(overlap, 0)), 0)
        first_scales, second_scales = (
            1 / np.sqrt(np.maximum(fft.irfft(spectrum, self.length), 1e-6))
            for spectrum in (power.conj() * all_size, size.conj() * all_power)
        )
        for region in range(len(terms) - 1):
            cross = (all_terms[region + 1 :].transpose(1, 0, 2) @ terms[region, :, :, None])[:, :, 0]
            yield (
                fft.irfft(cross.T, self.length)
                * second_scales[region + 1 :]
                * (first_scales[region] * lag_weights)
            )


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
