"""The stages of pooled_states.

`fit` and `checks` hold the people from whom the states are learnt: everyone, or a large cohort's sample.
`subjects` then gives each person's paths and networks, and the last job reads only those.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.correlation import matrices_from_edges
from fluxconn.core.costs import Costs
from fluxconn.core.data import Arrays, parts
from fluxconn.core.method import Needs, Stage
from fluxconn.core.networks import StateNetworks
from fluxconn.core.result import Figure, Result
from fluxconn.core.units import one_array
from fluxconn.measures.learnt_states import LearntStates
from fluxconn.measures.subgroups import overlap, subgroups_by_occupancy
from fluxconn.methods._population.method import AFTER_FITTING, KUNDU, PopulationMethod
from fluxconn.methods._population.sketch import sketched_networks
from fluxconn.methods.pooled_states import results, text
from fluxconn.methods.pooled_states.checks import Checks
from fluxconn.methods.pooled_states.cohort_paths import CohortPaths
from fluxconn.methods.pooled_states.controls import control_centres, control_labels
from fluxconn.methods.pooled_states.costs import Workload
from fluxconn.methods.pooled_states.fit import Fit
from fluxconn.methods.pooled_states.model import apply, as_arrays, from_arrays
from fluxconn.methods.pooled_states.person import Person, decoded_person, fitted_person
from fluxconn.methods.pooled_states.sample import People, draw_sample, flagged_rows, sample_size
from fluxconn.methods.pooled_states.settings import PooledSettings
from fluxconn.stats.distance import Coordinates, Gram
from fluxconn.stats.runner import Runner

MOST_REGIONS = 1100
_FRAMES_FOR_A_STATE = 40
# The most subjects in the stored `similarity`.
_MOST_SUBJECTS_COMPARED = 2000
_CHECKS = ("held out", "stability", "first halves", "differences", "sensitivity", "controls", "equal frames")


class PooledStates(PopulationMethod[PooledSettings]):
    """Which whole-network states do people share, and when does each person switch between them?"""

    name = "pooled_states"
    citations = (
        KUNDU,
        "Tyler DE (1987). Statistical analysis for the angular central Gaussian distribution on the sphere. "
        "Biometrika 74:579-589.",
    )

    read_when_needed = ("networks",)

    _last_person: tuple[int, Person] | None = None

    @classmethod
    def needs(cls, settings: PooledSettings) -> Needs:
        needs = super().needs(settings)
        return replace(needs, subjects=1) if settings.states_from else needs

    def check(self) -> Iterable[str]:
        yield from super().check()
        settings, cohort = self.settings, self.cohort
        if self._learnt:
            yield from self._learnt.problems(self.name, cohort.regions, {"prewhiten": settings.prewhiten})
        if len({f"{run.tr:.3g}" for run in cohort.runs if run.tr > 0}) > 1:
            self.warn("The runs differ in TR, and states are taken to last equally many frames in all.")
        if len(cohort.regions) > MOST_REGIONS:
            yield f"{len(cohort.regions):,} regions is above {self.name}'s limit of {MOST_REGIONS:,}."
        if settings.screen and self._is_sampled:
            self.warn(text.NOTHING_TO_SCREEN)
        if settings.states:
            yield from settings.family_problems(settings.states)
            kept = sum(run.kept for run in cohort.runs) * self._sample_size // len(cohort.subjects)
            if settings.states > max(kept // _FRAMES_FOR_A_STATE, 1):
                yield (
                    f"states: {settings.states} is too many for {kept:,} frames. Each needs "
                    f"{_FRAMES_FOR_A_STATE}."
                )

    def stages(self) -> Sequence[Stage]:
        work, unread = self._workload, [*AFTER_FITTING, "measures"]
        check_seconds = work.checks_seconds / len(_CHECKS)
        return [
            Stage("fit", self.fit, 1, work.fit_seconds, work.fit_megabytes, [*unread, "held_out"]),
            Stage("checks", self.check_fit, len(_CHECKS), check_seconds, work.checks_megabytes, unread),
            *self.last_stages(work.subjects_seconds, work.subjects_megabytes),
        ]

    def _costs(self) -> Costs:
        return self._workload.costs

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        return self._workload.lighter_settings()

    def fit(self, unit: int) -> Arrays:
        design = None if self._is_sampled else self._prior_design
        if self._learnt:
            return Fit.applied(self._sample, self._learnt.model, self._tr, design).arrays()
        return Fit.learnt(self._sample, self.settings, design, self.rng("main")).arrays()

    def check_fit(self, unit: int) -> Arrays:
        checks, rng = Checks(self._fit, self._sample), self.rng(_CHECKS[unit])
        match _CHECKS[unit]:
            case "held out" if self.settings.held_out:
                return checks.held_out(rng)
            case "stability":
                return checks.stability(rng)
            case "first halves" if self.tests_subgroups and not self._is_sampled:
                return checks.first_halves()
            case "differences":
                return checks.differences(rng)
            case "sensitivity":
                return checks.sensitivity(self.settings.components, rng)
            case "controls" if self.tests_covariates:
                return self._controls(rng)
            case "equal frames" if self._is_sampled and self.tests_within_people:
                return {"kept": self._tested_rows(None)}
        return {}

    def measure_subject(self, unit: int) -> Arrays:
        fit, people, runs = self._fit, People(self.cohort, [unit]), self.runs_of(unit)
        rows, controls = slice(*self._run_bounds[[runs.start, runs.stop]]), self._checked["controls"]
        if self._is_sampled:
            rng = self.rng("controls", unit)
            person = decoded_person(fit, people, rows, controls, self.tests_subgroups, rng)
        else:
            person = fitted_person(fit, people, rows, controls, self._checked["first halves"])
        self._last_person = unit, person
        output = super().measure_subject(unit) | as_arrays(person)
        if equal_frames := self._checked["equal frames"]:
            series = flagged_rows(list(people.series(prepared=True)), equal_frames["kept"][rows])
            output["sketches"] = sketched_networks(series, self.rng("sketch"))
        return output

    def network(self, run: int) -> StateNetworks:
        visited, labels = np.unique(self._labels(run), return_inverse=True)
        states = matrices_from_edges(self._personal_networks(self.run_subjects[run])[visited])
        return StateNetworks(self.run_changes[run]["frames"], labels, states.astype(np.float32))

    def estimate(self, run: int) -> np.ndarray:
        return self._personal_networks(self.run_subjects[run])[self._labels(run)]

    def changes(self, run: int) -> Arrays:
        """The estimate is already piecewise constant, so its change points are its switches of state."""
        series = self.cohort.series(self.cohort.runs[run], prepared=False)
        switches = (np.diff(self._labels(run)) != 0) & (np.diff(parts(series)) == 0)
        points = series.frames[1:][switches]
        output = {"frames": series.frames, "points": points, "joins": np.array(series.joins, dtype=int)}
        if self.settings.edge_change_points:
            from fluxconn.measures.edge_changes import edge_change_points

            output["edge_points"] = edge_change_points(self.estimate(run), series.frames, series, points)
        return output

    def similarity(self, half: bool) -> np.ndarray | None:
        too_many = len(self.cohort.subjects) > _MOST_SUBJECTS_COMPARED
        return None if too_many else overlap(self._paths.occupancy(half))

    def subgroups(self, half: bool, rng: np.random.Generator) -> np.ndarray:
        return subgroups_by_occupancy(self._paths.occupancy(half), self.settings.subgroups, rng)

    def blind_gram(self) -> Gram:
        return Coordinates(self._paths.tested_occupancy())

    def run_gram(self) -> Gram:
        if not self._is_sampled:
            return super().run_gram()
        return Coordinates(np.vstack([output["sketches"] for output in self.by_subject], dtype=float))

    def guides(self) -> pd.DataFrame:
        """Nobody's covariates reach a sample's states, or the paths that are decoded with them."""
        return self.cohort.covariates[[]] if self._is_sampled else super().guides()

    def report_fit(self, result: Result) -> None:
        fit = results.PooledFit(
            **vars(self._fit),
            cohort=self.cohort,
            settings=self.settings,
            tr=self._tr,
            sample=self._sample.places,
            everyone=self._paths,
            checks=self._checked,
        )
        test = None
        if self.tests_covariates and fit.states > 1:
            if problems := list(self.settings.family_problems(fit.states)):
                self.warn(f"The states' measures were not tested. {' '.join(problems)}")
            else:
                test = Runner.of(self).test(self._paths.measured(fit.found, self.settings.measures))
        results.report(result, fit, test, self.rng)
        if not results.add_own_states(result, fit, self._personal_networks):
            self.warn(text.too_many_personal_states(results.MOST_PERSONAL_VALUES))

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.pooled_states import figures

        yield from figures.draw(result, self.cohort)
        yield from super().draw(result)

    def _controls(self, rng: np.random.Generator) -> Arrays:
        """kept: flags the cohort's rows that are tested. The rest is what `Person` needs for those rows."""
        fit, sample = self._fit, self._sample
        kept = self._tested_rows([run.id.task for run in self.cohort.runs])
        in_sample = np.isin(self.run_subjects, sample.places).repeat(np.diff(self._run_bounds))
        runs = flagged_rows(list(sample.series()), kept[in_sample])
        output = {"kept": kept}
        if self._is_sampled:
            if fit.states > 1:
                output["centres"] = control_centres(fit.model, sample, runs, rng)
            return output
        output["blind"] = fit.paths.blind if kept.all() else apply(fit.model, sample.stack(runs)).labels
        if fit.states > 1:
            output["labels"] = control_labels(fit.model, sample, runs, rng)
        return output

    def _tested_rows(self, groups: Sequence[str] | None) -> np.ndarray:
        """A flag for each of the cohort's rows. groups: see `equal_rows`."""
        rows = self.equal_rows(groups)
        kept = np.full(self._run_bounds[-1], rows is None)
        for first_row, run_rows in zip(self._run_bounds, rows or (), strict=False):
            kept[first_row + run_rows] = True
        return kept

    def _prior_design(self, blind_occupancy: np.ndarray) -> np.ndarray:
        return self.guiding_design(Coordinates(blind_occupancy) if self.settings.screen else None)

    def _person(self, subject: int) -> Person:
        """With their networks, which are held for one person at a time."""
        if self._last_person is None or self._last_person[0] != subject:
            networks = one_array(self.outputs("subjects"), subject, "networks")
            self._last_person = subject, replace(self._paths.people[subject], networks=networks)
        return self._last_person[1]

    def _personal_networks(self, subject: int) -> np.ndarray:
        networks = self._person(subject).networks
        assert networks is not None
        return networks

    def _labels(self, run: int) -> np.ndarray:
        subject = self.run_subjects[run]
        start, stop = self._run_bounds[run : run + 2] - self._run_bounds[self.runs_of(subject).start]
        return self._person(subject).labels[start:stop]

    @cached_property
    def _fit(self) -> Fit:
        return Fit.from_arrays(self.outputs("fit")[0])

    @cached_property
    def _checked(self) -> dict[str, Arrays]:
        return dict(zip(_CHECKS, self.outputs("checks"), strict=True))

    @cached_property
    def _paths(self) -> CohortPaths:
        people = [from_arrays(Person, output) for output in self.by_subject]
        return CohortPaths(self.cohort, people, self.run_changes, self._fit.states)

    @cached_property
    def _learnt(self) -> LearntStates | None:
        return LearntStates(self.settings.states_from) if self.settings.states_from else None

    @cached_property
    def _sample_size(self) -> int:
        return sample_size(self.cohort, self.settings.learn_from)

    @property
    def _is_sampled(self) -> bool:
        return self._sample_size < len(self.cohort.subjects)

    @property
    def _sample(self) -> People:
        places = draw_sample(len(self.cohort.subjects), self._sample_size, self.rng("sample"))
        return People(self.cohort, places)

    @property
    def _workload(self) -> Workload:
        return Workload(
            self.cohort, self.settings, self._sample_size, self.tests_within_people, self.sessions
        )

    @cached_property
    def _tr(self) -> float:
        return float(np.median([run.tr for run in self.cohort.runs]))

    @cached_property
    def _run_bounds(self) -> np.ndarray:
        """Each run's first row among the cohort's frames, and then their number."""
        return np.cumsum([0, *(run.kept for run in self.cohort.runs)])
