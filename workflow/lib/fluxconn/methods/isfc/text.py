"""The sentences of isfc."""

from collections.abc import Iterator

from fluxconn.core.finding import LEVEL, Caution, Weight
from fluxconn.core.wording import count, p_text
from fluxconn.methods.isfc.settings import IsfcSettings
from fluxconn.plugin import Cohort, Result


def findings(result: Result, cohort: Cohort) -> Iterator[str]:
    summary = result.summary
    edges = result.tables["edges"].data
    regions = result.tables["regions"].data
    viewers = count(len(cohort.subjects), "viewer")
    if summary["stimuli"] > 1:
        viewers += f", {summary['stimuli']} stimuli"
    if summary["edges"]:
        passed = edges[edges["p_fwe"] <= LEVEL]
        # The table is in order of z.
        top = edges.iloc[0]
        yield (
            f"The stimulus drives regions together: {len(passed):,} of {len(edges):,} edges correlate "
            f"between viewers, {(passed['z'] < 0).sum():,} of them negatively ({viewers}; family-wise "
            f"p ≤ 0.05, against {summary['lags']:,} shifts in time). The clearest is "
            f"{top['region_a']} with {top['region_b']} (r = {top['estimate']:.2f}, "
            f"p = {p_text(top['p_fwe'])})."
        )
    else:
        yield (
            f"There is no evidence that the stimulus drives any two regions together ({viewers}; family-wise "
            f"p ≥ {p_text(edges['p_fwe'].min())})."
        )
    if summary["regions"]:
        top = regions.loc[regions["isc"].idxmax()]
        yield (
            f"Viewers share a signal in {summary['regions']:,} of {len(regions):,} regions (family-wise p ≤ "
            f"0.05). The median inter-subject correlation is {summary['median_isc']:.2f}, and the highest "
            f"is {top['isc']:.2f}, in {top['region']}."
        )
    else:
        yield (
            "There is no evidence of a signal that viewers share. Check that all had the same stimulus at "
            "the same frames."
        )
    if "times" in result.tables:
        times = result.tables["times"].data
        top = times.loc[times["edges"].idxmax()]
        where = f" of {top['stimulus']}" if summary["stimuli"] > 1 else ""
        yield (
            f"Edges pass in {(times['edges'] > 0).sum()} of {len(times)} windows, most ({top['edges']:,}) "
            f"around {top['time']:.0f} s{where}. An edge that passes in one window and not in another need "
            "not have changed."
            if top["edges"]
            else f"No edge passes within any one of the {len(times)} windows."
        )


def too_short(result: Result) -> Iterator[Caution]:
    least = result.summary["smallest_possible_p"]
    if least > LEVEL:
        yield Caution(
            f"The stimulus is too short for signals this slow: no edge could have a p below {p_text(least)}. "
            "Use a longer one.",
            Weight.VOIDS,
        )


def warnings(result: Result, settings: IsfcSettings) -> Iterator[str]:
    # If covariates lead the result, this no longer voids it, but is still worth knowing.
    yield from (caution.text for caution in too_short(result))
    if settings.window and "times" not in result.tables:
        yield (
            f"No stimulus is long enough for two windows of {settings.window:g} s, so none was analysed. "
            "Set `window`."
        )


def description(result: Result, cohort: Cohort, settings: IsfcSettings) -> str:
    summary = result.summary
    joined = f", over {summary['stimuli']} stimuli end to end" if summary["stimuli"] > 1 else ""
    windows = ""
    if "times" in result.tables:
        windows = (
            f" Edges were also tested in half-overlapping windows of {settings.window:g} s, as one family."
        )
    return (
        f"Each run of {count(len(cohort.subjects), 'viewer')} was standardised. Inter-subject functional "
        "correlation (Simony et al. 2016) was each viewer's correlation with the mean of the others, made "
        f"symmetric and averaged as Fisher's z{joined}. "
        "Each edge's covariance between viewers was standardised over all circular lags of one region "
        f"against the other, and compared with the largest over edges at each of {summary['lags']:,} distant "
        "lags. Each region's inter-subject correlation was compared with its spread under circular shifts of "
        f"the viewers, with Bonferroni's correction.{windows}"
    )
