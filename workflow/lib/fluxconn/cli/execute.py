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
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.files.atomic import write_text
from fluxconn.pipeline import events, launch
from fluxconn.pipeline.planning.plan import Plan
from fluxconn.results import layout, paths
from fluxconn.results.lock import top_ledger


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
    command = ["--snakefile", str(snakefile), "--directory", str(plan.output)]
    if flags.slurm and any(character in f"{plan.output}{snakefile}" for character in "$`\\"):
        # Otherwise a job's command passes through a shell, between double quotes.
        command.append("--slurm-pass-command-as-script")
    command += [*flags.words, "--config", "planned=1"]
    if flags.question:
        return subprocess.run([*PYTHON, "snakemake", *command], pass_fds=[lock], check=False).returncode
    with ExitStack() as stack:
        environment = os.environ | {events.FORWARD: "1"}
        environment.pop("FLUXCONN_WORKERS", None)
        if flags.here and (workers := workers or stack.enter_context(started())):
            with suppress(OSError):
                workers.begin(plan.output, {rule for rule, _, _ in plan.outstanding()})
                environment["FLUXCONN_WORKERS"] = workers.address
        if flags.plain:
            snakemake = (waiting or stack.enter_context(engine.waiting())).begin(command, environment, lock)
        else:
            snakemake = engine.start(["snakemake", *command], environment, lock)
        stack.enter_context(snakemake)
        stops = stack.enter_context(_passing_on_stops(snakemake))
        assert snakemake.stderr is not None
        lines, seen = follow(plan, snakemake.stderr, flags.verbose)
    if stops:
        raise KeyboardInterrupt
    _keep_log(plan, lines, [name for event in seen if event.kind == "log" for name in event.said])
    if snakemake.returncode and not launch.failures(plan):
        errors = [said for event in seen if event.kind == "error" for said in event.said]
        show_lines("error", errors or ["Snakemake stopped:\n" + "".join(lines[-12:])])
        print(f"Snakemake's whole output: {plan.engine_log}", file=sys.stderr)
    print(conclude(plan, snakemake.returncode == 0))
    return 1 if snakemake.returncode else 0


def _keep_log(plan: Plan, lines: list[str], duplicates: list[str]) -> None:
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
def _passing_on_stops(snakemake: subprocess.Popen[str]) -> Iterator[list[int]]:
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
