"""The whole report on states, for any method that has them."""

import numpy as np

from fluxconn.core.numbered import Numbered
from fluxconn.core.result import Result
from fluxconn.findings.state_effects import report_state_tests
from fluxconn.findings.states import FoundStates, report_found_states
from fluxconn.measures.state_family import StateMeasure
from fluxconn.stats.rearrangements import Streams
from fluxconn.stats.runner import ModelTest

# Enough to give the correlation between two states to about 0.01.
_MOST_FRAMES_COMPARED = 50_000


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
