"""Finds states of activity: are there any, and how many?

States of any slow noise gain a good deal of likelihood. So each number of states is scored by what it gains
beyond the same fit to stationary surrogates, which have the same spectra.
"""

from dataclasses import dataclass, replace

import numpy as np

from fluxconn.methods.pooled_states import activity
from fluxconn.methods.pooled_states.activity import ActivityFit, fit_activity
from fluxconn.methods.pooled_states.detection import LOOKS, Detection, against_surrogates
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.stats.surrogates import closed_loop, phase_randomised

# Two states show a symmetric change best, and three an asymmetric one. More still show in these.
_TESTED_NUMBERS = (2, 3)
_MOST_STATES = activity.SLOW_COMPONENTS + 1
# Real activity is never quite a set of levels, so more states always gain a little beyond the surrogates.
# A further one must add this share of what each earlier one did.
_LEAST_SHARE = 0.25
# The final fit chooses between visits with no typical length, and visits that vary by about a third of
# theirs. The test and the starts use something between the two.
_IRREGULAR, _FIRST_PHASES, _REGULAR = 1, 4, 8
# Brief visits can follow the noise, and so gain a few per cent even where the true visits are regular.
_IRREGULAR_MARGIN = 0.05
_QUICK_ROUNDS = 15
_FULL_ROUNDS = 80
_CALIBRATIONS = 2
# Fewer blocks than this cannot show that their means fall into clusters.
_FEWEST_BLOCKS = 20
# A run needs two blocks to show a switch, and loses one to the fade.
_SHORTEST_RUN = 3 * activity.BLOCK
# However alike the surrogates' gains, the data must be 20 times as likely.
_LEAST_EXCESS = np.log(20)
# Stationary runs with gaps gain up to 2% more than their surrogates, which a large cohort would detect.
_ALLOWANCE = 1.03


@dataclass(frozen=True, eq=False)
class ActivityEvidence:
    """detection: the test, with a p of 1 if fewer than half of the subjects bear it out.
    ladder: a row for each number of states tried: that number, its gain, and the surrogates' mean gain.
    """

    detection: Detection
    ladder: np.ndarray
    temperature: float

    @property
    def number(self) -> int:
        """The number of states. The ladder stops at the first that does not earn its place."""
        return len(self.ladder) if _last_state_earned(self.ladder) else len(self.ladder) - 1


def detect_activity(slow: Frames, rng: np.random.Generator) -> ActivityEvidence | None:
    """None if the cohort is too small to test. slow: the frames in the slow components."""
    slow = _as_loops(slow)
    if len(slow.values) < _FEWEST_BLOCKS * activity.BLOCK:
        return None
    temperature = _first_temperature(slow, rng)
    sources = [phase_randomised(slow.values[run], rng) for run in slow.runs]

    def gains(frames: Frames, number: int) -> np.ndarray:
        labels = activity.clustered_start(frames, number, rng)
        return fit_activity(frames, labels, temperature, _FIRST_PHASES, _QUICK_ROUNDS).gains

    def surrogate() -> Frames:
        return replace(slow, values=np.vstack([next(source) for source in sources]))

    observed = np.array([gains(slow, number) for number in _TESTED_NUMBERS])
    null: list[list[np.ndarray]] = []
    for surrogates, share in LOOKS:
        while len(null) < surrogates:
            frames = surrogate()
            null.append([gains(frames, number) for number in _TESTED_NUMBERS])
        totals = np.sum(null, axis=2)
        detection = against_surrogates(observed.sum(axis=1) / _ALLOWANCE - _LEAST_EXCESS, totals, share)
        hopeless = (detection.observed <= totals.max(axis=0)).all()
        if detection.changes or hopeless:
            break
    # An artefact in one person's run can gain as much as states that everyone shares.
    excess = observed - np.mean(null, axis=0)
    if detection.changes and np.median(excess[detection.observed > detection.limits], axis=1).max() <= 0:
        detection = replace(detection, p=1.0)

    ladder = [[1, 0, 0], *np.column_stack([_TESTED_NUMBERS, observed.sum(axis=1), totals.mean(axis=0)])]
    while detection.changes and len(ladder) < _MOST_STATES and _last_state_earned(np.array(ladder)):
        number = len(ladder) + 1
        expected = np.mean([gains(surrogate(), number).sum() for _ in range(LOOKS[0][0])])
        ladder.append([number, gains(slow, number).sum(), expected])
    return ActivityEvidence(detection, np.array(ladder, dtype=float), temperature)


def best_fit(slow: Frames, states: int, temperature: float, rng: np.random.Generator) -> ActivityFit:
    """The best of several starts, with its temperature calibrated and the regularity of visits chosen."""
    starts = [activity.levelled_start(slow, states), activity.clustered_start(slow, states, rng)]
    fits = [fit_activity(slow, labels, temperature, _FIRST_PHASES, _QUICK_ROUNDS) for labels in starts]
    fit = max(fits, key=lambda candidate: candidate.gain)
    if np.ptp(fit.labels) == 0:
        return fit
    temperature = activity.calibrated_temperature(slow, fit)
    regular = fit_activity(slow, fit.labels, temperature, _REGULAR, _FULL_ROUNDS)
    irregular = fit_activity(slow, fit.labels, temperature, _IRREGULAR, _FULL_ROUNDS)
    return irregular if irregular.gain - regular.gain > _IRREGULAR_MARGIN * abs(regular.gain) else regular


def _first_temperature(slow: Frames, rng: np.random.Generator) -> float:
    labels, temperature = activity.clustered_start(slow, max(_TESTED_NUMBERS), rng), 1.0
    for _ in range(_CALIBRATIONS):
        fit = fit_activity(slow, labels, temperature, _FIRST_PHASES, _QUICK_ROUNDS // 3)
        temperature = activity.calibrated_temperature(slow, fit)
    return temperature


def _last_state_earned(ladder: np.ndarray) -> bool:
    excess = ladder[:, 1] - ladder[:, 2]
    mean_of_earlier = excess[-2] / (len(ladder) - 2)
    return bool(excess[-1] - excess[-2] > _LEAST_SHARE * mean_of_earlier)


def _as_loops(slow: Frames) -> Frames:
    """Each run with its gaps interpolated and its end faded into its start. Very short runs are left out.

    Phase randomisation spreads the jump at a gap, or where a run's ends meet, over all frames. In the data
    such a jump would pass for a switch of state. The fade also hides a filter's artefacts at the ends.
    """
    loops, subjects = [], []
    for run in slow.runs:
        if run.stop - run.start >= _SHORTEST_RUN:
            moments = np.cumsum([0, *np.minimum(slow.elapsed[run][1:], activity.BLOCK)])
            every_moment = np.arange(moments[-1] + 1)
            filled = np.column_stack([np.interp(every_moment, moments, each) for each in slow.values[run].T])
            loop = closed_loop(filled, activity.BLOCK)
            loops.append(loop - loop.mean(axis=0))
            subjects.append(slow.subject[run.start])
    lengths = list(map(len, loops))
    elapsed = np.ones(sum(lengths))
    elapsed[np.cumsum([0, *lengths])[:-1]] = np.inf
    subject = np.repeat(np.unique(subjects, return_inverse=True)[1], lengths)
    return Frames(np.vstack([slow.values[:0], *loops]), subject, elapsed)
