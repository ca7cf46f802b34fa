"""The whole report on states, for any method that has them."""

from fluxconn.core.result import Result
from fluxconn.findings.state_effects import report_state_tests
from fluxconn.findings.states import FoundStates, report_found_states
from fluxconn.stats.rearrangements import Streams
from fluxconn.stats.runner import ModelTest


def report_states_and_tests(result: Result, found: FoundStates, test: ModelTest | None, rng: Streams) -> None:
    """Add every table and sentence, and make `result.finding`. Sentences that it has already come last.

    test: the runner's test of `measured_states`. It leads if there is one; if not, the states themselves do.
    """
    earlier_sentences, result.findings = result.findings, []
    of_covariates = report_state_tests(result, found, test) if test else None
    test_sentences, result.findings = result.findings, []
    of_states = report_found_states(result, found, rng)
    leading = [of_states.sentence]
    result.finding = of_states
    if of_covariates:
        result.finding = of_covariates.with_cautions(of_states.cautions)
        # Where the states sort whole runs, a caution has said so.
        leading = [of_covariates.sentence, *test_sentences, *([] if found.sources.sorted_by else leading)]
    result.findings = [*leading, *result.findings, *earlier_sentences]
