"""The jobs that a study needs, in the form that the rules read."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any, TypeVar

from fluxconn.files.atomic import plain, read_json, write_json
from fluxconn.pipeline.events import Event
from fluxconn.pipeline.jobs import software
from fluxconn.pipeline.jobs.guard import Expected
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.results import damage, layout, paths, series

T = TypeVar("T")

INTERPRETER_MEGABYTES = 200
"""Python and its libraries."""
# A job asks a cluster for its estimate with a margin, and for the Snakemake that starts it on the node.
_SNAKEMAKE_MEGABYTES = 250
_MEMORY_MARGIN = 1.25

# Some file systems keep a file's times only to the second, or to two.
_CLOCK_STEP_NANOSECONDS = 2 * 10**9

# The number of jobs grows as the square root of the work, in units of this many seconds: about a job's start.
_JOB_START_SECONDS = 5
_LONGEST_JOB_SECONDS = 1200
_MOST_JOBS = 500


@dataclass(frozen=True)
class Job:
    """Paths are under the output folder.

    spec: the file that says what to do. part: which share of that. expected: the file of its `Expected`.
    """

    label: str
    spec: str
    inputs: list[str]
    seconds: float
    megabytes: float
    part: list[int] = field(default_factory=list)
    expected: str = ""

    @property
    def memory_request(self) -> int:
        """Megabytes, with the interpreter's and a margin."""
        return math.ceil(_SNAKEMAKE_MEGABYTES + _MEMORY_MARGIN * (INTERPRETER_MEGABYTES + self.megabytes))


@dataclass
class Plan:
    """jobs: by rule, then by name. specs: the files that the jobs read. keep: stems still in use.

    former: the files of earlier plans, to delete once this one is done.
    intact_until: a time, in nanoseconds. A stored file that has not changed since then is known to be intact.
    input_states: the fingerprint of each input file, by its path.
    limits: the config's, past which no job asks a cluster for anything.
    mended: a sentence on each damaged file that will be made again.
    failed, causes: by "RULE/NAME", what the executor and what the job said of a failure in this run.
    """

    output: Path
    jobs: dict[str, dict[str, Job]] = field(default_factory=dict)
    specs: dict[str, Any] = field(default_factory=dict)
    keep: set[str] = field(default_factory=set)
    former: set[str] = field(default_factory=set)
    intact_until: int = 0
    limits: dict[str, float | None] = field(default_factory=dict)
    input_states: dict[str, str] = field(default_factory=dict)
    mended: list[str] = field(default_factory=list)
    failed: dict[str, list[str]] = field(default_factory=dict)
    causes: dict[str, list[str]] = field(default_factory=dict)
    engine_log: Path = Path(".snakemake/log")

    def add_spec(self, label: str, spec: object) -> str:
        spec = paths.packed(plain(spec), self.output)
        path = layout.stem(layout.SPECS, label, key_of(spec)) + ".json"
        self.specs[path] = spec
        return path

    def add_job(self, rule: str, name: str, key: str, job: Job, expected: Expected | None = None) -> str:
        """Returns the job's output. By default it expects the input files that its spec names."""
        if expected is None:
            spec = paths.unpacked(self.specs.get(job.spec), self.output)
            named = self.input_states.keys() & set(paths.texts_in(spec))
            expected = Expected(files={path: self.input_states[path] for path in sorted(named)})
        name = layout.job_name(name, key)
        self.jobs.setdefault(rule, {})[name] = replace(job, expected=self.add_expected(expected))
        return layout.job_output(rule, name)

    def add_expected(self, expected: Expected) -> str:
        return self.add_spec("expected", vars(replace(expected, software=self._software)))

    @cached_property
    def _software(self) -> str:
        return self.add_spec(
            "software", {"versions": software.planned_versions(), "files": software.library_files()}
        )

    def has_series(self, stem: str) -> bool:
        """Whether a run is stored, and intact. A damaged one is removed."""
        path = self.output / stem
        if not series.is_stored(path):
            return False
        files = series.files_of(path)
        if any(damage.changed_since(file, self.intact_until) for file in files) and not series.is_intact(
            path
        ):
            for file in files:
                file.unlink()
            self.mended.append(f"{path}.npz, or its record, is damaged, and is made again.")
            return False
        return True

    def remove_if_damaged(self, name: str) -> bool:
        path = self.output / name
        if damage.changed_since(path, self.intact_until) and damage.is_damaged(path):
            path.unlink()
            self.mended.append(f"{path} is damaged, and is made again.")
            return True
        return False

    def note_intact(self) -> None:
        """Every stored file of this plan has just been checked, or written."""
        self.intact_until = time.time_ns() - _CLOCK_STEP_NANOSECONDS

    def each_job(self) -> Iterator[tuple[str, str, Job]]:
        return ((rule, name, job) for rule, jobs in self.jobs.items() for name, job in jobs.items())

    def outstanding(self) -> Iterator[tuple[str, str, Job]]:
        """The jobs that have no output, and are last or are waited for by such a job."""
        by_output = {layout.job_output(rule, name): (rule, name, job) for rule, name, job in self.each_job()}
        awaited = {path for _, _, job in by_output.values() for path in job.inputs}
        to_visit = [path for path in by_output if path not in awaited]
        is_missing: dict[str, bool] = {}
        while to_visit:
            path = to_visit.pop()
            if path in by_output and path not in is_missing:
                is_missing[path] = not (self.output / path).exists()
                if is_missing[path]:
                    to_visit += by_output[path][2].inputs
        return (entry for path, entry in by_output.items() if is_missing.get(path))

    def seconds_to_end(self) -> dict[str, float]:
        """By a job's output, the longest chain of work from its start to the end of the study."""
        jobs = {layout.job_output(rule, name): job for rule, name, job in self.each_job()}
        chains = dict.fromkeys(jobs, 0.0)
        order = TopologicalSorter({path: job.inputs for path, job in jobs.items()}).static_order()
        for path in reversed([path for path in order if path in jobs]):
            chains[path] += jobs[path].seconds
            for earlier in chains.keys() & jobs[path].inputs:
                chains[earlier] = max(chains[earlier], chains[path])
        return chains

    def note(self, event: Event) -> None:
        if event.kind == "failed":
            self.failed[event.job] = list(event.texts)
        elif event.kind == "causes":
            self.causes[event.job] = list(event.texts)
        elif event.kind == "started":  # Perhaps again.
            self.failed.pop(event.job, None)
            self.causes.pop(event.job, None)

    def _files(self) -> set[str]:
        """The intermediate files that are of no use without this plan."""
        files = {f"{stem}.{extension}" for stem in self.keep for extension in ("npz", "json")}
        for rule, name, _ in self.each_job():
            if rule in ("shard", "finish"):
                files |= {
                    layout.job_output(rule, name),
                    layout.job_log(rule, name),
                    layout.job_failure(rule, name),
                }
        return files | {*self.specs}

    def inherit(self, earlier: "Plan") -> None:
        """Note the files of the plan that this one replaces."""
        self.former = (earlier.former | earlier._files()) - self._files()

    def save(self) -> None:
        for name, spec in self.specs.items():
            if spec is not None and not holds_json(self.output / name, spec):
                write_json(self.output / name, spec)
        saved = {
            "jobs": {
                rule: {name: asdict(job) for name, job in jobs.items()} for rule, jobs in self.jobs.items()
            },
            "keep": sorted(self.keep),
            "specs": list(self.specs),
            "former": sorted(self.former),
            "intact_until": self.intact_until,
            "limits": self.limits,
        }
        write_json(self.output / layout.PLAN, saved)

    @classmethod
    def load(cls, output: Path) -> "Plan":
        saved = read_json(output / layout.PLAN)
        jobs = {
            rule: {name: Job(**job) for name, job in jobs.items()} for rule, jobs in saved["jobs"].items()
        }
        specs = dict.fromkeys(saved["specs"])
        return cls(
            output,
            jobs,
            specs,
            {*saved["keep"]},
            {*saved.get("former", ())},
            saved.get("intact_until", 0),
            saved.get("limits", {}),
        )

    @classmethod
    def load_or_empty(cls, output: Path) -> "Plan":
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls.load(output)
        return cls(output)


def holds_json(path: Path, value: object) -> bool:
    try:
        return bool(read_json(path) == value)
    except (OSError, ValueError):
        return False


def job_count(seconds: float, units: int) -> int:
    """Enough jobs to share out long work, and few enough that starting them costs little."""
    if seconds < 1:
        return 1
    wanted = max(math.sqrt(seconds / _JOB_START_SECONDS), seconds / _LONGEST_JOB_SECONDS)
    # An even number leaves no core of a pair idle at the end.
    return max(1, min(units, 2 * math.ceil(wanted / 2), _MOST_JOBS))


def batches(items: Sequence[T], seconds: Callable[[T], float]) -> Iterable[Sequence[T]]:
    """Successive slices of about equal length, as many as the work deserves jobs."""
    parts = job_count(sum(map(seconds, items)), len(items)) if items else 0
    return (items[len(items) * part // parts : len(items) * (part + 1) // parts] for part in range(parts))
