"""The methods text says what was done to the series."""

from fluxconn.config.clean import Clean
from fluxconn.report.processing import processing_text


def text(trs, **clean):
    cohort = {"cleanings": [Clean(**clean).model_dump()], "runs": [{"tr": tr, "excluded": ""} for tr in trs]}
    return " ".join(processing_text({"input": {"format": "tables"}}, cohort)[0])


def test_a_low_pass_that_was_skipped_is_not_claimed():
    assert "The low-pass was skipped in 2 runs" in text([0.72, 2.5, 3], band=[0.01, 0.2])
    assert "skipped" not in text([0.72, 2], band=[0.01, 0.2]) + text([3], band=[0.01, None])


def test_the_coverage_is_not_rounded():
    assert "under 12.5% coverage" in text([2], min_coverage=0.125)
    assert "under 70% coverage" in text([2], min_coverage=0.7)
