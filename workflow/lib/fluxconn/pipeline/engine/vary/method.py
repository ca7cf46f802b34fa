"""A method that runs another under each combination. Stages at one depth become one, so jobs stay few."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.costs import Costs
from fluxconn.core.data import Arrays, RunId, Series, usable_regions
from fluxconn.core.errors import InputError
from fluxconn.core.terms import columns_of
from fluxconn.core.units import one_array
from fluxconn.findings.multiverse import Outcome, report_multiverse
from fluxconn.pipeline.engine import stages
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.vary.messages import Labels, in_words, merged_cautions, merged_problems
from fluxconn.plugin import Figure, Method, Needs, Preparation, Result, Settings, Stage

LABELS = ("blocks", "families", "twins")
_PREPARING = "preparations"


@dataclass(frozen=True)
class Combination:
    labels: Labels
    settings: Settings

    def __str__(self) -> str:
        return in_words(self.labels)


@dataclass(frozen=True)
class _Step:
    """A stage that one or more combinations have in common. `owner` is the first of them."""

    owner: int
    stage: Stage


@dataclass(frozen=True)
class _Part(Sequence[Arrays]):
    """Some of a merged stage's outputs, looked up when they are read."""

    outputs: Mapping[str, Sequence[Arrays]]
    stage: str
    units: range

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, position: Any) -> Any:
        unit = self.units[position]
        if isinstance(unit, range):
            return [self.outputs[self.stage][number] for number in unit]
        return self.outputs[self.stage][unit]

    def one_array(self, position: int, name: str) -> np.ndarray:
        return one_array(self.outputs[self.stage], self.units[position], name)


class _Prepared:
    """A cohort's reader, with the prepared series taken from a stage's outputs."""

    def __init__(self, cohort: Cohort, outputs: Sequence[Arrays]) -> None:
        self._plain, self._outputs = cohort._source, outputs
        self._rows = {run.id: row for row, run in enumerate(cohort.runs)}

    def series(self, run: RunId, prepared: bool) -> Series:
        series = self._plain.series(run, False)
        if not prepared:
            return series
        arrays = self._outputs[self._rows[run]]
        joins = tuple(arrays["joins"].tolist())
        return replace(series, values=arrays["values"], frames=arrays["frames"], joins=joins)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)


class Multiverse(Method[Settings]):
    """Every combination has the same runs and the same random streams, and so the same permutations."""

    inner: ClassVar[type[Method]]
    combinations: ClassVar[Sequence[Combination]]

    def __init__(
        self, settings: Settings, cohort: Cohort, stream: str, outputs: Mapping[str, Sequence[Arrays]]
    ) -> None:
        super().__init__(settings, cohort, stream, outputs)
        self._whole = cohort
        # These only plan. Held here, their code and the files that they name count in the jobs' keys.
        self._planners = [self._member(combination, {}) for combination in self.combinations]
        self._working: tuple[_Step, Method, list[int], Iterator[tuple[int, Arrays]]] | None = None

    @classmethod
    def _preparations(cls) -> list[Preparation | None]:
        """Each different one, once."""
        every = [cls.inner.needs(combination.settings).preparation for combination in cls.combinations]
        return [preparation for place, preparation in enumerate(every) if preparation not in every[:place]]

    @classmethod
    def needs(cls, settings: Settings) -> Needs:
        """All the columns that any combination names. Each one's other needs are checked in `check`."""
        every = [cls.inner.needs(combination.settings) for combination in cls.combinations]
        preparations = cls._preparations()
        covariates = list(dict.fromkeys(term for needs in every for term in needs.covariates))
        adjust = dict.fromkeys(term for needs in every for term in needs.adjust if term not in covariates)
        labels: Any = {
            name: next(filter(None, (getattr(needs, name) for needs in every)), None) for name in LABELS
        }
        return Needs(
            series=False,
            covariates=covariates,
            adjust=list(adjust),
            varying_covariates=True,
            preparation=preparations[0] if len(preparations) == 1 else None,
            **labels,
        )

    def _member(self, combination: Combination, outputs: Mapping[str, Sequence[Arrays]]) -> Method:
        """On the cohort as that combination alone would see it."""
        needs, cohort = self.inner.needs(combination.settings), self._whole
        cohort = cohort._without([name for name in LABELS if not getattr(needs, name)])
        cohort.sites = self._whole.sites  # They are known whether or not `blocks` names a column.
        cohort.run_covariates = cohort._columns[columns_of(needs.covariates, cohort._columns)]
        cohort._columns = cohort._columns[columns_of([*needs.covariates, *needs.adjust], cohort._columns)]
        cohort.__dict__.pop("covariates", None)
        return self.inner(combination.settings, cohort, self._stream, outputs)

    def check(self) -> Iterable[str]:
        if self.cohort is not self._whole:  # A preparation has changed the runs.
            self._whole = self.cohort
            self._planners = [self._member(combination, {}) for combination in self.combinations]
        each: list[tuple[Labels, Sequence[str]]] = []
        for combination, planner in zip(self.combinations, self._planners, strict=True):
            try:
                check_method(planner)
                each.append((combination.labels, []))
            except InputError as error:
                each.append((combination.labels, error.problems))
        warned = zip(self.combinations, map(stages.take_warnings, self._planners), strict=True)
        for warning in merged_problems([(combination.labels, warnings) for combination, warnings in warned]):
            self.warn(warning)
        return merged_problems(each)

    @cached_property
    def _varied_preparations(self) -> list[Preparation]:
        """Those that the pipeline cannot apply, because the combinations differ in them."""
        every = self._preparations()
        return [preparation for preparation in every if preparation] if len(every) > 1 else []

    @cached_property
    def _layout(self) -> tuple[dict[str, list[_Step]], list[dict[str, _Part]]]:
        """The steps of each merged stage, and where each combination finds its own stages' outputs."""
        plans = [planner.stages() for planner in self._planners]
        merged = {}
        # Two combinations share a stage if they agree in all that it and the earlier stages read.
        keys: list[object] = [planner.needs(planner.settings).preparation for planner in self._planners]
        parts: list[dict[str, _Part]] = [{} for _ in plans]
        for depth in range(max(map(len, plans))):
            here = {owner: plan[depth] for owner, plan in enumerate(plans) if depth < len(plan)}
            name = "_".join([str(depth + 1), *dict.fromkeys(stage.name for stage in here.values())])
            steps: list[_Step] = []
            for owner, stage in here.items():
                settings = self.combinations[owner].settings
                read = {key: value for key, value in settings if key not in stage.ignores}
                keys[owner] = (keys[owner], stage.name, read)
                first = next((step for step in steps if keys[step.owner] == keys[owner]), None)
                if first:
                    parts[owner][stage.name] = parts[first.owner][stage.name]
                    keys[owner] = keys[first.owner]
                else:
                    start = sum(step.stage.units for step in steps)
                    parts[owner][stage.name] = _Part(self._outputs, name, range(start, start + stage.units))
                    steps.append(_Step(owner, stage))
            merged[name] = steps
        return merged, parts

    def stages(self) -> Sequence[Stage]:
        merged = []
        if preparations := self._varied_preparations:
            millions = np.mean([run.frames for run in self._whole.runs]) * len(self._whole.regions) / 1e6
            seconds = 0.01 + millions * max(each.seconds_per_million_values for each in preparations)
            merged.append(
                Stage(_PREPARING, self._prepare, len(preparations) * len(self._whole.runs), seconds)
            )
        for depth, (name, steps) in enumerate(self._layout[0].items()):
            units = sum(step.stage.units for step in steps)
            seconds = sum(step.stage.units * step.stage.seconds for step in steps) / max(units, 1)
            megabytes = max(step.stage.megabytes for step in steps)
            ignores = set.intersection(*(set(step.stage.ignores) for step in steps))
            # A column that one combination tests may be another's nuisance.
            if {"covariates", "adjust"} - ignores and "covariates" in self.combinations[0].labels:
                ignores -= {"covariates", "adjust"}
            merged.append(
                Stage(name, partial(self._work, depth, steps), units, seconds, megabytes, sorted(ignores))
            )
        return merged

    def _costs(self) -> Costs:
        """An upper bound, as combinations may share stages, and only the first one's result is stored."""
        each = [planner._costs() for planner in self._planners]
        peaks = [costs.finish_megabytes for costs in each if costs.finish_megabytes is not None]
        return Costs(
            sum(costs.finish_seconds for costs in each),
            # The first combination is kept while each other is finished.
            2 * max(peaks) if peaks else None,
            sum(costs.disk_bytes for costs in each),
        )

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        return self._planners[0]._lighter_settings()

    def _prepare(self, unit: int) -> Arrays:
        which, row = divmod(unit, len(self._whole.runs))
        run = self._whole.runs[row]
        series = stages.prepare(self._varied_preparations[which], self._whole._source.series(run.id, False))
        if not usable_regions(series.values)[self._whole._usable].all():
            raise InputError(
                f"vary: preparing {run.id} left a region constant, so the combinations would not have the "
                "same regions. Run them as separate analyses."
            )
        for warning in series.warnings:
            self.warn(f"{run.id}: {warning}")
        return {"values": series.values, "frames": series.frames, "joins": np.array(series.joins, dtype=int)}

    def open(self, owner: int) -> Method:
        """A fresh method for one combination, with the outputs of its stages."""
        member = self._member(self.combinations[owner], self._layout[1][owner])
        preparation = member.needs(member.settings).preparation
        if preparation in self._varied_preparations:
            cohort = copy(member.cohort)
            first = self._varied_preparations.index(preparation) * len(self._whole.runs)
            outputs = _Part(self._outputs, _PREPARING, range(first, first + len(cohort.runs)))
            cohort._reader = _Prepared(self._whole, outputs)
            cohort.runs = tuple(
                replace(run, kept=len(arrays["frames"]))
                for run, arrays in zip(cohort.runs, outputs, strict=True)
            )
            member.cohort = cohort
            check_method(member)
            if [stage.units for stage in member.stages()] != list(map(len, self._layout[1][owner].values())):
                raise InputError(f"vary: ({self.combinations[owner]}) must be run as an analysis of its own.")
        return member

    def _work(self, depth: int, steps: Sequence[_Step], unit: int) -> Arrays:
        starts = [0, *accumulate(step.stage.units for step in steps)]
        place = bisect_right(starts, unit) - 1
        owner = steps[place].owner
        # Only one is kept, with all that it has cached.
        if self._working is None or self._working[0] is not steps[place]:
            member, asked = self.open(owner), list[int]()
            done = stages.run_units(member, member.stages()[depth], iter(asked.pop, -1))
            self._working = steps[place], member, asked, done
        _, member, asked, done = self._working
        asked.append(unit - starts[place])
        try:
            _, arrays = next(done)
        except InputError as error:
            where = f"vary: with {self.combinations[owner]}"
            raise InputError(*(f"{where}: {problem}" for problem in error.problems)) from error
        for warning in stages.take_warnings(member):
            self.warn(warning)
        return arrays

    def finish(self) -> Result:
        self._working, outcomes, cautions = None, [], []
        for owner, combination in enumerate(self.combinations):
            member = self.open(owner)
            result = stages.finish(member, [])
            outcomes.append(Outcome.of(combination.labels, result))
            cautions.append((combination.labels, result.finding.cautions if result.finding else ()))
            if owner == 0:
                self._first = member, result
        result = report_multiverse(self._first[1], outcomes)
        result.finding = result.finding and result.finding.with_cautions(merged_cautions(cautions))
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.figures.multiverse import effect_paths, specification_curve

        settings = list(self.combinations[0].labels)
        if "effect_paths" in result.tables and result.tables["effect_paths"].data["F"].notna().any():
            choices = [", ".join(map(str, each.labels.values())) for each in self.combinations]
            yield effect_paths(result.tables["effect_paths"].data, choices, ", ".join(settings))
        yield specification_curve(result.tables["multiverse"].data, settings)
        member, first_result = self._first
        for figure in member.draw(first_result):
            yield replace(figure, caption=f"{figure.caption} With {self.combinations[0]}.")
