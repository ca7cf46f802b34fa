"""The sentences of `stimulus_locked`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fluxconn.core.wording import count, listing, p_text
from fluxconn.methods._viewers import text as viewers
from fluxconn.methods.stimulus_locked.covariance import LEAST_COVERAGE
from fluxconn.methods.stimulus_locked.hubs import NetworkTest
from fluxconn.methods.stimulus_locked.multiplier import VARIANCE_KEPT
from fluxconn.methods.stimulus_locked.settings import StimulusLockedSettings
from fluxconn.methods.stimulus_locked.survey import Survey
from fluxconn.methods.stimulus_locked.tuning import FOLDS
from fluxconn.plugin import Cohort, Result

# Lambda, relative to the noise, outside which simulations show false edges.
_SAFE_LAMBDA = (0.75, 1.3)
CLAIMS = {
    "connected": "is connected",
    "components": "has at most {} components",
    "isolated": "has at most {} isolated regions",
    "clique": "holds a clique of {} regions",
}
_SOURCES = {
    "pairs": "between participants, averaged over all pairs",
    "halves": "between the means of two random halves of the participants",
    "within": "within participants, averaged over them",
}


def _noun(settings: StimulusLockedSettings) -> str:
    return "region" if settings.nodes == "regions" else "node"


def findings(result: Result, settings: StimulusLockedSettings, nodes: int, subjects: int) -> Iterator[str]:
    summary = result.summary
    edges = result.tables["edges"].data
    noun = _noun(settings)
    if "lambda" not in summary:
        yield (
            f"There is no stimulus-locked network to test: {summary['regions']} of {count(nodes, noun)} "
            "share enough signal between participants. Check that all had the same stimulus at the same "
            "frames."
        )
        return
    distinct = len(edges.drop_duplicates(["region_a", "region_b"]))
    times = summary["times"]
    among = f"among {count(summary['regions'], noun)}"
    evidence = f"({count(subjects, 'participant')}; family-wise p ≤ {settings.alpha:g})"
    if distinct:
        when = f" at one or more of {times} times, {len(edges):,} in all" if times > 1 else ""
        yield f"The stimulus-locked network has {count(distinct, 'distinct edge')} {among}{when} {evidence}."
    else:
        yield f"There is no evidence of an edge {among} {evidence}."

    ever = " at some time" if times > 1 else ""
    claim = f"more than {count(summary['degree'], 'edge')}{ever} (p = {p_text(summary['p'])})"
    highest = f"The highest degree found is {summary['max_degree']}."
    if summary["hubs"]:
        hubs = summary["hubs"]
        yield f"It has {count(len(hubs), 'hub')} with {claim}: {listing(hubs)}. {highest}"
    else:
        yield f"No {noun} was shown to have {claim}. {highest}"

    for row in result.tables["properties"].data.itertuples() if settings.properties() else ():
        yield (
            f"The network {row.claim} at {row.times} of {count(times, 'time')}"
            if row.times
            else f"It was not shown that the network {row.claim} at any time"
        ) + f" (step-down p = {p_text(row.p)})."


def warnings(
    cohort: Cohort,
    names: np.ndarray,
    surveyed: Survey,
    settings: StimulusLockedSettings,
    test: NetworkTest | None,
) -> Iterator[str]:
    yield from viewers.assumptions(cohort)
    noun = _noun(settings)
    analysed = surveyed.analysed
    stray = cohort.regions["name"][surveyed.labels < 0]
    if len(stray):
        yield f"Left out {count(len(stray), 'region')} with no network: {listing(stray, 30)}."
    if surveyed.sharing and settings.covariance != "within":
        shared = surveyed.sharing.shared()
        if not analysed.all():
            yield (
                f"Left out {count((~analysed).sum(), noun)} with no shared signal, or less than min_isc: "
                f"{listing(names[~analysed], 30)}."
            )
        elif not shared.all():
            yield (
                f"Kept {count((~shared).sum(), noun)} with no shared signal ({listing(names[~shared], 30)}). "
                "Their noise raises the threshold for every edge; min_isc: 0 leaves them out."
            )
        yield from viewers.out_of_step(cohort, surveyed.sharing)
        negative = int((np.linalg.eigvalsh(surveyed.isfc[np.ix_(analysed, analysed)]) < 0).sum())
        if negative:
            yield (
                f"The shared signal does not fill {count(analysed.sum(), noun)}: its covariance has "
                f"{count(negative, 'negative eigenvalue')}. These data cannot determine a network so large; "
                "use fewer `nodes`."
            )
    if test:
        yield from _about_the_fit(names[analysed], surveyed, settings, test)


def _about_the_fit(
    names: np.ndarray, surveyed: Survey, settings: StimulusLockedSettings, test: NetworkTest
) -> Iterator[str]:
    tuning = surveyed.tuning
    assert tuning is not None
    low = surveyed.coverage < LEAST_COVERAGE
    if low.any():
        yield (
            f"At {low.sum()} of {count(len(low), 'time')} the bandwidth of "
            f"{tuning.bandwidth * surveyed.clock.span:.4g} s covers fewer than the advised 30% of frames "
            f"(the least is {surveyed.coverage.min():.1%}). Estimates there are noisier."
        )
    if settings.multipliers == "iid" and tuning.block > 2:
        yield (
            f"The frames are autocorrelated (over about {tuning.block} frames), so multipliers: iid gives "
            "p-values that are too small and edges that are false. Use multipliers: dependent."
        )
    elif settings.multipliers == "dependent" and tuning.variance_kept < VARIANCE_KEPT - 0.1:
        yield (
            f"The bandwidth is short for data this autocorrelated: the bootstrap keeps only "
            f"{tuning.variance_kept:.0%} of the variance, so p-values may be too small. Widen it."
        )
    if (
        settings.lambda_scale != "cv"
        and not _SAFE_LAMBDA[0] <= test.penalty / tuning.noise <= _SAFE_LAMBDA[1]
    ):
        yield (
            f"Lambda is {test.penalty:.2g}, far from this data's noise level of {tuning.noise:.2g}, so "
            f"false edges may be more likely than alpha. lambda_scale: {tuning.noise / tuning.unit:.2g} "
            "matches the noise."
        )
    untested = ~np.array([point.tested for point in test.points])
    if untested.any():
        yield (
            f"At {count(untested.any(axis=1).sum(), 'time')}, CLIME had no usable solution for "
            f"{listing(names[untested.any(axis=0)], 30)}, whose edges were not tested there. Such a region "
            "repeats others or has under a fifth of the average shared signal; a larger lambda_scale or "
            "bandwidth may help."
        )


def description(
    summary: dict[str, Any], surveyed: Survey, settings: StimulusLockedSettings, subjects: int
) -> str:
    if surveyed.tuning is None:
        return (
            "Each region's inter-subject correlation was compared with its spread under circular shifts of "
            "the participants (Bonferroni-corrected). Fewer than two regions passed, so no network was "
            "estimated."
        )
    steps = "standardised"
    if len(surveyed.films) > 1:
        steps += f", laid end to end for {len(surveyed.films)} stimuli"
    if settings.nodes != "regions":
        groups = (
            "networks"
            if settings.nodes == "networks"
            else f"{settings.nodes} Ward clusters of the mean response"
        )
        steps += f", averaged within {groups}"
    if surveyed.prewhitening:
        steps += f", and filtered by subtracting {float(surveyed.prewhitening):.2f} times the frame before"
    smoothing = (
        "averaged over the whole stimulus"
        if settings.bandwidth == "whole"
        else f"smoothed with an Epanechnikov kernel reaching {summary['bandwidth']:.4g} s to either side"
    )
    screen = lambda_choice = ""
    if settings.covariance != "within" and settings.min_isc is not None:
        least = f" and at least {settings.min_isc:g}" if settings.min_isc else ""
        screen = f" whose inter-subject correlation was above chance (Bonferroni-corrected){least}"
    if settings.lambda_scale == "cv":
        lambda_choice = (
            f", chosen by {FOLDS}-fold cross-validation on blocks of frames with the two-standard-error "
            "rule, among values up to the covariance's noise level"
        )
    multipliers = "independent Gaussian multipliers"
    edge_adjustment = ""
    if settings.multipliers == "dependent":
        multipliers = (
            f"dependent Gaussian multipliers (blocks of {count(summary['block_frames'], 'frame')}, scaled "
            "as Student's t for the number of blocks)"
        )
        edge_adjustment = (
            ", each less the most that one further region explained and, if all regions shared signal, "
            "scaled by their shared standard deviations,"
        )
    step_down = " Other graph properties were tested by stepping down." if settings.properties() else ""
    return (
        f"The series of {count(subjects, 'participant')} were {steps}. For the {summary['regions']} "
        f"{_noun(settings)}s{screen}, the covariance was taken {_SOURCES[settings.covariance]}, and "
        f"{smoothing}. At {count(summary['times'], 'time')}, its inverse was estimated by CLIME "
        f"(Cai et al. 2011; lambda = {summary['lambda']:.3g}, C = {summary['lambda_scale']:.3g}"
        f"{lambda_choice}) and de-biased. Edges{edge_adjustment} were tested against the maximum over edges "
        f"and times in {settings.draws:,} bootstrap draws with {multipliers}, at a family-wise error rate of "
        f"{settings.alpha:g}. A hub was a region with more than {count(summary['degree'], 'such edge')} "
        f"(Tan et al. 2021).{step_down}"
    )
