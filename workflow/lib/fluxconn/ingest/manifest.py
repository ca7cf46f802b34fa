"""Lists the runs that a cohort has. Jobs come from this list."""

from dataclasses import replace

from fluxconn import limits
from fluxconn.config.input import Input
from fluxconn.errors import InputError, Problems
from fluxconn.ingest.memo import Memo
from fluxconn.ingest.pattern import find_files
from fluxconn.ingest.selection import in_order, named_runs, select
from fluxconn.ingest.source import Manifest, Source
from fluxconn.ingest.table_cohort import inspect_tables


def find_runs(settings: Input, memo: Memo, problems: Problems, whole: bool = False) -> Manifest:
    """Faults of single files go into `problems`. `whole` reads every value even in a large cohort."""
    assert settings.pattern is not None
    files = find_files(settings.root, settings.pattern)
    limits.refuse_above(settings.root, len({run.subject for run in files}), limits.SUBJECTS, "subjects")
    runs = in_order(files)
    excluded = named_runs(runs, settings.exclude)
    sources = {
        run: Source(run, files[run], settings.tr or float("nan")) for run in select(runs, settings.select)
    }
    if excluded >= sources.keys():
        raise InputError("exclude: leaves no run.")
    manifest = inspect_tables(
        settings, [s for s in sources.values() if s.id not in excluded], memo, problems, whole
    )
    found = {source.id: source for source in manifest.sources}
    found |= {
        run: replace(sources[run], excluded="named in input.exclude") for run in excluded & sources.keys()
    }
    return replace(manifest, sources=[found[run] for run in runs if run in found])
