"""The last step of every analysis: one finding, with every caution weighed against it. Private."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from fluxconn.core.finding import LEVEL, Caution, Finding, Weight
from fluxconn.core.result import Result
from fluxconn.core.tested import Tested
from fluxconn.findings.untyped import read_test


def conclude(result: Result, cautions: Iterable[Caution]) -> None:
    """Afterwards `findings` opens with the headline, and `warnings` are the cautions, weightiest first."""
    result.tests = tests_in(result)
    for test in reversed(result.tests):
        result.nulls = dict(test.maxima) | result.nulls
    finding = result.finding or _from_first_sentence(result)
    finding = finding.with_cautions(
        [*cautions, *_too_few_draws(result, finding), *map(Caution, result.warnings)]
    )
    others = [sentence for sentence in result.findings if sentence != finding.sentence]
    if finding.headline != finding.sentence and finding.sentence:
        others.insert(0, f"Taken at face value: {finding.sentence}")
    result.finding = finding
    result.findings = [finding.headline, *others] if finding.headline else others
    result.warnings = [caution.text for caution in finding.cautions]
    # A plugin may already use these keys for something of its own.
    result.summary.setdefault("verdict", finding.verdict)
    result.summary.setdefault("finding", finding.as_json())


def mark_as_simulated(result: Result) -> None:
    """Say in a concluded result's headline that its data are made up."""
    if result.finding is None or not result.findings:
        return
    summarised = result.summary["finding"] == result.finding.as_json()
    result.finding = replace(result.finding, simulated=True)
    result.findings[0] = result.finding.headline
    if summarised:
        result.summary["finding"] = result.finding.as_json()


def tests_in(result: Result) -> list[Tested]:
    """The tests that a result declares. Those of a plugin that gives no typed finding are read from it."""
    if result.tests or result.finding:
        return result.tests
    untyped = read_test(result)
    return [untyped] if untyped else []


def _from_first_sentence(result: Result) -> Finding:
    sentence = result.findings[0] if result.findings else ""
    return result.tests[0].finding(sentence) if result.tests else Finding("descriptive", sentence)


def _too_few_draws(result: Result, finding: Finding) -> Iterator[Caution]:
    """A test that could not have passed is no evidence of absence."""
    if finding.verdict != "no_evidence":
        return
    for test in result.tests:
        if test.least_p > LEVEL and test.p(finding.covariate) == finding.p:
            yield Caution(
                f"The test of {test.question} could not have given a p under {test.least_p:.2g}, whatever "
                "the data. It needs more permutations, or more participants.",
                Weight.VOIDS,
            )
