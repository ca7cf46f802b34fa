"""The methods text says what was done to the series."""

from fluxconn.config.clean import Clean
from fluxconn.core.references import cited, citing, with_citations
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


def test_every_reference_is_cited_in_the_text():
    assert "censored (Power et al. 2012)." in text([2], fd_threshold=0.5)
    references = [
        "Freedman D, Lane D (1983). A.",
        "Van De Ville D, Britz J, Michel CM (2010). B.",
        "Our lab.",
    ]
    completed = with_citations("Permuted (Freedman and Lane 1983).", references)
    assert completed == "Permuted (Freedman and Lane 1983). For these methods, see Van De Ville et al. 2010."


def test_a_reference_is_cited_in_the_sentence_that_uses_it():
    cabral = ["Cabral J, et al. (2017). Cognitive performance."]
    assert citing("At 0.5 Hz. Then more.", cabral) == "At 0.5 Hz (Cabral et al. 2017). Then more."
    assert citing("Eigenvectors (LEiDA).", cabral) == "Eigenvectors (LEiDA; Cabral et al. 2017)."
    assert citing("As Cabral (2017) did.", cabral) == "As Cabral (2017) did."
    assert cited(["Real data of Woo CW, Roy M and Wager TD (2015), PLoS Biology"]) == " (Woo et al. 2015)"
