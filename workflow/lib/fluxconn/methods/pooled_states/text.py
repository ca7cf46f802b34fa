"""The sentences of pooled_states."""

from collections.abc import Mapping, Sequence

import numpy as np

from fluxconn.core.wording import count, p_text
from fluxconn.methods.pooled_states.blocks import LENGTHS
from fluxconn.methods.pooled_states.chain import MOST_ROUNDS
from fluxconn.methods.pooled_states.detection import LEVEL
from fluxconn.methods.pooled_states.learning import Evidence
from fluxconn.methods.pooled_states.model import Model, Paths
from fluxconn.methods.pooled_states.sensitivity import PLANTINGS, VISIT

UNSETTLED = (
    f"The paths had not settled after {MOST_ROUNDS} rounds. "
    "Compare with another `seed` before relying on them."
)
FAINT = (
    "The states are faint: they predict the frames hardly better than states fitted to noise can. Do not "
    "rely on each state's pattern or timing."
)
STABILITY = (
    "How far two halves of the participants find the same state: the cosine between its two versions' "
    "resemblances to every block of frames. 1 is the same state, and 0 an unrelated one."
)
MIRROR_IMAGES = (
    "A first fit only told each participant's runs from each other, in a way that did not follow the task or "
    "session. Removing a participant's mean makes such states out of static differences between runs, so "
    "each run's mean was removed instead. `group_test` tests static differences."
)
NOTHING_TO_SCREEN = (
    "`screen` has no effect: where states are learnt from a sample, no covariate guides the paths. Raise "
    "`learn_from` to the number of participants to fit everyone."
)
KIND_WORDS = {"activity": "mean activity", "coupling": "coupling"}


def one_state(asked: bool, subjects: int, evidence: Evidence, detectable: float, tr: float) -> str:
    """asked: whether `states` was 1. detectable: see `detectable_change`."""
    people = count(subjects, "participant")
    if evidence.changes:
        opening = "One state was asked for" if asked else "No states could be told apart"
        test = f"{people}; p < {LEVEL} against stationary surrogates, for activity or coupling"
        return f"{opening}, although the series change in a way that participants share ({test})."
    kinds = "coupling" if np.isnan(evidence.activity_p) else "coupling or in activity"
    sentence = (
        f"One state: no change was detected in {kinds} ({people}; p > {LEVEL} against stationary surrogates)."
    )
    if np.isnan(detectable):
        return f"{sentence} That does not show that there is none, nor that whole runs are alike."
    visit = f"{VISIT * tr:.0f} s" if tr > 0 else f"{VISIT} frames"
    return (
        f"{sentence} Two shared states that alternate every {visit} within runs, and whose correlations "
        f"differ by {detectable:.2g} (root mean square over all edges), were detected in all {PLANTINGS} "
        "surrogate cohorts in which they were planted."
    )


def differences(p_by_kind: Mapping[str, float], differing: Sequence[str]) -> str:
    if len(differing) == len(KIND_WORDS):
        return "The states differ both in mean activity and in coupling."
    (kind,), (other,) = differing, p_by_kind.keys() - differing
    if np.isnan(p_by_kind[other]):
        return f"The states differ in {KIND_WORDS[kind]}; {KIND_WORDS[other]} could not be tested."
    return (
        f"The states differ in {KIND_WORDS[kind]}, and were not shown to differ in {KIND_WORDS[other]} "
        f"(p = {p_text(p_by_kind[other])}, where {LEVEL} is needed)."
    )


def number_of_states(asked: bool) -> str:
    return f"The number of states was {'set beforehand' if asked else 'chosen from the data'}."


def applied(states: int, subjects: int) -> str:
    return f"An earlier result's {count(states, 'state')} gave the paths of {count(subjects, 'participant')}."


def within_run_test(sample: int | None) -> str:
    """sample: its size, if not everyone was fitted."""
    where = f" in a random {sample:,} of them" if sample else ""
    return f"against stationary surrogates{where}, corrected for testing activity and coupling"


def sampled(sample: int, subjects: int, states: int) -> str:
    people = f"a random sample of {sample:,} of the {subjects:,} participants"
    if states == 1:
        return f"States were sought in {people}. Raise `learn_from` to look for a fainter change."
    return f"The states were learnt from {people}, and everyone's paths were then decoded with them."


def sampling(sample: int, subjects: int, learnt: bool) -> str:
    """For the methods text. learnt: the states were not an earlier result's."""
    fitted = "The test for change, the states, their networks and their checks"
    if not learnt:
        fitted = "The strengths of the participants' maps and adaptations, and any test on hidden frames,"
    return (
        f"{fitted} came from a simple random sample of {sample:,} of the {subjects:,} participants, each "
        "with all their runs, drawn without regard to any covariate. Every participant, in the sample or "
        "not, was then decoded alone by the same rule, which used no covariate."
    )


def too_many_personal_states(limit: int) -> str:
    return f"`own_states` was not stored: it would hold over {limit:,} values. `networks()` has them."


def may_be_noise(states: int) -> str:
    return (
        f"No change was detected at p < {LEVEL}, so the {states} states that were asked for may divide noise."
    )


def fewer(states: int, asked: int) -> str:
    return f"Only {count(states, 'state')} of the {asked} asked for could be found."


def coverage(components: int, covered: np.ndarray) -> str:
    return (
        f"Change was sought in {components} principal components, which hold {covered.mean():.0%} "
        f"of the variance, and at least {covered.min():.0%} of each region's. A change that is confined to a "
        "few regions can be missed: raise `components` to look for one."
    )


def held_out(means: Mapping[str, float], subjects: int, states: int) -> str:
    sentence = (
        f"On hidden frames, the log-likelihood is {means['pooled states']:.2f} a frame for pooled states, "
        f"{means['sliding window']:.2f} for a sliding window and {means['static']:.2f} for a static network "
        f"({count(subjects, 'participant')})."
    )
    if states == 1:
        return f"{sentence} With one state, a gain comes from pooling participants, not from change."
    if round(means["pooled states"], 2) < round(means["sliding window"], 2):
        return (
            f"{sentence} Each participant's own frames do better, as they can in band-passed series even "
            "where states are real."
        )
    return sentence


def application(model: Model, paths: Paths, sampled: bool) -> str:
    """The methods text under `states_from`."""
    opening = f"Frames were assigned to the {count(len(model.states), 'state')} of an earlier analysis."
    return f"{opening} {_decoding(model, paths, sampled)}"


def description(model: Model, paths: Paths, evidence: Evidence, asked: bool, sampled: bool) -> str:
    sentences = [
        "States were sought in the leading principal components of the original series. For changes of "
        "coupling, these were freed of lag-1 autocorrelation and whitened, and each participant's stable "
        "differences were removed by a linear map. The test statistic was the largest eigenvalue of the "
        f"similarities between different participants' covariances in blocks of {LENGTHS[0]} and "
        f"{LENGTHS[1]} frames."
    ]
    if not np.isnan(evidence.activity_p):
        sentences.append(
            "For changes of mean activity it was the likelihood gained by two or three states in the "
            "slowest components."
        )
    sentences.append(
        f"A statistic had to exceed a {1 - LEVEL:.0%} prediction bound from 5 or 19 phase-randomised "
        "surrogates of the runs."
    )
    if model.by_run:
        sentences.append(
            "As a first fit only told each participant's runs apart, stable differences were then removed "
            "from each run."
        )
    if len(model.states) == 1:
        return " ".join([*sentences, "One state was fitted."])
    if asked:
        choice = "set beforehand"
    elif model.activity:
        choice = "chosen by the likelihood gained beyond the surrogates"
    else:
        choice = "chosen by penalised held-out likelihood"
    sentences.append(f"The number of states ({len(model.states)}) was {choice}.")
    return " ".join([*sentences, _decoding(model, paths, sampled)])


def _decoding(model: Model, paths: Paths, sampled: bool) -> str:
    sentences = []
    if model.activity:
        visits = "negative binomial" if model.activity.phases > 1 else "geometric"
        sentences.append(
            f"Paths came from a hidden semi-Markov model with {visits} dwell times, in which each state had "
            f"a mean in the {len(model.activity.covariance)} slowest components and each run an offset. Its "
            f"log-likelihoods were divided by {model.activity.temperature:.2f}, to allow for autocorrelation."
        )
        if model.uses_coupling:
            sentences.append("Each state also had a covariance of the remaining components.")
    else:
        others = (
            "" if sampled else ", with each participant decoded by states estimated from other participants"
        )
        sentences.append(
            f"Paths came from a hidden Markov model of the frames' directions{others}. Log-likelihoods were "
            f"divided by {model.temperature:.2f}, to allow for autocorrelation."
        )
    if np.isfinite(paths.strength):
        sentences.append(
            "The states were then adapted to each participant, from frames other than those being decoded."
        )
    if paths.covariate_gain > 0:
        sentences.append("Covariates set the prior on states.")
    return " ".join([*sentences, "Change points were the switches of state."])
