"""Starts Snakemake on a saved plan, and stops it when told to."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fluxconn.cli.flags import Flags
from fluxconn.cli.progress import follow
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.core.startup import ONE_THREAD, end_with_parent
from fluxconn.files.atomic import write_text
from fluxconn.pipeline import events, launch
from fluxconn.pipeline.planning.plan import Plan
from fluxconn.results import layout, paths
from fluxconn.results.lock import top_ledger

# -P keeps the working folder, and any module-like file of the user's in it, off the import path.
_PYTHON = [sys.executable, "-P", "-m"]
_DRAWS = [
    "fluxconn.pipeline.jobs.finish",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
]


def execute(
    snakefile: Path, plan: Plan, lock: int, flags: Flags, conclude: Callable[[Plan, bool], str]
) -> int:
    """Carry out a saved plan. `conclude` is told whether that succeeded, and gives the last line."""
    if flags.plain and not any(plan.outstanding()):
        print("Nothing to be done: every result is up to date.")
        print(conclude(plan, True))
        return 0
    command = [*_PYTHON, "snakemake", "--snakefile", str(snakefile), "--directory", str(plan.output)]
    if flags.slurm and any(character in f"{plan.output}{snakefile}" for character in "$`\\"):
        # Otherwise a job's command passes through a shell, between double quotes.
        command.append("--slurm-pass-command-as-script")
    command += [*flags.words, "--config", "planned=1"]
    if flags.question:
        return subprocess.run(command, pass_fds=[lock], check=False).returncode
    with ExitStack() as stack:
        environment = os.environ | {events.FORWARD: "1"}
        environment.pop("FLUXCONN_WORKERS", None)
        if flags.here and sys.platform == "linux":
            with suppress(OSError):  # Each job then starts by itself.
                environment["FLUXCONN_WORKERS"] = stack.enter_context(_workers(plan))
        snakemake = stack.enter_context(
            subprocess.Popen(
                command,
                env=environment,
                pass_fds=[lock],
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                preexec_fn=_answer_to_parent,
            )
        )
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


def _answer_to_parent() -> None:
    # Killing the command then frees the lock that it shares with Snakemake.
    end_with_parent()
    # A script's background commands ignore SIGINT, which is how Snakemake is told to stop.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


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
def _workers(plan: Plan) -> Iterator[str]:
    """Gives their address, in a folder that only this user can enter. They warm up while Snakemake does."""
    rules = {rule for rule, _, _ in plan.outstanding()}
    modules = [name for name in sys.modules if name.startswith("fluxconn.methods.") and name.count(".") == 2]
    # A method may import its kernels only when a stage needs them.
    modules += ["numba"] if modules and rules & {"prepare", "shard", "replicate"} else []
    modules = ["fluxconn.pipeline.jobs.shard", *modules, *_DRAWS] if rules - {"report", "series"} else []
    with tempfile.TemporaryDirectory(prefix="fluxconn-") as folder:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := f"{folder}/workers")
            listener.listen(4096)
            server = subprocess.Popen(
                [*_PYTHON, "fluxconn.pipeline.jobs.workers", str(listener.fileno()), *modules],
                cwd=plan.output,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": _absolute(os.environ.get("PYTHONPATH", ""))},
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                preexec_fn=end_with_parent,
            )
        with server:
            yield address


def _absolute(folders: str) -> str:
    return os.pathsep.join(str(Path(folder).absolute()) for folder in folders.split(os.pathsep) if folder)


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
