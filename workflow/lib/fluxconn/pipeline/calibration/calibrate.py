"""An analysis's rate of false findings, and the least effect that it would find."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.pipeline.calibration import studies
from fluxconn.pipeline.calibration.rerun import Rerun, covariate_p
from fluxconn.plugin import Method
from fluxconn.stats.controls import Control, ControlledTest
from fluxconn.stats.design import Design
from fluxconn.stats.engine import PermutationTest
from fluxconn.stats.least_squares import association
from fluxconn.stats.recording import recorded

LEVEL, POWER = 0.05, 0.8
_SDS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0, 3.0, 5.0)
_SHARES = (0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.9)
# The parts of a method that no test of a covariate reads are left out.
_FOR_COVARIATES = {"permutations": 999, "surrogates": 0, "change_points": False, "bootstraps": 0}
_FOR_TIME = {"permutations": 999, "surrogates": 99, "change_points": False}
# For a method that tests the series themselves: the table of its corrected p-values, and what is tested.
_OF_TIME = {
    "isfc": ("edges", "coupling between people"),
    "stimulus_locked": ("edges", "coupling between people"),
    "dynamics": ("edge_variability", "change over time"),
    "sliding_window": ("edge_variability", "change over time"),
}

Trial = Callable[[np.random.Generator, float], bool]
"""From a random stream and an effect's size, 0 for none, to whether the study found something."""


@dataclass
class Calibration:
    """studies: how many null studies to run. seconds: the time for each test, of which those get half."""

    method: Method
    studies: int
    seconds: float
    show: Callable[[str], None] = lambda line: None

    def run(self) -> list[dict[str, Any]]:
        """A record for each test that the method makes and this can repeat. JSON values."""
        return [*self._of_covariates(), *self._of_time()]

    def _of_covariates(self) -> Iterator[dict[str, Any]]:
        method, cohort = self.method, self.method.cohort
        needs = method.needs(method.settings)
        if not needs.covariates or getattr(method.settings, "permutations", 1) == 0:
            return
        people = [run.id.subject for run in cohort.runs]
        design = Design(cohort._columns, people, needs.covariates, needs.adjust, **cohort._labels)
        rerun, relabel = Rerun(method, _FOR_COVARIATES), studies.Relabelling(design, method.rng("calibrate"))
        with recorded() as made:
            first = rerun(cohort, "as it is")
        lengths = np.array([(run.kept, run.frames) for run in cohort.runs], dtype=float).T
        gaps = any(min(association(design, own[:, None]).values()) <= LEVEL for own in lengths)

        def whole(rng: np.random.Generator, share: float, states: bool) -> bool:
            table, sources = relabel.draw(rng)
            study = studies.with_gaps_of(cohort, self._frames, sources) if gaps else cohort
            if gaps and "frames_kept" in design.adjusted:
                table = table.assign(frames_kept=[float(run.kept) for run in study.runs])
            if share:
                study = studies.with_shared_signal(
                    study, share * studies.dose(replace(design, table=table)), rng
                )
            result = rerun(study._with(table), str(rng.integers(2**63)))
            p = covariate_p(result, design.terms[0] if share else None, states)
            return p is not None and p <= LEVEL

        for states in (False, True):
            if covariate_p(first, None, states) is None:
                continue
            test, slow = _only_test(made, design, states), partial(whole, states=states)
            quick = _engine_trial(test, method.rng("calibrate")) if test else None
            record: dict[str, Any] = {
                "test": "covariates against the states" if states else "covariates",
                "term": design.terms[0],
                "null": "gaps" if gaps else "relabelled",
            }
            record |= {"regions": studies.planted_regions(cohort), "unit": "sd" if quick else "share"}
            yield record | self._measure(
                quick if quick and not gaps else slow, quick or slow, _SDS if quick else _SHARES
            )

    def _of_time(self) -> Iterator[dict[str, Any]]:
        method, cohort = self.method, self.method.cohort
        if method.name not in _OF_TIME or getattr(method.settings, "surrogates", 1) == 0:
            return
        (table, words), rerun = _OF_TIME[method.name], Rerun(method, _FOR_TIME)

        def trial(rng: np.random.Generator, share: float) -> bool:
            study = studies.stationary(cohort, rng)
            if share:
                study = studies.with_shared_signal(study, share, rng, timed=True)
            tables = rerun(study, str(rng.integers(2**63))).tables
            if table not in tables:
                raise InputError("The test was not made.")
            return bool(tables[table].data["p_fwe"].min() <= LEVEL)

        record = {
            "test": words,
            "null": "stationary",
            "regions": studies.planted_regions(cohort),
            "unit": "timed",
        }
        yield record | self._measure(trial, trial, _SHARES)

    @cached_property
    def _frames(self) -> list[np.ndarray]:
        cohort = self.method.cohort
        return [cohort.series(run).frames for run in cohort.runs]

    def _measure(self, null: Trial, planted: Trial, sizes: Sequence[float]) -> dict[str, Any]:
        """Sizes are searched by halving. Each gets a quarter of the studies and time that the null had."""
        found, done = self._repeat(null, 0, self.studies, self.seconds / 2)
        powers, low, high = [], -1, len(sizes)
        while done and high - low > 1:
            middle = (low + high) // 2
            hits, trials = self._repeat(planted, sizes[middle], max(self.studies // 4, 10), self.seconds / 8)
            powers.append({"size": sizes[middle], "found": hits, "studies": trials})
            low, high = (low, middle) if trials and hits >= POWER * trials else (middle, high)
        return {
            "studies": done,
            "false_findings": found,
            "cut_short": done < self.studies,
            "power": sorted(powers, key=lambda own: own["size"]),
            "smallest": sizes[high] if high < len(sizes) else None,
        }

    def _repeat(self, trial: Trial, size: float, studies: int, seconds: float) -> tuple[int, int]:
        """How many found something, of how many ran. One that the method refuses does not count."""
        found, done, start = 0, 0, time.monotonic()
        for number in count():
            if done == studies or number == 2 * studies or (number and time.monotonic() - start > seconds):
                break
            try:
                found += trial(self.method.rng("calibrate", str(size), number), size)
            except InputError:
                continue
            done += 1
            self.show(f"effect of size {size:g}: a finding in {found} of {done} studies; {studies} planned")
        return found, done


def _only_test(made: Sequence[object], design: Design, states: bool) -> ControlledTest | None:
    """The test of states, or else the method's one test of one table of features, if it makes no other."""
    controlled = [own for own in made if isinstance(own, ControlledTest)]
    if controlled or states:
        return controlled[0] if states and controlled else None
    tests = [own for own in made if isinstance(own, PermutationTest) and own._design.terms == design.terms]
    if not tests or not all(
        np.array_equal(own._fits.features, tests[0]._fits.features, equal_nan=True) for own in tests
    ):
        return None
    return ControlledTest(tests[0]._fits.features, [], tests[0]._design, tests[0]._permutations)


def _engine_trial(test: ControlledTest, rng: np.random.Generator) -> Trial | None:
    """A trial that needs only the test's features. A planted effect has to pass every control."""
    features, relabel = test.features.copy(), studies.Relabelling(test.design, rng)
    testable = np.flatnonzero(
        np.isfinite(PermutationTest(features, test.design, 0, lambda *_: rng).observed[0])
    )
    draws = min(test.permutations, 199 if features.shape[1] > 25 else 999)

    def trial(rng: np.random.Generator, size: float) -> bool:
        study, chosen = replace(relabel.design, table=relabel.draw(rng)[0]), rng.choice(testable)
        column, original = study.columns(study.terms[:1])[:, 0], features[:, chosen].copy()
        step = np.ptp(column) if len(np.unique(column)) == 2 else column.std()
        effect = size * np.nanstd(original) * column / step

        def planted(control: Control) -> Control:
            values = control.features().copy()
            values[:, chosen] += effect
            return replace(control, features=lambda: values, level=1)

        features[:, chosen] += effect
        try:
            controls = [*map(planted, test.controls)] if size else test.controls
            p_fwe = ControlledTest(features, controls, study, draws).run(lambda *labels: rng)[1].p_fwe
        finally:
            features[:, chosen] = original
        return bool(p_fwe[0, chosen] <= LEVEL if size else (p_fwe <= LEVEL).any())

    return trial if len(testable) else None
