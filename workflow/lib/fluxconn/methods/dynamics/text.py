"""The findings, captions and methods text of dynamics."""

from typing import TYPE_CHECKING

import pandas as pd

from fluxconn.plugin import Result
from fluxconn.plugin.measures import shortest_stretch
from fluxconn.plugin.text import count, listing, p_text

if TYPE_CHECKING:
    from fluxconn.methods.dynamics.method import Steps

VARIABILITY = (
    "The standard deviation of each edge over time, in the data and in stationary surrogates. p_fwe is "
    "corrected over edges."
)
_PRICHARD = (
    "Prichard D, Theiler J (1994). Generating surrogate data for time series with several simultaneously "
    "measured variables. Physical Review Letters 73:951-954."
)


def citations(method: "Steps") -> list[str]:
    own = [cited for cited in method.estimator.citations if cited not in method.citations]
    return own + [_PRICHARD] * bool(method.settings.surrogates or method.settings.change_points)


def estimation(method: "Steps") -> str:
    run = method.cohort.runs[0]
    span = method.estimate(run).span
    slid = span != method.estimator.span(run.tr)
    windows = f" They were estimated in windows of {span * run.tr:.3g} s, a quarter of that apart." * slid
    return f"{method.estimator.describe()}{windows} No window or lag spanned a censored frame or two runs."


def clustering(method: "Steps", states: int) -> str:
    text = " Each network was scaled to unit length." * method.unit
    text += " Each person's mean was subtracted from their networks." * method.settings.remove_person_mean
    if method.learnt:
        return f"{text} Each network was assigned to the nearest of {states} states from an earlier analysis."
    return (
        f"{text} {states} states were found by k-means (Euclidean distance, best of 20 starts) on "
        f"{int(method.found['clustered']):,} evenly spaced networks, and every network was assigned to its "
        "nearest state."
    )


def states(result: Result) -> list[str]:
    shares, measures = result.summary["mean_occupancy"], result.tables["state_measures"].data
    text = f"{len(shares)} states take {listing((f'{share:.0%}' for share in shares), 50)} of the time"
    if "state_stability" in result.tables:
        stability = result.tables["state_stability"].data["stability"]
        text += (
            f"; {(stability >= 0.5).sum()} of them appear in both halves of the {len(measures):,} people "
            f"(stability {stability.min():.2f} to {stability.max():.2f})"
        )
    still = int((measures.filter(like="occupancy").max(axis=1) > 0.9).sum())
    return [
        f"{text}.",
        "K-means finds states in any data, so they are not themselves evidence of change."
        + f" {still} of {len(measures)} subjects spent over 90% of the time in one state." * bool(still),
    ]


def variability(edges: pd.DataFrame) -> str:
    found = int((edges["p_fwe"] <= 0.05).sum())
    return (
        f"{found:,} of {len(edges):,} edges vary more than in stationary surrogates (corrected p ≤ "
        f"0.05; the smallest is {p_text(edges['p_fwe'].min())}). The median edge's spread is "
        f"{(edges['sd'] / edges['sd_surrogates']).median():.2f} times the surrogates'."
        + (" Head motion and changes in arousal or signal variance can cause this too." if found else "")
    )


def too_short_to_vary(lacking: int, runs: int, result: Result) -> str:
    frames = shortest_stretch(max(result.summary["window_frames"]))
    return (
        f"The test of edge variability needs at least {frames:.0f} frames without a gap, which {lacking} of "
        f"{count(runs, 'run')} lack.{' It was not done.' * (lacking == runs)}"
    )


def surrogates(method: "Steps") -> str:
    draws, copies = method.settings.surrogates, method.copies
    drawn = f", each drawing at random on {copies} copies of every run and the run itself" * (copies < draws)
    return (
        " Each edge's variance over frames or half-overlapping windows, pooled over the unbroken stretches, "
        f"was compared with {draws:,} multivariate phase-randomised surrogates (Prichard and Theiler 1994)"
        f"{drawn}, after cross-fading the ends of each stretch, and corrected over edges by the maximum "
        "statistic."
    )
