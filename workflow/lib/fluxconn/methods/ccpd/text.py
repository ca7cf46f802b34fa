"""The sentences of ccpd."""

from collections.abc import Sequence

from fluxconn.core.wording import count, listing
from fluxconn.methods._rivals.segments import PRICED
from fluxconn.methods.ccpd.settings import CcpdSettings

UNCONTROLLED = "The published rule is a vote, with no set error rate. `test: surrogates` holds it at 5%."
BLIND = (
    "CCPD cannot see a change of activity, and needs most subsamples to choose the very same frame, which "
    "the slow BOLD signal seldom allows. Finding nothing says little: `idpac`, `idpmac` and `pooled_states` "
    "give `cohort_change_points.tsv`, which is more sensitive."
)
VOTES = "The share of segmentations that split at each frame."


def assurance(settings: CcpdSettings) -> str:
    if settings.test == "published":
        return "The false-positive rate is not controlled."
    return (
        PRICED if settings.individual else "If no change is shared in time, the chance of any is at most 5%."
    )


def shared_points(points: Sequence[int], settings: CcpdSettings) -> str:
    if not points:
        return f"No change point of coupling was found that the cohort shares. {assurance(settings)}"
    where = f"{'frames' if len(points) > 1 else 'frame'} {listing(points)}"
    return f"The cohort shares {count(len(points), 'change point')}, at {where}. {assurance(settings)}"


def description(settings: CcpdSettings, pairs: int, left_out: int) -> str:
    rule = (
        _rule_for_subjects(settings, pairs) if settings.individual else _rule_for_cohort(settings, left_out)
    )
    return (
        "Regions were correlated across participants at each frame, and the series was segmented by a group "
        f"fused lasso, pruned by dynamic programming (CCPD; Kundu et al., 2018). {rule} Each segment's "
        "network was the refitted graphical lasso with the lowest BIC."
    )


def _rule_for_subjects(settings: CcpdSettings, pairs: int) -> str:
    votes = f"Each of {pairs} pairs of participants was segmented, and its points were votes for both."
    if settings.test == "published":
        return (
            f"{votes} A participant's three most voted points were kept, and others if they gained more BIC "
            "than 80% of shuffles."
        )
    return (
        f"{votes} A participant's voted points were kept if they explained more than any split of 95% of "
        "phase-randomised surrogates of their run."
    )


def _rule_for_cohort(settings: CcpdSettings, left_out: int) -> str:
    votes = (
        f"Frames were kept if chosen in more than 60% of {settings.resamples} subsamples that left out "
        f"{count(left_out, 'participant')}"
    )
    if settings.test == "published":
        return f"{votes}."
    return (
        f"{votes}, and if they explained more than any split of 95% of {settings.surrogates} cohorts whose "
        "participants were shifted in time."
    )
