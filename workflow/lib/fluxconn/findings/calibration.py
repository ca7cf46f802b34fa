"""What `fluxconn calibrate` found, in sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

_NULLS = {
    "relabelled": "with the covariates handed to other people or runs",
    "gaps": "with the covariates, and the censoring that goes with them, handed to other people or runs",
    "stationary": "with stationary, unrelated copies of the runs",
}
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
        f"Calibration gave the test of {own['test']} false findings in {own['false_findings']} of "
        f"{own['studies']} null studies. Do not trust its p-values on this study."
        for own in records
        if own["studies"] and interval(own["false_findings"], own["studies"])[0] > 0.05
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
    verdict += " Time ran out: raise --minutes for more." * record["cut_short"]
    rate = (
        f"False-positive rate of the test of {record['test']}: {found / studies:.3f} (95% interval {low:.3f} "
        f"to {high:.3f}; {found} of {studies} null studies, {_NULLS[record['null']]}). {verdict}"
    )
    powers = {own["size"]: f"{own['found']} of {own['studies']}" for own in record["power"]}
    size = record["smallest"] or max(powers)
    effect = _EFFECTS[record["unit"]].format(size=size, **record)
    opening = (
        "The smallest effect found with 80% power was"
        if record["smallest"]
        else "Power stayed under 80% even for"
    )
    tried = "; ".join(f"{own:g}: {count}" for own, count in powers.items())
    rough = " With so few, that is rough." * (min(own["studies"] for own in record["power"]) < 20)
    return [rate, f"{opening} {effect}. Studies that found each size: {tried}.{rough}"]
