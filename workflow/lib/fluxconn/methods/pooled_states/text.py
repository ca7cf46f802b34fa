"""The sentences of pooled_states."""

from collections.abc import Mapping

from fluxconn.methods.pooled_states.chain import MOST_ROUNDS
from fluxconn.methods.pooled_states.model import Evidence, Model, Paths
from fluxconn.methods.pooled_states.patterns import LENGTHS, LEVEL
from fluxconn.plugin.text import count

UNSETTLED = (
    f"The paths had not settled after {MOST_ROUNDS} rounds. "
    "Compare with another `seed` before relying on them."
)
FAINT = (
    "The states are faint: they gain no more than states fitted to noise can. Trust that there is change, "
    "but not each state's pattern or timing."
)
STABILITY = (
    "How far two halves of the people find the same state: the cosine between its two versions' resemblances "
    "to every block of frames. 1 is the same state, and 0 an unrelated one."
)
_LARGE_CHANGE = 0.5


def headline(states: int, given: bool, subjects: int, evidence: Evidence, tr: float) -> str:
    side = "<" if evidence.changes else ">"
    test = f"{count(subjects, 'subject')}; p {side} {LEVEL} against stationary copies"
    if not evidence.changes:
        visit = f"{LENGTHS[-1] * tr:.0f} s" if tr > 0 else f"{LENGTHS[-1]} frames"
        reach = "These data are too few to show even a large change"
        if evidence.visible < _LARGE_CHANGE:
            reach = (
                "It could have seen two shared states whose correlations differ by about "
                f"{evidence.visible:.2g} (root mean square over edges), in visits of {visit} or more"
            )
        opening = "One state: no" if states == 1 else f"With {states} states asked for, no"
        return f"{opening} change was detected ({test}). {reach}."
    if states == 1:
        why = "one state was asked for" if given else "no states could be told apart"
        return f"The networks change in a way that people share ({test}), but {why}."
    number = "as asked for" if given else "a number chosen from the data"
    return f"The networks change, and the subjects share {states} states, {number} ({test})."


def applied(states: int, subjects: int) -> str:
    return f"An earlier result's {count(states, 'state')} gave the paths of {count(subjects, 'subject')}."


def application(model: Model, paths: Paths) -> str:
    return (
        f"Frames were assigned to the {count(len(model.states), 'state')} of an earlier analysis, by its "
        "hidden Markov model of their directions, after each subject's stable differences were removed by a "
        f"linear map. {decoding(model, paths)}"
    )


def too_many_own(limit: int) -> str:
    return f"`own_states` was not stored: it would hold over {limit:,} values. `networks()` has them."


def arbitrary(states: int) -> str:
    return f"No change was detected, so the {states} states that were asked for may divide noise."


def fewer(states: int, asked: int) -> str:
    return f"Only {count(states, 'state')} of the {asked} asked for could be found."


def coverage(model: Model) -> str:
    covered = model.components.covered
    return (
        f"Change was sought in {len(model.variances)} principal components, which hold {covered.mean():.0%} "
        f"of the variance, and at least {covered.min():.0%} of each region's. A change that is confined to a "
        "few regions can be missed: raise `components` to look for one."
    )


def description(model: Model, paths: Paths, evidence: Evidence, given: bool) -> str:
    states = len(model.states)
    test = (
        "To find states, the original series were projected on the cohort's "
        f"{len(model.variances)} leading principal components, freed of lag-1 autocorrelation, and whitened, "
        "and each subject's stable differences were removed by a linear map. Change was tested by the "
        "largest eigenvalue of the similarities between different subjects' blocks of "
        f"{LENGTHS[0]} and {LENGTHS[1]} frames, against {evidence.copies} phase-randomised copies. "
    )
    if states == 1:
        return test + "One state was fitted."
    number = "was set beforehand" if given else "was chosen by penalised held-out likelihood"
    return (
        f"{test}Frames were assigned to shared states by a hidden Markov model of their directions, in which "
        f"each subject was decoded with states estimated from the others. The number of states ({states}) "
        f"{number}. {decoding(model, paths)}"
    )


def decoding(model: Model, paths: Paths) -> str:
    adapted = "The states were then adapted to each subject, from frames other than those being decoded. "
    return (
        f"Log-likelihoods were divided by {model.temperature:.2f}, to allow for autocorrelation. "
        + adapted * (paths.strength < float("inf"))
        + "Covariates set the prior on states. " * (paths.covariate_gain > 0)
        + "Change points were the switches of state."
    )


def held_out(means: Mapping[str, float], subjects: int, states: int) -> str:
    return (
        f"On hidden frames, the log-likelihood is {means['pooled states']:.2f} a frame for pooled states, "
        f"{means['sliding window']:.2f} for a sliding window and {means['static']:.2f} for a static network "
        f"({count(subjects, 'subject')})."
        + " With one state, a gain comes from pooling people, not from change." * (states == 1)
        + " Each person's own frames do better, as they can in band-passed series even where states are real."
        * (states > 1 and means["pooled states"] < means["sliding window"])
    )
