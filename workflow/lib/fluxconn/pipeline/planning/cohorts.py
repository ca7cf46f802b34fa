"""From a cohort's files to its checked runs, each with the key under which its series is stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from fluxconn.config.clean import Clean
from fluxconn.config.cohort import CohortConfig
from fluxconn.config.formats import FORMATS
from fluxconn.config.sample import SampleSettings
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.sample import Criterion, passing
from fluxconn.core.wording import count, listing
from fluxconn.files.code_pages import code_page
from fluxconn.inputs.manifest import find_runs
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.people.participant_tables import read_people
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.people.site_trs import unused_tr_column
from fluxconn.inputs.repeats import faults_once, warnings_once
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.matching import as_in_pool
from fluxconn.pipeline.planning import cleaning, images, table_atlas
from fluxconn.pipeline.planning.keys import fitting_key, key_of
from fluxconn.results import layout

# In a larger cohort, planning reads the confounds of only so many runs, and a later fault shows in its job.
_CHECKED_RUNS = 200


@dataclass(frozen=True)
class PlannedRun:
    """A run as analyses see it.

    sources: several where runs are joined. parcels: for images, the stem of each source's parcel series.
    key: the hash of its files and settings.
    """

    run: Run
    sources: list[Source]
    key: str
    excluded: str = ""
    clean: Clean | None = None
    parcels: list[str] = field(default_factory=list)

    @cached_property
    def stem(self) -> str:
        """Where it is stored; an excluded run has none."""
        if self.excluded:
            return ""
        named = self.sources[0].id._replace(run=self.run.id.run)  # In a pool, it may have another subject.
        return layout.stem(layout.SERIES, named, key_of(fitting_key(), self.key))


@dataclass
class PlannedCohort:
    """`pending` gives, for each stem that is not stored yet, the output of the job that will store it.

    covariates: a summary of each column that an analysis uses. parts: the inputs, where several are pooled.
    criteria: `input.exclude` and the rules of `include`, for each of `runs`. Those on quality are undecided.
    foreseen_criteria: the same, and whether the run can be read, decided as far as can be foreseen.
    anatomy: which of its regions' "names" and "networks" come from their overlap with built-in atlases.
    """

    runs: list[PlannedRun]
    regions: pd.DataFrame
    format: str
    atlas: images.PlannedAtlas | None
    participants: Participants | None
    fingerprints: dict[str, str]
    warnings: list[str]
    pending: dict[str, str] = field(default_factory=dict)
    covariates: dict[str, str] = field(default_factory=dict)
    parts: dict[str, "PlannedCohort"] = field(default_factory=dict)
    sample: SampleSettings = field(default_factory=SampleSettings)
    criteria: list[Criterion] = field(default_factory=list)
    foreseen_criteria: list[Criterion] = field(default_factory=list)
    has_tabled_motion: bool = False
    anatomy: list[str] = field(default_factory=list)

    @property
    def has_series(self) -> bool:
        return FORMATS[self.format].has_series

    @property
    def included(self) -> list[PlannedRun]:
        """The runs that will be read."""
        return [planned for planned in self.runs if not planned.excluded]

    @property
    def expected(self) -> list[PlannedRun]:
        """Those that the cohort's rules are foreseen to keep."""
        kept = passing(self.foreseen_criteria, len(self.runs))
        return [planned for planned in compress(self.runs, kept) if not planned.excluded]

    def size_in_words(self) -> str:
        runs = self.included
        subjects = {planned.run.id.subject for planned in runs}
        return (
            f"{count(len(runs), 'run')} of {count(len(subjects), 'subject')}, "
            f"{count(len(self.regions), 'region')}"
        )

    def spec(self) -> dict[str, Any]:
        """What the report and provenance.json need to know. `cleanings` has defaults filled in."""
        runs = [
            asdict(planned.run)
            | {"stem": planned.stem, "excluded": planned.excluded}
            | {"sources": [source.path for source in planned.sources]}
            for planned in self.runs
        ]
        cleanings = {planned.clean.model_dump_json(): planned.clean for planned in self.runs if planned.clean}
        return {
            "runs": runs,
            "regions": self.regions.to_dict("list"),
            "has_series": self.has_series,
            "criteria": [asdict(criterion) for criterion in self.criteria],
            "anatomy": self.anatomy,
            "has_tabled_motion": self.has_tabled_motion,
            "warnings": self.warnings,
            "covariates": [{"name": name, "text": text} for name, text in self.covariates.items()],
            "cleanings": [clean.model_dump() for clean in cleanings.values()],
            "atlas_holds_maps": bool(self.atlas and self.atlas.holds_maps),
            "own_labels": sum(
                any("own_labels" in source.files for source in planned.sources) for planned in self.included
            ),
        }


def plan_cohort(
    config: CohortConfig, memo: Memo, problems: Problems, whole: bool, pooled: pd.DataFrame | None = None
) -> PlannedCohort:
    """Find and check a cohort's files. `problems` is this cohort's own.

    A run whose files have a fault is left out, so that the others' work goes on; a job then fails in its
    name. With `whole`, as for `fluxconn check`, the fault is an error here. `pooled`: the regions of the
    input that this one joins.
    """
    with code_page(config.input.encoding):
        return _plan_cohort(config, memo, problems, whole, pooled)


def _plan_cohort(
    config: CohortConfig, memo: Memo, problems: Problems, whole: bool, pooled: pd.DataFrame | None
) -> PlannedCohort:
    input_format = config.input.format_record
    manifest = find_runs(config, memo, problems, whole)
    sources, regions, atlas = manifest.sources, manifest.regions, None
    if readable := [source for source in sources if not source.excluded]:
        if config.atlas and input_format.has_images:
            atlas = images.plan_atlas(config.atlas, readable, memo, problems.warnings)
            regions = atlas.regions
        elif config.atlas and not input_format.brings_atlas:
            regions = table_atlas.named_regions(config, regions, readable, memo, problems)
        elif manifest.atlas_files:
            regions = images.with_coordinates(regions, *manifest.atlas_files, memo)
        if pooled is not None:
            sources, regions = as_in_pool(sources, regions, pooled, problems)
            readable = [source for source in sources if not source.excluded]
        with problems.collect():
            cleaning.check_settings(config.cleaning(False), readable, input_format.has_coverage)
    checked = {
        source.id: _checked(source, config, atlas, memo, whole or row < _CHECKED_RUNS)
        for row, source in enumerate(readable)
    }
    sources = [checked.get(source.id, source) for source in sources]
    if faults := faults_of(sources):
        # Where every run has a fault, it lies in the config.
        tried = [source for source in sources if source.faulty or not source.excluded]
        if all(source.faulty for source in tried[:_CHECKED_RUNS]):
            raise InputError(*faults_once((source, source.excluded) for source in sources if source.faulty))
        (problems.errors if whole else problems.warnings).extend(faults)
    included = [source for source in sources if not source.excluded]
    if whole:
        cleaning.refuse_if_none_is_left(included)
    problems.warnings += warnings_once(included)

    groups = cleaning.joined(sources, config.cleaning(False).join_runs)
    names = list(regions["name"])
    runs = [_planned(group, config, names, atlas, memo) for group in groups]
    fingerprints = dict(atlas.files) if atlas else {}
    for source in sources:
        if not source.excluded:
            fingerprints |= _fingerprints(source, memo)
    if not input_format.is_plain_tables:  # Those are compared by their numbers.
        problems.warnings += copied_files(runs, fingerprints)
    participants = None
    if runs:
        with problems.about("participants"):
            participants = read_people(config.input, [planned.run.id for planned in runs])
    if participants:
        problems.warnings += participants.warnings
        problems.warnings += unused_tr_column(
            config.input, participants, [planned.run for planned in runs if planned.run.frames]
        )
        fingerprints |= {str(file): memo.fingerprint(file) for file in participants.files}
    return PlannedCohort(
        runs,
        regions,
        config.input.format,
        atlas,
        participants,
        fingerprints,
        problems.warnings,
        sample=config,
    )


def copied_files(runs: Sequence[PlannedRun], fingerprints: Mapping[str, str]) -> list[str]:
    """A sentence if the files of different runs have the same content."""
    holders = defaultdict(list)
    for planned in runs:
        if planned.excluded:
            continue
        for source in planned.sources:
            part = source.details.get("part"), source.details.get("span")
            holders[fingerprints[str(source.path)], str(part)].append(str(planned.run.id))
    copies = [" and ".join(names[:3]) for names in holders.values() if len(names) > 1]
    if not copies:
        return []
    return [f"Some runs are copies of one file: {listing(copies, 5)}. Keep one, and exclude the others."]


def _checked(
    source: Source, config: CohortConfig, atlas: images.PlannedAtlas | None, memo: Memo, read: bool
) -> Source:
    clean = config.cleaning(source.details.get("denoised", False))
    try:
        source = images.fit_to_atlas(atlas.settings, source) if atlas else source
        if read and (clean != Clean() or source.files):
            measured = images.expected_means(source) if atlas else {}
            doubts = cleaning.check_files(source, clean, measured, key_of(_fingerprints(source, memo)), memo)
            source = replace(source, warnings=source.warnings + doubts)
    except InputError as error:
        return source.with_fault(error)
    return source


def _planned(
    sources: list[Source],
    config: CohortConfig,
    regions: list[str],
    atlas: images.PlannedAtlas | None,
    memo: Memo,
) -> PlannedRun:
    first, frames = sources[0], sum(source.frames for source in sources)
    run = Run(first.id._replace(run="+".join(source.id.run for source in sources)), first.tr, frames, frames)
    if first.excluded:
        return PlannedRun(run, sources, "", first.excluded)
    clean = config.cleaning(all(source.details.get("denoised") for source in sources))
    parcels = [atlas.stem(source, memo) for source in sources] if atlas else []
    inputs = [
        (list(source.files), list(_fingerprints(source, memo).values()), source.tr, source.details)
        for source in sources
    ]
    order = regions if config.input.format_record.brings_atlas else None
    # A file's ending chooses its reader, and the record of a run may quote the names of its files.
    names = [[path.name for path in (source.path, *source.files.values())] for source in sources]
    key = key_of(config.input.format, names, inputs, parcels, order, len(regions), clean.model_dump())
    return PlannedRun(run, sources, key, "", clean, parcels)


def _fingerprints(source: Source, memo: Memo) -> dict[str, str]:
    paths: list[Path] = [source.path, *source.files.values()]
    return {str(path): memo.fingerprint(path) if path.exists() else "absent" for path in paths}


def faults_of(sources: Sequence[Source]) -> list[str]:
    return faults_once(
        ((source, source.excluded) for source in sources if source.faulty), offer_exclusion=True
    )
