"""The temporal problem of total activation, for many series at once.

For each series y it solves

    minimise |y - x|^2 / 2 + lambda |L x|_1,  with lambda such that |y - x| has a given value,

where L is a short filter. The dual is a quadratic programme in z, with x = y - L'z and |z| <= lambda. It is
solved by Mehrotra's interior-point method, in which lambda is one more unknown, so no search over lambda is
needed. Each step factors a banded matrix. Series lie side by side, so every inner loop is SIMD.

Arrays with a leading axis of two belong to the bounds z <= lambda and -z <= lambda.
"""

from dataclasses import dataclass

import numba
import numpy as np

_BATCH = 32
_MOST_STEPS = 100
_TOLERANCE = 1e-8

_kernel = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})


@dataclass(frozen=True)
class Solution:
    """fitted: x, frames x series. innovations: L x, windows x series, exactly 0 off its support."""

    fitted: np.ndarray
    innovations: np.ndarray
    lambdas: np.ndarray
    converged: np.ndarray


def solve(
    signals: np.ndarray, taps: np.ndarray, starts: np.ndarray, noise: np.ndarray, bounds: tuple[float, float]
) -> Solution:
    """Fit frames x series `signals`, each of about unit variance.

    Row i of L applies the filter `taps` to the window of frames that begins at starts[i] (increasing).
    Lambda stays within `bounds` x `noise`, and brings the residual's RMS as near to `noise` as it can.
    """
    window = np.ascontiguousarray(taps[::-1], dtype=float)
    starts = np.ascontiguousarray(starts, dtype=np.intp)
    series = signals.shape[1]
    # The last batch is filled up with repeats, since a ragged loop falls back to scalar code.
    batches = np.minimum(np.arange(-(-series // _BATCH) * _BATCH), series - 1).reshape(-1, _BATCH)
    parts = [
        _interior_point(np.ascontiguousarray(signals[:, batch], float), window, starts, noise[batch], bounds)
        for batch in batches
    ]
    return Solution(*(np.concatenate(part, axis=-1)[..., :series] for part in zip(*parts, strict=True)))


def _interior_point(
    signals: np.ndarray,
    window: np.ndarray,
    starts: np.ndarray,
    noise: np.ndarray,
    bounds: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    rows, series = shape = len(starts), signals.shape[1]
    band, factor = _band(window, starts), np.empty((rows, len(window), series))
    residual, target = np.empty_like(signals), noise * np.sqrt(len(signals))
    filtered, pull, diagonal, z, dz, dz_dlambda = np.zeros((6, *shape))
    multiplier, change, inverse_slack, aim = np.ones((4, 2, *shape))
    _filter(signals, window, starts, filtered)
    lowest, highest = np.outer(bounds, noise)
    lambdas = np.clip(noise, lowest, highest)
    infeasibility = np.ones(series)
    for iteration in range(_MOST_STEPS):
        _filter_transposed(z, window, starts, residual)
        _filter(residual, window, starts, pull)
        size = np.sqrt(_dots(residual, residual))
        gap = np.zeros(series)
        _linearise(z, lambdas, multiplier, inverse_slack, diagonal, dz_dlambda, gap)
        room = np.where(size < target, highest, lowest) / lambdas - 1
        miss = np.minimum(np.abs(size / target - 1), np.abs(room))
        converged = (miss < 1e-5) & (gap < _TOLERANCE * target**2) & (infeasibility < _TOLERANCE)
        if converged.all() or iteration == _MOST_STEPS - 1:
            break
        _factor(band, diagonal, factor)
        _substitute(factor, dz_dlambda)
        slope = _dots(pull, dz_dlambda)
        np.subtract(filtered, pull, out=dz)
        for corrector in (False, True):
            _substitute(factor, dz)
            # Newton's step on |L'z| = target. It means little until z has moved off 0.
            wanted = size * (target - size) - _dots(pull, dz)
            dlambda = wanted / np.maximum(slope, 1e-100) * (iteration >= 2)
            dlambda = np.clip(dlambda, -lambdas / 2, lambdas).clip(lowest - lambdas, highest - lambdas)
            shrink = np.zeros(series)
            _complete_step(dz, dz_dlambda, dlambda, multiplier, inverse_slack, aim, corrector, change, shrink)
            step = np.where(converged, 0.0, 1 / np.maximum(shrink / 0.99, 1))
            if not corrector:
                # The gap must not close while lambda is still far from its value.
                centre = np.maximum((1 - step) ** 2, np.minimum(0.2, 2 * miss)) * gap / (2 * rows)
                _correct(filtered, pull, centre, dlambda, change, inverse_slack, aim, dz)
        lambdas = lambdas + step * dlambda
        infeasibility *= 1 - step
        for values, changes in ((z, dz), *zip(multiplier, change, strict=True)):
            _advance(values, changes, step)
    innovations = multiplier[0] - multiplier[1]
    on_bound = np.abs(innovations) > 1 - np.abs(z) / lambdas
    return signals - residual, innovations * on_bound, lambdas, converged


def _band(window: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """L L' in band form: entry (i, k) is that of rows i and i - k."""
    width = len(window)
    overlap = np.append(np.correlate(window, window, "full")[width - 1 :], 0.0)
    band = np.zeros((len(starts), width))
    for k in range(min(width, len(starts))):
        band[k:, k] = overlap[np.minimum(starts[k:] - starts[: len(starts) - k], width)]
    # At a very short TR, L L' is singular to rounding. This damps the steps and leaves the solution alone.
    band[:, 0] *= 1 + 1e-14
    return band


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("is,is->s", left, right)


@_kernel
def _filter(signals: np.ndarray, window: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    out.fill(0.0)
    for i in range(len(starts)):
        for k in range(len(window)):
            tap, frame = window[k], starts[i] + k
            for s in range(out.shape[1]):
                out[i, s] += tap * signals[frame, s]


@_kernel
def _filter_transposed(dual: np.ndarray, window: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    out.fill(0.0)
    for i in range(len(starts)):
        for k in range(len(window)):
            tap, frame = window[k], starts[i] + k
            for s in range(out.shape[1]):
                out[frame, s] += tap * dual[i, s]


@_kernel
def _factor(band: np.ndarray, diagonal: np.ndarray, factor: np.ndarray) -> None:
    """Banded Cholesky of band + diagonal. factor[i, k] is entry (i, i - k), and factor[i, 0] its inverse."""
    rows, width, series = factor.shape
    total = np.empty(series)
    for i in range(rows):
        reach = min(i + 1, width)
        for k in range(reach - 1, -1, -1):
            total.fill(band[i, k])
            for j in range(k + 1, reach):
                for s in range(series):
                    total[s] -= factor[i, j, s] * factor[i - k, j - k, s]
            if k:
                for s in range(series):
                    total[s] *= factor[i - k, 0, s]
            else:
                for s in range(series):
                    total[s] = 1 / np.sqrt(total[s] + diagonal[i, s])
            for s in range(series):
                factor[i, k, s] = total[s]


@_kernel
def _substitute(factor: np.ndarray, values: np.ndarray) -> None:
    """Solve in place with the factor and then its transpose."""
    rows, width, series = factor.shape
    total = np.empty(series)
    for i in range(rows):
        total.fill(0.0)
        for k in range(1, min(i + 1, width)):
            for s in range(series):
                total[s] += factor[i, k, s] * values[i - k, s]
        for s in range(series):
            values[i, s] = (values[i, s] - total[s]) * factor[i, 0, s]
    for i in range(rows - 1, -1, -1):
        total.fill(0.0)
        for k in range(1, min(rows - i, width)):
            for s in range(series):
                total[s] += factor[i + k, k, s] * values[i + k, s]
        for s in range(series):
            values[i, s] = (values[i, s] - total[s]) * factor[i, 0, s]


@_kernel
def _linearise(
    z: np.ndarray,
    lambdas: np.ndarray,
    multiplier: np.ndarray,
    inverse_slack: np.ndarray,
    diagonal: np.ndarray,
    tilt: np.ndarray,
    gap: np.ndarray,
) -> None:
    """Fill in the barrier's curvature in z and its cross term with lambda, and the duality gap."""
    rows, series = z.shape
    for i in range(rows):
        for side in range(2):
            for s in range(series):
                slack = lambdas[s] + (2 * side - 1) * z[i, s]
                inverse_slack[side, i, s] = 1 / slack
                gap[s] += multiplier[side, i, s] * slack
        for s in range(series):
            upper = multiplier[0, i, s] * inverse_slack[0, i, s]
            lower = multiplier[1, i, s] * inverse_slack[1, i, s]
            diagonal[i, s], tilt[i, s] = upper + lower, upper - lower


@_kernel
def _complete_step(
    dz: np.ndarray,
    dz_dlambda: np.ndarray,
    dlambda: np.ndarray,
    multiplier: np.ndarray,
    inverse_slack: np.ndarray,
    aim: np.ndarray,
    use_aim: bool,
    change: np.ndarray,
    shrink: np.ndarray,
) -> None:
    """Fill in the multipliers' change, and the largest share that a slack or a multiplier would lose."""
    rows, series = dz.shape
    for i in range(rows):
        for s in range(series):
            dz[i, s] += dlambda[s] * dz_dlambda[i, s]
        for side in range(2):
            for s in range(series):
                growth = (dlambda[s] + (2 * side - 1) * dz[i, s]) * inverse_slack[side, i, s]
                change[side, i, s] = use_aim * aim[side, i, s] - multiplier[side, i, s] * (1 + growth)
                shrink[s] = max(shrink[s], max(-growth, -change[side, i, s] / multiplier[side, i, s]))


@_kernel
def _correct(
    filtered: np.ndarray,
    pull: np.ndarray,
    centre: np.ndarray,
    dlambda: np.ndarray,
    change: np.ndarray,
    inverse_slack: np.ndarray,
    aim: np.ndarray,
    dz: np.ndarray,
) -> None:
    """From the predictor step in `dz`, fill in the corrector's aim and put its right-hand side in `dz`."""
    rows, series = dz.shape
    for i in range(rows):
        for side in range(2):
            for s in range(series):
                second_order = change[side, i, s] * (dlambda[s] + (2 * side - 1) * dz[i, s])
                aim[side, i, s] = (centre[s] - second_order) * inverse_slack[side, i, s]
        for s in range(series):
            dz[i, s] = filtered[i, s] - pull[i, s] - aim[0, i, s] + aim[1, i, s]


@_kernel
def _advance(values: np.ndarray, changes: np.ndarray, step: np.ndarray) -> None:
    for i in range(len(values)):
        for s in range(len(step)):
            values[i, s] += step[s] * changes[i, s]
