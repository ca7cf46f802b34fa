"""pooled_states as a plugin."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fluxconn.methods._population.arrays import halves
from fluxconn.methods._population.method import AFTER_FITTING, KUNDU, PopulationMethod
from fluxconn.methods.pooled_states import checks
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.held_out import held_out_likelihood
from fluxconn.methods.pooled_states.model import Evidence, Model, Paths, apply, as_arrays, learn, occupancy
from fluxconn.methods.pooled_states.networks import SharedNetworks, fit_networks
from fluxconn.methods.pooled_states.settings import PooledSettings
from fluxconn.plugin import Arrays, Figure, Needs, Result, Series, Stage, StateNetworks
from fluxconn.plugin.arrays import edges_of, parts, to_correlation
from fluxconn.plugin.measures import LearntStates, StatePath, edge_change_points, overlap

MOST_REGIONS = 500

Part = TypeVar("Part", Model, Paths, Evidence, SharedNetworks)


class PooledStates(PopulationMethod[PooledSettings]):
    """Which whole-network states do people share, and when does each person switch between them?"""

    name = "pooled_states"
    citations = (
        KUNDU,
        "Tyler DE (1987). Statistical analysis for the angular central Gaussian distribution on the sphere. "
        "Biometrika 74:579-589.",
    )

    _last_own: tuple[int, np.ndarray] | None = None

    @classmethod
    def needs(cls, settings: PooledSettings) -> Needs:
        needs = super().needs(settings)
        return replace(needs, subjects=1) if settings.states_from else needs

    def check(self) -> Iterable[str]:
        yield from super().check()
        if self.learnt:
            same = {"prewhiten": self.settings.prewhiten}
            yield from self.learnt.problems(self.name, self.cohort.regions, same)
        if len({f"{run.tr:.3g}" for run in self.cohort.runs if run.tr > 0}) > 1:
            self.warn("The runs differ in TR, and states are taken to last equally many frames in all.")
        if len(self.cohort.regions) > MOST_REGIONS:
            yield f"{len(self.cohort.regions)} regions is above {self.name}'s limit of {MOST_REGIONS}."
        kept = sum(run.kept for run in self.cohort.runs)
        if (self.settings.states or 1) > max(kept // 40, 1):
            yield f"states: {self.settings.states} is too many for {kept:,} frames. Each needs 40."

    def stages(self) -> Sequence[Stage]:
        frames, regions = sum(run.kept for run in self.cohort.runs), len(self.cohort.regions)
        squared = min(self.settings.components, regions) ** 2
        own_maps = 20 * len(self.cohort.subjects) * regions**2
        megabytes = 400 + 1e-6 * (frames * (20 * regions + squared / 2 + 1500) + own_maps)
        networks = 1e-9 * frames * regions**2
        fitting = 1 + networks + 5e-8 * frames * squared
        checking = networks + 1.5e-8 * frames * squared
        following = networks * (1 + 6 * self.tests_subgroups + 50 * self.settings.edge_change_points)
        return [
            Stage("fit", self.fit, 1, fitting, megabytes, [*AFTER_FITTING, "held_out"]),
            Stage("checks", self.check_fit, len(self._checks), checking, megabytes, AFTER_FITTING),
            *self.last_stages(following, megabytes),
        ]

    def fit(self, unit: int) -> Arrays:
        frames, settings = self._frames(prepared=False), self.settings
        if self.learnt:
            stored = self.learnt.model
            found, known = _from_arrays(Model, stored), stored["covariances"]
            if (faster := self.tr / stored["tr"]) > 0:
                found = replace(found, rate=1 - (1 - found.rate) ** float(faster))
            paths, arrays = apply(found, frames, self._design), {}
        else:
            found, paths, evidence = learn(
                frames, self.rng("main"), settings.components, settings.states, self._design
            )
            known, arrays = None, as_arrays(evidence)
        del frames
        networks = fit_networks(self._frames(prepared=True), paths.labels, len(found.states), known)
        return arrays | as_arrays(found) | as_arrays(paths) | as_arrays(networks)

    def check_fit(self, unit: int) -> Arrays:
        kind, found, labels = self._checks[unit], self.model, self.paths.labels

        def decode(kept: np.ndarray) -> np.ndarray:
            if self.learnt:
                return apply(found, self._frames(prepared=False).rows(kept)).labels
            return checks.labels_from(found, self._projected, labels, kept)

        if kind == "held out":
            return {"likelihood": held_out_likelihood(self._frames(prepared=True), decode, self.rng(kind))}
        if kind == "first halves":
            series = (self.cohort.series(run) for run in self.cohort.runs)
            kept = np.concatenate([np.isin(own.frames, halves(own)[0].frames) for own in series])
            return {"occupancy": occupancy(self._projected.rows(kept), decode(kept), len(found.states))}
        if self.learnt or len(found.states) == 1 or len(self.cohort.subjects) < checks.FEWEST_TO_SPLIT:
            return {}
        return {"patterns": checks.half_patterns(found, self._projected, labels, self.rng(kind))}

    def checked(self, kind: str) -> Arrays:
        """What a check returned; nothing if it was not made."""
        return self.outputs("checks")[self._checks.index(kind)] if kind in self._checks else {}

    @cached_property
    def model(self) -> Model:
        return _from_arrays(Model, self._fitted)

    @cached_property
    def paths(self) -> Paths:
        return _from_arrays(Paths, self._fitted)

    @cached_property
    def evidence(self) -> Evidence:
        return _from_arrays(Evidence, self._fitted)

    @cached_property
    def networks(self) -> SharedNetworks:
        return _from_arrays(SharedNetworks, self._fitted)

    @cached_property
    def learnt(self) -> LearntStates | None:
        return LearntStates(self.settings.states_from) if self.settings.states_from else None

    @cached_property
    def tr(self) -> float:
        return float(np.median([run.tr for run in self.cohort.runs]))

    @cached_property
    def run_labels(self) -> list[np.ndarray]:
        """Each run's path in the main fit."""
        return np.split(self.paths.labels, self._bounds[1:-1])

    def shares(self, paths: Iterable[np.ndarray]) -> np.ndarray:
        """Subjects x states, from each run's labels: the share of each one's frames in each."""
        counts = np.zeros((len(self.cohort.subjects), len(self.model.states)))
        for owner, labels in zip(self.owners, paths, strict=True):
            np.add.at(counts[owner], labels, 1)
        return counts / counts.sum(axis=1, keepdims=True)

    def own_states(self, subject: int) -> np.ndarray:
        """States x regions x regions: correlations, as this subject shows them."""
        if self._last_own is None or self._last_own[0] != subject:
            runs = np.flatnonzero(self.owners == subject)
            rows = slice(self._bounds[runs[0]], self._bounds[runs[-1] + 1])
            frames = Frames.stack((self.cohort.series(self.cohort.runs[run]) for run in runs), runs)
            values = frames.values * self.networks.weights[rows, None]
            states = to_correlation(self.networks.own(subject, values, self.paths.labels[rows]))
            self._last_own = subject, states.astype(np.float32)
        return self._last_own[1]

    def network(self, run: int) -> StateNetworks:
        visited, labels = np.unique(self.run_labels[run], return_inverse=True)
        states = self.own_states(self.owners[run])[visited]
        return StateNetworks(self.cohort.series(self.cohort.runs[run]).frames, labels, states)

    def estimate(self, run: int) -> np.ndarray:
        network = self.network(run)
        return edges_of(network.states)[network.labels]

    def changes(self, run: int) -> Arrays:
        """The estimate is already piecewise constant, so its change points are its switches of state."""
        series = self.cohort.series(self.cohort.runs[run], prepared=False)
        points = series.frames[1:][(np.diff(self.run_labels[run]) != 0) & (np.diff(parts(series)) == 0)]
        output = {"frames": series.frames, "points": points}
        if self.settings.edge_change_points:
            output["edge_points"] = edge_change_points(self.estimate(run), series.frames, series, points)
        return output

    def similarity(self, half: bool) -> np.ndarray:
        return overlap(self.checked("first halves")["occupancy"] if half else self.shares(self.run_labels))

    def blind_gram(self) -> np.ndarray:
        shares = self.shares(path.labels for path in self.tested_paths)
        return shares @ shares.T

    @cached_property
    def tested_series(self) -> Sequence[Series]:
        runs = self.cohort.runs
        equal = self.equal_series([run.id.task for run in runs])
        return equal or [self.cohort.series(run, prepared=False) for run in runs]

    @cached_property
    def tested_paths(self) -> list[StatePath]:
        """Each run's path as decoded without the covariates, and from equal frames if need be."""
        series, labels = self.tested_series, self.paths.blind
        if sum(len(own.frames) for own in series) < len(labels):
            labels = apply(self.model, Frames.stack(series, self.owners)).labels
        parted = np.split(labels, np.cumsum([len(own.frames) for own in series])[:-1])
        return [StatePath.of(own, own.frames, path) for own, path in zip(series, parted, strict=True)]

    def report_fit(self, result: Result) -> None:
        from fluxconn.methods.pooled_states import results

        results.report(self, result)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.plugin import plots
        from fluxconn.plugin.findings import draw_state_effects, draw_states

        shares, states, label = result.summary["mean_occupancy"], result.arrays["states"], "Correlation"
        if len(states) > 1:
            # Real states differ by far less than edges do, and would all look alike.
            states, label = states - np.average(states, 0, shares), "Correlation, less the mean network"
        yield plots.state_figure(states, shares, self.cohort.regions, label)
        if "effects" in result.tables:
            yield from draw_state_effects(result, self.cohort)
        # With one state, only the evidence for that is worth a picture.
        yield from (
            own for own in draw_states(result, self.cohort) if len(shares) > 1 or own.name == "state_evidence"
        )
        yield from super().draw(result)

    @cached_property
    def _checks(self) -> list[str]:
        return [*["held out"] * self.settings.held_out, "stability", *["first halves"] * self.tests_subgroups]

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.cumsum([0, *(run.kept for run in self.cohort.runs)])

    @cached_property
    def _projected(self) -> Frames:
        return self.model.components.project(self._frames(prepared=False))

    @cached_property
    def _fitted(self) -> Arrays:
        return self.outputs("fit")[0]

    def _frames(self, prepared: bool) -> Frames:
        return Frames.stack((self.cohort.series(run, prepared) for run in self.cohort.runs), self.owners)

    def _design(self, blind: np.ndarray) -> np.ndarray:
        return self.design(blind @ blind.T if self.settings.screen else None)


def _from_arrays(part: type[Part], arrays: Arrays) -> Part:
    values: dict[str, Any] = {field.name: arrays[field.name] for field in fields(part)}
    return part(**{name: own if own.ndim else own.item() for name, own in values.items()})
