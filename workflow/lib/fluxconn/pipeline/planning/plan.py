"""The jobs that a study needs, in the form that the rules read."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any, TypeVar

from fluxconn.files.atomic import plain, read_json, write_json
from fluxconn.pipeline.events import Event
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.results import layout, paths

T = TypeVar("T")

_INTERPRETER_MEGABYTES = 700


@dataclass(frozen=True)
class Job:
    """`spec` is the file that says what to do, and `part` which share of it. Paths are under the output."""

    label: str
    spec: str
    inputs: list[str]
    seconds: float
    megabytes: float
    part: list[int] = field(default_factory=list)

    @property
    def memory_request(self) -> int:
        """Megabytes, with the interpreter's and a margin."""
        return math.ceil(_INTERPRETER_MEGABYTES + 1.25 * self.megabytes)


@dataclass
class Plan:
    """jobs: by rule, then by name. specs: the files that the jobs read. keep: stems still in use.

    former: the files of earlier plans, to delete once this one is done.
    failed, causes: by "RULE/NAME", what the executor and what the job said of a failure in this run.
    """

    output: Path
    jobs: dict[str, dict[str, Job]] = field(default_factory=dict)
    specs: dict[str, Any] = field(default_factory=dict)
    keep: set[str] = field(default_factory=set)
    former: set[str] = field(default_factory=set)
    failed: dict[str, list[str]] = field(default_factory=dict)
    causes: dict[str, list[str]] = field(default_factory=dict)
    engine_log: Path = Path(".snakemake/log")

    def add_spec(self, label: str, spec: object) -> str:
        spec = paths.packed(plain(spec), self.output)
        path = layout.stem(f"{layout.WORK}/specs", label, key_of(spec)) + ".json"
        self.specs[path] = spec
        return path

    def add_job(self, rule: str, name: str, key: str, job: Job) -> str:
        """Returns the job's output."""
        name = layout.job_name(name, key)
        self.jobs.setdefault(rule, {})[name] = job
        return layout.job_output(rule, name)

    def each_job(self) -> Iterator[tuple[str, str, Job]]:
        return ((rule, name, job) for rule, jobs in self.jobs.items() for name, job in jobs.items())

    def outstanding(self) -> Iterator[tuple[str, str, Job]]:
        """The jobs that have no output, and are last or are waited for by such a job."""
        jobs = {layout.job_output(rule, name): (rule, name, job) for rule, name, job in self.each_job()}
        inputs = {path for _, _, job in jobs.values() for path in job.inputs}
        waiting, wanted = [path for path in jobs if path not in inputs], {}
        while waiting:
            if (path := waiting.pop()) in jobs and path not in wanted:
                wanted[path] = not (self.output / path).exists()
                waiting += jobs[path][2].inputs if wanted[path] else []
        return (own for path, own in jobs.items() if wanted.get(path))

    def seconds_to_end(self) -> dict[str, float]:
        """By a job's output, the longest chain of work from its start to the end of the study."""
        jobs = {layout.job_output(rule, name): job for rule, name, job in self.each_job()}
        after = dict.fromkeys(jobs, 0.0)
        order = TopologicalSorter({path: job.inputs for path, job in jobs.items()}).static_order()
        for path in reversed([path for path in order if path in jobs]):
            after[path] += jobs[path].seconds
            for before in after.keys() & jobs[path].inputs:
                after[before] = max(after[before], after[path])
        return after

    def note(self, event: Event) -> None:
        if event.kind in ("failed", "causes"):
            (self.failed if event.kind == "failed" else self.causes)[event.job] = list(event.said)
        elif event.kind == "started":  # Perhaps again.
            self.failed.pop(event.job, None)
            self.causes.pop(event.job, None)

    def _files(self) -> set[str]:
        """The intermediate files that are of no use without this plan."""
        files = {f"{stem}.{extension}" for stem in self.keep for extension in ("npz", "json")}
        for rule, name, _ in self.each_job():
            if rule in ("shard", "finish"):
                files |= {
                    path(rule, name) for path in (layout.job_output, layout.job_log, layout.job_failure)
                }
        return files | {*self.specs}

    def inherit(self) -> None:
        """Note the files of the plan that this one is about to replace."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = Plan.load(self.output)
            self.former = (earlier.former | earlier._files()) - self._files()

    def save(self) -> None:
        for name, spec in self.specs.items():
            if spec is not None and not (self.output / name).exists():
                write_json(self.output / name, spec)
        jobs = {rule: {name: vars(job) for name, job in jobs.items()} for rule, jobs in self.jobs.items()}
        files = {"keep": sorted(self.keep), "specs": list(self.specs), "former": sorted(self.former)}
        write_json(self.output / layout.PLAN, {"jobs": jobs} | files)

    @classmethod
    def load(cls, output: Path) -> "Plan":
        saved = read_json(output / layout.PLAN)
        jobs = {
            rule: {name: Job(**job) for name, job in jobs.items()} for rule, jobs in saved["jobs"].items()
        }
        return cls(output, jobs, dict.fromkeys(saved["specs"]), {*saved["keep"]}, {*saved.get("former", ())})


def job_count(seconds: float, units: int) -> int:
    """Enough jobs to share out long work, and few enough that starting them costs little."""
    wanted = max(math.sqrt(seconds / 5), seconds / 1200)
    # An even number leaves no core of a pair idle at the end.
    return max(1, min(units, 1 if seconds < 1 else 2 * math.ceil(wanted / 2), 500))


def batches(items: Sequence[T], seconds: Callable[[T], float]) -> Iterable[Sequence[T]]:
    parts = job_count(sum(map(seconds, items)), len(items)) if items else 0
    return (items[len(items) * part // parts : len(items) * (part + 1) // parts] for part in range(parts))
