"""The test for shared changes of coupling, against surrogates in which nobody's network changes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fluxconn.methods.pooled_states.blocks import LENGTHS, Blocks
from fluxconn.methods.pooled_states.frames import Frames, directions
from fluxconn.stats.surrogates import phase_randomised

LEVEL = 0.01
"""A bound on the chance that one test, of coupling or of activity, detects change in a stationary cohort."""

LOOKS = ((5, 1 / 20), (19, 19 / 20))
"""The numbers of surrogates after which a test is made, and its share of `LEVEL` there. A clear change needs
only a few."""

# The limits allow for imperfect surrogates by this factor; twice, where standardising marks whole runs.
_ALLOWANCE = 1.05
_LEAST_EIGENVALUE = 1e-3
# So few surrogates cannot vouch for the far tail of Student's t.
_LEAST_P = 1e-4


@dataclass(frozen=True)
class Detection:
    """observed, limits: each statistic, and what it had to exceed.
    p: corrected over the statistics and the looks. It is under `LEVEL` exactly if a limit was exceeded.
    """

    observed: np.ndarray
    limits: np.ndarray
    p: float

    @property
    def changes(self) -> bool:
        return self.p < LEVEL


def against_surrogates(observed: np.ndarray, null: np.ndarray, share: float) -> Detection:
    """A one-sided prediction bound for each statistic, by Student's t, with Bonferroni's correction.

    null: surrogates x statistics. share: that of `LEVEL` which this look may spend.
    """
    surrogates, statistics = null.shape
    centre = null.mean(axis=0)
    spread = np.maximum(null.std(axis=0, ddof=1), 1e-12) * np.sqrt(1 + 1 / surrogates)
    limits = centre + special.stdtrit(surrogates - 1, 1 - share * LEVEL / statistics) * spread
    least_p = special.stdtr(surrogates - 1, (centre - observed) / spread).min()
    return Detection(observed, limits, float(np.clip(least_p * statistics / share, _LEAST_P, 1)))


def largest_eigenvalues(
    frames: Frames, values: np.ndarray, variances: np.ndarray, rng: np.random.Generator, within_runs: bool
) -> np.ndarray:
    """The test's statistic for each of `LENGTHS`. values: the directions of the aligned frames."""
    blocks = (Blocks(frames, values, variances, length, within_runs) for length in LENGTHS)
    return np.array([of_length.leading(1, rng)[0][0] for of_length in blocks])


def detect(
    frames: Frames,
    variances: np.ndarray,
    eigenvalues: np.ndarray,
    rng: np.random.Generator,
    within_runs: bool = False,
) -> Detection:
    """Compare the largest `eigenvalues` with those of surrogates, on a logarithmic scale.

    A surrogate of the aligned `frames` keeps each run's spectra and cross-spectra.
    """
    sources = [phase_randomised(frames.values[run], rng) for run in frames.runs]
    allowance = _ALLOWANCE**2 if frames.several_runs_each and not within_runs else _ALLOWANCE
    observed = np.log(np.maximum(eigenvalues, _LEAST_EIGENVALUE) / allowance)
    null: list[list[float]] = []
    for surrogates, share in LOOKS:
        while len(null) < surrogates:
            values = directions(np.vstack([next(source) for source in sources]))
            blocks = (Blocks(frames, values, variances, length, within_runs, rng) for length in LENGTHS)
            null.append([of_length.leading(1, rng)[0][0] for of_length in blocks])
        test = against_surrogates(observed, np.log(np.maximum(null, _LEAST_EIGENVALUE)), share)
        if test.changes:
            break
    return Detection(eigenvalues, allowance * np.exp(test.limits), test.p)
