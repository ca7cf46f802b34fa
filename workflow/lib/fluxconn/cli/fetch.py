"""fluxconn fetch: gets a study's atlases ahead of time."""

import argparse

from fluxconn.core.errors import Problems
from fluxconn.inputs.manifest import find_runs
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.planning.anatomy import fetch_references
from fluxconn.pipeline.planning.config import cohort_prefix, read_config
from fluxconn.pipeline.planning.images import fetch_sources


def main(arguments: argparse.Namespace) -> int:
    problems, fetched = Problems(), []
    config = read_config(arguments.config, problems)
    pooled = [(name, part) for name, pool in config.pools.items() for part in pool.parts.values()]
    for name, cohort in [*config.cohorts.items(), *pooled]:
        if cohort.atlas and not cohort.input.format_record.brings_atlas:
            with problems.collect(f"{cohort_prefix(name)}atlas: "):
                # Volumes and CIFTI files need different sources.
                images = cohort.input.format_record.has_images
                sources = find_runs(cohort, Memo(), Problems()).sources if images else []
                fetched += fetch_sources(
                    cohort.atlas, [source.path for source in sources if not source.excluded]
                )
                fetched += fetch_references(cohort.atlas)
    for path in dict.fromkeys(fetched):
        print(f"Ready: {path}")
    problems.errors = [f"{arguments.config}: {error}" for error in problems.errors]
    problems.raise_errors()
    print("This study needs no network now." if fetched else "This study needs nothing fetched.")
    return 0
