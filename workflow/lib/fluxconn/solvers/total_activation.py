"""The temporal problem of total activation, for many series at once.

For each series y it solves

    minimise |y - x|^2 / 2 + lambda |L x|_1,  with lambda such that |y - x| has a given value,

where L is a short filter. The dual is a quadratic programme in z, with x = y - L'z and |z| <= lambda. It is
solved by Mehrotra's interior-point method, in which lambda is one more unknown, so no search over lambda is
needed. Each step factors a banded matrix. Series lie side by side, so every inner loop is SIMD.

Arrays with a leading axis of two belong to the bounds z <= lambda and -z <= lambda.
"""

from dataclasses import dataclass

import numpy as np

from fluxconn.solvers.compiled import FUSED, aligned, kernel
from fluxconn.solvers.lanes import DOUBLES, larger, read, root, write, zeros

_BATCH = 32
_MOST_STEPS = 100
_TOLERANCE = 1e-8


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
    # The last batch is filled up with repeats, as the kernels take several series at a time.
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
    band, factor = _band(window, starts), aligned((rows, len(window), series))
    residual, target = aligned(signals.shape), noise * np.sqrt(len(signals))
    filtered, pull, diagonal, z, dz, dz_dlambda = aligned((6, *shape))
    multiplier, change, inverse_slack, aim = aligned((4, 2, *shape))
    multiplier[:] = 1
    _filter(signals, window, starts, filtered, False)
    lowest, highest = np.outer(bounds, noise)
    lambdas = np.clip(noise, lowest, highest)
    infeasibility = np.ones(series)
    for iteration in range(_MOST_STEPS):
        residual[:] = pull[:] = 0
        _filter(z, window, starts, residual, True)
        _filter(residual, window, starts, pull, False)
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


@kernel(FUSED)
def _filter(values: np.ndarray, window: np.ndarray, starts: np.ndarray, out: np.ndarray, back: bool) -> None:
    """Add L @ values to `out`, or going `back`, L' @ values."""
    for i in range(len(starts)):
        for k in range(len(window)):
            tap, frame = window[k], starts[i] + k
            source, target = i if back else frame, frame if back else i
            for s in range(0, _BATCH, DOUBLES):
                write(out, (target, s), read(out, (target, s)) + tap * read(values, (source, s)))


@kernel(FUSED)
def _factor(band: np.ndarray, diagonal: np.ndarray, factor: np.ndarray) -> None:
    """Banded Cholesky of band + diagonal. factor[i, k] is entry (i, i - k), and factor[i, 0] its inverse."""
    rows, width, _ = factor.shape
    for i in range(rows):
        reach = i + 1 if i < width else width
        for k in range(reach - 1, -1, -1):
            for s in range(0, _BATCH, DOUBLES):
                total = zeros(factor) + band[i, k]
                for j in range(k + 1, reach):
                    total -= read(factor, (i, j, s)) * read(factor, (i - k, j - k, s))
                if k > 0:
                    write(factor, (i, k, s), total * read(factor, (i - k, 0, s)))
                else:
                    write(factor, (i, k, s), 1 / root(total + read(diagonal, (i, s))))


@kernel(FUSED)
def _substitute(factor: np.ndarray, values: np.ndarray) -> None:
    """Solve in place with the factor and then its transpose."""
    rows, width, _ = factor.shape
    for i in range(rows):
        for s in range(0, _BATCH, DOUBLES):
            total = read(values, (i, s))
            for k in range(i if i < width else width - 1, 0, -1):
                total -= read(factor, (i, k, s)) * read(values, (i - k, s))
            write(values, (i, s), total * read(factor, (i, 0, s)))
    for i in range(rows - 1, -1, -1):
        for s in range(0, _BATCH, DOUBLES):
            total = read(values, (i, s))
            for k in range((rows - i if rows - i < width else width) - 1, 0, -1):
                total -= read(factor, (i + k, k, s)) * read(values, (i + k, s))
            write(values, (i, s), total * read(factor, (i, 0, s)))


@kernel(FUSED)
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
    for i in range(len(z)):
        for s in range(0, _BATCH, DOUBLES):
            up, down = read(lambdas, s) - read(z, (i, s)), read(lambdas, s) + read(z, (i, s))
            upper, lower = read(multiplier, (0, i, s)), read(multiplier, (1, i, s))
            write(gap, s, read(gap, s) + upper * up + lower * down)
            up, down = 1 / up, 1 / down
            write(inverse_slack, (0, i, s), up)
            write(inverse_slack, (1, i, s), down)
            write(diagonal, (i, s), upper * up + lower * down)
            write(tilt, (i, s), upper * up - lower * down)


@kernel(FUSED)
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
    for i in range(len(dz)):
        for s in range(0, _BATCH, DOUBLES):
            step = read(dz, (i, s)) + read(dlambda, s) * read(dz_dlambda, (i, s))
            write(dz, (i, s), step)
            for side in range(2):
                here = side, i, s
                loss = ((1 - 2 * side) * step - read(dlambda, s)) * read(inverse_slack, here)
                fall = read(multiplier, here) * (1 - loss) - (read(aim, here) if use_aim else zeros(aim))
                write(change, here, 0 - fall)
                write(shrink, s, larger(read(shrink, s), larger(loss, fall / read(multiplier, here))))


@kernel(FUSED)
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
    for i in range(len(dz)):
        for s in range(0, _BATCH, DOUBLES):
            right = read(filtered, (i, s)) - read(pull, (i, s))
            for side in range(2):
                here, sign = (side, i, s), 2 * side - 1
                second_order = read(change, here) * (read(dlambda, s) + sign * read(dz, (i, s)))
                write(aim, here, (read(centre, s) - second_order) * read(inverse_slack, here))
                right += sign * read(aim, here)
            write(dz, (i, s), right)


@kernel(FUSED)
def _advance(values: np.ndarray, changes: np.ndarray, step: np.ndarray) -> None:
    for i in range(len(values)):
        for s in range(0, _BATCH, DOUBLES):
            write(values, (i, s), read(values, (i, s)) + read(step, s) * read(changes, (i, s)))
