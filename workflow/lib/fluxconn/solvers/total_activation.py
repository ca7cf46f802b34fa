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

# Series that are solved side by side: four SIMD vectors.
_BATCH = 32
_MOST_STEPS = 100
# A series has converged when its relative duality gap and infeasibility are under the first, and its
# residual is within the second of its target (or lambda is as near a bound).
_TOLERANCE = 1e-8
_LAMBDA_TOLERANCE = 1e-5
# A step goes at most this share of the way to a bound, so that the point stays interior.
_STEP_TO_BOUND = 0.99
# The most centring that is added while lambda is still far from its value.
_MOST_CENTRING = 0.2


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
    padded = series + -series % _BATCH
    batches = np.minimum(np.arange(padded), series - 1).reshape(-1, _BATCH)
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
    """The fields of `Solution`, for one batch of series."""
    rows = len(starts)
    series = signals.shape[1]
    shape = (rows, series)
    band = _band(window, starts)
    factor = aligned((rows, len(window), series))
    residual = aligned(signals.shape)
    target_norm = noise * np.sqrt(len(signals))
    filtered, filtered_residual, diagonal, z, dz, dz_dlambda = aligned((6, *shape))
    multiplier, change, inverse_slack, centring_term = aligned((4, 2, *shape))
    multiplier[:] = 1
    _filter(signals, window, starts, filtered, False)
    lowest, highest = np.outer(bounds, noise)
    lambdas = np.clip(noise, lowest, highest)
    infeasibility = np.ones(series)
    for iteration in range(_MOST_STEPS):
        residual[:] = filtered_residual[:] = 0
        _filter(z, window, starts, residual, True)
        _filter(residual, window, starts, filtered_residual, False)
        residual_norm = np.sqrt(_dots(residual, residual))
        gap = np.zeros(series)
        _linearise(z, lambdas, multiplier, inverse_slack, diagonal, dz_dlambda, gap)
        distance_to_bound = np.where(residual_norm < target_norm, highest, lowest) / lambdas - 1
        lambda_error = np.minimum(np.abs(residual_norm / target_norm - 1), np.abs(distance_to_bound))
        converged = (
            (lambda_error < _LAMBDA_TOLERANCE)
            & (gap < _TOLERANCE * target_norm**2)
            & (infeasibility < _TOLERANCE)
        )
        if converged.all() or iteration == _MOST_STEPS - 1:
            break
        _factor(band, diagonal, factor)
        _substitute(factor, dz_dlambda)
        slope = _dots(filtered_residual, dz_dlambda)
        np.subtract(filtered, filtered_residual, out=dz)
        for corrector in (False, True):
            _substitute(factor, dz)
            # Newton's step on |L'z| = target. It means little until z has moved off 0.
            wanted = residual_norm * (target_norm - residual_norm) - _dots(filtered_residual, dz)
            dlambda = wanted / np.maximum(slope, 1e-100) * (iteration >= 2)
            dlambda = np.clip(dlambda, -lambdas / 2, lambdas).clip(lowest - lambdas, highest - lambdas)
            largest_loss = np.zeros(series)
            _complete_step(
                dz,
                dz_dlambda,
                dlambda,
                multiplier,
                inverse_slack,
                centring_term,
                corrector,
                change,
                largest_loss,
            )
            step = np.where(converged, 0.0, 1 / np.maximum(largest_loss / _STEP_TO_BOUND, 1))
            if not corrector:
                # The gap must not close while lambda is still far from its value.
                centring = np.maximum((1 - step) ** 2, np.minimum(_MOST_CENTRING, 2 * lambda_error))
                centre = centring * gap / (2 * rows)
                _correct(
                    filtered, filtered_residual, centre, dlambda, change, inverse_slack, centring_term, dz
                )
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
    """The inner product for each series, of two arrays of rows x series."""
    return np.einsum("is,is->s", left, right)


@kernel(FUSED)
def _filter(
    values: np.ndarray, window: np.ndarray, starts: np.ndarray, out: np.ndarray, transposed: bool
) -> None:
    """Add L @ values to `out`, or L' @ values if `transposed`."""
    for i in range(len(starts)):
        for k in range(len(window)):
            tap = window[k]
            frame = starts[i] + k
            source = i if transposed else frame
            target = frame if transposed else i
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
    cross_term: np.ndarray,
    gap: np.ndarray,
) -> None:
    """Fill in the barrier's curvature in z and its cross term with lambda, and the duality gap."""
    for i in range(len(z)):
        for s in range(0, _BATCH, DOUBLES):
            up = read(lambdas, s) - read(z, (i, s))
            down = read(lambdas, s) + read(z, (i, s))
            upper = read(multiplier, (0, i, s))
            lower = read(multiplier, (1, i, s))
            write(gap, s, read(gap, s) + upper * up + lower * down)
            up = 1 / up
            down = 1 / down
            write(inverse_slack, (0, i, s), up)
            write(inverse_slack, (1, i, s), down)
            write(diagonal, (i, s), upper * up + lower * down)
            write(cross_term, (i, s), upper * up - lower * down)


@kernel(FUSED)
def _complete_step(
    dz: np.ndarray,
    dz_dlambda: np.ndarray,
    dlambda: np.ndarray,
    multiplier: np.ndarray,
    inverse_slack: np.ndarray,
    centring_term: np.ndarray,
    is_corrector: bool,
    change: np.ndarray,
    largest_loss: np.ndarray,
) -> None:
    """Fill in the multipliers' change, and the largest share that a slack or a multiplier would lose."""
    for i in range(len(dz)):
        for s in range(0, _BATCH, DOUBLES):
            step = read(dz, (i, s)) + read(dlambda, s) * read(dz_dlambda, (i, s))
            write(dz, (i, s), step)
            for side in range(2):
                here = side, i, s
                loss = ((1 - 2 * side) * step - read(dlambda, s)) * read(inverse_slack, here)
                fall = read(multiplier, here) * (1 - loss) - (
                    read(centring_term, here) if is_corrector else zeros(centring_term)
                )
                write(change, here, 0 - fall)
                write(
                    largest_loss,
                    s,
                    larger(read(largest_loss, s), larger(loss, fall / read(multiplier, here))),
                )


@kernel(FUSED)
def _correct(
    filtered: np.ndarray,
    filtered_residual: np.ndarray,
    centre: np.ndarray,
    dlambda: np.ndarray,
    change: np.ndarray,
    inverse_slack: np.ndarray,
    centring_term: np.ndarray,
    dz: np.ndarray,
) -> None:
    """From the predictor step in `dz`, fill in `centring_term`. The corrector's right side replaces `dz`."""
    for i in range(len(dz)):
        for s in range(0, _BATCH, DOUBLES):
            right = read(filtered, (i, s)) - read(filtered_residual, (i, s))
            for side in range(2):
                here = (side, i, s)
                sign = 2 * side - 1
                second_order = read(change, here) * (read(dlambda, s) + sign * read(dz, (i, s)))
                write(centring_term, here, (read(centre, s) - second_order) * read(inverse_slack, here))
                right += sign * read(centring_term, here)
            write(dz, (i, s), right)


@kernel(FUSED)
def _advance(values: np.ndarray, changes: np.ndarray, step: np.ndarray) -> None:
    """values += step * changes, with a step for each series."""
    for i in range(len(values)):
        for s in range(0, _BATCH, DOUBLES):
            write(values, (i, s), read(values, (i, s)) + read(step, s) * read(changes, (i, s)))
