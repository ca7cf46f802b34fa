"""What `fluxconn calibrate` found, in sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

_NULLS = {
    "relabelled": "with the covariates handed to other people or runs",
    "gaps": "with the covariates, and the censoring that goes with them, handed to other people or runs",
    "stationary": "with stationary, unrelated surrogates of the runs",
}
_ROUGH_UNDER = 20
"""With fewer studies, a power of 80% is known only to within 20 points."""
_EFFECTS = {
    "sd": "an effect of {term} of {size:g} SD in one measure (between two levels, or per SD of a number)",
    "share": "a signal shared by {regions} regions, whose share of their variance rises by {size:.1%} "
    "over the range of {term}",
    "timed": "a signal that everyone has in {regions} regions, where it correlates at 0.5, with {size:.1%} "
    "of their variance in every other minute",
}


def interval(found: int, studies: int) -> tuple[float, float]:
    """A rate's exact 95% interval (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    low = betaincinv(found, studies - found + 1, 0.025) if found else 0
    return float(low), float(betaincinv(found + 1, studies - found, 0.975) if found < studies else 1)


def calibration_warnings(records: Iterable[Mapping[str, Any]]) -> list[str]:
    """For each test whose rate was shown to be above 0.05."""
    return [
        f"Calibration gave the test of {record['test']} false findings in {record['false_findings']} of "
        f"{record['studies']} null studies. Do not trust its p-values on this study."
        for record in records
        if record["studies"] and interval(record["false_findings"], record["studies"])[0] > 0.05
    ]


def calibration_sentences(record: Mapping[str, Any]) -> list[str]:
    found, studies = record["false_findings"], record["studies"]
    if not studies:
        return [f"The test of {record['test']} could not be repeated: the method refused every null study."]
    low, high = interval(found, studies)
    verdict = "That is consistent with 0.05 or less."
    if low > 0.05:
        verdict = "That is above 0.05: do not trust this test's p-values on this study. See its warnings."
    elif high > 0.2:
        verdict = "These are too few studies to say whether it holds."
    if record["cut_short"]:
        verdict += " Time ran out: raise --minutes for more."
    rate = (
        f"False-positive rate of the test of {record['test']}: {found / studies:.3f} (95% interval {low:.3f} "
        f"to {high:.3f}; {found} of {studies} null studies, {_NULLS[record['null']]}). {verdict}"
    )
    powers = {power["size"]: f"{power['found']} of {power['studies']}" for power in record["power"]}
    size = record["smallest"] or max(powers)
    effect = _EFFECTS[record["unit"]].format(size=size, **record)
    opening = (
        "The smallest effect found with 80% power was"
        if record["smallest"]
        else "Power stayed under 80% even for"
    )
    tried = "; ".join(f"{tried:g}: {found}" for tried, found in powers.items())
    few = min(power["studies"] for power in record["power"]) < _ROUGH_UNDER
    rough = " With so few, that is rough." if few else ""
    return [rate, f"{opening} {effect}. Studies that found each size: {tried}.{rough}"]
