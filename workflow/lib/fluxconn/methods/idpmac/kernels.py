"""EM for idPMAC. One frame y of one subject, with precision matrix P, adds to the log posterior

    log det(P) / 2 - y'Py / 2 - ALPHA tr(P) / 2 + sum_v log sum_h weight_h N(P[v, -v] | atom[h, v], VARIANCE).

P and its inverse are packed into one matrix: P above the diagonal, and the covariance on and below it.
P's diagonal is kept beside that.
"""

import numba
import numpy as np
from numpy import float32 as f4

from fluxconn.methods._population.mixture import VARIANCE
from fluxconn.solvers.fused_lasso import solve_into

ALPHA = 0.25
"""Each diagonal entry of P has an exponential prior of mean 2 / ALPHA."""


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def memberships(
    offdiagonal: np.ndarray, atoms: np.ndarray, log_weights: np.ndarray, out: np.ndarray
) -> float:
    """The E-step for one matrix, into `out` (regions x components). Returns the rows' log prior density."""
    density = 0.0
    for v in range(len(offdiagonal)):
        top = f4(-1e30)
        for h in range(len(atoms)):
            distance = f4(0)
            for w in range(len(offdiagonal)):
                gap = offdiagonal[v, w] - atoms[h, v, w]
                distance += gap * gap
            out[v, h] = log_weights[h] - distance * (0.5 / VARIANCE)
            top = max(top, out[v, h])
        total = f4(0)
        for h in range(len(atoms)):
            out[v, h] = np.exp(max(out[v, h] - top, f4(-30)))
            total += out[v, h]
        for h in range(len(atoms)):
            out[v, h] /= total
        density += top + np.log(total)
    return density


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def sweep(
    frame: np.ndarray,
    centre: np.ndarray,
    offdiagonal: np.ndarray,
    diagonal: np.ndarray,
    covariance: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Improve each column of P in turn. Returns the rise in log det(P), and the summed squared moves.

    An entry lies in two rows, so its prior has variance VARIANCE / 2 about the mean of `centre` and its
    transpose. With C the inverse of P without region v, and c = y_v**2 + ALPHA, column p minimises

        c p'Cp / 2 + y_v y'p + |p - centre|**2 / VARIANCE,

    and takes one exact step down its scaled gradient. The diagonal entry becomes p'Cp + 1 / c, which is its
    mode, and keeps P positive definite whatever p is.
    """
    size = len(frame)
    old, product, step, turned = work[0], work[1], work[2], work[3]
    pull = f4(2 / VARIANCE)
    rise, moved = 0.0, f4(0)
    for v in range(size):
        variance, target = covariance[v, v], frame[v] * frame[v] + f4(ALPHA)
        for w in range(size):
            old[w], turned[w] = covariance[v, w], covariance[w, w]
        for w in range(size):
            # Cp is a column of the covariance, so it costs nothing.
            product[w] = -old[w] / variance
            turned[w] = target * (turned[w] + old[w] * product[w]) + pull
        for w in range(size):
            step[w] = pull * (centre[v, w] - offdiagonal[v, w]) - target * product[w] - frame[v] * frame[w]
        step[v] = 0
        descent, overlap, length = f4(0), f4(0), f4(0)
        for w in range(size):
            scaled = step[w] / turned[w]
            descent += scaled * step[w]
            overlap += scaled * old[w]
            length += scaled * scaled
            step[w] = scaled
        curvature = f4(1e-30) + pull * length
        for w in range(size):
            total = f4(0)
            for x in range(size):
                total += covariance[w, x] * step[x]
            turned[w] = total + overlap * product[w]
            curvature += target * turned[w] * step[w]
        distance = descent / curvature
        moved += distance * distance * length

        quadratic = f4(0)
        for w in range(size):
            offdiagonal[v, w] += distance * step[w]
            product[w] += distance * turned[w]
            quadratic += offdiagonal[v, w] * product[w]
        diagonal[v] = quadratic + f4(1) / target
        for w in range(size):
            leaving, entering = old[w] / variance, target * product[w]
            for x in range(size):
                covariance[w, x] += entering * product[x] - leaving * old[x]
        for w in range(size):
            offdiagonal[w, v] = offdiagonal[v, w]
            covariance[v, w] = covariance[w, v] = -target * product[w]
        covariance[v, v] = target
        rise += np.log(variance / target)
    return rise, float(moved)


@numba.njit(cache=True)
def _unpack(packed: np.ndarray, offdiagonal: np.ndarray, covariance: np.ndarray) -> None:
    for v in range(len(packed)):
        for w in range(v):
            covariance[v, w] = covariance[w, v] = packed[v, w]
            offdiagonal[v, w] = offdiagonal[w, v] = packed[w, v]
        covariance[v, v], offdiagonal[v, v] = packed[v, v], 0


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def update_subjects(
    values: np.ndarray,
    observed: np.ndarray,
    packed: np.ndarray,
    diagonals: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    mass: np.ndarray,
    counts: np.ndarray,
) -> tuple[float, float]:
    """The E-step and a sweep for every matrix. Returns the sums of what `sweep` does.

    values, diagonals: frames x subjects x regions. packed: frames x subjects x regions x regions.
    atoms: frames x components x regions x regions. They are replaced by their members' mean rows, whose
    summed memberships add to `mass` (frames x components x regions) and to `counts` (as `log_weights`).
    """
    frames, components, size, _ = atoms.shape
    offdiagonal, covariance = np.empty((size, size), f4), np.empty((size, size), f4)
    centre, shares = np.empty((size, size), f4), np.empty((size, components), f4)
    work = np.empty((4, size), f4)
    rise, moved = 0.0, 0.0
    sums = np.empty((components, size, size), f4)
    for t in range(frames):
        now, which = atoms[t], t % len(log_weights)
        sums.fill(0)
        for i in range(len(observed)):
            if observed[i, t] == 0:
                continue
            own = packed[t, i]
            _unpack(own, offdiagonal, covariance)
            memberships(offdiagonal, now, log_weights[which, i], shares)
            centre.fill(0)
            for h in range(components):
                for v in range(size):
                    share = shares[v, h]
                    for w in range(size):
                        centre[v, w] += share * now[h, v, w]
            for v in range(size):
                for w in range(v):
                    centre[v, w] = centre[w, v] = (centre[v, w] + centre[w, v]) / 2
            change = sweep(values[t, i], centre, offdiagonal, diagonals[t, i], covariance, work)
            rise, moved = rise + change[0], moved + change[1]
            for v in range(size):
                for w in range(size):
                    own[v, w] = offdiagonal[v, w] if w > v else covariance[v, w]
            for h in range(components):
                for v in range(size):
                    share = shares[v, h]
                    mass[t, h, v] += share
                    counts[which, i, h] += share
                    for w in range(size):
                        sums[h, v, w] += share * offdiagonal[v, w]
        for h in range(components):
            for v in range(size):
                if mass[t, h, v] > 0:
                    for w in range(size):
                        now[h, v, w] = sums[h, v, w] / mass[t, h, v]
    return rise, moved


@numba.njit(cache=True)
def smooth_atoms(atoms: np.ndarray, mass: np.ndarray, penalty: np.ndarray) -> None:
    """The atoms' M-step: a weighted fused lasso of each entry of the means that `update_subjects` left."""
    frames, components, size, _ = atoms.shape
    means, weights = np.empty((size, frames)), np.empty(frames)
    fitted, work = np.empty((size, frames)), np.empty((5, 2 * frames))
    for h in range(components):
        for v in range(size):
            for t in range(frames):
                weights[t] = mass[t, h, v] / VARIANCE
                for w in range(size):
                    means[w, t] = atoms[t, h, v, w]
            for w in range(size):
                solve_into(means[w], weights, penalty, fitted[w], work)
            for t in range(frames):
                for w in range(size):
                    atoms[t, h, v, w] = fitted[w, t]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def assess(
    values: np.ndarray,
    observed: np.ndarray,
    packed: np.ndarray,
    diagonals: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    labels: np.ndarray,
) -> float:
    """The summed log density, without its log det term. Fills `labels` (subjects x frames x regions)."""
    frames, components, size, _ = atoms.shape
    offdiagonal, covariance = np.empty((size, size), f4), np.empty((size, size), f4)
    shares = np.empty((size, components), f4)
    total = 0.0
    for t in range(frames):
        for i in range(len(observed)):
            if observed[i, t] == 0:
                continue
            _unpack(packed[t, i], offdiagonal, covariance)
            total += memberships(offdiagonal, atoms[t], log_weights[t % len(log_weights), i], shares)
            frame = values[t, i]
            for v in range(size):
                best = 0
                for h in range(components):
                    best = h if shares[v, h] > shares[v, best] else best
                labels[i, t, v] = best
                row = f4(0)
                for w in range(size):
                    row += offdiagonal[v, w] * frame[w]
                total -= (frame[v] * row + (frame[v] * frame[v] + ALPHA) * diagonals[t, i, v]) / 2
    return total
