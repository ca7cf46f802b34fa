"""From a checked analysis to its keys and its jobs."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from fluxconn.core.data import Run
from fluxconn.core.method import Method, Preparation, Stage
from fluxconn.core.wording import count
from fluxconn.pipeline.engine.spec import AnalysisSpec
from fluxconn.pipeline.jobs.guard import Expected
from fluxconn.pipeline.jobs.reads import ReadRecords
from fluxconn.pipeline.planning.analyses import CheckedAnalysis
from fluxconn.pipeline.planning.analysis_inputs import analysis_inputs, paths_held
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.pipeline.planning.config import StudyConfig
from fluxconn.pipeline.planning.keys import fitting_key, key_of, software_key, unspent
from fluxconn.pipeline.planning.plan import Job, Plan, batches, job_count
from fluxconn.results import layout
from fluxconn.results.connectomes import file_labels
from fluxconn.results.paths import relative

# The parts of a spec that say only where things are. Every other part is in the result's key.
_PLACES = ("name", "key", "plugins", "folder", "shards")
# These reach a stage's key only as far as the stage can use them. Every other part is in it whole.
_SELECTIVE = ("settings", "columns", "screening", "condition_split")
_FOR_THE_LAST_JOB = ("warnings", "title", "cohort", "file_labels", "simulated")

# The last job holds the stages' outputs, and also tables and figures.
_FINISHING_MEGABYTES = 300
_MEGABYTES_WITHOUT_STAGES = 1000
# A preparation's working arrays: a base, and so much again for each million values of its longest run.
_PREPARING_MEGABYTES = 200


@dataclass(frozen=True)
class PlannedAnalysis:
    """key: of its result. numbers_key: the same, whatever its figures. receipt: its last job's output."""

    key: str
    numbers_key: str
    receipt: str
    has_plugins: bool


class AnalysisPlanner:
    """Adds the jobs of one analysis to a plan. `earlier` has the analyses whose results it reads."""

    def __init__(
        self,
        plan: Plan,
        study: StudyConfig,
        analysis: CheckedAnalysis,
        cohort: PlannedCohort,
        records: ReadRecords,
        earlier: dict[str, PlannedAnalysis],
    ) -> None:
        self._plan = plan
        self._study = study
        self._analysis = analysis
        self._cohort = cohort
        self._records = records
        self._earlier = earlier
        self._folder = study.path.resolve().parent
        self._inputs = analysis_inputs(analysis, study, records)
        self._files_key = key_of(self._inputs.files_key, [result.numbers_key for result in earlier.values()])
        self._keys_so_far: list[str] = []

    def add_jobs(self, again: bool) -> PlannedAnalysis:
        """`again`: every job is forced."""
        analysis, method = self._analysis, self._analysis.method
        self._cohort.fingerprints |= self._inputs.files
        preparation = method.needs(method.settings).preparation
        prepared, preparing = self._prepared_stems(preparation) if preparation else ([], None)
        spec = self._spec(prepared)

        key = key_of(
            fitting_key(),
            self._inputs.plugins_key,
            self._files_key,
            _parts_of(spec, without=(*_PLACES, *_SELECTIVE, *_FOR_THE_LAST_JOB)),
            analysis.screening.undecided(),
            analysis.split and analysis.split.labels,
        )
        stages = []
        for stage in method.stages():
            key, expected = self._settle(key_of(key, stage.name, self._settings_key(stage.ignores)))
            stages.append((stage, expected))
        whole_spec = relative(_parts_of(spec, without=(*_PLACES, "settings")), self._folder)
        numbers_key = key_of(key, whole_spec, self._settings_key(()))
        key, finishing = self._settle(key_of(numbers_key, software_key()))

        shards = {stage.name: self._shard_outputs(stage, expected.key) for stage, expected in stages}
        damaged = [path for paths in shards.values() for path in paths if self._plan.remove_if_damaged(path)]
        spec_path = self._plan.add_spec(analysis.name, asdict(replace(spec, key=key, shards=shards)))
        if preparation and preparing:
            self._add_prepare_jobs(preparation, prepared, spec_path, preparing, again)
        waiting = self._awaited(analysis.screened_stems + prepared)
        for position, (stage, expected) in enumerate(stages):
            self._add_shard_jobs(position, stage, spec_path, waiting, expected, again)
            waiting = waiting + shards[stage.name]
        label = f"{analysis.name}: tables and figures"
        job = Job(label, spec_path, waiting, method._costs().finish_seconds, finish_megabytes(method))
        finishing = replace(finishing, fits=False, results=finishing.results | {analysis.name: ""})
        receipt = self._plan.add_job("finish", analysis.name, key, job, finishing)
        if damaged:
            (self._plan.output / receipt).unlink(missing_ok=True)
        has_plugins = bool(self._inputs.plugins)
        # A plugin's numbers may rest on anything that its last job read.
        return PlannedAnalysis(key, key if has_plugins else numbers_key, receipt, has_plugins)

    def _spec(self, prepared: list[str]) -> AnalysisSpec:
        """As yet with no key and no shards."""
        analysis, config = self._analysis, self._analysis.config
        return AnalysisSpec(
            name=analysis.name,
            key="",
            method=config.keys.method,
            plugins=[str(path) for path in self._inputs.plugins],
            folder=str(self._folder),
            settings=config.as_written,
            seed=self._study.top.seed,
            cohort=config.cohort,
            has_series=self._cohort.has_series,
            regions=self._cohort.regions.to_dict("list"),
            runs=[list(planned.run.id) for planned in analysis.runs],
            stems=[planned.stem for planned in analysis.runs],
            prepared=prepared,
            columns=asdict(analysis.columns),
            warnings=analysis.warnings,
            shards={},
            title=(config.method.__doc__ or "").strip().split("\n")[0],
            screening=asdict(analysis.screening) | {"stems": analysis.screened_stems},
            condition_split=asdict(analysis.split) if analysis.split else None,
            file_labels=file_labels(planned.run.id for planned in self._cohort.runs),
            simulated=self._study.cohorts[config.cohort].simulated,
        )

    def _settings_key(self, ignored: Collection[str]) -> str:
        """Of the settings but those ignored, and of the participants' columns that they name."""
        analysis = self._analysis
        settings = [analysis.method.settings.model_dump(mode="json", exclude=set(ignored))]
        if self._inputs.plugins:
            # A plugin may keep a setting out of its dump.
            settings.append(dict(sorted(_without(analysis.config.as_written, ignored).items())))
        # As text, since the order of a mapping may matter, and a key sorts mappings.
        in_order = json.dumps(relative(settings, self._folder), default=str)
        return key_of(in_order, _without(analysis.columns.by_setting(), ignored))

    def _settle(self, key: str) -> tuple[str, Expected]:
        """The key that the next step of the work really gets, and what its jobs may count on."""
        key = unspent(key, self._records)
        expected = Expected(
            files=self._inputs.files,
            possible=self._inputs.possible,
            key=key,
            earlier_keys=list(self._keys_so_far),
            results={name: result.key for name, result in self._earlier.items()},
            has_plugins=bool(self._inputs.plugins),
            config_folder=str(self._folder),
        )
        self._keys_so_far.append(key)
        return key, expected

    def _awaited(self, stems: list[str]) -> list[str]:
        """The outputs of the jobs that will store these runs, and the results that the analysis reads."""
        pending = self._cohort.pending
        receipts = sorted({pending[stem] for stem in stems if stem in pending})
        return receipts + [result.receipt for result in self._earlier.values()]

    def _shard_names(self, stage: Stage) -> list[str]:
        parts = shard_count(stage, self._analysis.config.keys.shards)
        return [f"{self._analysis.name}_{stage.name}_{part + 1}of{parts}" for part in range(parts)]

    def _shard_outputs(self, stage: Stage, key: str) -> list[str]:
        names = self._shard_names(stage)
        return [layout.job_output("shard", layout.job_name(name, key_of(key, name))) for name in names]

    def _add_shard_jobs(
        self, position: int, stage: Stage, spec_path: str, waiting: list[str], expected: Expected, again: bool
    ) -> None:
        names = self._shard_names(stage)
        seconds = stage.units * stage.seconds / len(names)
        # Snakemake would repeat a stored shard if a result that it read were only drawn again.
        results = {result.receipt for result in self._earlier.values()}
        without_results = [path for path in waiting if path not in results]
        for part, (name, output) in enumerate(
            zip(names, self._shard_outputs(stage, expected.key), strict=True)
        ):
            label = f"{self._analysis.name}: {stage.name}"
            if len(names) > 1:
                label += f", part {part + 1} of {len(names)}"
            is_stored = not again and (self._plan.output / output).exists()
            inputs = without_results if is_stored else waiting
            job = Job(label, spec_path, inputs, seconds, stage.megabytes, [position, part, len(names)])
            self._plan.add_job("shard", name, key_of(expected.key, name), job, expected)

    def _prepared_stems(self, preparation: Preparation) -> tuple[list[str], Expected]:
        """Analyses that ask for equal preparations get the same stems, and so share the work."""
        kind = type(preparation)
        # Two plugins may each have a class of the same name.
        origin = self._analysis.config.keys.method if self._inputs.plugins else kind.__module__
        files_key = self._files_key if any(paths_held(preparation)) else ""
        settings = json.dumps(relative(preparation.model_dump(), self._folder), default=str)
        key, expected = self._settle(
            key_of(fitting_key(), self._inputs.plugins_key, origin, kind.__qualname__, settings, files_key)
        )
        runs = self._analysis.runs
        return [
            layout.stem(layout.PREPARED, planned.run.id, key_of(key, planned.stem)) for planned in runs
        ], expected

    def _add_prepare_jobs(
        self, preparation: Preparation, prepared: list[str], spec_path: str, expected: Expected, again: bool
    ) -> None:
        """Jobs for the runs that are neither prepared already nor promised by another analysis."""
        plan, analysis, pending = self._plan, self._analysis, self._cohort.pending
        regions = len(self._cohort.regions)
        plan.keep.update(prepared)
        missing = [
            row
            for row, stem in enumerate(prepared)
            if stem not in pending and (again or not plan.has_series(stem))
        ]

        def seconds(row: int) -> float:
            return preparation_seconds(preparation, analysis.runs[row].run, regions)

        for rows in batches(missing, seconds):
            waiting = self._awaited([analysis.runs[row].stem for row in rows])
            megabytes = preparation_megabytes([analysis.runs[row].run for row in rows], regions)
            label = f"{analysis.name}: preparing {count(len(rows), 'run')}"
            job = Job(label, spec_path, waiting, sum(map(seconds, rows)), megabytes, list(rows))
            receipt = plan.add_job(
                "prepare", analysis.name, key_of([prepared[row] for row in rows]), job, expected
            )
            pending |= {prepared[row]: receipt for row in rows}


def shard_count(stage: Stage, shards: int | None) -> int:
    """shards: the analysis's setting."""
    return min(shards or job_count(stage.units * stage.seconds, stage.units), max(stage.units, 1))


def preparation_megabytes(runs: Sequence[Run], regions: int) -> float:
    return _PREPARING_MEGABYTES * (1 + max(run.frames for run in runs) * regions / 1e6)


def finish_megabytes(method: Method) -> float:
    if (stated := method._costs().finish_megabytes) is not None:
        return stated
    largest = max((stage.megabytes for stage in method.stages()), default=_MEGABYTES_WITHOUT_STAGES)
    return largest + _FINISHING_MEGABYTES


def preparation_seconds(preparation: Preparation, run: Run, regions: int) -> float:
    """With a hundredth of a second for reading and storing the run."""
    return 0.01 + preparation.seconds_per_million_values * run.frames * regions / 1e6


def _parts_of(spec: AnalysisSpec, without: Collection[str]) -> dict[str, Any]:
    return _without(vars(spec), without)


def _without(mapping: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in mapping.items() if name not in names}
