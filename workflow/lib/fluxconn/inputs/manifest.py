"""Lists the runs that a cohort has. Jobs come from this list."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluxconn.config.cohort import CohortConfig
from fluxconn.config.input import Input
from fluxconn.core import limits
from fluxconn.core.data import RunId, region_table
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.sample import BY_CHOICE
from fluxconn.core.wording import listing
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.censoring import with_censoring
from fluxconn.inputs.companions import with_companions, with_named_companions
from fluxconn.inputs.folders.runs import Folder, describe_runs
from fluxconn.inputs.folders.xcpd import XcpdFolder
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.people.site_trs import configured_trs
from fluxconn.inputs.readers import READERS, open_folder
from fluxconn.inputs.selection import in_order, named_runs, select, spelt_twice
from fluxconn.inputs.source import Manifest, Source
from fluxconn.inputs.tables.cohort import inspect_tables
from fluxconn.inputs.tables.runs import list_runs, split_runs
from fluxconn.inputs.tables.timing import with_trs


def find_runs(config: CohortConfig, memo: Memo, problems: Problems, whole: bool = False) -> Manifest:
    """Faults of single tables go into `problems`. `whole` reads every value even in a large cohort."""
    settings = config.input
    manifest = (
        _of_files(settings, memo, problems, whole)
        if settings.format_record.is_plain_tables
        else _of_folder(config, memo, problems, whole)
    )
    sources = with_named_companions(manifest.sources, settings)
    if sources and settings.censor:
        sources = with_censoring(
            with_companions(sources, "censor", settings.root, settings.censor), settings, memo
        )
    if settings.encoding:
        sources = [source.with_details(encoding=settings.encoding) for source in sources]
    problems.warnings += spelt_twice([source.id for source in sources if not source.excluded])
    by_id = {source.id: source for source in sources}
    return replace(manifest, sources=[by_id[run] for run in in_order(by_id)])


def _chosen(listed: Iterable[RunId], settings: Input) -> tuple[list[RunId], list[RunId]]:
    """The selected runs: those to read, and those that the user has excluded."""
    runs = in_order(listed)
    limits.refuse_above(settings.root, len({run.subject for run in runs}), limits.SUBJECTS, "subjects")
    excluded = named_runs(runs, settings.exclude)
    selected = select(runs, settings.select)
    if excluded >= set(selected):
        raise InputError(about("exclude", "leaves no run."))
    return [run for run in selected if run not in excluded], [run for run in selected if run in excluded]


def _of_files(settings: Input, memo: Memo, problems: Problems, whole: bool) -> Manifest:
    by_id = list_runs(settings, memo, problems)
    lie_end_to_end = bool(settings.run_frames or settings.run_frames_from)
    wanted, excluded = _chosen(by_id, _of_whole_files(settings) if lie_end_to_end else settings)
    manifest = inspect_tables(settings, [by_id[run] for run in wanted], memo, problems, whole)
    sources = manifest.sources
    if lie_end_to_end and (runs := split_runs(sources, settings, problems)):
        by_id = {run: by_id[run] for run in excluded} | {source.id: source for source in runs}
        wanted, excluded = _chosen(by_id, settings)
        sources = [by_id[run] for run in wanted]
    absent = [source for source in sources if source.excluded]
    sources = [source for source in sources if not source.excluded]
    if sources and settings.format_record.has_series:
        sources = with_trs(sources, settings, problems)
    left_out = [Source(run, by_id[run].path, settings.tr or np.nan, excluded=BY_CHOICE) for run in excluded]
    return replace(manifest, sources=sources + absent + left_out)


def _of_whole_files(settings: Input) -> Input:
    """Without what chooses among runs, since those that lie end to end have no labels until they are read."""
    exclude = [name for name in settings.exclude if "run-" not in name]
    any_run = settings.select.model_copy(update={"run": None})
    return settings.model_copy(update={"select": any_run, "exclude": exclude})


class _WithTrColumn:
    """A folder that describes each run as if `input.tr` were that run's."""

    def __init__(self, config: CohortConfig, folder: Folder, runs: list[RunId]) -> None:
        self.matching, self.candidates = folder.matching, folder.candidates
        self._trs = configured_trs(config.input, runs)
        self._folders = {
            tr: open_folder(config.model_copy(update={"input": config.input.model_copy(update={"tr": tr})}))
            for tr in set(self._trs.values())
        }

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        return self._folders[self._trs[run]].describe(run, path, memo)


def _of_folder(config: CohortConfig, memo: Memo, problems: Problems, whole: bool) -> Manifest:
    settings = config.input
    folder = open_folder(config)
    candidates = folder.candidates()
    wanted, excluded = _chosen(candidates, settings)
    if settings.select.run and not settings.select.subject:
        others = select(list(candidates), settings.select.model_copy(update={"run": None}))
        if lost := {run.subject for run in others} - {run.subject for run in wanted + excluded}:
            problems.warnings.append(f"select.run leaves no run of the subjects {listing(sorted(lost))}.")
    sources = describe_runs(
        _WithTrColumn(config, folder, wanted) if settings.tr_column else folder,
        {run: candidates[run] for run in wanted},
        settings.variant,
        settings.root,
        memo,
        problems,
    )
    readable = [source for source in sources if not source.excluded]
    sources += [
        Source(run, next(iter(candidates[run].values()), settings.root), excluded=BY_CHOICE)
        for run in excluded
    ]
    if isinstance(folder, XcpdFolder) and readable:
        regions = folder.regions(readable, memo)
        if whole:
            sources = [
                _with_values_checked(source, settings, list(regions["name"]), problems) for source in sources
            ]
        return Manifest(sources, regions, folder.atlas_files(readable[0]))
    return Manifest(sources, region_table([]))


def _with_values_checked(source: Source, settings: Input, regions: list[str], problems: Problems) -> Source:
    """Loads a run of ready-made series, as its job will."""
    load = READERS[settings.format].load
    try:
        if load and not source.excluded:
            load(source, regions)
    except AbsentRunError as absent:
        problems.warnings.append(f"{source.id}: left out as absent, since {absent.reason}.")
        return replace(source, excluded=absent.reason)
    except InputError as error:
        return source.with_fault(error)
    return source
