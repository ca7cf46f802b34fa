"""The sentences of `stimulus_locked`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.wording import count, in_prose, listing, p_phrase, p_text
from fluxconn.methods._viewers import text as viewers
from fluxconn.methods._viewers.films import stimuli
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
CLIME = (
    "Cai, Liu and Luo (2011). A constrained l1 minimization approach to sparse precision matrix "
    "estimation. Journal of the American Statistical Association 106:594-607."
)
_SOURCES = {
    "pairs": (
        "between participants and averaged over all pairs of them, which keeps only the signal that the "
        "stimulus evokes"
    ),
    "halves": (
        "between the means of two random halves of the participants, which keeps only the signal that the "
        "stimulus evokes"
    ),
    "within": "within each participant and averaged over participants, so it includes spontaneous activity",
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
        when = f", each at one or more of the {times} times tested" if times > 1 else ""
        yield (
            f"The stimulus-locked network has {count(distinct, 'edge')} {among}{when} {evidence}. "
            + _clearest_edge(edges, times, settings.draws)
        )
    else:
        yield f"There is no evidence of an edge {among} {evidence}."

    ever = " at some time" if times > 1 else ""
    p = p_phrase(summary["p"], settings.draws, "bootstrap draws")
    claim = f"more than {count(summary['degree'], 'edge')}{ever} ({p})"
    highest = f"The best-connected {noun} has {count(summary['max_degree'], 'edge')}."
    if summary["hubs"]:
        hubs = summary["hubs"]
        yield f"It has {count(len(hubs), 'hub')} with {claim}: {listing(hubs)}. {highest}"
    else:
        yield f"No {noun} was shown to be a hub, with {claim}. {highest}"

    for row in result.tables["properties"].data.itertuples() if settings.properties() else ():
        yield (
            f"The network {row.claim} at {row.times} of {count(times, 'time')}"
            if row.times
            else f"It was not shown that the network {row.claim} at any time"
        ) + f" (step-down p = {p_text(row.p)})."


def _clearest_edge(edges: pd.DataFrame, times: int, draws: int) -> str:
    edge = edges.iloc[int(edges["statistic"].argmax())]
    # A negative entry of a precision matrix is a positive partial correlation.
    sign = "positive" if edge["estimate"] < 0 else "negative"
    when = f" around {edge['time']:.0f} s" if times > 1 else ""
    return (
        f"{'The clearest' if len(edges) > 1 else 'It'} is a {sign} partial correlation between "
        f"{edge['region_a']} and {edge['region_b']}{when} "
        f"({p_phrase(edge['p_fwe'], draws, 'bootstrap draws')})."
    )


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
                f"The signal that participants share is too weak to tell {count(analysed.sum(), noun)} "
                f"apart: its covariance has {count(negative, 'negative eigenvalue')}. Edges may be missed, "
                "or may not repeat. Use fewer `nodes`."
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
    summary: dict[str, Any], surveyed: Survey, settings: StimulusLockedSettings, cohort: Cohort
) -> str:
    """The methods text, in the order of the steps."""
    sentences = list(_preparation(surveyed, settings, cohort))
    if surveyed.tuning is None:
        sentences.append(
            f"Fewer than two {_noun(settings)}s were left, so the stimulus-locked network (Tan et al. 2021) "
            "could not be estimated."
        )
    else:
        sentences += [*_estimation(summary, surveyed, settings), *_tests(summary, surveyed, settings)]
    return " ".join(sentences)


def _preparation(surveyed: Survey, settings: StimulusLockedSettings, cohort: Cohort) -> Iterator[str]:
    yield "Each region's series was z-scored within its run."
    if len(stimuli(cohort)) > len(surveyed.films):
        yield "A participant's repeated runs of one stimulus were averaged."
    if len(surveyed.films) > 1:
        yield f"The series of the {len(surveyed.films)} stimuli were concatenated."
    if settings.nodes == "networks":
        yield "Regions were averaged within the atlas's networks, which were the nodes of the analysis."
    elif settings.nodes != "regions":
        yield (
            f"Regions were averaged into {settings.nodes} nodes, which were found by Ward clustering of the "
            "participants' mean response."
        )
    if settings.covariance != "within" and settings.min_isc is not None:
        least = f", and was at least {settings.min_isc:g}" if settings.min_isc else ""
        yield (
            f"A {_noun(settings)} was kept if its inter-subject correlation exceeded that of circularly "
            f"shifted series (p ≤ 0.05, Bonferroni-corrected){least}; {surveyed.analysed.sum()} of "
            f"{len(surveyed.analysed)} were kept."
        )
    if surveyed.prewhitening:
        yield (
            "To reduce autocorrelation, all series were prewhitened by the same first-order filter, with a "
            f"coefficient of {float(surveyed.prewhitening):.2f}."
        )


def _estimation(summary: dict[str, Any], surveyed: Survey, settings: StimulusLockedSettings) -> Iterator[str]:
    yield "The network was estimated and tested by the method of Tan et al. (2021)."
    yield f"The covariance of the {_noun(settings)}s was computed {_SOURCES[settings.covariance]}."
    if settings.bandwidth == "whole":
        yield "It was averaged over the whole stimulus, which gave one network."
    else:
        yield (
            f"It was estimated at {count(summary['times'], 'time point')}, by smoothing over time with an "
            f"Epanechnikov kernel that reached {summary['bandwidth']:.4g} s to either side."
        )
    yield (
        "Its inverse, the precision matrix, was estimated by constrained L1 minimisation (CLIME; Cai et al. "
        f"2011) with a penalty of λ = {summary['lambda']:.3g}, and then de-biased."
    )
    if settings.lambda_scale == "cv":
        yield (
            f"The penalty was chosen by {FOLDS}-fold cross-validation on blocks of frames, as the largest "
            "within two standard errors of the best, among values up to the noise level of the covariance."
        )


def _tests(summary: dict[str, Any], surveyed: Survey, settings: StimulusLockedSettings) -> Iterator[str]:
    noun = _noun(settings)
    over_time = summary["times"] > 1
    yield (
        f"Edges were tested by a Gaussian multiplier bootstrap with {settings.draws:,} draws. The "
        f"family-wise error rate was controlled at {settings.alpha:g} by the maximum statistic over all "
        f"edges{' and time points' if over_time else ''}."
    )
    if settings.multipliers == "dependent":
        yield (
            "The published test was modified for fMRI. To allow for autocorrelation, the multipliers were "
            f"dependent over blocks of {count(summary['block_frames'], 'frame')}, and were scaled as "
            "Student's t for the number of blocks. To guard against indirect connections, each edge's "
            f"statistic was reduced by the largest part of it that any third {noun} explained."
        )
        if surveyed.is_scaled:
            yield f"It was also scaled by the standard deviations of the signal that its two {noun}s shared."
    yield (
        f"A hub was defined as a {noun} with more than {count(summary['degree'], 'significant edge')}"
        f"{' at one time point' if over_time else ''}."
    )
    if claims := [CLAIMS[name].format(getattr(settings, name)) for name in settings.properties()]:
        yield f"A step-down test on the same draws asked whether the network {in_prose(claims)}."
