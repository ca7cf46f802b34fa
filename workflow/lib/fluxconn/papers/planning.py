"""The start and the end of a reproduction: which replicates it needs, and what came of them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.files.atomic import write_text
from fluxconn.papers.gather import published_file, write_reproduction
from fluxconn.papers.parts import Part
from fluxconn.papers.replicate import scores_file
from fluxconn.pipeline import launch
from fluxconn.pipeline.planning.keys import fitting_key, key_of, software_key
from fluxconn.pipeline.planning.plan import Job, Plan
from fluxconn.results import layout
from fluxconn.results.lock import lock_output
from fluxconn.results.results import SUMMARY, is_whole

MOST_REPLICATES = 10_000
_TABLE = "reproduction.tsv"
_PAPER = f"{layout.WORK}/paper"


def begin(
    paper: str, output: Path, quick: bool, replicates: int | None, only: Sequence[str]
) -> tuple[Plan, int]:
    """Lock the output folder and save the plan. Returns the open lock too."""
    if replicates is not None and not 1 <= replicates <= MOST_REPLICATES:
        raise InputError(f"--replicates must be from 1 to {MOST_REPLICATES:,}, not {replicates:,}.")
    parts: list[Part] = import_module(f"fluxconn.papers.{paper}").parts(quick)
    names = [part.name for part in parts]
    for pattern in only:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f'--only: no part of {paper} matches "{pattern}". Its parts: {listing(names)}.')
    wanted = {
        part.name: replicates or part.replicates
        for part in parts
        if any(fnmatchcase(part.name, pattern) for pattern in only or ["*"])
    }
    output = output.resolve()
    try:
        lock = _claim(output, paper)
        plan = _plan(paper, output, quick, parts, wanted)
        plan.save()
        launch.forget_failures(plan)
    except OSError as error:
        raise InputError(f"--output: cannot write to {output}: {error.strerror}.") from error
    jobs = plan.jobs["replicate"]
    pending = [
        job for name, job in jobs.items() if not (output / layout.job_output("replicate", name)).exists()
    ]
    minutes = sum(job.seconds for job in pending) / 60
    message = f"{paper}: {len(jobs) - len(pending):,} of {count(len(jobs), 'replicate')} stored."
    if minutes > 120:
        message += f" The rest take roughly {minutes / 60:,.0f} core-hours."
    elif pending:
        message += f" The rest take roughly {count(max(1, round(minutes)), 'core-minute')}."
    print(message, flush=True)
    return plan, lock


def _claim(output: Path, paper: str) -> int:
    """Lock the folder for this paper, unless it holds other work. Returns the open lock."""
    if (output / _PAPER).exists():
        other = (output / _PAPER).read_text(encoding="utf-8")
        if other != paper:
            raise InputError(f"{output}: holds the reproduction of {other}. Choose another --output.")
    else:
        names = (_TABLE, SUMMARY, "figures", layout.PROVENANCE, layout.REPORT, layout.RUNS, layout.PLAN)
        taken = [name for name in names if (output / name).exists()]
        if taken:
            raise InputError(f"{output}: holds other work ({taken[0]}). Choose another --output.")
    lock = lock_output(output)
    write_text(output / _PAPER, paper)
    return lock


def _plan(paper: str, output: Path, quick: bool, parts: Sequence[Part], wanted: dict[str, int]) -> Plan:
    """A job for each replicate that is wanted or already stored. No key depends on how many there are."""
    plan = Plan(output)
    stored = _stored(output)
    receipts: dict[str, list[str]] = {}
    for part in parts:
        spec = {
            "module": part.work.__module__,
            "function": part.work.__name__,
            "arguments": part.arguments,
            "stream": [paper, part.stream or part.name],
            "code": fitting_key(),
        }
        key = key_of(spec)
        for number in sorted({*range(1, wanted.get(part.name, 0) + 1), *stored[part.name, key]}):
            if part.name not in receipts:
                path = plan.add_spec(part.name, spec)
            job = Job(f"{part.name}: replicate {number}", path, [], part.seconds, part.megabytes, [number])
            receipts.setdefault(part.name, []).append(
                plan.add_job("replicate", f"{part.name}_{number}", key, job)
            )

    key = key_of(receipts, software_key(), published_file(paper).read_bytes())
    path = plan.add_spec("gather", {"paper": paper, "quick": quick, "parts": receipts, "key": key})
    inputs = [receipt for part_receipts in receipts.values() for receipt in part_receipts]
    receipt = plan.add_job(
        "gather", paper, key, Job("Table and figures", path, inputs, 30, 500 + len(inputs))
    )
    if not is_whole(output, key):
        (output / receipt).unlink(missing_ok=True)
    return plan


def _stored(output: Path) -> dict[tuple[str, str], set[int]]:
    """The numbers of the finished replicates, by part and key."""
    stored = defaultdict(set)
    for receipt in list(output.glob(layout.job_output("replicate", "*"))):
        if not scores_file(receipt).exists():
            receipt.unlink()
            continue
        match = re.fullmatch(r"(.+)_(\d+)\.(\w+)", receipt.stem)
        if match:
            part, number, key = match.groups()
            stored[part, key].add(int(number))
    return stored


def conclude(plan: Plan, succeeded: bool) -> str:
    """After a failure, show its causes and gather what did finish. Returns the last line to show."""
    if succeeded:
        return f"Table: {plan.output / _TABLE}"
    launch.show_failures(plan)
    unfinished = "Not finished; the same command carries on from here."
    (job,) = plan.jobs["gather"].values()
    spec = plan.specs[job.spec]
    done = {
        part: [path for path in receipts if (plan.output / path).exists()]
        for part, receipts in spec["parts"].items()
    }
    if done == spec["parts"] or not any(done.values()):
        return unfinished
    try:
        write_reproduction(plan.output, spec | {"parts": done, "key": ""})
    except OSError:
        return unfinished
    return f"{unfinished} Table so far: {plan.output / _TABLE}"
