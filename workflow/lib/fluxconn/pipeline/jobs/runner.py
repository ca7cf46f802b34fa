"""What every job shares: its log, its progress lines, its receipt, and how it fails."""

import json
import os
import resource
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_from_job
from fluxconn.core.wording import duration
from fluxconn.files import atomic
from fluxconn.pipeline.jobs.guard import Expected, guarding
from fluxconn.results import layout, paths

T = TypeVar("T")

LATENCY = "FLUXCONN_LATENCY"
"""On a cluster's node, the seconds that a file from another node may take to appear."""

_PROGRESS_SECONDS = 20
_POLL_SECONDS = 0.5
# Written to /proc/self/clear_refs, this makes Linux forget a process's peak of memory.
_RESET_PEAK = "5"


@dataclass(frozen=True)
class Task:
    """One job's orders: the output folder, the spec, its share of that, and the file to write."""

    root: Path
    label: str
    spec: Any
    part: list[int]
    output: Path

    def progress(self, items: Sequence[T]) -> Iterator[T]:
        """The items, with a line on the screen now and then."""
        last_shown = started = time.monotonic()
        for done, item in enumerate(items):
            now = time.monotonic()
            if done and now - last_shown > _PROGRESS_SECONDS:
                last_shown = now
                left = duration((now - started) * (len(items) - done) / done)
                show_from_job(f"        {self.label}: {done} of {len(items)} done, {left} left")
            yield item


def read_spec(root: Path, spec: str) -> Any:
    return paths.unpacked(atomic.read_json(root / spec), root)


def run_job(orders: dict[str, Any]) -> list[str]:
    """Do a job of `RuleJobs.orders`, with all that it prints in its log. Returns why it failed, if it did."""
    root, rule, name = Path(orders["root"]).resolve(), orders["rule"], orders["name"]
    failure_record = root / layout.job_failure(rule, name)
    causes: list[str] = []
    try:
        failure_record.unlink(missing_ok=True)
        log = root / layout.job_log(rule, name)
        with (
            log.open("w", encoding="utf-8", errors="backslashreplace", buffering=1) as file,
            redirect_stdout(file),
            redirect_stderr(file),
        ):
            try:
                print(orders["label"])
                _wait_for_inputs(root, rule, name)
                _perform(root, orders)
            except (Exception, SystemExit) as error:
                causes = describe(error)
                atomic.write_json(failure_record, paths.packed(causes, root))
                print("" if isinstance(error, InputError) else traceback.format_exc(), *causes, sep="\n")
    except OSError as error:  # A full disk takes the log and the record too.
        causes = causes or describe(error)
    return causes


def _perform(root: Path, orders: dict[str, Any]) -> None:
    with suppress(OSError):  # A worker has the peak of its earlier jobs.
        Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
    started, cpu_before = time.monotonic(), _cpu_seconds()
    output = root / layout.job_output(orders["rule"], orders["name"])
    task = Task(root, orders["label"], read_spec(root, orders["spec"]), orders["part"], output)
    module, function = orders["work"].split(":")
    do_as_planned(lambda task: getattr(import_module(module), function)(task), task, orders["expected"])
    print(
        f"Done in {time.monotonic() - started:.1f} s, with a peak of {peak_megabytes():.0f} MB "
        f"and {_cpu_seconds() - cpu_before:.2f} s of CPU."
    )


def do_as_planned(work: Callable[[Task], None], task: Task, expected: str) -> None:
    """Do the work, which stores nothing unless its inputs are those in the spec `expected`.

    An output that the work does not write is a receipt, which lists the files that it did.
    """
    with guarding(task.root, Expected(**read_spec(task.root, expected))):
        with atomic.recording() as written:
            work(task)
        if task.output not in written:
            names = [str(path.relative_to(task.root)) for path in written if path.is_relative_to(task.root)]
            atomic.write_json(task.output, list(dict.fromkeys(names)))


def _cpu_seconds() -> float:
    """With those of child processes that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _wait_for_inputs(root: Path, rule: str, name: str) -> None:
    """Snakemake waits for the receipts. A file that one lists may reach this node later still."""
    seconds = float(os.environ.get(LATENCY, 0))
    if not seconds:
        return
    plan = atomic.read_json(root / layout.PLAN)
    job = plan["jobs"][rule][name]
    names = [job["spec"], job["expected"], *(spec for spec in plan["specs"] if "/software." in spec)]
    for receipt in job["inputs"]:
        if receipt.endswith(".done"):
            with suppress(ValueError):
                names += json.loads((root / receipt).read_bytes())
    awaited = [root / name for name in names]
    deadline = time.monotonic() + seconds
    while (awaited := [path for path in awaited if not path.exists()]) and time.monotonic() < deadline:
        for folder in {path.parent for path in awaited}:
            with suppress(OSError):  # Listing a folder makes NFS forget that a name was absent from it.
                list(folder.iterdir())
        time.sleep(_POLL_SECONDS)


def describe(error: BaseException) -> list[str]:
    """A line for each cause."""
    if isinstance(error, InputError):
        return [" ".join(problem.split()) for problem in error.problems]
    frame = traceback.extract_tb(error.__traceback__)[-1]
    message = " ".join(str(error).split())
    return [f"{type(error).__name__}: {message} ({Path(frame.filename).name}, line {frame.lineno})"]


def peak_megabytes() -> float:
    """Linux counts it in kilobytes, and macOS in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
