"""EM for one edge of idPAC. Gamma is the Fisher transform of a subject's correlation in one frame.

A frame's two values enter as `apart` = (a - b)**2 / 2 and `together` = (a + b)**2 / 2. Its log-likelihood is

    log cosh(gamma) - (apart * (1 + exp(2 gamma)) + together * (1 + exp(-2 gamma))) / 4.

The loops over frames are in single precision and free of branches, so that they compile to vector code.
"""

import numba
import numpy as np
from numpy import float32 as f4

from fluxconn.methods._population.mixture import VARIANCE, update_weights
from fluxconn.solvers.fused_lasso import solve_into

LARGEST_GAMMA = 3.0
# Over a step this long the curvature changes by less than a factor of 2, so Newton's step cannot go downhill.
_LARGEST_STEP = 0.25


@numba.njit(cache=True, fastmath=True, inline="always")
def _exp(x: f4) -> f4:
    """exp to five digits on [-30, 6]. A call to the C library would stop the loop from being vectorised."""
    x = max(x, f4(-30)) * f4(1 / 32)
    y = f4(1 / 720) + x * (f4(1 / 5040) + x * f4(1 / 40320))
    y = f4(1) + x * (f4(1) + x * (f4(1 / 2) + x * (f4(1 / 6) + x * (f4(1 / 24) + x * (f4(1 / 120) + x * y)))))
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def memberships(
    gamma: np.ndarray, atoms: np.ndarray, log_weights: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    """The E-step for one subject, into `out` (components x frames), which is left to be divided by work[1].

    `log_weights` has one row, or one for each frame. The mixture's log density is work[0] + log(work[1]), and
    the mean of the atoms work[2] / work[1].
    """
    top, total, centre = work[0], work[1], work[2]
    for t in range(len(gamma)):
        top[t], total[t], centre[t] = f4(-1e30), f4(0), f4(0)
    for h in range(len(atoms)):
        if len(log_weights) == 1:
            weight = f4(log_weights[0, h])
            for t in range(len(gamma)):
                gap = gamma[t] - atoms[h, t]
                out[h, t] = value = weight - gap * gap * f4(0.5 / VARIANCE)
                top[t] = max(top[t], value)
        else:
            for t in range(len(gamma)):
                gap = gamma[t] - atoms[h, t]
                out[h, t] = value = f4(log_weights[t, h]) - gap * gap * f4(0.5 / VARIANCE)
                top[t] = max(top[t], value)
    for h in range(len(atoms)):
        for t in range(len(gamma)):
            out[h, t] = share = _exp(out[h, t] - top[t])
            total[t] += share
            centre[t] += share * atoms[h, t]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def newton_step(
    gamma: np.ndarray, centre: np.ndarray, apart: np.ndarray, together: np.ndarray, observed: np.ndarray
) -> float:
    """Move each gamma towards the mode of its likelihood times N(centre, VARIANCE); sum the squared moves."""
    moved = f4(0)
    for t in range(len(gamma)):
        rise = _exp(f4(2) * gamma[t])
        tanh = (rise - f4(1)) / (rise + f4(1))
        up, down = apart[t] * rise, together[t] / rise
        slope = tanh - f4(0.5) * (up - down) - (gamma[t] - centre[t]) * f4(1 / VARIANCE)
        curvature = up + down + f4(1 / VARIANCE - 1) + tanh * tanh
        step = min(max(slope / curvature, f4(-_LARGEST_STEP)), f4(_LARGEST_STEP)) * observed[t]
        new = min(max(gamma[t] + step, f4(-LARGEST_GAMMA)), f4(LARGEST_GAMMA))
        moved += (new - gamma[t]) * (new - gamma[t])
        gamma[t] = new
    return float(moved)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def update_subjects(
    apart: np.ndarray,
    together: np.ndarray,
    observed: np.ndarray,
    gamma: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    counts: np.ndarray,
    room: np.ndarray,
) -> float:
    """The E-step and a Newton step for every subject. Returns the summed squared moves of gamma.

    room: 4 x components x frames. The first two must be 0, and get the memberships' sums and those of gamma.
    """
    components, frames = atoms.shape
    mass, sums, shares, work = room[0], room[1], room[2], room[3]
    moved, scale, centre = 0.0, work[1], work[2]
    for i in range(len(gamma)):
        own, seen = gamma[i], observed[i]
        memberships(own, atoms, log_weights[:, i], shares, work)
        for t in range(frames):
            inverse = f4(1) / scale[t]
            centre[t], scale[t] = centre[t] * inverse, seen[t] * inverse
        moved += newton_step(own, centre, apart[i], together[i], seen)
        for h in range(components):
            count = f4(0)
            for t in range(frames):
                share = shares[h, t] * scale[t]
                mass[h, t] += share
                sums[h, t] += share * own[t]
                count += share
            if len(counts) == 1:
                counts[0, i, h] = count
            else:
                for t in range(frames):
                    counts[t, i, h] = shares[h, t] * scale[t]
    return moved


@numba.njit(cache=True, error_model="numpy")
def smooth_atoms(atoms: np.ndarray, room: np.ndarray, penalty: np.ndarray, work: np.ndarray) -> None:
    """The atoms' M-step, from what `update_subjects` left in `room`. work: 8 x twice the frames."""
    frames = atoms.shape[1]
    means, weights, fitted = work[5, :frames], work[6, :frames], work[7, :frames]
    for h in range(len(atoms)):
        for t in range(frames):
            mass = room[0, h, t]
            weights[t], means[t] = mass / VARIANCE, room[1, h, t] / mass if mass > 1e-20 else atoms[h, t]
        solve_into(means, weights, penalty, fitted, work)
        for t in range(frames):
            atoms[h, t], room[0, h, t], room[1, h, t] = fitted[t], 0, 0


def run_em(
    apart: np.ndarray,
    together: np.ndarray,
    observed: np.ndarray,
    design: np.ndarray,
    penalty: np.ndarray,
    gamma: np.ndarray,
    atoms: np.ndarray,
    coefficients: np.ndarray,
    log_weights: np.ndarray,
    most_passes: int,
    tolerance: float,
) -> tuple[int, bool]:
    """Update the four parameter arrays in place until a pass moves gamma by under `tolerance` (RMS).

    It is no kernel, as numba would compile each of the three again inside it.
    """
    room = np.zeros((4, max(len(atoms), 3), atoms.shape[1]), dtype=f4)
    work, counts = np.empty((8, 2 * atoms.shape[1])), np.empty_like(log_weights)
    enough, before = tolerance**2 * observed.sum(), 0.0
    for done in range(1, most_passes + 1):
        moved = update_subjects(apart, together, observed, gamma, atoms, log_weights, counts, room)
        smooth_atoms(atoms, room, penalty, work)
        update_weights(design, counts, coefficients, log_weights)
        # After a change of penalty the moves start small and grow, so they must also be shrinking.
        if done > 2 and moved <= min(enough, before):
            return done, True
        before = moved
    return most_passes, False


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def assess(
    apart: np.ndarray,
    together: np.ndarray,
    observed: np.ndarray,
    gamma: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    labels: np.ndarray,
) -> float:
    """The log density of the data and gamma, less a constant. Fills `labels`, with -1 where unobserved."""
    room = np.empty((2, max(len(atoms), 3), atoms.shape[1]), f4)
    shares, work = room[0], room[1]
    total = 0.0
    for i in range(len(gamma)):
        memberships(gamma[i], atoms, log_weights[:, i], shares, work)
        for t in range(atoms.shape[1]):
            rise = _exp(f4(2) * gamma[i, t])
            fit = (apart[i, t] * (f4(1) + rise) + together[i, t] * (f4(1) + f4(1) / rise)) * f4(0.25)
            work[0, t] -= gamma[i, t] + fit
            work[1, t] *= (rise + f4(1)) * f4(0.5)
        for t in range(atoms.shape[1]):
            total += observed[i, t] * (work[0, t] + np.log(work[1, t]))
            work[0, t] = 0
        for h in range(len(atoms)):
            for t in range(atoms.shape[1]):
                labels[i, t] = h if shares[h, t] > work[0, t] else labels[i, t]
                work[0, t] = max(work[0, t], shares[h, t])
        for t in range(atoms.shape[1]):
            labels[i, t] = labels[i, t] if observed[i, t] > 0 else -1
    return total
