"""The sentences of reliability."""

from collections.abc import Iterator

from fluxconn.core.estimator import Estimator
from fluxconn.core.finding import Caution, EffectSize, Finding, Weight
from fluxconn.core.result import Result
from fluxconn.core.wording import count, listing
from fluxconn.methods.dynamics.settings import DynamicsSettings
from fluxconn.methods.reliability.icc import FORM_NAMES
from fluxconn.methods.reliability.identification import MOST_CANDIDATES
from fluxconn.methods.reliability.results import GRADES, Study

_FORMS = {
    "one_way": "one-way random",
    "agreement": "two-way, absolute agreement",
    "consistency": "two-way, consistency",
}
# Such runs have occupancies of 0 and 1, so even this share of them makes most of the variance between people.
_MANY_UNSWITCHING = 0.25
_CICCHETTI = (
    "Cicchetti DV (1994). Guidelines, criteria, and rules of thumb for evaluating normed and standardized "
    "assessment instruments in psychology. Psychological Assessment 6:284-290."
)


def add_words(result: Result, study: Study) -> None:
    """From the result's tables and summary: its findings, cautions and methods text."""
    known = result.tables["icc"].data.dropna(subset="icc")
    result.findings = list(_findings(result, study))
    limits = known[["ci_low", "ci_high"]].iloc[0].tolist() if len(known) == 1 else []
    effect = EffectSize(result.summary["median_icc"], "ICC", *limits)
    finding = Finding("descriptive", result.findings[0], effect, people=int(known["subjects"].max()))
    result.finding = finding.with_cautions(_cautions(result, study))
    result.description = " ".join([result.description, *_description(result, study)])
    result.citations.append(_CICCHETTI)


def states(estimator: Estimator, settings: DynamicsSettings, number: int) -> str:
    """How the states' measures were made."""
    sentences = [estimator.describe()]
    if settings.seed_regions:
        sentences.append(
            f"Frames in which the seed ({listing(settings.seed_regions)}) was not more than "
            f"{settings.seed_threshold:g} standard deviations above its mean made one state."
        )
    if settings.remove_person_mean:
        sentences.append("Each participant's mean over all their visits was removed.")
    if settings.states_from:
        sentences.append(f"{number} states were taken from an earlier analysis or a table.")
    else:
        sentences.append(f"{number} states were learnt from all visits together. {settings.model.describe()}")
    return " ".join([*sentences, "The features were each run's measures of those states."])


def _grade(icc: float) -> str:
    return [grade for grade, least in GRADES.items() if round(icc, 2) >= least][-1]


def _findings(result: Result, study: Study) -> Iterator[str]:
    summary, about, visits = result.summary, study.about, study.visits
    known = result.tables["icc"].data.dropna(subset="icc")
    median, people = summary["median_icc"], count(int(known["subjects"].max()), "participant")
    opening = f"The reliability of {about.subject} across {visits.across}s was {_grade(median)}"
    interval = f"{known['ci_low'].median():.2f} to {known['ci_high'].median():.2f}"
    if len(known) == 1:
        yield f"{opening}: {FORM_NAMES[study.form]} = {median:.2f} (95% CI {interval}; {people})."
    else:
        lower, upper = summary["icc_quartiles"]
        yield (
            f"{opening}: median {FORM_NAMES[study.form]} = {median:.2f} over {count(len(known), about.noun)} "
            f"(quartiles {lower:.2f} and {upper:.2f}; {people})."
        )
    if summary["identified"] is not None:
        attempts = result.tables["identification"].data["identified"]
        yield (
            f"A participant was identified from another {visits.across} in {summary['identified']:.0%} of "
            f"attempts ({attempts.sum():,} of {len(attempts):,}; 95% CI {summary['identified_low']:.0%} to "
            f"{summary['identified_high']:.0%}), against {100 * summary['identified_by_chance']:.2g}% by "
            "chance."
        )
    if len(known) > 1:
        shares = listing(f"{share:.0%} {grade}" for grade, share in summary["icc_grades"].items())
        yield f"Of the {about.noun}s, {shares}. A typical {about.noun}'s 95% interval was {interval}."


def _description(result: Result, study: Study) -> Iterator[str]:
    visits = study.visits
    occasions = (
        listing(visits.labels) if visits.by_label else "each participant's, in the order of their labels"
    )
    yield (
        f"Reliability across {visits.across}s ({occasions}) was each feature's {FORM_NAMES[study.form]} "
        f"({_FORMS[study.form]}), with an interval from the F distribution."
    )
    yield "An ICC below 0.40 was called poor, below 0.60 fair, below 0.75 good, and otherwise excellent."
    if visits.averaged:
        yield f"A participant's runs in one {visits.across} were averaged."
    if visits.single:
        yield f"Left out for having only one {visits.across}: {count(len(visits.single), 'participant')}."
    if visits.incomplete:
        yield f"Left out for lacking a {visits.across}: {count(len(visits.incomplete), 'participant')}."
    if result.summary["identified"] is not None:
        alike = "correlated best with" if study.by_correlation else "were, once standardised, nearest to"
        yield (
            f"A participant was identified if their features in one {visits.across} {alike} their own, among "
            f"everyone's in another. Each two {visits.across}s were tried both ways."
        )
    if study.groups > 1:
        groups = f"{study.groups} groups of at most {MOST_CANDIDATES:,}"
        yield f"For that, participants were split at random into {groups}."


def _cautions(result: Result, study: Study) -> Iterator[Caution]:
    visits, table = study.visits, result.tables["icc"].data
    if study.person_mean_removed:
        yield Caution(
            "Each participant's mean was removed before the states were found. That takes away the stable "
            "differences between participants that an ICC measures, and can make it negative. "
            "`remove_person_mean: false` keeps them.",
            Weight.SERIOUS,
        )
    if study.unswitching_runs > _MANY_UNSWITCHING * result.summary["runs"]:
        yield Caution(
            f"{study.unswitching_runs} of {result.summary['runs']} runs stay in one state throughout. So the "
            "states largely sort runs or participants, and their measures repeat as static networks do. That "
            "says little about dynamics.",
            Weight.SERIOUS,
        )
    if study.sites > 1:
        yield Caution(
            f"The participants come from {study.sites} sites. Differences between sites repeat too, and so "
            "raise the ICC. To leave them out, analyse one site with `include`.",
            Weight.SERIOUS,
        )
    if visits.single:
        people = count(len(visits.single), "participant")
        yield Caution(f"Left out {people} with only one {visits.across}: {listing(visits.single)}.")
    if visits.incomplete:
        yield Caution(
            f"Left out {count(len(visits.incomplete), 'participant')} with fewer than {visits.most} "
            f"{visits.across}s: {listing(visits.incomplete)}. `icc: one_way` would keep them."
        )
    if "task" in visits.averaged:
        yield Caution(
            f"Runs of different tasks were averaged within a {visits.across}. `select` can choose one."
        )
    if len(undefined := table["feature"][table["icc"].isna()]):
        yield Caution(f"No ICC, being constant or too often missing: {listing(undefined)}.")
