"""An analysis's rate of false findings, and the least effect that it would find."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.core.method import Method
from fluxconn.core.tested import Tested
from fluxconn.findings.conclusion import tests_in
from fluxconn.pipeline.calibration.rerun import Rerun
from fluxconn.pipeline.calibration.studies import planted_regions
from fluxconn.pipeline.calibration.trials import RelabelledStudies, Trial, stationary_trial, trial_of_features
from fluxconn.stats.design import Design

POWER = 0.8
_SDS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0, 3.0, 5.0)
_SHARES = (0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.9)
_FEWEST_PLANTED_STUDIES = 10
# A method that has these settings runs with less of what the test at hand does not read.
_FOR_COVARIATES = {"permutations": 999, "surrogates": 0, "change_points": False, "bootstraps": 0}
_FOR_TIME = {"permutations": 999, "surrogates": 99, "change_points": False}


@dataclass
class Calibration:
    """method: one whose stages have run.

    studies: how many null studies to run. seconds: the time for each test, of which those get half.
    """

    method: Method
    studies: int
    seconds: float
    show: Callable[[str], None] = lambda line: None

    def run(self) -> list[dict[str, Any]]:
        """A record for each test that the method makes and this can repeat. JSON values."""
        made = [test for test in tests_in(self.method.finish()) if np.isfinite(test.p())]
        of_covariates = [test for test in made if test.null == "relabelled"]
        of_time = [test for test in made if test.null == "stationary"]
        return [*self._of_covariates(of_covariates), *map(self._of_time, of_time)]

    def _of_covariates(self, tests: Sequence[Tested]) -> Iterator[dict[str, Any]]:
        method, cohort = self.method, self.method.cohort
        needs = method.needs(method.settings)
        if not (tests and needs.covariates):
            return
        design = Design.of(cohort, needs)
        relabelled = RelabelledStudies(
            Rerun(method, _FOR_COVARIATES), cohort, design, method.rng("calibrate")
        )
        for test in tests:
            whole_method: Trial = partial(relabelled.trial, test.question)
            features_only = trial_of_features(test, design, method.rng("calibrate"))
            record: dict[str, Any] = {
                "test": test.question,
                "term": design.terms[0],
                "null": "gaps" if relabelled.moves_gaps else "relabelled",
                "regions": planted_regions(cohort),
                "unit": "sd" if features_only else "share",
            }
            planted = features_only or whole_method
            null = whole_method if relabelled.moves_gaps else planted
            yield record | self._measure(null, planted, _SDS if features_only else _SHARES)

    def _of_time(self, test: Tested) -> dict[str, Any]:
        cohort = self.method.cohort
        trial = partial(stationary_trial, Rerun(self.method, _FOR_TIME), cohort, test.question)
        record = {
            "test": test.question,
            "null": "stationary",
            "regions": planted_regions(cohort),
            "unit": "timed",
        }
        return record | self._measure(trial, trial, _SHARES)

    def _measure(self, null: Trial, planted: Trial, sizes: Sequence[float]) -> dict[str, Any]:
        """Sizes are searched by halving. Each gets a quarter of the studies and time that the null had."""
        false_findings, null_studies = self._repeat(null, 0, self.studies, self.seconds / 2)
        planted_studies = max(self.studies // 4, _FEWEST_PLANTED_STUDIES)
        powers, too_small, large_enough = [], -1, len(sizes)
        while null_studies and large_enough - too_small > 1:
            middle = (too_small + large_enough) // 2
            found, done = self._repeat(planted, sizes[middle], planted_studies, self.seconds / 8)
            powers.append({"size": sizes[middle], "found": found, "studies": done})
            if done and found >= POWER * done:
                large_enough = middle
            else:
                too_small = middle
        return {
            "studies": null_studies,
            "false_findings": false_findings,
            "cut_short": null_studies < self.studies,
            "power": sorted(powers, key=lambda power: power["size"]),
            "smallest": sizes[large_enough] if large_enough < len(sizes) else None,
        }

    def _repeat(self, trial: Trial, size: float, studies: int, seconds: float) -> tuple[int, int]:
        """How many found something, of how many ran. One that the method refuses does not count."""
        found, done, start = 0, 0, time.monotonic()
        for attempt in range(2 * studies):
            if done == studies or (attempt and time.monotonic() - start > seconds):
                break
            try:
                found += trial(self.method.rng("calibrate", str(size), attempt), size)
            except InputError:
                continue
            done += 1
            self.show(f"effect of size {size:g}: a finding in {found} of {done} studies; {studies} planned")
        return found, done
