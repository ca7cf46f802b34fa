"""Surrogates: stationary stand-ins for a multivariate series."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series, parts
from fluxconn.core.startup import DEFERRED

DEFERRED.update(["scipy.fft", "scipy.linalg"])

# Frames of memory in the autoregression that fills gaps: about the haemodynamic response's length.
_ORDER = 8
# Rounds of fitting that model and drawing the missing frames from it.
_PASSES = 6
# A share of the mean power that is added at every frequency, since a band-passed series has none at some.
_FLOOR = 1e-3


def phase_randomised(values: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Endless surrogates of frames x regions, in its precision (Prichard and Theiler 1994).

    Every region is turned by the same random phase at each frequency, which keeps all auto- and
    cross-spectra, and so the static correlations.
    """
    from scipy import fft

    spectrum = fft.rfft(values, axis=0)
    while True:
        turns = np.exp(2j * np.pi * rng.random(len(spectrum)))
        turns[0] = 1
        if len(values) % 2 == 0:
            turns[-1] = np.sign(turns[-1].real) or 1  # The highest frequency's coefficient must stay real.
        yield fft.irfft(spectrum * turns.astype(spectrum.dtype)[:, None], len(values), axis=0)


def closed_loop(values: np.ndarray, overlap: int) -> np.ndarray:
    """Fade a series' last `overlap` frames into its first, so that its end runs on into its start.

    Phase randomisation treats a series as a loop, and spreads the jump where its ends meet over all
    frequencies. The surrogates are then rougher than the data, so their windows vary less. In one run
    that is 0.02 to 0.06 standard deviations, but summed over a cohort it reads as dynamics. An
    equal-power fade of a stationary series has no such jump, and keeps its covariance.
    """
    centred = values - values.mean(axis=0)
    angle = (np.arange(overlap)[:, None] + 0.5) / overlap * np.pi / 2
    loop = centred[:-overlap].copy()
    loop[:overlap] = np.sin(angle) * centred[:overlap] + np.cos(angle) * centred[-overlap:]
    return loop


def stationary_copies(series: Series, rng: np.random.Generator) -> Iterator[Series]:
    """Endless stationary surrogates of a run, with its own gaps, joins and covariance between regions.

    Closing the gaps would give a surrogate a memory that the run lacks there. So they are filled with
    draws from an autoregression, the whole axis is phase-randomised, and the same frames are censored again.
    """
    pieces = [parts(series) == part for part in np.unique(parts(series))]
    by_piece = [_surrogates(series.values[rows], series.frames[rows], rng) for rows in pieces]
    while True:
        yield replace(series, values=np.vstack([next(surrogates) for surrogates in by_piece]))


def _surrogates(values: np.ndarray, frames: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    mean, spread = values.mean(axis=0), values.std(axis=0)
    left, sizes, axes = np.linalg.svd(standardise(values), full_matrices=False)
    held = sizes > 1e-6 * sizes[0]
    # A long gap is shortened, as nothing is remembered across it anyway.
    places = np.r_[0, np.cumsum(np.minimum(np.diff(frames), 2 * _ORDER))]
    loop = _filled_loop(left[:, held] * sizes[held], places, rng)
    for surrogate in phase_randomised(loop, rng):
        # Strongest first, the components are made as uncorrelated over the kept frames as the run's are.
        basis, triangle = np.linalg.qr(surrogate[places] - surrogate[places].mean(axis=0))
        yield mean + spread * ((basis * np.sign(triangle.diagonal()) * sizes[held]) @ axes[held])


def _filled_loop(values: np.ndarray, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A loop with `values` at `places`. The rest, and a bridge from end to start, are drawn given them.

    The model is one autoregression for all columns, fitted by stochastic EM from a linear fill.
    """
    from scipy import fft, linalg

    size = fft.next_fast_len(places[-1] + 1 + _ORDER, real=True)
    order = min(_ORDER, len(values) // 4)
    missing = np.setdiff1d(np.arange(size), places)
    # Each moment's position among the rows, of which the first follows the last again.
    position = np.interp(np.arange(size), [*places, size], np.arange(len(places) + 1))
    before, onward = position.astype(int), (position % 1)[:, None]
    loop = (1 - onward) * values[before] + onward * values[(before + 1) % len(places)]
    if order == 0 or values.size == 0:
        return loop
    for _ in range(_PASSES):
        spectrum = fft.rfft(loop, axis=0)
        power = np.einsum("fc,fc->f", spectrum, spectrum.conj()).real
        memory = fft.irfft(power + _FLOOR * power.mean(), size)[: order + 1]
        coefficients = np.r_[1, -linalg.solve_toeplitz(memory[:-1], memory[1:])]
        response = fft.rfft(coefficients, size)[:, None]
        errors = fft.irfft(spectrum * response, size, axis=0)
        # The least-squares fill of errors perturbed by fresh ones is a draw from the conditional law.
        fresh = rng.standard_normal(errors.shape) * errors.std(axis=0)
        affected = (missing[:, None] + np.arange(order + 1)) % size
        pull = coefficients @ (fresh - errors)[affected]
        precision = fft.irfft(np.abs(response[:, 0]) ** 2, size)[np.abs(missing[:, None] - missing)]
        loop[missing] += linalg.solve(precision, pull, assume_a="pos")
    return loop
