"""From cross-spectra to directed coupling, after Lennartz et al. (2018). Frequencies are radians a frame."""

from collections.abc import Iterable

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.plugin import Arrays, Series
from fluxconn.solvers.sparse_rotation import sparsest_rotation

# A stretch of fewer frames has only three Fourier frequencies, and is left out.
SHORTEST = 8
# The share of a stretch that a cosine tapers at each end, against leakage between bands.
_TAPERED = 0.1
# Added to the cross-spectrum's eigenvalues, as a share of their mean, so that it has an inverse.
_RIDGE = 1e-3
# Ten times the rounding at which the rotation leaves the entries that the L1 norm sets to 0.
_NEGLIGIBLE = 1e-3


def band_sums(runs: Iterable[Series], regions: int, bands: int) -> Arrays:
    """For each of these equal bands, sums over the Fourier frequencies of every unbroken stretch.

    products: bands x regions x regions periodograms. counts: frequencies. sines: their sines.
    """
    products = np.zeros((bands, regions, regions), complex)
    counts = np.zeros(bands)
    sines = np.zeros(bands)
    for series in runs:
        values = standardise(series.values)
        for stretch in (values[segment] for segment in series.segments()):
            frames = len(stretch)
            if frames < SHORTEST:
                continue
            position = (np.arange(frames) + 0.5) / frames
            from_end = np.minimum(position, 1 - position)
            taper = np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1)) ** 2
            cycles = np.arange(1, (frames + 1) // 2)
            spectrum = np.fft.rfft(stretch * taper[:, None], axis=0)[cycles] / np.linalg.norm(taper)
            for band in range(bands):
                in_band = 2 * cycles * bands // frames == band
                products[band] += spectrum[in_band].T @ spectrum[in_band].conj()
                counts[band] += in_band.sum()
                sines[band] += np.sin(2 * np.pi * cycles[in_band] / frames).sum()
    return {"products": products, "counts": counts, "sines": sines}


def transfer(spectrum: np.ndarray) -> np.ndarray:
    """Source x target: the sparse G of x = G x + independent noise that has this cross-spectrum."""
    powers, axes = np.linalg.eigh(spectrum)
    inverse_root = axes / np.sqrt(powers + _RIDGE * powers.mean()) @ axes.conj().T
    rotated = sparsest_rotation(inverse_root)
    return (np.eye(len(rotated)) - rotated / rotated.diagonal()[:, None]).T


def lagged_coupling(transfers: np.ndarray, sines: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Join the bands. A coupling a, one frame late, gives G an imaginary part of -a sin(frequency).

    This is the least-squares a, with each band weighted by its power.
    """
    return -np.tensordot(powers * sines, transfers.imag, 1) / (powers @ sines**2)


def absent(transfers: np.ndarray) -> np.ndarray:
    """The couplings that are negligible in at least half of the bands, which Bolton et al. also set to 0."""
    return (np.abs(transfers) < _NEGLIGIBLE).mean(axis=0) >= 0.5
