"""Intervals and tests for the couplings onto one region, from how they vary between subjects.

The lasso's estimates are shrunk, so no interval around them covers. These are unpenalised.

A lagged coefficient is not 0 where nothing leads: among slow signals it mirrors co-activation. So it
must pass two tests, with the same sign. Each has a null that keeps co-activation.

Reversal: the coefficient differs when time runs backwards (Haufe et al. 2013). No mixture of independent,
    reversible sources does that, whatever their memories.
Lead: the source's innovation predicts the target's next one. It does not where each region follows its own
    past alone, however the innovations are correlated. This also tells which of two regions leads.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from fluxconn.core.finding import LEVEL
from fluxconn.methods.slr.resampling import subject_estimates
from fluxconn.methods.slr.transitions import Transitions
from fluxconn.plugin import Arrays, Series
from fluxconn.signal.prewhiten import Prewhiten

# With fewer of the rarer outcome for each coefficient, the unpenalised fit is biased away from 0.
_FEWEST_EVENTS = 10
_FLIPS_AT_ONCE = 2000
# More activity means more onsets and fewer offsets.
_SIGN_OF_VIEW = np.array([1, 1, -1])[:, None]


def leads(runs: list[Series]) -> np.ndarray:
    """Sources x targets: the correlation of one region's innovation with another's in the next frame."""
    earlier_parts = []
    later_parts = []
    for run in runs:
        innovations = Prewhiten().apply(run).values
        earlier_parts += [innovations[segment][:-1] for segment in run.segments()]
        later_parts += [innovations[segment][1:] for segment in run.segments()]
    earlier = np.concatenate(earlier_parts)
    later = np.concatenate(later_parts)
    autocorrelation = (earlier * later).sum(axis=0) / np.maximum((earlier**2).sum(axis=0), 1e-300)
    return (earlier.T @ (later - autocorrelation * earlier) / max(len(earlier), 1)).astype(np.float32)


def region_effects(
    transitions: Transitions, region: int, lead: np.ndarray, families: np.ndarray, signs: np.ndarray
) -> Arrays:
    """`effect`, `low`, `high` and `p`, as views x kinds x the other regions.

    lead: subjects x regions, the column of `leads` for this region.
    signs: draws x families, the same for every region. `t` (2 x the other regions) has the combined view's
        reversal and lead statistics, and `null_maxima` (2 x draws) their largest sizes under these signs.
    """
    forwards, backwards = np.split(subject_estimates(transitions.both_ways, region), 2)
    estimates = subject_estimates(transitions, region)
    estimates[:, :, 1] = (forwards - backwards)[:, :, 1]
    estimates = _by_family(estimates, families)
    lead = _by_family(np.delete(lead, region, axis=1), families)

    degrees_of_freedom = len(estimates) - 1
    effect, error = _mean_and_error(estimates)
    mean_lead, lead_error = _mean_and_error(lead)
    t = effect / error
    lead_t = mean_lead / lead_error
    size = np.abs(t)
    # A lagged coupling counts only as far as the lead test agrees with it.
    size[:, 1] = np.clip(np.sign(t[:, 1]) * _SIGN_OF_VIEW * lead_t, 0, size[:, 1])
    p = 2 * stdtr(degrees_of_freedom, -size)
    half_width = stdtrit(degrees_of_freedom, 0.975) * error
    low = effect - half_width
    high = effect + half_width
    # Where it does not agree, the interval is widened to hold 0.
    low = np.where(p > LEVEL, np.minimum(low, 0), low)
    high = np.where(p > LEVEL, np.maximum(high, 0), high)
    if not _enough_switches(transitions, region):
        low[:, 0] = high[:, 0] = p[:, 0] = np.nan
    return {
        "effect": effect,
        "low": low,
        "high": high,
        "p": p,
        "t": np.array([t[0, 1], lead_t]),
        "null_maxima": np.array([_flipped_maxima(values, signs) for values in (estimates[:, 0, 1], lead)]),
    }


def _enough_switches(transitions: Transitions, region: int) -> bool:
    regressions = (transitions.regression(region, state) for state in (0, 1))
    return all(
        np.bincount(data.outcome, minlength=2).min() >= _FEWEST_EVENTS * data.width for data in regressions
    )


def _by_family(values: np.ndarray, families: np.ndarray) -> np.ndarray:
    """From a row for each subject to each family's mean."""
    sums = np.zeros((families.max() + 1, *values.shape[1:]))
    np.add.at(sums, families, values)
    return (sums.T / np.bincount(families)).T


def _mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values.mean(axis=0), np.maximum(values.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(values))


def _flipped_maxima(values: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The largest one-sample |t| over the columns of families x tests, for each row of `signs`."""
    number = len(values)
    unit = values / np.sqrt(number * np.maximum((values**2).sum(axis=0), 1e-300))
    blocks = np.split(signs, np.arange(_FLIPS_AT_ONCE, len(signs), _FLIPS_AT_ONCE))
    cosine = np.concatenate([np.abs(block @ unit).max(axis=1) for block in blocks])
    return cosine * np.sqrt((number - 1) / np.maximum(1 - cosine**2, 1e-24))
