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
from fluxconn.core.wording import duration
from fluxconn.files import atomic
from fluxconn.results import layout, paths

T = TypeVar("T")

LATENCY = "FLUXCONN_LATENCY"
"""On a cluster's node, the seconds that a file from another node may take to appear."""

_PROGRESS_SECONDS = 20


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
        shown = started = time.monotonic()
        for done, item in enumerate(items):
            if done and (now := time.monotonic()) - shown > _PROGRESS_SECONDS:
                shown, left = now, duration((now - started) * (len(items) - done) / done)
                with suppress(OSError):
                    os.write(1, f"        {self.label}: {done} of {len(items)} done, {left} left\n".encode())
            yield item


def read_spec(root: Path, spec: str) -> Any:
    return paths.unpacked(atomic.read_json(root / spec), root)


def run_job(orders: dict[str, Any]) -> list[str]:
    """Do a job of `RuleJobs.orders`, with all that it prints in its log. Returns why it failed, if it did."""
    root, rule, name = Path(orders["root"]).resolve(), orders["rule"], orders["name"]
    output, record = root / layout.job_output(rule, name), root / layout.job_failure(rule, name)
    causes: list[str] = []
    try:
        record.unlink(missing_ok=True)
        log = root / layout.job_log(rule, name)
        with (
            log.open("w", encoding="utf-8", errors="backslashreplace", buffering=1) as file,
            redirect_stdout(file),
            redirect_stderr(file),
        ):
            try:
                print(orders["label"])
                _wait_for_inputs(root, rule, name)
                module, function = orders["work"].split(":")
                spec = read_spec(root, orders["spec"])
                task = Task(root, orders["label"], spec, orders["part"], output)
                _perform(getattr(import_module(module), function), task)
            except (Exception, SystemExit) as error:
                causes = describe(error)
                atomic.write_json(record, paths.packed(causes, root))
                print("" if isinstance(error, InputError) else traceback.format_exc(), *causes, sep="\n")
    except OSError as error:  # A full disk takes the log and the record too.
        causes = causes or describe(error)
    return causes


def _perform(work: Callable[[Task], None], task: Task) -> None:
    """An output that the work does not write is a receipt, which lists the files that it did."""
    with suppress(OSError):  # Forget the peak of a worker's earlier jobs.
        Path("/proc/self/clear_refs").write_text("5")
    started, used = time.monotonic(), _cpu_seconds()
    with atomic.recording() as written:
        work(task)
    print(
        f"Done in {time.monotonic() - started:.1f} s, with a peak of {peak_megabytes():.0f} MB "
        f"and {_cpu_seconds() - used:.2f} s of CPU."
    )
    if task.output not in written:
        names = [str(path.relative_to(task.root)) for path in written if path.is_relative_to(task.root)]
        atomic.write_json(task.output, list(dict.fromkeys(names)))


def _cpu_seconds() -> float:
    """With those of child processes that have ended."""
    others = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + others.ru_utime + others.ru_stime


def _wait_for_inputs(root: Path, rule: str, name: str) -> None:
    """Snakemake waits for the receipts. A file that one lists may reach this node later still."""
    if not (seconds := float(os.environ.get(LATENCY, 0))):
        return
    job = atomic.read_json(root / layout.PLAN)["jobs"][rule][name]
    awaited = [job["spec"]]
    for receipt in job["inputs"]:
        if receipt.endswith(".done"):
            awaited += json.loads((root / receipt).read_bytes() or "[]")
    deadline = time.monotonic() + seconds
    while (awaited := [own for own in awaited if not (root / own).exists()]) and time.monotonic() < deadline:
        for folder in {(root / own).parent for own in awaited}:
            with suppress(OSError):  # Listing a folder makes NFS forget that a name was absent from it.
                list(folder.iterdir())
        time.sleep(0.5)


def describe(error: BaseException) -> list[str]:
    if isinstance(error, InputError):
        return [" ".join(problem.split()) for problem in error.problems]
    frame = traceback.extract_tb(error.__traceback__)[-1]
    said = " ".join(str(error).split())
    return [f"{type(error).__name__}: {said} ({Path(frame.filename).name}, line {frame.lineno})"]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
