"""The stages of idpac and idpmac, which differ only in their fit and in how it is sharded."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edge_names, matrices_from_edges
from fluxconn.core.data import Arrays
from fluxconn.core.method import Stage
from fluxconn.core.networks import EdgeNetworks, StateNetworks
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import count
from fluxconn.findings.changes import CHANCE, Timeline
from fluxconn.measures.change_points import LONGEST_RUN, network_change_points
from fluxconn.methods._population import mixture, refit, text
from fluxconn.methods._population.arrays import halves
from fluxconn.methods._population.layout import Layout
from fluxconn.methods._population.method import AFTER_FITTING, KUNDU, PopulationMethod
from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.panel import Panel
from fluxconn.methods._population.settings import MixtureSettings
from fluxconn.signal.prewhiten import Prewhiten

FitKind = Literal["main", "blind", "half"]

_CONVERGENCE = ("penalty", "passes", "converged", "empty")
# The authors' choice for 40 subjects. Spare components are merely left empty.
_USUAL_COMPONENTS = 5
_MOST_BY_CRITERION = 8
# The criterion is a mean over edges, which 45 of them estimate well enough.
_TRIAL_REGIONS = 10


class MixtureMethod(PopulationMethod[MixtureSettings]):
    citations = (KUNDU, Timeline.CITATION)
    assurance = CHANCE

    model: ClassVar[str]
    """What is modelled, for the methods text."""

    most_values: ClassVar[int]
    """The limit on subjects x frames x edges."""

    @abstractmethod
    def fit(
        self, panel: Panel, design: np.ndarray | None, components: int, edges: np.ndarray | None
    ) -> MixtureFit:
        """Fit one shard's edges, or all of them."""

    @abstractmethod
    def shards(self) -> list[np.ndarray]:
        """The edges of each shard, in order."""

    @abstractmethod
    def cost(self, values: float) -> tuple[float, float]:
        """Seconds and megabytes to fit this many subjects x frames x edges."""

    @property
    def edges(self) -> int:
        return len(self.cohort.regions) * (len(self.cohort.regions) - 1) // 2

    def check(self) -> Iterable[str]:
        yield from super().check()
        subjects, components = len(self.cohort.subjects), self.settings.components
        if isinstance(components, int) and components > subjects:
            yield f"components: {components} is more than the {count(subjects, 'subject')}."
        yield from self._layout.problems(self.name)
        longest = max(self.cohort.runs, key=lambda run: run.frames)
        if longest.frames > LONGEST_RUN:
            yield f"{longest.id}: {longest.frames:,} frames is above {self.name}'s limit of {LONGEST_RUN:,}."
        if (values := self._layout.cells * self.edges) > self.most_values:
            yield (
                f"Subjects x frames x edges is {values:,}, above {self.name}'s limit of "
                f"{self.most_values:,}. Use fewer regions or runs, or pooled_states."
            )

    def stages(self) -> Sequence[Stage]:
        settings, cells, runs = self.settings, self._layout.cells, len(self.cohort.runs)
        seconds, megabytes = self.cost(cells * len(self.shards()[0]))
        if settings.weights == "per_frame":
            seconds *= 8
        stages, unread = [], [*AFTER_FITTING, "estimate"]
        if settings.components == "auto":
            trial = self.cost(cells * min(self.edges, _TRIAL_REGIONS**2 / 2))
            stages.append(Stage("components", self.try_components, len(self._candidates), *trial, unread))
        if settings.screen:
            stages.append(Stage("screen", self.fit_blind, len(self.shards()), seconds, megabytes, unread))
        stages.append(Stage("fit", self.fit_shard, len(self._fit_units), seconds, megabytes, unread))
        seconds = 2e-9 * sum(run.kept**2 * (300 + self.edges / 20) for run in self.cohort.runs) / runs
        megabytes = 500 + 8e-6 * cells * self.edges
        stages.append(Stage("segments", self.segment_run, runs, seconds, megabytes, unread))
        if settings.estimate == "segments":
            seconds = 0.02 + (2e-6 * len(self.cohort.regions) ** 3 if self.partial else 0)
            stages.append(Stage("refit", self.refit_run, runs, seconds, megabytes, AFTER_FITTING))
        return [*stages, *self.last_stages(1e-7 * cells * self.edges, megabytes)]

    def _stored_edges(self) -> float:
        return self._layout.cells * self.edges * (2 if self.settings.estimate == "frames" else 1)

    def try_components(self, unit: int) -> Arrays:
        """Fit the first halves of a few regions, which the test of subgroups never scores, with one H."""
        regions = np.unique(np.linspace(0, len(self.cohort.regions) - 1, _TRIAL_REGIONS).round().astype(int))
        panel = replace(self._half_panel, values=self._half_panel.values[regions])
        fit = self.fit(panel, self.guiding_design(), self._candidates[unit], None)
        return {"criterion": np.array(mixture.segmentation_cost(fit.correlations, panel))}

    def fit_blind(self, unit: int) -> Arrays:
        """Its H cannot be the chosen one, which has seen the covariates."""
        given = self.settings.components
        components = given if isinstance(given, int) else self._usual_components
        fit = self.fit(self._blind_panel, None, components, self.shards()[unit])
        return {"gram": mixture.inner_products(fit.correlations, self._blind_panel)}

    def fit_shard(self, unit: int) -> Arrays:
        kind, shard = self._fit_units[unit]
        if kind == "blind":
            return self.fit_blind(shard)
        if kind == "half":
            fit = self.fit(self._half_panel, self.guiding_design(), self._components, self.shards()[shard])
            return {"similarity": fit.similarity}
        fit = self.fit(self._panel, self._main_design, self._components, self.shards()[shard])
        return {name: getattr(fit, name) for name in ("correlations", "similarity", *_CONVERGENCE)}

    def segment_run(self, place: int) -> Arrays:
        run = self.cohort.runs[place]
        unprepared = self.cohort.series(run, prepared=False)
        rng = self.rng("change points", *run.id)
        points = network_change_points(self._by_frame(place), unprepared.frames, unprepared, rng)
        return {"points": points} | refit.run_segments(self.cohort.series(run), points)

    def refit_run(self, place: int) -> Arrays:
        segments, runs = self._segments
        pooled = [segments.pooled(segment) for segment in np.flatnonzero(runs == place).tolist()]
        edges, sizes = map(np.array, zip(*pooled, strict=True))
        edges = refit.shrunk_to_mean(edges, sizes)
        return {"edges": np.array(list(map(refit.sparse, edges, sizes))) if self.partial else edges}

    def estimate(self, run: int) -> np.ndarray:
        if self.settings.estimate == "frames":
            return self._by_frame(run)
        return self.outputs("refit")[run]["edges"][self.outputs("segments")[run]["labels"]]

    def network(self, run: int) -> EdgeNetworks | StateNetworks:
        if self.settings.estimate == "frames":
            return EdgeNetworks(self._frames(run), self._by_frame(run))
        states = matrices_from_edges(self.outputs("refit")[run]["edges"])
        return StateNetworks(self._frames(run), self.outputs("segments")[run]["labels"], states)

    def changes(self, run: int) -> Arrays:
        series = self.cohort.series(self.cohort.runs[run], prepared=False)
        points = self.outputs("segments")[run]["points"]
        output = {"frames": series.frames, "points": points}
        if self.settings.edge_change_points:
            from fluxconn.measures.edge_changes import edge_change_points

            edge_points = edge_change_points(self._by_frame(run), series.frames, series, points)
            if self.settings.estimate == "segments":
                edge_points = np.unique(
                    np.vstack([edge_points, *self._pooled_edge_points(run, points)]), axis=0
                )
            output["edge_points"] = edge_points.astype(np.int32)
        return output

    def similarity(self, half: bool) -> np.ndarray:
        fits = self._fits("half") if half else self._main_fits
        weighted = (fit["similarity"] * len(edges) for fit, edges in zip(fits, self.shards(), strict=True))
        return np.asarray(sum(weighted)) / self.edges

    def blind_gram(self) -> np.ndarray:
        fits = self.outputs("screen") if self.settings.screen else self._fits("blind")
        return np.asarray(sum(fit["gram"] for fit in fits))

    def report_fit(self, result: Result) -> None:
        record = pd.DataFrame(
            {name: np.concatenate([fit[name] for fit in self._main_fits]) for name in _CONVERGENCE}
        )
        record = record.rename(columns={"penalty": "lambda", "empty": "empty_components"})
        if len(record) == self.edges:
            record = edge_names(self.cohort.regions).join(record)
        result.tables["convergence"] = Table(
            record,
            "For each fit: lambda by BIC, the passes of EM over all lambdas, whether EM settled at the "
            "chosen one, and the components left with under half a subject.",
            show=len(record) == 1,
        )
        for message in text.warnings(record, self.settings, self._is_guided):
            self.warn(message)
        failed = int((~record["converged"]).sum())
        result.summary |= {
            "components": self._components,
            "converged": not failed,
            "fits_not_converged": failed,
        }
        if self.settings.components == "auto":
            result.tables["components"] = Table(
                pd.DataFrame({"components": self._candidates, "criterion": self._criteria}),
                "The mean cost of a piecewise constant fit to the estimates. The least is chosen.",
            )
        result.description = text.description(
            self.model, self.settings, self._components, self._is_guided, self.partial
        )

    def finish(self) -> Result:
        result = super().finish()
        result.findings += text.findings(result.tables["convergence"].data, self._components, self._is_guided)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._population import figures

        yield from super().draw(result)
        if len(record := result.tables["convergence"].data) > 1:
            yield figures.convergence(record)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.cohort, self.run_subjects)

    @cached_property
    def _panel(self) -> Panel:
        return self._layout.panel([self.cohort.series(run) for run in self.cohort.runs])

    @cached_property
    def _half_panel(self) -> Panel:
        return self._layout.trimmed_panel([halves(self.cohort.series(run))[0] for run in self.cohort.runs])

    @cached_property
    def _blind_panel(self) -> Panel:
        thinned = self.thinned_series(self._layout.slots)
        if thinned is None:
            return self._panel
        if self.settings.prewhiten:
            thinned = list(map(Prewhiten().apply, thinned))
        return self._layout.trimmed_panel(thinned)

    def _frames(self, run: int) -> np.ndarray:
        return self.cohort.series(self.cohort.runs[run]).frames

    def _by_frame(self, run: int) -> np.ndarray:
        """The mixture's estimate: kept frames x edges."""
        columns = self._layout.starts[run] + self._frames(run)
        return np.hstack([fit["correlations"][self.run_subjects[run], columns] for fit in self._main_fits])

    @cached_property
    def _segments(self) -> tuple[refit.Segments, np.ndarray]:
        """Everyone's segments, and the run of each."""
        outputs = list(self.outputs("segments"))
        runs = np.repeat(np.arange(len(outputs)), [len(output["sizes"]) for output in outputs])
        spans, edges, sizes = (
            np.concatenate([output[name] for output in outputs]) for name in ("spans", "edges", "sizes")
        )
        spans = spans + self._layout.starts[runs, None]
        return refit.Segments(self.run_subjects[runs], spans, edges, sizes), runs

    @cached_property
    def _jumps(self) -> tuple[refit.Segments, np.ndarray]:
        """The jump at everyone's change points, and the run of each."""
        segments, runs = self._segments
        follows_point = [
            np.isin(output["spans"][:, 0], output["points"]) for output in self.outputs("segments")
        ]
        later = np.flatnonzero(np.concatenate(follows_point))
        return segments.jumps(later), runs[later]

    def _pooled_edge_points(self, run: int, points: np.ndarray) -> Iterable[np.ndarray]:
        """For each change point of a run, rows of (edge, frame) for the edges that jump, by pooling."""
        jumps, runs = self._jumps
        for jump, frame in zip(np.flatnonzero(runs == run).tolist(), points, strict=True):
            edges = np.flatnonzero(refit.changed_edges(*jumps.pooled(jump)))
            yield np.column_stack([edges, np.full(len(edges), frame)])

    @cached_property
    def _fit_units(self) -> list[tuple[FitKind, int]]:
        """Each unit of the stage `fit`: which fit, and which shard."""
        kinds: list[FitKind] = ["main"]
        if self.tests_covariates and not self.settings.screen:
            kinds.append("blind")
        if self.tests_subgroups:
            kinds.append("half")
        return [(kind, shard) for shard in range(len(self.shards())) for kind in kinds]

    def _fits(self, wanted: FitKind) -> Iterable[Arrays]:
        return (self.outputs("fit")[unit] for unit, (kind, _) in enumerate(self._fit_units) if kind == wanted)

    @cached_property
    def _main_fits(self) -> list[Arrays]:
        return [dict(fit) for fit in self._fits("main")]

    @cached_property
    def _main_design(self) -> np.ndarray:
        return self.guiding_design(self.blind_gram() if self.settings.screen else None)

    @property
    def _is_guided(self) -> bool:
        return bool(self._main_design.shape[1] > 1)

    @property
    def _most_components(self) -> int:
        """A component pools nothing unless it has two subjects."""
        return max(len(self.cohort.subjects) // 2, 2)

    @property
    def _usual_components(self) -> int:
        return min(_USUAL_COMPONENTS, self._most_components)

    @property
    def _candidates(self) -> list[int]:
        return list(range(2, min(_MOST_BY_CRITERION, self._most_components) + 1))

    @cached_property
    def _criteria(self) -> list[float]:
        return [float(output["criterion"]) for output in self.outputs("components")]

    @property
    def _components(self) -> int:
        if self.settings.components == "auto":
            return self._candidates[int(np.argmin(self._criteria))]
        return self.settings.components or self._usual_components
