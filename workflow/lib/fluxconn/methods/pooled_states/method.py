"""The stages of pooled_states."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.core.data import Arrays, Series, parts
from fluxconn.core.method import Needs, Stage
from fluxconn.core.networks import StateNetworks
from fluxconn.core.result import Figure, Result
from fluxconn.findings.state_effects import measured_states
from fluxconn.findings.states import FoundStates
from fluxconn.measures.learnt_states import LearntStates
from fluxconn.measures.state_controls import SURROGATES
from fluxconn.measures.states import StatePath
from fluxconn.measures.subgroups import overlap, subgroups_by_occupancy
from fluxconn.methods._population.arrays import halves
from fluxconn.methods._population.method import AFTER_FITTING, KUNDU, PopulationMethod
from fluxconn.methods.pooled_states import checks, differences, results, text
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.held_out import held_out_likelihood
from fluxconn.methods.pooled_states.learning import Evidence, learn
from fluxconn.methods.pooled_states.model import Model, Paths, apply, as_arrays, centred_labels, from_arrays
from fluxconn.methods.pooled_states.networks import SharedNetworks, fit_networks, state_means
from fluxconn.methods.pooled_states.sensitivity import detectable_change
from fluxconn.methods.pooled_states.settings import PooledSettings
from fluxconn.stats.runner import ModelTest, Runner
from fluxconn.stats.surrogates import stationary_copies

MOST_REGIONS = 500
_FRAMES_FOR_A_STATE = 40
# Limits on what is stored: values in the subjects' versions of the states, and subjects in `similarity`.
_MOST_PERSONAL_VALUES = 50_000_000
_MOST_SUBJECTS_COMPARED = 2000


class PooledStates(PopulationMethod[PooledSettings]):
    """Which whole-network states do people share, and when does each person switch between them?"""

    name = "pooled_states"
    citations = (
        KUNDU,
        "Tyler DE (1987). Statistical analysis for the angular central Gaussian distribution on the sphere. "
        "Biometrika 74:579-589.",
    )

    _last_personal_states: tuple[int, np.ndarray] | None = None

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
            yield f"{len(cohort.regions)} regions is above {self.name}'s limit of {MOST_REGIONS}."
        if settings.states:
            yield from settings.family_problems(settings.states)
            kept = sum(run.kept for run in cohort.runs)
            if settings.states > max(kept // _FRAMES_FOR_A_STATE, 1):
                yield (
                    f"states: {settings.states} is too many for {kept:,} frames. Each needs "
                    f"{_FRAMES_FOR_A_STATE}."
                )

    def stages(self) -> Sequence[Stage]:
        frames, regions = sum(run.kept for run in self.cohort.runs), len(self.cohort.regions)
        entries = min(self.settings.components, regions) ** 2
        map_bytes = 20 * len(self.cohort.subjects) * regions**2
        megabytes = 400 + 1e-6 * (frames * (20 * regions + entries / 2 + 1500) + map_bytes)
        network_seconds = 1e-9 * frames * regions**2
        fit_seconds = 1 + network_seconds + frames * (4e-5 + 5e-8 * entries)
        check_seconds = network_seconds + 1e-8 * frames * entries
        passes = 1 + (6 if self.tests_subgroups else 0) + (50 if self.settings.edge_change_points else 0)
        unread = [*AFTER_FITTING, "measures"]
        return [
            Stage("fit", self.fit, 1, fit_seconds, megabytes, [*unread, "held_out"]),
            Stage("checks", self.check_fit, len(self._checks), check_seconds, megabytes, unread),
            *self.last_stages(network_seconds * passes, megabytes),
        ]

    def fit(self, unit: int) -> Arrays:
        frames, settings = self._frames(prepared=False), self.settings
        if self._learnt:
            stored = self._learnt.model
            model, known = Model.from_arrays(stored), stored["covariances"]
            if (ratio := float(self._tr / stored["tr"])) > 0:
                model = model.at_tr_ratio(ratio)
            paths, arrays = apply(model, frames, self._prior_design), {}
        else:
            model, paths, evidence = learn(
                frames,
                self.rng("main"),
                settings.components,
                settings.states,
                self._prior_design,
                self._kinds(),
            )
            known, arrays = None, as_arrays(evidence)
        states = len(model.states)
        arrays["state_means"] = state_means(frames, paths.labels, states)
        del frames
        networks = fit_networks(
            self._frames(prepared=True), paths.labels, states, known, bool(model.activity)
        )
        return arrays | model.arrays() | as_arrays(paths) | as_arrays(networks)

    def check_fit(self, unit: int) -> Arrays:
        name, check = list(self._checks.items())[unit]
        return check(self.rng(name))

    @property
    def _checks(self) -> dict[str, Callable[[np.random.Generator], Arrays]]:
        """Each returns nothing where it does not apply."""
        return {
            "held out": self._check_held_out,
            "stability": self._check_stability,
            "first halves": self._check_first_halves,
            "differences": self._check_differences,
            "sensitivity": self._check_sensitivity,
            "controls": self._check_controls,
        }

    def _check_held_out(self, rng: np.random.Generator) -> Arrays:
        if not self.settings.held_out:
            return {}
        return {"likelihood": held_out_likelihood(self._frames(prepared=True), self._labels_from, rng)}

    def _check_stability(self, rng: np.random.Generator) -> Arrays:
        if self._learnt or self._states == 1 or len(self.cohort.subjects) < checks.FEWEST_TO_SPLIT:
            return {}
        return {"patterns": checks.half_patterns(self._model, self._unprepared, self._paths.labels, rng)}

    def _check_first_halves(self, rng: np.random.Generator) -> Arrays:
        if not self.tests_subgroups:
            return {}
        runs = map(self.cohort.series, self.cohort.runs)
        kept = np.concatenate([np.isin(run.frames, halves(run)[0].frames) for run in runs])
        return {"occupancy": self._unprepared.rows(kept).occupancy(self._labels_from(kept), self._states)}

    def _check_differences(self, rng: np.random.Generator) -> Arrays:
        """The test of whichever kind did not give the paths."""
        model, labels = self._model, self._paths.labels
        if self._learnt or self._states == 1 or (model.activity and model.uses_coupling):
            return {}
        if model.activity:
            return {"p": np.array(differences.coupling_p(model, self._unprepared, labels, rng))}
        return {"p": np.array(differences.activity_p(self._unprepared, labels, rng))}

    def _check_sensitivity(self, rng: np.random.Generator) -> Arrays:
        if self._evidence is None or self._evidence.changes:
            return {}
        size = detectable_change(self._unprepared, self._evidence, self.settings.components, rng)
        return {"detectable": np.array(size)}

    def _check_controls(self, rng: np.random.Generator) -> Arrays:
        """(The tested runs, then each set of their surrogates) x rows, of states."""
        if not self.tests_covariates or self._states == 1:
            return {}
        surrogates = zip(*(stationary_copies(run, rng) for run in self._tested_series), strict=True)
        labels = [centred_labels(self._model, Frames.stack(self._tested_series, self.run_subjects))]
        for runs in islice(surrogates, SURROGATES):
            labels.append(centred_labels(self._model, Frames.stack(runs, self.run_subjects)))
        return {"labels": np.array(labels, dtype=np.int8)}

    def _labels_from(self, kept: np.ndarray) -> np.ndarray:
        """The states of the flagged rows, from those rows alone."""
        if self._learnt:
            return apply(self._model, self._unprepared.rows(kept)).labels
        return checks.labels_from(self._model, self._unprepared, self._paths.labels, kept)

    def _checked(self, name: str) -> Arrays:
        return self.outputs("checks")[list(self._checks).index(name)]

    def network(self, run: int) -> StateNetworks:
        visited, labels = np.unique(self._run_labels[run], return_inverse=True)
        states = self._personal_states(self.run_subjects[run])[visited]
        return StateNetworks(self.cohort.series(self.cohort.runs[run]).frames, labels, states)

    def estimate(self, run: int) -> np.ndarray:
        network = self.network(run)
        return edges_of(network.states)[network.labels]

    def changes(self, run: int) -> Arrays:
        """The estimate is already piecewise constant, so its change points are its switches of state."""
        series = self.cohort.series(self.cohort.runs[run], prepared=False)
        switches = (np.diff(self._run_labels[run]) != 0) & (np.diff(parts(series)) == 0)
        points = series.frames[1:][switches]
        output = {"frames": series.frames, "points": points}
        if self.settings.edge_change_points:
            from fluxconn.measures.edge_changes import edge_change_points

            output["edge_points"] = edge_change_points(self.estimate(run), series.frames, series, points)
        return output

    def similarity(self, half: bool) -> np.ndarray | None:
        too_many = len(self.cohort.subjects) > _MOST_SUBJECTS_COMPARED
        return None if too_many else overlap(self._fit_occupancy(half))

    def subgroups(self, half: bool, rng: np.random.Generator) -> np.ndarray:
        return subgroups_by_occupancy(self._fit_occupancy(half), self.settings.subgroups, rng)

    def blind_gram(self) -> np.ndarray:
        occupancy = self._occupancy(path.labels for path in self._tested_paths)
        return occupancy @ occupancy.T

    def report_fit(self, result: Result) -> None:
        series = map(self.cohort.series, self.cohort.runs)
        fit = results.PooledFit(
            cohort=self.cohort,
            settings=self.settings,
            tr=self._tr,
            model=self._model,
            paths=self._paths,
            networks=self._networks,
            evidence=self._evidence,
            activity=self._fitted["state_means"],
            state_paths=_state_paths(series, self._run_labels),
            occupancy=self._fit_occupancy(half=False),
            checks={name: self._checked(name) for name in self._checks},
        )
        results.report(result, fit, self._test_states(fit.found), self.rng)
        if fit.occupancy.size * len(self.cohort.regions) ** 2 / 2 <= _MOST_PERSONAL_VALUES:
            edges = np.array([edges_of(self._personal_states(each)) for each in range(len(fit.occupancy))])
            result.arrays["own_states"] = np.where(fit.occupancy[:, :, None] > 0, edges, np.nan)
        else:
            self.warn(text.too_many_personal_states(_MOST_PERSONAL_VALUES))

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.pooled_states import figures

        yield from figures.draw(result, self.cohort)
        yield from super().draw(result)

    def _test_states(self, found: FoundStates) -> ModelTest | None:
        if not self.tests_covariates or self._states == 1:
            return None
        if problems := list(self.settings.family_problems(self._states)):
            self.warn(f"The states' measures were not tested. {' '.join(problems)}")
            return None
        ends = np.cumsum([len(path.labels) for path in self._tested_paths])
        centred = np.split(self._checked("controls")["labels"], ends[:-1], axis=1)
        return Runner.of(self).test(
            measured_states(found, self.settings.measures, centred, paths=self._tested_paths)
        )

    @cached_property
    def _tested_series(self) -> Sequence[Series]:
        runs = self.cohort.runs
        thinned = self.thinned_series([run.id.task for run in runs])
        return thinned or [self.cohort.series(run, prepared=False) for run in runs]

    @cached_property
    def _tested_paths(self) -> list[StatePath]:
        """Each run's path as decoded without the covariates, and from equal frames if need be."""
        ends, labels = np.cumsum([len(run.frames) for run in self._tested_series]), self._paths.blind
        if ends[-1] < len(labels):
            labels = apply(self._model, Frames.stack(self._tested_series, self.run_subjects)).labels
        return _state_paths(self._tested_series, np.split(labels, ends[:-1]))

    def _personal_states(self, subject: int) -> np.ndarray:
        """States x regions x regions: correlations, as this subject shows them."""
        if self._last_personal_states is None or self._last_personal_states[0] != subject:
            runs = np.flatnonzero(self.run_subjects == subject)
            rows = slice(self._run_bounds[runs[0]], self._run_bounds[runs[-1] + 1])
            values = Frames.stack((self.cohort.series(self.cohort.runs[run]) for run in runs), runs).values
            covariances = self._networks.personal(subject, values, self._paths.labels[rows], rows)
            self._last_personal_states = subject, to_correlation(covariances).astype(np.float32)
        return self._last_personal_states[1]

    def _fit_occupancy(self, half: bool) -> np.ndarray:
        return self._checked("first halves")["occupancy"] if half else self._occupancy(self._run_labels)

    def _occupancy(self, labels_by_run: Iterable[np.ndarray]) -> np.ndarray:
        """Subjects x states: the share of each one's frames in each."""
        counts = np.zeros((len(self.cohort.subjects), self._states))
        for subject, labels in zip(self.run_subjects, labels_by_run, strict=True):
            counts[subject] += np.bincount(labels, minlength=self._states)
        return counts / counts.sum(axis=1, keepdims=True)

    def _kinds(self) -> list[np.ndarray] | None:
        """Each row's task, its session, and those with its run's number. None where runs were only joined."""
        runs = self.cohort.runs
        if len(runs) == len(self.cohort.subjects):
            return None
        names = pd.DataFrame([run.id for run in runs])
        groupings = (["task"], ["session"], ["session", "task", "run"])
        return [
            names.groupby(columns).ngroup().to_numpy().repeat(np.diff(self._run_bounds))
            for columns in groupings
        ]

    def _prior_design(self, blind_occupancy: np.ndarray) -> np.ndarray:
        return self.guiding_design(blind_occupancy @ blind_occupancy.T if self.settings.screen else None)

    def _frames(self, prepared: bool) -> Frames:
        return Frames.stack(
            (self.cohort.series(run, prepared) for run in self.cohort.runs), self.run_subjects
        )

    @cached_property
    def _unprepared(self) -> Frames:
        return self._frames(prepared=False)

    @cached_property
    def _fitted(self) -> Arrays:
        return self.outputs("fit")[0]

    @cached_property
    def _model(self) -> Model:
        return Model.from_arrays(self._fitted)

    @cached_property
    def _paths(self) -> Paths:
        return from_arrays(Paths, self._fitted)

    @cached_property
    def _networks(self) -> SharedNetworks:
        return from_arrays(SharedNetworks, self._fitted)

    @cached_property
    def _evidence(self) -> Evidence | None:
        return None if self._learnt else from_arrays(Evidence, self._fitted)

    @cached_property
    def _learnt(self) -> LearntStates | None:
        return LearntStates(self.settings.states_from) if self.settings.states_from else None

    @property
    def _states(self) -> int:
        return len(self._model.states)

    @cached_property
    def _tr(self) -> float:
        return float(np.median([run.tr for run in self.cohort.runs]))

    @cached_property
    def _run_bounds(self) -> np.ndarray:
        """Each run's first row among the cohort's frames, and then their number."""
        return np.cumsum([0, *(run.kept for run in self.cohort.runs)])

    @cached_property
    def _run_labels(self) -> list[np.ndarray]:
        return np.split(self._paths.labels, self._run_bounds[1:-1])


def _state_paths(runs: Iterable[Series], labels: Iterable[np.ndarray]) -> list[StatePath]:
    return [StatePath.of(run, run.frames, path) for run, path in zip(runs, labels, strict=True)]
