"""Starts Snakemake on a saved plan, and stops it when told to."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fluxconn.cli import engine
from fluxconn.cli.flags import Flags
from fluxconn.cli.progress import follow
from fluxconn.cli.workers import PYTHON, Workers, started
from fluxconn.core.caches import environment_with_cache
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.files.atomic import write_text
from fluxconn.pipeline import events, launch
from fluxconn.pipeline.planning.plan import Plan
from fluxconn.results import layout, paths
from fluxconn.results.lock import top_ledger

_SHOWN_LINES = 12


def execute(
    snakefile: Path,
    plan: Plan,
    lock: int,
    flags: Flags,
    conclude: Callable[[Plan, bool], str],
    workers: Workers | None = None,
    waiting: engine.Waiting | None = None,
) -> int:
    """Carry out a saved plan. `conclude` is told whether that succeeded, and gives the last line."""
    if flags.plain and not any(plan.outstanding()):
        print("Nothing to be done: every result is up to date.")
        print(conclude(plan, True))
        return 0
    arguments = _arguments(snakefile, plan, flags)
    if flags.question:
        return subprocess.run([*PYTHON, "snakemake", *arguments], pass_fds=[lock], check=False).returncode
    with ExitStack() as stack:
        environment = _environment(plan, flags)
        if flags.here and (workers := workers or stack.enter_context(started())):
            with suppress(OSError):
                workers.begin(plan.output, {rule for rule, _, _ in plan.outstanding()})
                environment["FLUXCONN_WORKERS"] = workers.address
        if flags.plain:
            snakemake = (waiting or stack.enter_context(engine.waiting())).begin(arguments, environment, lock)
        else:
            snakemake = engine.start(["snakemake", *arguments], environment, lock)
        stack.enter_context(snakemake)
        stops = stack.enter_context(_passing_on_stops(snakemake))
        output = engine.output_of(snakemake)
        try:
            lines, all_events = follow(plan, output, flags.verbose)
        except BrokenPipeError:
            _stop(snakemake, output)
            raise
    if stops:
        raise KeyboardInterrupt
    _keep_log(plan, lines, [name for event in all_events if event.kind == "log" for name in event.texts])
    if snakemake.returncode < 0:
        raise InputError(
            f"Snakemake was killed ({signal.strsignal(-snakemake.returncode)}), perhaps for the time "
            "or memory that it took on this machine: run the same command again, and it carries on from here."
        )
    if snakemake.returncode and not launch.failures(plan):
        errors = [text for event in all_events if event.kind == "error" for text in event.texts]
        show_lines("error", errors or ["Snakemake stopped:\n" + "".join(lines[-_SHOWN_LINES:])])
        print(f"Snakemake's whole output: {plan.engine_log}", file=sys.stderr)
    print(conclude(plan, snakemake.returncode == 0))
    return 1 if snakemake.returncode else 0


def _arguments(snakefile: Path, plan: Plan, flags: Flags) -> list[str]:
    arguments = ["--snakefile", str(snakefile), "--directory", str(plan.output)]
    if flags.slurm and any(character in f"{plan.output}{snakefile}" for character in "$`\\"):
        # Otherwise a job's command passes through a shell, between double quotes.
        arguments.append("--slurm-pass-command-as-script")
    return [*arguments, *flags.words, "--config", "planned=1"]


def _environment(plan: Plan, flags: Flags) -> dict[str, str]:
    environment = os.environ | {events.FORWARD: "1"}
    environment.pop("FLUXCONN_WORKERS", None)
    if flags.remote:
        # A cluster's nodes may be unable to write to the home folder, even where this machine can.
        environment |= environment_with_cache(plan.output / layout.CACHE)
    return environment


def _stop(snakemake: subprocess.Popen[bytes], output: Iterator[str]) -> None:
    """As Ctrl-C does. Its output is read to the end, so that it never waits to write."""
    snakemake.send_signal(signal.SIGINT)
    for _ in output:
        pass


def _keep_log(plan: Plan, lines: list[str], duplicates: list[str]) -> None:
    """Store Snakemake's output with the other logs, and delete its own copies, which hold absolute paths."""
    with suppress(OSError):
        try:
            plan.engine_log = top_ledger(plan.output).claim(layout.ENGINE_LOG)
        except InputError:
            plan.engine_log = plan.output / layout.WORK / "snakemake.log"
        write_text(plan.engine_log, paths.relative("".join(lines), plan.output))
        for name in duplicates:
            if Path(name).parent == plan.output / ".snakemake" / "log":
                Path(name).unlink()


@contextmanager
def _passing_on_stops(snakemake: subprocess.Popen[bytes]) -> Iterator[list[int]]:
    """Wait for Snakemake to cancel its cluster jobs, which it does on SIGINT and not on SIGTERM."""
    stops: list[int] = []

    def stop(number: int, frame: object) -> None:
        stops.append(number)
        # A terminal sends its Ctrl-C to Snakemake as well.
        if number == signal.SIGTERM or not sys.stdin.isatty():
            snakemake.send_signal(signal.SIGINT)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stops
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
