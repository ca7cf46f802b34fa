"""EM for one edge of idPAC. Gamma is the Fisher transform of a subject's correlation in one frame.

A frame's two values enter as `apart` = (a - b)**2 / 2 and `together` = (a + b)**2 / 2. Its log-likelihood is

    log cosh(gamma) - (apart * (1 + exp(2 gamma)) + together * (1 + exp(-2 gamma))) / 4.

Arrays over frames are float32, filled up to a multiple of `SINGLES` with frames that were not observed.
data: (apart, together, observed) x subjects x frames. gamma: subjects x frames. atoms: components x frames.
"""

import numpy as np

from fluxconn.methods._population.mixture import VARIANCE
from fluxconn.solvers.compiled import FUSED, kernel, part
from fluxconn.solvers.fused_lasso import solve_into
from fluxconn.solvers.lanes import BITS, SINGLES, if_above, larger, read, smaller, total, two_to, write, zeros

LARGEST_GAMMA = 3.0
"""A correlation of 0.995. Beyond it, single precision cannot follow the likelihood."""

# Over a step this long the curvature changes by less than a factor of 2, so Newton's step cannot go downhill.
_LARGEST_STEP = 0.25


@part(FUSED)
def _memberships(
    gamma: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    i: int,
    shares: np.ndarray,
    work: np.ndarray,
) -> None:
    """The E-step for subject i, into `shares` (components x frames), which is left to be divided by work[1].

    `log_weights` has one set, or one for each frame. The mixture's density is 2**work[0] * work[1], and the
    mean of the atoms work[2] / work[1].
    """
    frames, sets = gamma.shape[1], len(log_weights)
    for t in range(0, frames, SINGLES):
        write(work, (0, t), -1e30)
    for h in range(len(atoms)):
        for t in range(sets):
            shares[h, t] = BITS * log_weights[t, i, h]
        weight = zeros(gamma) + shares[h, 0]
        for t in range(0, frames, SINGLES):
            gap = read(gamma, (i, t)) - read(atoms, (h, t))
            value = (weight if sets == 1 else read(shares, (h, t))) - gap * gap * (BITS / 2 / VARIANCE)
            write(shares, (h, t), value)
            write(work, (0, t), larger(read(work, (0, t)), value))
    for t in range(0, frames, SINGLES):
        top, sums, centre = read(work, (0, t)), zeros(gamma), zeros(gamma)
        for h in range(len(atoms)):
            share = two_to(larger(read(shares, (h, t)) - top, -30 * BITS))
            write(shares, (h, t), share)
            sums += share
            centre += share * read(atoms, (h, t))
        write(work, (1, t), sums)
        write(work, (2, t), centre)


@kernel(FUSED)
def update_subjects(
    data: np.ndarray,
    gamma: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> float:
    """The E-step and a Newton step for every subject. Returns the summed squared moves of gamma.

    sums: 2 x components x frames of 0, which get the memberships' sums and those of gamma.
    """
    frames, moved = gamma.shape[1], 0.0
    for i in range(len(gamma)):
        _memberships(gamma, atoms, log_weights, i, shares, work)
        squares = zeros(gamma)
        # Towards the mode of each gamma's likelihood times N(centre, VARIANCE).
        for t in range(0, frames, SINGLES):
            current, seen, scale = read(gamma, (i, t)), read(data, (2, i, t)), 1 / read(work, (1, t))
            exp_two_gamma = two_to(2 * BITS * current)
            reciprocal = 1 / (exp_two_gamma * exp_two_gamma + exp_two_gamma)
            tanh = (exp_two_gamma * exp_two_gamma - exp_two_gamma) * reciprocal
            apart_term, together_term = (
                read(data, (0, i, t)) * exp_two_gamma,
                read(data, (1, i, t)) * (exp_two_gamma + 1) * reciprocal,
            )
            slope = (
                tanh
                - 0.5 * (apart_term - together_term)
                - (current - read(work, (2, t)) * scale) * (1 / VARIANCE)
            )
            step = slope / (apart_term + together_term + (1 / VARIANCE - 1) + tanh * tanh)
            step = smaller(larger(step, -_LARGEST_STEP), _LARGEST_STEP) * seen
            new = smaller(larger(current + step, -LARGEST_GAMMA), LARGEST_GAMMA)
            squares += (new - current) * (new - current)
            write(gamma, (i, t), new)
            write(work, (1, t), seen * scale)
        moved += total(squares)
        for h in range(len(atoms)):
            count = zeros(gamma)
            for t in range(0, frames, SINGLES):
                share = read(shares, (h, t)) * read(work, (1, t))
                write(sums, (0, h, t), read(sums, (0, h, t)) + share)
                write(sums, (1, h, t), read(sums, (1, h, t)) + share * read(gamma, (i, t)))
                count += share
            for t in range(len(counts)):
                counts[t, i, h] = total(count) if len(counts) == 1 else shares[h, t] * work[1, t]
    return moved


@kernel()
def smooth_atoms(
    atoms: np.ndarray, sums: np.ndarray, penalty: np.ndarray, series: np.ndarray, work: np.ndarray
) -> None:
    """The atoms' M-step, which empties `sums`. `series` and `work` are as for `solve_into`."""
    for h in range(len(atoms)):
        for t in range(series.shape[1]):
            mass = sums[0, h, t]
            series[0, t] = sums[1, h, t] / mass if mass > 1e-20 else atoms[h, t]
            series[1, t] = mass * (1 / VARIANCE)
        solve_into(series, penalty, work)
        for t in range(series.shape[1]):
            atoms[h, t], sums[0, h, t], sums[1, h, t] = series[0, t], 0, 0


@kernel(FUSED)
def assess(
    data: np.ndarray,
    gamma: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    shares: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """The log density of the data and gamma, less a constant, is out[0] + log(out[1]).

    out[2] gets the likeliest component, or -1 where unobserved.
    """
    for i in range(len(gamma)):
        _memberships(gamma, atoms, log_weights, i, shares, work)
        for t in range(0, gamma.shape[1], SINGLES):
            current, seen = read(gamma, (i, t)), read(data, (2, i, t))
            exp_two_gamma = two_to(2 * BITS * current)
            misfit = (
                read(data, (0, i, t)) * (1 + exp_two_gamma) + read(data, (1, i, t)) * (1 + 1 / exp_two_gamma)
            ) * 0.25
            write(out, (0, i, t), seen * (read(work, (0, t)) * (1 / BITS) - current - misfit))
            write(out, (1, i, t), if_above(seen, 0, read(work, (1, t)) * (exp_two_gamma + 1) * 0.5, 1))
            top = label = zeros(gamma)
            for h in range(len(atoms)):
                share = read(shares, (h, t))
                top, label = larger(share, top), if_above(share, top, h, label)
            write(out, (2, i, t), if_above(seen, 0, label, -1))
