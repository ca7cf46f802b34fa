"""The methods text and captions of dynamics."""

from collections.abc import Sequence

from fluxconn.core.estimator import Estimator
from fluxconn.core.references import citing
from fluxconn.core.wording import count, listing

PRICHARD = (
    "Prichard D, Theiler J (1994). Generating surrogate data for time series with several simultaneously "
    "measured variables. Physical Review Letters 73:951-954."
)
WITHIN_RUN_TEST = "against stationary surrogates"
WITHIN_RUN_TEST_OF_APPLIED = (
    f"{WITHIN_RUN_TEST}, which is too small if the states were learnt from these runs"
)
STABILITY_OF_PATHS = (
    "How alike each state is when found in two halves of the participants: the correlation between the "
    "frames or windows that its two versions take. 1 is the same state, and 0 an unrelated one."
)


def estimation(estimator: Estimator, span: int, tr: float) -> str:
    """span: the frames in each network, which is not the estimator's own if it was applied in windows."""
    sentences = [
        "Connectivity was analysed as it varied over time (Lurie et al. 2020).",
        citing(estimator.describe(), estimator.citations),
    ]
    if span != estimator.span(tr):
        sentences.append(f"They were estimated in windows of {span * tr:.3g} s, a quarter of that apart.")
    if span > 1:
        sentences.append("No window or lag spanned a censored frame or two runs.")
    return " ".join(sentences)


def seed(regions: Sequence[str], threshold: float) -> str:
    return (
        f"States were found in the frames in which the mean signal of the seed ({listing(regions)}) was more "
        f"than {threshold:g} standard deviations above its mean in the run (Liu and Duyn 2013). All other "
        "frames made one more state."
    )


def sample(states: int, rows: int, people: int, evenly_spaced: bool) -> str:
    spacing = "evenly spaced" if evenly_spaced else "successive"
    return (
        f"The model had {count(states, 'state')}, which were learnt from {rows:,} {spacing} time points of "
        f"{count(people, 'participant')}, and then applied to all."
    )


def sampled_subgroups(people: int) -> str:
    return (
        f"Subgroups were found by k-means on the similarity of occupancy in a random {people} participants, "
        "and everyone was then assigned to the nearest."
    )


def no_own_states(values: int) -> str:
    return (
        f"`own_states` was not stored: it would hold {values:,} values. To get it for some participants, "
        "choose them with `include` in another analysis, whose `states_from` names this one."
    )


def published(row_noun: str, states: int, file_name: str) -> str:
    return (
        f"Each {row_noun} was assigned to the nearest, by Euclidean distance, of {states} states that had "
        f"been defined beforehand (in {file_name})."
    )


def default_band(estimator: Estimator) -> list[str]:
    """A warning for published states, if the estimator filters the series to a band that nobody chose."""
    band = getattr(estimator, "band", None)
    if not band or "band" in estimator.model_fields_set:
        return []
    return [
        f"The series were filtered to the default band, {band[0]:g} to {band[1]:g} Hz. Published states suit "
        "the band in which they were found: give that as the estimator's `band`."
    ]


def within_runs(runs: int, learnt_here: bool) -> str:
    source = "states learnt from the other half of the participants" if learnt_here else "those states"
    return (
        f"To test whether states come and go within runs, {count(runs, 'run')} were decoded, less their "
        f"means, with {source}. The correlation over time between a run's networks and those of its states "
        "was compared with that in phase-randomised surrogates of the run."
    )
