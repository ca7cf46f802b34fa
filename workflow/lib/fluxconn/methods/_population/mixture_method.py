"""The stages of idpac and idpmac, which differ only in their fit and in how it is sharded."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from fluxconn.methods._population import mixture, refit, text
from fluxconn.methods._population.arrays import halves
from fluxconn.methods._population.method import AFTER_FITTING, KUNDU, PopulationMethod
from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.panel import Panel
from fluxconn.methods._population.settings import MixtureSettings
from fluxconn.plugin import Arrays, EdgeNetworks, Figure, Result, Series, Stage, StateNetworks, Table
from fluxconn.plugin.arrays import edge_names, matrices_from_edges
from fluxconn.plugin.measures import (
    LONGEST_RUN,
    Slot,
    network_change_points,
    slots,
)
from fluxconn.plugin.signal import Prewhiten
from fluxconn.plugin.text import count, listing

_RECORD = ("penalty", "passes", "converged", "empty")
_USUAL_COMPONENTS = 5
_MOST_BY_CRITERION = 8
_TRIAL_REGIONS = 10


class MixtureMethod(PopulationMethod[MixtureSettings]):
    citations = (KUNDU,)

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
        for slot, number in Counter(self._slots).items():
            runs = [run for run, own in zip(self.cohort.runs, self._slots, strict=True) if own == slot]
            lengths = {f"{run.frames} frames": run.id for run in reversed(runs)}
            trs = {f"a TR of {run.tr:.4g} s": run.id for run in reversed(runs)}
            for kinds in (kinds for kinds in (lengths, trs) if len(kinds) > 1):
                yield (
                    f"{self.name} compares subjects frame by frame, so their runs must be of equal length "
                    "and TR, but they have "
                    f"{listing((f'{kind} ({run})' for kind, run in kinds.items()), 5)}. pooled_states "
                    "accepts them."
                )
            if number == 1:
                yield (
                    f"{self.name} pools runs of the same session, task and number, and no other subject "
                    f"has one like {runs[0].id}. Leave it out with `select`, or use pooled_states."
                )
        if (longest := max(self.cohort.runs, key=lambda run: run.frames)).frames > LONGEST_RUN:
            yield f"{longest.id}: {longest.frames:,} frames is above {self.name}'s limit of {LONGEST_RUN:,}."
        if self._cells * self.edges > self.most_values:
            yield (
                f"Subjects x frames x edges is {self._cells * self.edges:,}, above {self.name}'s limit of "
                f"{self.most_values:,}. Use fewer regions or runs, or pooled_states."
            )

    def stages(self) -> Sequence[Stage]:
        seconds, megabytes = self.cost(self._cells * len(self.shards()[0]))
        seconds *= 8 if self.settings.weights == "per_frame" else 1
        stages, unread = [], [*AFTER_FITTING, "estimate"]
        if self.settings.components == "auto":
            trial = self.cost(self._cells * min(self.edges, _TRIAL_REGIONS**2 / 2))
            stages.append(Stage("components", self.try_components, len(self._candidates), *trial, unread))
        if self.settings.screen:
            stages.append(Stage("screen", self.fit_blind, len(self.shards()), seconds, megabytes, unread))
        stages.append(Stage("fit", self.fit_shard, len(self._tasks), seconds, megabytes, unread))
        frames = sum(run.kept**2 * (300 + self.edges / 20) for run in self.cohort.runs)
        runs, megabytes = len(self.cohort.runs), 500 + 8e-6 * self._cells * self.edges
        stages.append(Stage("segments", self.segment, runs, 2e-9 * frames / runs, megabytes, unread))
        if self.settings.estimate == "segments":
            seconds = 0.02 + 2e-6 * self.partial * len(self.cohort.regions) ** 3
            stages.append(Stage("refit", self.pool, runs, seconds, megabytes, AFTER_FITTING))
        return [*stages, *self.last_stages(1e-7 * self._cells * self.edges, megabytes)]

    def _stored_edges(self) -> float:
        return self._cells * self.edges * (1 + (self.settings.estimate == "frames"))

    def try_components(self, unit: int) -> Arrays:
        """Fit the first halves of a few regions, which the test of subgroups never scores, with one H."""
        regions = np.unique(np.linspace(0, len(self.cohort.regions) - 1, _TRIAL_REGIONS).round().astype(int))
        panel = replace(self._half_panel, values=self._half_panel.values[regions])
        fit = self.fit(panel, self.design(), self._candidates[unit], None)
        return {"criterion": np.array(mixture.segmentation_cost(fit.correlations, panel))}

    def fit_blind(self, unit: int) -> Arrays:
        """Its H cannot be the chosen one, which has seen the covariates."""
        given, panel = self.settings.components, self._blind_panel
        fit = self.fit(panel, None, given if isinstance(given, int) else self._usual, self.shards()[unit])
        return {"gram": mixture.inner_products(fit.correlations, panel)}

    @cached_property
    def _blind_panel(self) -> Panel:
        if (series := self.equal_series(self._slots)) is None:
            return self._panel
        return self._trimmed(
            [Prewhiten().apply(own) for own in series] if self.settings.prewhiten else series
        )

    def fit_shard(self, unit: int) -> Arrays:
        kind, shard = self._tasks[unit]
        if kind == "blind":
            return self.fit_blind(shard)
        if kind == "half":
            return {
                "similarity": self.fit(
                    self._half_panel, self.design(), self._components, self.shards()[shard]
                ).similarity
            }
        fit = self.fit(self._panel, self._main_design, self._components, self.shards()[shard])
        return {name: getattr(fit, name) for name in ("correlations", "similarity", *_RECORD)}

    def segment(self, run: int) -> Arrays:
        raw = self.cohort.series(self.cohort.runs[run], prepared=False)
        rng = self.rng("change points", *self.cohort.runs[run].id)
        points = network_change_points(self._by_frame(run), raw.frames, raw, rng)
        return {"points": points} | refit.own_segments(self.cohort.series(self.cohort.runs[run]), points)

    def pool(self, run: int) -> Arrays:
        segments, runs = self._segments
        edges, sizes = map(
            np.array, zip(*map(segments.pooled, np.flatnonzero(runs == run).tolist()), strict=True)
        )
        steady = refit.steadied(edges, sizes)
        return {"edges": np.array(list(map(refit.sparse, steady, sizes))) if self.partial else steady}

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
        own = self.outputs("segments")[run]
        output = {"frames": series.frames, "points": own["points"]}
        if self.settings.edge_change_points:
            from fluxconn.plugin.measures import edge_change_points

            found = edge_change_points(self._by_frame(run), series.frames, series, own["points"])
            if self.settings.estimate == "segments":
                jumps, runs = self._jumps
                for jump, frame in zip(np.flatnonzero(runs == run).tolist(), own["points"], strict=True):
                    edges = np.flatnonzero(refit.changed_edges(*jumps.pooled(jump)))
                    found = np.vstack([found, np.column_stack([edges, np.full(len(edges), frame)])])
                found = np.unique(found, axis=0)
            output["edge_points"] = found.astype(np.int32)
        return output

    def similarity(self, half: bool) -> np.ndarray:
        outputs = self._fits("half") if half else self._main
        shares = (own["similarity"] * len(edges) for own, edges in zip(outputs, self.shards(), strict=True))
        return np.asarray(sum(shares)) / self.edges

    def blind_gram(self) -> np.ndarray:
        outputs = self.outputs("screen") if self.settings.screen else self._fits("blind")
        return np.asarray(sum(own["gram"] for own in outputs))

    def report_fit(self, result: Result) -> None:
        record = pd.DataFrame({name: np.concatenate([own[name] for own in self._main]) for name in _RECORD})
        record = record.rename(columns={"penalty": "lambda", "empty": "empty_components"})
        if len(record) == self.edges:
            record = edge_names(self.cohort.regions).join(record)
        result.tables["convergence"] = Table(
            record,
            "For each fit: lambda by BIC, the passes of EM over all lambdas, whether EM settled at the "
            "chosen one, and the components left with under half a subject.",
            show=len(record) == 1,
        )
        failed, guided = int((~record["converged"]).sum()), self._main_design.shape[1] > 1
        for message in text.warnings(record, self.settings, guided):
            self.warn(message)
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
            self.model, self.settings, self._components, guided, self.partial
        )

    def finish(self) -> Result:
        result, guided = super().finish(), self._main_design.shape[1] > 1
        result.findings += text.findings(result.tables["convergence"].data, self._components, guided)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._population import figures

        yield from super().draw(result)
        if len(record := result.tables["convergence"].data) > 1:
            yield figures.convergence(record)

    @cached_property
    def _slots(self) -> list[Slot]:
        return slots(self.cohort)

    @cached_property
    def _lengths(self) -> dict[Slot, int]:
        return dict(sorted(zip(self._slots, (run.frames for run in self.cohort.runs), strict=True)))

    @cached_property
    def _offsets(self) -> dict[Slot, int]:
        return _starts(self._lengths)

    @property
    def _cells(self) -> int:
        return len(self.cohort.subjects) * sum(self._lengths.values())

    def _by_frame(self, run: int) -> np.ndarray:
        columns = self._offsets[self._slots[run]] + self._frames(run)
        return np.hstack([own["correlations"][self.owners[run], columns] for own in self._main])

    @cached_property
    def _segments(self) -> tuple[refit.Segments, np.ndarray]:
        """Everyone's segments, and the run of each."""
        outputs = list(self.outputs("segments"))
        runs = np.repeat(np.arange(len(outputs)), [len(own["sizes"]) for own in outputs])
        spans, edges, sizes = (
            np.concatenate([own[key] for own in outputs]) for key in ("spans", "edges", "sizes")
        )
        offsets = np.array([self._offsets[slot] for slot in self._slots])
        return refit.Segments(self.owners[runs], spans + offsets[runs, None], edges, sizes), runs

    @cached_property
    def _jumps(self) -> tuple[refit.Segments, np.ndarray]:
        """The jump at everyone's change points, and the run of each."""
        segments, runs = self._segments
        flags = [np.isin(own["spans"][:, 0], own["points"]) for own in self.outputs("segments")]
        later = np.flatnonzero(np.concatenate(flags))
        return segments.jumps(later), runs[later]

    def _frames(self, run: int) -> np.ndarray:
        return self.cohort.series(self.cohort.runs[run]).frames

    def _place(self, runs: Sequence[Series], lengths: dict[Slot, int]) -> Panel:
        starts = _starts(lengths)
        columns = [starts[slot] + run.frames for run, slot in zip(runs, self._slots, strict=True)]
        return Panel.place(runs, self.owners, columns, list(lengths.values()))

    @cached_property
    def _panel(self) -> Panel:
        return self._place([self.cohort.series(run) for run in self.cohort.runs], self._lengths)

    @cached_property
    def _half_panel(self) -> Panel:
        return self._trimmed([halves(self.cohort.series(run))[0] for run in self.cohort.runs])

    def _trimmed(self, runs: Sequence[Series]) -> Panel:
        """On an axis that is no longer than these series need."""
        lengths = dict.fromkeys(self._lengths, 0)
        for run, slot in zip(runs, self._slots, strict=True):
            lengths[slot] = max(lengths[slot], int(run.frames[-1]) + 1)
        return self._place(runs, lengths)

    @cached_property
    def _tasks(self) -> list[tuple[str, int]]:
        kinds = [
            "main",
            *["blind"] * (self.tests_covariates and not self.settings.screen),
            *["half"] * self.tests_subgroups,
        ]
        return [(kind, shard) for shard in range(len(self.shards())) for kind in kinds]

    def _fits(self, kind: str) -> Iterable[Arrays]:
        return (self.outputs("fit")[unit] for unit, task in enumerate(self._tasks) if task[0] == kind)

    @cached_property
    def _main(self) -> list[Arrays]:
        return [dict(own) for own in self._fits("main")]

    @cached_property
    def _main_design(self) -> np.ndarray:
        return self.design(self.blind_gram() if self.settings.screen else None)

    @property
    def _usual(self) -> int:
        return min(_USUAL_COMPONENTS, max(len(self.cohort.subjects) // 2, 2))

    @property
    def _candidates(self) -> list[int]:
        return list(range(2, min(_MOST_BY_CRITERION, max(len(self.cohort.subjects) // 2, 2)) + 1))

    @cached_property
    def _criteria(self) -> list[float]:
        return [float(own["criterion"]) for own in self.outputs("components")]

    @property
    def _components(self) -> int:
        if self.settings.components == "auto":
            return self._candidates[int(np.argmin(self._criteria))]
        return self.settings.components or self._usual


def _starts(lengths: dict[Slot, int]) -> dict[Slot, int]:
    return dict(zip(lengths, np.cumsum([0, *lengths.values()]).tolist(), strict=False))
