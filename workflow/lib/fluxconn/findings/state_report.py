"""The whole report on states, for any method that has them."""

import numpy as np

from fluxconn.core.numbered import Numbered
from fluxconn.core.result import Result
from fluxconn.findings.state_effects import report_state_tests
from fluxconn.findings.state_tables import add_condition_tables
from fluxconn.findings.states import FoundStates, report_found_states
from fluxconn.measures.state_family import StateMeasure
from fluxconn.stats.rearrangements import Streams
from fluxconn.stats.runner import ModelTest

# Enough to give the correlation between two states to about 0.01.
_MOST_FRAMES_COMPARED = 50_000


def report_states_and_tests(result: Result, found: FoundStates, test: ModelTest | None, rng: Streams) -> None:
    """Add every table and sentence, and make `result.finding`. Sentences that it has already come last.

    test: the runner's test of `measured_states`. It leads if there is one. If not, the test of conditions
        does, unless the runs have none or the states only sort runs; and otherwise the states themselves.
    """
    earlier_sentences, result.findings = result.findings, []
    of_covariates = report_state_tests(result, found, test) if test else None
    test_sentences, result.findings = result.findings, []
    of_states = report_found_states(result, found)
    of_conditions = add_condition_tables(result, found.cohort, found.paths, found.labels, rng)
    findings = [of_covariates, of_conditions, of_states]
    if found.sources.sorted_by:
        # With covariates, one of their cautions says so.
        findings = [of_covariates or of_states, of_conditions]
    leading, *others = filter(None, findings)
    result.finding = leading.with_cautions(of_states.cautions)
    sentences = [leading.sentence, *test_sentences, *(finding.sentence for finding in others)]
    result.findings = [*sentences, *result.findings, *earlier_sentences]
    result.numbered = _numbered(found, test)


def _numbered(found: FoundStates, test: ModelTest | None) -> Numbered:
    """A state is known by the frames that it takes, which holds for any estimator and any model."""
    step = -(-sum(run.frames for run in found.cohort.runs) // _MOST_FRAMES_COMPARED)
    by_run = []
    for run, path in zip(found.cohort.runs, found.paths, strict=True):
        frames = np.arange(0, run.frames, step)
        if len(path.frames):
            midpoints = (path.frames[1:] + path.frames[:-1]) / 2
            by_run.append(path.labels[np.searchsorted(midpoints, frames)])
        else:
            by_run.append(np.full(len(frames), -1))
    members = (np.concatenate(by_run) == np.arange(found.states)[:, None]).astype(np.float32)
    measures = [StateMeasure.named(name) for name in test.features.names] if test else []
    return Numbered(
        noun="state",
        names=found.names,
        signatures=members - members.mean(axis=1, keepdims=True),
        resemblance="the correlation between the frames that two states take",
        features={item.name: (item.name_template, item.label_template, item.states) for item in measures},
    )
