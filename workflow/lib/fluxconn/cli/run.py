"""fluxconn run: plans the study, and has Snakemake carry it out."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from fluxconn.cli import engine
from fluxconn.cli.flags import understand
from fluxconn.cli.workers import started
from fluxconn.core.project import PROJECT


def main(arguments: argparse.Namespace) -> int:
    return run(arguments.config, arguments.flags)


def run(config: Path, given: Sequence[str]) -> int:
    flags = understand(given)
    with ExitStack() as stack:
        early = flags.plain and not _looks_done(config)
        workers = stack.enter_context(started(early=True)) if early else None
        from fluxconn.cli.execute import execute
        from fluxconn.pipeline import launch

        waiting = stack.enter_context(engine.waiting()) if early else None
        plan, lock = launch.begin(config, flags.again)
        return execute(PROJECT / "Snakefile", plan, lock, flags, launch.conclude, workers, waiting)


def _looks_done(config: Path) -> bool:
    """A guess, before the config is read, that no worker will be needed. A wrong one costs a second."""
    try:
        return (config.parent / "results" / "report.html").stat().st_mtime > config.stat().st_mtime
    except OSError:
        return False
