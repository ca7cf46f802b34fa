"""Which regions and subjects share a signal. Data are standardised, subjects x frames x regions."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluxconn.core.finding import LEVEL
from fluxconn.methods._viewers.reading import ViewerData, frame_sums, is_kept, zero_filled

_MEDIAN_SIZE_OF_NORMAL = 0.6745


@dataclass(frozen=True, eq=False)
class Sharing:
    """isc, z: each region's inter-subject correlation, and its z-score against shifted subjects.

    p: the same test, by a gamma distribution with the null's skewness; z's normal tail is too light.
    agreement: each subject's mean correlation with the others.
    lag, best_agreement: the delay in frames at which a subject agrees best with them, and how well.
    chance_spread: the standard deviation of a subject's agreement at a delay that is picked at random.
    """

    isc: np.ndarray
    z: np.ndarray
    p: np.ndarray
    agreement: np.ndarray
    lag: np.ndarray
    best_agreement: np.ndarray
    chance_spread: np.ndarray

    def shared(self, least_isc: float = 0.0) -> np.ndarray:
        """The regions whose ISC reaches `least_isc` and is above chance, after Bonferroni's correction."""
        return (self.p * len(self.p) <= LEVEL) & (self.isc >= least_isc)


def measure_sharing(*films: ViewerData) -> Sharing:
    """The z-scores use the exact variance under circular shifts of each subject, which keep their spectra.

    The regions' evidence is summed over the films. The subjects of each film follow those of the last.
    """
    from scipy.special import gammaincc

    products = [_products(data) for data in films]
    over_pairs = np.sum([film.over_pairs for film in products], axis=0)
    variance = np.maximum(np.sum([film.variance for film in products], axis=0), 1e-100)
    third_moment = np.sum([film.third_moment for film in products], axis=0)
    pairs = sum(film.pairs for film in products)
    z = over_pairs / np.sqrt(variance)
    # A gamma distribution's squared skewness is 4 over its shape.
    shape = 4 / np.maximum(third_moment**2 / variance**3, 1e-6)
    by_lag = [film.agreement_by_lag for film in products]
    return Sharing(
        isc=over_pairs / max(pairs, 1),
        z=z,
        p=gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0)),
        agreement=np.concatenate([curves[:, 0] for curves in by_lag]),
        lag=np.concatenate([_signed(curves.argmax(axis=1), curves.shape[1]) for curves in by_lag]),
        best_agreement=np.concatenate([curves.max(axis=1) for curves in by_lag]),
        chance_spread=np.concatenate([_robust_sd(curves) for curves in by_lag]),
    )


def _robust_sd(curves: np.ndarray) -> np.ndarray:
    """Of each row of subjects x lags, by its median size, so that the peak does not count."""
    return np.median(np.abs(curves), axis=1) / _MEDIAN_SIZE_OF_NORMAL


class _Products(NamedTuple):
    """over_pairs: for each region, the sum of the products of two different subjects in the same frame.

    variance, third_moment: that sum's, under circular shifts of each subject. pairs: its number of terms.
    agreement_by_lag: subjects x circular lags, each one's mean product with the others.
    """

    over_pairs: np.ndarray
    variance: np.ndarray
    third_moment: np.ndarray
    pairs: float
    agreement_by_lag: np.ndarray


def _signed(lags: np.ndarray, frames: int) -> np.ndarray:
    return (lags + frames // 2) % frames - frames // 2


def _products(data: ViewerData) -> _Products:
    subjects, frames, regions = data.shape
    sums = frame_sums(data)
    summed = np.fft.rfft(sums.values, axis=0)
    # Each frequency but 0 and Nyquist's stands for its mirror image too.
    multiplicity = np.where(2 * np.arange(len(summed)) % frames == 0, 1.0, 2.0)
    over_pairs = np.zeros(regions)
    # The sums of the products of one, two and three different subjects' powers.
    single_powers, double_powers, triple_powers = np.zeros((3, *summed.shape))
    by_lag = np.empty((subjects, frames))
    partners = np.empty(subjects, dtype=int)
    for number, subject in enumerate(data):
        spectrum = np.fft.rfft(zero_filled(subject), axis=0)
        partners[number] = is_kept(subject) @ (sums.viewers - 1)
        with_others = spectrum * (summed - spectrum).conj()
        over_pairs += multiplicity @ with_others.real / (2 * frames)
        by_lag[number] = np.fft.irfft(with_others.mean(axis=1), frames)
        power = (spectrum.real**2 + spectrum.imag**2) / frames
        triple_powers += power * double_powers
        double_powers += power * single_powers
        single_powers += power
    by_lag /= np.maximum(partners, 1)[:, None]
    return _Products(
        over_pairs, multiplicity @ double_powers, 6 * multiplicity @ triple_powers, partners.sum() / 2, by_lag
    )


def duplicates(data: ViewerData) -> list[tuple[int, int]]:
    """Pairs of subjects with the same series, whose own noise would pass for shared signal."""
    first_with: dict[bytes, int] = {}
    pairs = []
    for number, subject in enumerate(data):
        # A few values pick the candidates. Adding 0 takes the sign off a negative zero.
        sample = np.nan_to_num(subject[:: max(1, len(subject) // 50), :20]).round(6) + 0.0
        first = first_with.setdefault(hashlib.sha256(sample.tobytes()).digest(), number)
        if first != number and np.allclose(data[first], subject, atol=1e-5, equal_nan=True):
            pairs.append((first, number))
    return pairs
