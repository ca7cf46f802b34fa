"""From a cohort's files to the jobs that store each run's series."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from fluxconn.config.cohort import CohortConfig
from fluxconn.data import Run
from fluxconn.errors import Problems, count
from fluxconn.ingest.manifest import find_runs
from fluxconn.ingest.memo import Memo
from fluxconn.ingest.participants import Participants, read_participants
from fluxconn.ingest.source import Source
from fluxconn.planning.keys import code_key, key_of
from fluxconn.planning.plan import Job, Plan, batches
from fluxconn.store import layout
from fluxconn.store.series import is_stored


@dataclass(frozen=True)
class PlannedRun:
    """A run as analyses see it. `stem` is where it is stored; an excluded one has none."""

    run: Run
    sources: list[Source]
    stem: str
    excluded: str = ""


@dataclass
class PlannedCohort:
    """`pending` gives, for each stem that is not stored yet, the output of the job that will store it."""

    runs: list[PlannedRun]
    regions: pd.DataFrame
    has_series: bool
    participants: Participants | None
    fingerprints: dict[str, str]
    warnings: list[str]
    pending: dict[str, str] = field(default_factory=dict)

    def spec(self) -> dict[str, Any]:
        """What the report and provenance.json need to know."""
        runs = [
            asdict(planned.run)
            | {"stem": planned.stem, "excluded": planned.excluded}
            | {"sources": [source.path for source in planned.sources]}
            for planned in self.runs
        ]
        regions = self.regions.to_dict("list")
        return {"runs": runs, "regions": regions, "has_series": self.has_series, "warnings": self.warnings}


def plan_cohort(config: CohortConfig, memo: Memo, problems: Problems, whole: bool) -> PlannedCohort:
    """Find and check a cohort's files. `problems` is this cohort's own."""
    manifest = find_runs(config.input, memo, problems, whole)
    fingerprints, runs = {}, []
    for source in manifest.sources:
        stem = ""
        if not source.excluded:
            own = {str(path): memo.fingerprint(path) for path in (source.path, *source.files.values())}
            key = key_of(code_key("fluxconn.jobs.series"), list(own.values()), source.tr, source.details)
            stem = layout.stem(layout.SERIES, source.id, key)
            fingerprints |= own
        run = Run(source.id, source.tr, source.frames, source.frames)
        runs.append(PlannedRun(run, [source], stem, source.excluded))
    participants = None
    if (table := config.input.participants) and runs:
        with problems.collect("participants: "):
            participants = read_participants(table, [planned.run.id for planned in runs])
            problems.warnings += participants.warnings
            fingerprints[str(table.file)] = memo.fingerprint(table.file)
    has_series = config.input.format != "matrices"
    return PlannedCohort(runs, manifest.regions, has_series, participants, fingerprints, problems.warnings)


def add_series_jobs(plan: Plan, name: str, cohort: PlannedCohort, again: bool) -> None:
    """Jobs for the runs that are not stored yet, so that new subjects cost only their own work."""
    wanted = [planned for planned in cohort.runs if planned.stem]
    plan.keep.update(planned.stem for planned in wanted)
    missing = [planned for planned in wanted if again or not is_stored(plan.output / planned.stem)]

    def values(planned: PlannedRun) -> int:
        return (planned.run.frames or len(cohort.regions)) * len(cohort.regions)

    def seconds(planned: PlannedRun) -> float:
        return 0.01 + 2e-7 * values(planned)

    for batch in batches(missing, seconds):
        runs = [{"stem": planned.stem, "source": asdict(planned.sources[0])} for planned in batch]
        spec = plan.add_spec("series", {"has_series": cohort.has_series, "runs": runs})
        label = f"{name + ': ' if name else ''}reading {count(len(batch), 'run')}"
        job = Job(label, spec, [], sum(map(seconds, batch)), 2e-4 * max(map(values, batch)))
        output = plan.add_job("series", name or "runs", key_of([planned.stem for planned in batch]), job)
        cohort.pending |= {planned.stem: output for planned in batch}
