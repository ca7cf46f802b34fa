"""One study with a known truth, for each kind of test. It says whether the test found something."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.errors import InputError
from fluxconn.core.finding import LEVEL
from fluxconn.core.tested import Tested
from fluxconn.pipeline.calibration import studies
from fluxconn.pipeline.calibration.rerun import Rerun
from fluxconn.stats.controls import Control
from fluxconn.stats.design import Design
from fluxconn.stats.least_squares import association
from fluxconn.stats.measured import Measured
from fluxconn.stats.runner import ModelTest, Runner

Trial = Callable[[np.random.Generator, float], bool]
"""From a random stream and an effect's size, 0 for none, to whether the study found something."""

_FEW_FEATURES = 25
_DRAWS_FOR_FEW, _DRAWS_FOR_MANY = 999, 199
"""A trial needs only to tell p from 0.05, and draws cost in proportion to the features."""


def _found(tests: Sequence[Tested], question: str, term: str | None = None) -> bool:
    """A test that the method did not make in this study found nothing."""
    for test in tests:
        if test.question == question:
            return test.p(term if term in test.covariates else None) <= LEVEL
    return False


class RelabelledStudies:
    """Studies in which the covariates are handed to other people or runs, and the method is run again.

    A planted effect is a signal that some regions share, and its size is that signal's share of the variance.
    """

    def __init__(self, rerun: Rerun, cohort: Cohort, design: Design, rng: np.random.Generator) -> None:
        self._rerun, self._cohort, self._design = rerun, cohort, design
        self._relabelling = studies.Relabelling(design, rng)
        lengths = np.array([(run.kept, run.frames) for run in cohort.runs], dtype=float).T
        links = (min(association(design, length[:, None]).values()) for length in lengths)
        self.moves_gaps = any(p <= LEVEL for p in links)
        """Whether lost frames go with a covariate, and so must move with it."""

    def trial(self, question: str, rng: np.random.Generator, share: float) -> bool:
        design, cohort = self._design, self._cohort
        table, sources = self._relabelling.draw(rng)
        if self.moves_gaps:
            cohort = studies.with_gaps_of(cohort, self._frames, sources)
            if "frames_kept" in design.adjusted:
                table = table.assign(frames_kept=[float(run.kept) for run in cohort.runs])
        if share:
            cohort = studies.with_shared_signal(
                cohort, share * studies.dose(replace(design, table=table)), rng
            )
        tests = self._rerun(cohort._with(table), str(rng.integers(2**63)))
        return _found(tests, question, design.terms[0] if share else None)

    @cached_property
    def _frames(self) -> list[np.ndarray]:
        return [self._cohort.series(run).frames for run in self._cohort.runs]


def stationary_trial(
    rerun: Rerun, cohort: Cohort, question: str, rng: np.random.Generator, share: float
) -> bool:
    """The runs become stationary and unrelated. A planted signal is the same in all, and comes and goes."""
    study = studies.stationary(cohort, rng)
    if share:
        study = studies.with_shared_signal(study, share, rng, timed=True)
    tests = rerun(study, str(rng.integers(2**63)))
    if not any(test.question == question for test in tests):
        raise InputError("The test was not made.")
    return _found(tests, question)


def trial_of_features(test: Tested, design: Design, rng: np.random.Generator) -> Trial | None:
    """A trial that needs only what the runner was given; None for any other test.

    An effect is planted in one feature, in its SDs, and has to pass every control.
    """
    if not isinstance(test, ModelTest) or test.measured is None or test.design.terms != design.terms:
        return None
    measured, relabelling = test.measured, studies.Relabelling(test.design, rng)
    values, testable = np.array(measured.tested), np.flatnonzero(np.isfinite(test.effects.F[0]))
    most_draws = _DRAWS_FOR_FEW if values.shape[1] <= _FEW_FEATURES else _DRAWS_FOR_MANY
    draws = min(test.effects.permutations, most_draws)

    def trial(rng: np.random.Generator, size: float) -> bool:
        study = replace(test.design, table=relabelling.draw(rng)[0])
        feature = rng.choice(testable)
        column, original = study.columns(study.terms[:1])[:, 0], values[:, feature].copy()
        step = np.ptp(column) if len(np.unique(column)) == 2 else column.std()
        effect = size * np.nanstd(original) * column / step

        def planted(control: Control) -> Control:
            controlled = control.features().copy()
            controlled[:, feature] += effect
            return replace(control, features=lambda: controlled, level=1)

        controls = [planted(control) for control in measured.controls] if size else measured.controls
        values[:, feature] += effect
        try:
            runner = Runner(study, draws, lambda *labels: rng, test.site)
            p_fwe = runner.effects(Measured(values, measured.features, controls=controls)).p_fwe
        finally:
            values[:, feature] = original
        return bool(p_fwe[0, feature] <= LEVEL if size else (p_fwe <= LEVEL).any())

    return trial if len(testable) else None
