"""Learns a cohort's states: of coupling, of activity or of both, whichever the tests show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fluxconn.methods.pooled_states import activity
from fluxconn.methods.pooled_states.activity_search import detect_activity
from fluxconn.methods.pooled_states.coupling import CouplingFit, find_coupling_states
from fluxconn.methods.pooled_states.detection import LEVEL, Detection, detect, largest_eigenvalues
from fluxconn.methods.pooled_states.frames import Components, Frames
from fluxconn.methods.pooled_states.joint import fit_with_activity
from fluxconn.methods.pooled_states.model import DesignOf, Model, Paths, with_covariates
from fluxconn.methods.pooled_states.search import Search
from fluxconn.methods.pooled_states.whole_runs import are_mirror_images

# Where states are asked for and those of coupling are no better than noise, this p for activity is enough to
# prefer its states. It chooses a model, and is no finding.
_SUGGESTIVE = 0.1


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the tests showed. A test that could not be made has a p of NaN.

    ladder: a row for each number of states tried: that number, its gain, and what the gain had to beat.
    spectrum, rough_detectable: see `CouplingFit`; the second as a difference between correlations.
    limits: of the test of coupling; see `Detection`.
    coupling_p: for change within runs or between a person's runs. within_run_p: for the first alone.
    covered: the share of each region's variance in which states were sought.
    """

    ladder: np.ndarray
    spectrum: np.ndarray
    rough_detectable: float
    limits: np.ndarray
    coupling_p: float
    within_run_p: float
    activity_p: float
    covered: np.ndarray

    @property
    def changes(self) -> bool:
        return any(p < LEVEL for p in (self.coupling_p, self.within_run_p, self.activity_p))


def learn(
    frames: Frames,
    rng: np.random.Generator,
    components: int,
    states: int | None = None,
    design: DesignOf | None = None,
    kinds: Sequence[np.ndarray] | None = None,
) -> tuple[Model, Paths, Evidence]:
    """Find the states of a cohort's frames, which are of regions.

    components: the most principal components to search. states: their number, if it is given.
    kinds: see `are_mirror_images`.
    """
    activity_rng, within_rng = rng.spawn(2)
    space = Components.of(frames, components)
    filters = activity.slow_filters(frames, components)
    of_activity = detect_activity(activity.filtered(frames, filters), activity_rng)
    activity_p = of_activity.detection.p if of_activity else np.nan

    def by_activity() -> tuple[Model, Paths, Evidence] | None:
        assert of_activity is not None
        temperature, number = of_activity.temperature, of_activity.number
        joint = fit_with_activity(frames, filters, temperature, number, states, components, activity_rng)
        if joint is None:
            return None
        coupling_p = joint.coupling.detection.p if joint.coupling else np.nan
        evidence = Evidence(
            ladder=of_activity.ladder,
            spectrum=np.empty(0),
            rough_detectable=np.nan,
            limits=np.empty(0),
            coupling_p=coupling_p,
            within_run_p=np.nan if frames.several_runs_each else coupling_p,
            activity_p=activity_p,
            covered=space.covered,
        )
        return joint.model, joint.paths, evidence

    if activity_p < LEVEL and states != 1 and (learnt := by_activity()):
        return learnt
    projected = space.project(frames)
    fit = find_coupling_states(projected, space.variances, rng, states)
    must_divide = (states or 1) > 1 and not fit.is_clear
    if must_divide and LEVEL <= activity_p < _SUGGESTIVE and (learnt := by_activity()):
        return learnt

    within = (
        _within_runs(projected, space.variances, within_rng) if frames.several_runs_each else fit.detection
    )
    by_run = are_mirror_images(frames, fit.search.labels, kinds)
    if by_run:
        number = states or (None if within.changes else 1)
        fit = find_coupling_states(space.project(frames.runs_apart()), space.variances, rng, number)
    model, paths = _ordered(space, fit, None if by_run else design)
    evidence = Evidence(
        ladder=fit.ladder,
        spectrum=fit.spectrum,
        # A difference of this size in every entry of the whitened components, seen in the regions.
        rough_detectable=fit.rough_detectable * float(space.covered.mean()),
        limits=fit.detection.limits,
        coupling_p=within.p if by_run else fit.detection.p,
        within_run_p=within.p,
        activity_p=activity_p,
        covered=space.covered,
    )
    return replace(model, by_run=by_run), paths, evidence


def _within_runs(frames: Frames, variances: np.ndarray, rng: np.random.Generator) -> Detection:
    """The test of coupling with each run's mean removed, which no static difference can pass."""
    one_state = Search(frames)
    eigenvalues = largest_eigenvalues(frames, one_state.values, variances, rng, within_runs=True)
    return detect(replace(frames, values=one_state.aligned), variances, eigenvalues, rng, within_runs=True)


def _ordered(space: Components, fit: CouplingFit, design: DesignOf | None) -> tuple[Model, Paths]:
    """With the commonest state first."""
    search = fit.search
    order = np.argsort(-np.bincount(search.labels, minlength=len(search.states)), kind="stable")
    covariances = np.array([search.states[state].covariance for state in order])
    prior = search.prior[order]
    model = Model(
        space.axes, space.variances, space.whitener, covariances, prior, search.temperature, search.rate
    )
    return model, with_covariates(search, np.argsort(order)[search.labels], search.logs[:, order], design)
