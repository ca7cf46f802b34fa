"""The stages of reliability: each run's features, then one unit for each group of people."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.costs import Costs
from fluxconn.core.data import Arrays, Run
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.measure import FeatureSet
from fluxconn.core.method import Needs, Stage
from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import count, listing
from fluxconn.estimators.pearson import Pearson
from fluxconn.measures.published_states import MOST_STATES
from fluxconn.measures.state_family import Family
from fluxconn.methods._features.measure import mean_of_known
from fluxconn.methods._features.method import FeatureMethod
from fluxconn.methods._features.results import start_result
from fluxconn.methods._features.text import lacking
from fluxconn.methods.dynamics.method import Dynamics
from fluxconn.methods.reliability import results, text
from fluxconn.methods.reliability.icc import Sums, icc
from fluxconn.methods.reliability.identification import FEWEST_TO_CORRELATE, MOST_CANDIDATES, Trials, identify
from fluxconn.methods.reliability.settings import ReliabilitySettings
from fluxconn.methods.reliability.visits import FEWEST_PEOPLE, Visits, differing

# People are summed a few at a time, so that the copies in double precision stay this small.
_SUMMED_VALUES = 2**20


class Reliability(FeatureMethod[ReliabilitySettings]):
    """Does a measure come out the same when a person is scanned again, and does it tell who they are?"""

    name = "reliability"
    citations = (
        "McGraw KO, Wong SP (1996). Forming inferences about some intraclass correlation coefficients. "
        "Psychological Methods 1:30-46.",
        "Finn ES, et al. (2015). Functional connectome fingerprinting: identifying individuals using "
        "patterns of brain connectivity. Nature Neuroscience 18:1664-1671.",
    )

    def __init__(
        self,
        settings: ReliabilitySettings,
        cohort: Cohort,
        stream: str,
        outputs: Mapping[str, Sequence[Arrays]],
    ) -> None:
        """People who do not take part leave the cohort here, so that they cost nothing and shape nothing."""
        across = settings.across or next(iter(differing(cohort.runs)), "session")
        self.visits = Visits.of(cohort.runs, across, need_all=settings.icc != "one_way")
        if len(self.visits.by_person) >= FEWEST_PEOPLE:  # Otherwise `check` explains.
            rows = [row for row, run in enumerate(cohort.runs) if run.id.subject in self.visits.by_person]
            cohort = cohort._take(rows)
        super().__init__(settings, cohort, stream, outputs)
        self._dynamics = Dynamics(settings.dynamics, cohort, stream, outputs) if settings.dynamics else None

    @classmethod
    def needs(cls, settings: ReliabilitySettings) -> Needs:
        return Needs(subjects=FEWEST_PEOPLE, series=settings.dynamics is not None)

    @property
    def estimator(self) -> Estimator:
        return self.settings.estimator or Pearson()

    def check(self) -> Iterable[str]:
        yield from self._dynamics.check() if self._dynamics else self.measurer.problems()
        yield from self._visit_problems()

    def _visit_problems(self) -> Iterator[str]:
        visits, repeated = self.visits, len(self.visits.by_person)
        if repeated >= FEWEST_PEOPLE:
            return
        if visits.incomplete:
            yield (
                f"icc: `{self.settings.icc}` needs {FEWEST_PEOPLE} people with all {visits.most} "
                f"{visits.across}s, and has {repeated}. Use `one_way`, or `select` the {visits.across}s that "
                "most people have."
            )
            return
        problem = (
            f"across: reliability needs {FEWEST_PEOPLE} people with more than one {visits.across}, and has "
            f"{repeated}."
        )
        others = [f"`{across}`" for across in differing(self.cohort.runs) if across != visits.across]
        yield f"{problem} People's runs do differ in {listing(others)}." if others else problem

    def stages(self) -> Sequence[Stage]:
        if self._dynamics:
            measuring = [replace(stage, ignores=["measures"]) for stage in self._dynamics.path_stages()]
        else:
            measuring = list(self.feature_stages(ignores=[]))
        people, occasions = len(self._groups[0]), self.visits.most
        values = people * occasions * self._feature_count
        seconds = 0.01 + 3e-4 * people * occasions + values * (3e-8 + 1.5e-11 * people * (occasions - 1))
        seconds += 5e-7 * self._feature_count  # Naming them.
        # The values, two masks of those that are missing, the copies that are summed, and the similarities.
        held = (np.dtype(self._dtype).itemsize + 2) * values + 40 * _SUMMED_VALUES + 30 * people**2
        return [*measuring, Stage("compare", self._compare, len(self._groups), seconds, held / 1e6)]

    def _costs(self) -> Costs:
        features, groups = self._feature_count, len(self._groups)
        attempts = len(self.cohort.subjects) * self.visits.most * (self.visits.most - 1)
        sums = 8 * (len(Sums._fields) + self.visits.most - 1) * features * groups
        stored = self._dynamics._costs().disk_bytes if self._dynamics else self.stage_bytes()
        return Costs(
            finish_seconds=1 + 1.5e-5 * features + 1e-4 * attempts,
            finish_megabytes=80 + (400 * (features + attempts) + sums) / 1e6,
            disk_bytes=6e5 + stored + sums + 100 * features + 200 * attempts,
        )

    def _lighter_settings(self) -> Iterator[dict[str, Any]]:
        """Its costs follow the number of features. A region has one strength, and many edges."""
        if not self._dynamics and self.settings.measure.name == "edges":
            yield {"measure": "strength"}

    @property
    def _feature_count(self) -> int:
        """Without loading data, so a guess for states."""
        return 2 * (self.settings.states or MOST_STATES) if self._dynamics else self.measurer.feature_count

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        """The people who are compared with each other, as positions in `cohort.subjects`."""
        people = len(self.cohort.subjects)
        groups = np.array_split(self.rng("groups").permutation(people), -(-people // MOST_CANDIDATES))
        return [np.sort(group) for group in groups]

    @cached_property
    def _about(self) -> FeatureSet:
        if not self._dynamics:
            return self.measurer.about
        family = Family.of(self._dynamics.settings.measures, self._dynamics.states)
        names = pd.DataFrame({"feature": family.names, "region_a": "", "region_b": ""})
        return FeatureSet("named", names, self.cohort.regions, "measure", "the states' measures", "")

    @property
    def _by_correlation(self) -> bool:
        return not self._about.mixed_units and len(self._about.names) >= FEWEST_TO_CORRELATE

    @cached_property
    def _state_measures(self) -> np.ndarray:
        assert self._dynamics is not None
        return np.asarray(self._dynamics.run_measures().to_numpy(dtype=float))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {run.label: position for position, run in enumerate(self.cohort.runs)}

    def _features_of(self, run: Run) -> np.ndarray:
        position = self._positions[run.label]
        return self._state_measures[position] if self._dynamics else self.run_features(position)

    def _compare(self, unit: int) -> Arrays:
        """One group's sums for the ICC, its attempts at identification, and its runs with no feature."""
        people, visits, features = self._groups[unit], self.visits, len(self._about.names)
        # Only distances need double precision: they are small differences of large sums.
        dtype = self._dtype if self._by_correlation else np.float64
        values: np.ndarray = np.full((len(people), visits.most, features), np.nan, dtype)
        empty: list[int] = []
        for row, person in enumerate(people):
            subject = self.cohort.subjects[person]
            for occasion, runs in zip(
                visits.occasions(subject), visits.by_person[subject].values(), strict=True
            ):
                by_run = [self._features_of(run) for run in runs]
                values[row, occasion] = mean_of_known(by_run, features)
                empty += [
                    self._positions[run.label]
                    for run, run_features in zip(runs, by_run, strict=True)
                    if np.isnan(run_features).all()
                ]
        step = max(_SUMMED_VALUES // values[0].size, 1)
        parts = (
            Sums.of(values[start : start + step], self.settings.icc) for start in range(0, len(values), step)
        )
        sums = reduce(Sums.plus, parts)
        trials = identify(values, self._by_correlation)
        trials = trials._replace(person=people[trials.person], match=people[trials.match])
        return {**sums._asdict(), **trials._asdict(), "empty": np.array(empty, dtype=int)}

    def finish(self) -> Result:
        outputs = list(self.outputs("compare"))
        sums = reduce(Sums.plus, (Sums(*(output[name] for name in Sums._fields)) for output in outputs))
        trials = Trials(*(np.concatenate([output[name] for output in outputs]) for name in Trials._fields))
        empty = self._without_features(
            [self.cohort.runs[row] for output in outputs for row in output["empty"]]
        )
        iccs = icc(sums, self.settings.icc)
        if np.isnan(iccs.estimate).all():
            problem = (
                f"No {self._about.noun} both varies and is known at two visits of {FEWEST_PEOPLE} people."
            )
            raise InputError(f"{problem} {empty}".strip())
        result = self._result_of_states() if self._dynamics else start_result(self, export=False)
        if empty:
            result.warnings.append(empty)
        paths = self._dynamics.paths if self._dynamics else []
        study = results.Study(
            unswitching_runs=sum(len(np.unique(path.labels)) == 1 for path in paths),
            about=self._about,
            visits=self.visits,
            form=self.settings.icc,
            by_correlation=self._by_correlation,
            groups=len(self._groups),
            sites=len(set(self.cohort.sites or ())),
            person_mean_removed=bool(self._dynamics and self._dynamics.settings.remove_person_mean),
        )
        results.add_tables(result, study, iccs, sums.people, trials)
        text.add_words(result, study)
        return result

    def _without_features(self, runs: list[Run]) -> str:
        if not self._dynamics:
            return lacking(self.measurer.plugin, self.cohort.has_series, runs)
        labels = listing(run.label for run in runs)
        return f"{count(len(runs), 'run')} had no frame or window in a state: {labels}." if runs else ""

    def _result_of_states(self) -> Result:
        dynamics, cohort = self._dynamics, self.cohort
        assert dynamics is not None
        settings = dynamics.settings
        return Result(
            summary={"runs": len(cohort.runs), "features": len(self._about.names), "states": dynamics.states},
            arrays={"states": dynamics.model_arrays["states"]},
            description=text.states(dynamics.estimator, settings, dynamics.states),
            citations=[*dynamics.estimator.citations, *settings.model.citations],
        )

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.reliability import figures

        return figures.every(self._about, result)
