"""EM for idPMAC. One frame y of one subject, with precision matrix P, adds to the log posterior

    log det(P) / 2 - y'Py / 2 - ALPHA tr(P) / 2 + sum_v log sum_h weight_h N(P[v, -v] | atom[h, v], VARIANCE).

P and its inverse are packed into one matrix: P above the diagonal, and the covariance on and below it.
P's diagonal is kept beside that. All else that lies along the regions is filled up with 0 to a multiple of
`SINGLES`, and an atom's rows are stored as columns.
"""

import math

import numpy as np

from fluxconn.methods._population.mixture import VARIANCE
from fluxconn.solvers.compiled import FUSED, kernel, part
from fluxconn.solvers.fused_lasso import solve_into
from fluxconn.solvers.lanes import BITS, SINGLES, if_above, larger, read, total, two_to, write, zeros

ALPHA = 0.25
"""Each diagonal entry of P has an exponential prior of mean 2 / ALPHA."""

OFFDIAGONAL, COVARIANCE, CENTRE = range(3)
"""The `matrices` of the frame at hand."""

FRAME, DIAGONAL, VARIANCES, _OLD, _PRODUCT, _STEP, _CURVED = range(VECTORS := 7)
"""Its `vectors`: y, the diagonals of P and of its inverse, and buffers."""

# The precision of an entry's prior, since it lies in two rows.
_PULL = 2 / VARIANCE


@part(FUSED)
def _memberships(
    matrices: np.ndarray, atoms: np.ndarray, log_weights: np.ndarray, shares: np.ndarray
) -> None:
    """The E-step for one matrix, into `shares` (components x regions), and the mean atom of each row."""
    components, size, _ = atoms.shape
    for v in range(0, size, SINGLES):
        top, sums = zeros(shares) - 1e30, zeros(shares)
        for h in range(components):
            distance = zeros(shares)
            for w in range(size):
                gap = read(matrices, (OFFDIAGONAL, w, v)) - read(atoms, (h, w, v))
                distance += gap * gap
            value = log_weights[h] - distance * (0.5 / VARIANCE)
            write(shares, (h, v), value)
            top = larger(top, value)
        for h in range(components):
            share = two_to(larger(read(shares, (h, v)) - top, -30) * BITS)
            write(shares, (h, v), share)
            sums += share
        for h in range(components):
            write(shares, (h, v), read(shares, (h, v)) / sums)
        for w in range(size):
            centre = zeros(shares)
            for h in range(components):
                centre += read(shares, (h, v)) * read(atoms, (h, w, v))
            write(matrices, (CENTRE, w, v), centre)


@part(FUSED)
def sweep(matrices: np.ndarray, vectors: np.ndarray) -> tuple[float, float]:
    """Improve each column of P in turn. Returns the rise in log det(P), and the summed squared moves.

    An entry lies in two rows, so its prior has variance VARIANCE / 2 about the mean of the rows' centres.
    With C the inverse of P without region v, and c = y_v**2 + ALPHA, column p minimises

        c p'Cp / 2 + y_v y'p + |p - centre|**2 / VARIANCE,

    and takes one exact step down its scaled gradient. The diagonal entry becomes p'Cp + 1 / c, which is its
    mode, and keeps P positive definite whatever p is. C is the covariance plus `schur` times the outer
    product of its column v.
    """
    size, gain, moved = matrices.shape[1], 0.0, 0.0
    for v in range(size):
        y_v = vectors[FRAME, v]
        schur, c = -1 / matrices[COVARIANCE, v, v], y_v * y_v + ALPHA
        for w in range(0, size, SINGLES):
            # Cp is a column of the covariance, so it costs nothing.
            old = read(matrices, (COVARIANCE, v, w))
            pull = _PULL * (read(matrices, (CENTRE, v, w)) - read(matrices, (OFFDIAGONAL, v, w)))
            write(vectors, (_OLD, w), old)
            write(vectors, (_STEP, w), pull - c * schur * old - y_v * read(vectors, (FRAME, w)))
        vectors[_STEP, v] = 0
        descent = overlap = length = curvature = quadratic = zeros(vectors)
        for w in range(0, size, SINGLES):
            old, slope = read(vectors, (_OLD, w)), read(vectors, (_STEP, w))
            step = slope / (c * (read(vectors, (VARIANCES, w)) + schur * old * old) + _PULL)
            descent, overlap, length = descent + step * slope, overlap + step * old, length + step * step
            write(vectors, (_STEP, w), step)
        for w in range(0, size, SINGLES):
            curved = total(overlap) * schur * read(vectors, (_OLD, w))
            for x in range(size):
                curved += vectors[_STEP, x] * read(matrices, (COVARIANCE, x, w))
            write(vectors, (_CURVED, w), curved)
            curvature += curved * read(vectors, (_STEP, w))
        distance = total(descent) / (1e-30 + total(_PULL * length + c * curvature))
        moved += distance * distance * total(length)

        for w in range(0, size, SINGLES):
            old = read(vectors, (_OLD, w))
            column = read(matrices, (OFFDIAGONAL, v, w)) + distance * read(vectors, (_STEP, w))
            product = schur * old + distance * read(vectors, (_CURVED, w))
            write(matrices, (OFFDIAGONAL, v, w), column)
            write(vectors, (_PRODUCT, w), product)
            quadratic += column * product
        vectors[DIAGONAL, v] = total(quadratic) + 1 / c
        for w in range(0, size, SINGLES):
            leaving, entering = schur * read(vectors, (_OLD, w)), c * read(vectors, (_PRODUCT, w))
            for x in range(size):
                change = vectors[_PRODUCT, x] * entering + vectors[_OLD, x] * leaving
                write(matrices, (COVARIANCE, x, w), read(matrices, (COVARIANCE, x, w)) + change)
            write(matrices, (COVARIANCE, v, w), 0 - entering)
        matrices[COVARIANCE, v, v] = c
        for w in range(size):
            matrices[OFFDIAGONAL, w, v] = matrices[OFFDIAGONAL, v, w]
            matrices[COVARIANCE, w, v] = matrices[COVARIANCE, v, w]
            vectors[VARIANCES, w] = matrices[COVARIANCE, w, w]
        gain -= math.log(-schur * c)
    return gain, moved


@kernel(FUSED)
def update_subjects(
    values: np.ndarray,
    observed: np.ndarray,
    packed: np.ndarray,
    diagonals: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    counts: np.ndarray,
    mass: np.ndarray,
    sums: np.ndarray,
    shares: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
) -> tuple[float, float]:
    """The E-step and a sweep for every matrix. Returns the sums of what `sweep` does.

    values, diagonals: frames x subjects x regions. packed: frames x subjects x regions x regions.
    atoms: frames x components x regions x regions. They are replaced by their members' means, whose summed
    memberships add to `mass` (frames x components x regions) and to `counts` (as `log_weights`).
    sums: one frame's atoms, of 0.
    """
    frames, components, size, _ = atoms.shape
    rise, moved = 0.0, 0.0
    for t in range(frames):
        weight_set = t % len(log_weights)
        for i in range(len(observed)):
            if observed[i, t] == 0:
                continue
            matrix = packed[t, i]
            for v in range(size):
                for w in range(v):
                    matrices[COVARIANCE, v, w] = matrices[COVARIANCE, w, v] = matrix[v, w]
                    matrices[OFFDIAGONAL, v, w] = matrices[OFFDIAGONAL, w, v] = matrix[w, v]
                matrices[COVARIANCE, v, v] = vectors[VARIANCES, v] = matrix[v, v]
                vectors[FRAME, v] = values[t, i, v]
            _memberships(matrices, atoms[t], log_weights[weight_set, i], shares)
            for v in range(size):
                for w in range(v):
                    centre = 0.5 * (matrices[CENTRE, v, w] + matrices[CENTRE, w, v])
                    matrices[CENTRE, v, w] = matrices[CENTRE, w, v] = centre
            change = sweep(matrices, vectors)
            rise, moved = rise + change[0], moved + change[1]
            for v in range(size):
                for w in range(size):
                    matrix[v, w] = matrices[OFFDIAGONAL if w > v else COVARIANCE, v, w]
                diagonals[t, i, v] = vectors[DIAGONAL, v]
                for h in range(components):
                    counts[weight_set, i, h] += shares[h, v]
            for h in range(components):
                for v in range(0, size, SINGLES):
                    share = read(shares, (h, v))
                    write(mass, (t, h, v), read(mass, (t, h, v)) + share)
                    for w in range(size):
                        write(
                            sums,
                            (h, w, v),
                            read(sums, (h, w, v)) + share * read(matrices, (OFFDIAGONAL, w, v)),
                        )
        for h in range(components):
            for v in range(0, size, SINGLES):
                weight = read(mass, (t, h, v))
                for w in range(size):
                    mean = read(sums, (h, w, v)) / weight
                    write(atoms, (t, h, w, v), if_above(weight, 0, mean, read(atoms, (t, h, w, v))))
                    write(sums, (h, w, v), 0)
    return rise, moved


@kernel()
def smooth_atoms(
    atoms: np.ndarray, mass: np.ndarray, penalty: np.ndarray, series: np.ndarray, work: np.ndarray
) -> None:
    """The atoms' M-step: a weighted fused lasso of each entry of the means that `update_subjects` left.

    series: for each region, what `solve_into` takes.
    """
    frames, components, size, _ = atoms.shape
    for h in range(components):
        for w in range(size):
            for t in range(frames):
                for v in range(size):
                    series[v, 0, t], series[v, 1, t] = atoms[t, h, w, v], mass[t, h, v] / VARIANCE
            for v in range(size):
                solve_into(series[v], penalty, work)
            for t in range(frames):
                for v in range(size):
                    atoms[t, h, w, v] = series[v, 0, t]
