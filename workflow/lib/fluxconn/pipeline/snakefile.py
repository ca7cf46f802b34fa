"""What a Snakefile and its rules hold: the plan, and the command that does a job of it. Private."""

import atexit
import hashlib
import json
import math
import os
import shlex
import sys
import threading
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from fluxconn.core.errors import InputError
from fluxconn.core.project import PROJECT
from fluxconn.core.screen import show_lines
from fluxconn.core.startup import USES_CONDA, collect_less
from fluxconn.pipeline import events
from fluxconn.pipeline.jobs.runner import LATENCY
from fluxconn.pipeline.planning.plan import Job, Plan
from fluxconn.results import layout

# Through the environment, so that Snakemake records no path of this machine, and none needs quoting.
COMMAND = '"$FLUXCONN_PYTHON" -P "$FLUXCONN_JOB" {params.orders:q}'

# What a cluster is asked for: time for compiling kernels, and a multiple of the estimate for a slow node.
_SPARE_MINUTES = 15
_TIME_MARGIN = 2
# The last steps' times are the least sure, as they depend on the method.
_LAST_STEPS_TIME_MARGIN, _MOST_FURTHER_MINUTES = 40, 60
_MEMORY_FACTOR_ON_RETRY = 2
_TIME_FACTOR_ON_RETRY = 3
# Snakemake's own default.
_LATENCY_SECONDS = "5"


class Launch:
    """`fluxconn run` has planned already, and says so in the config. Plain Snakemake plans here."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        _prepare_for_jobs(workflow)
        self.workflow = workflow
        self._planned = "planned" in config
        self._unconcluded = False
        if self._planned:
            collect_less(computing=False)
        self.plan = Plan.load(Path.cwd()) if self._planned else _plan(workflow, config)
        self.root = _path_to(self.plan.output)
        if workflow.is_main_process:
            logs = {
                self.path(layout.job_log(rule, name)): f"{rule}/{name}"
                for rule, name, _ in self.plan.each_job()
            }
            if not self._planned:
                events.listen(logs, self._note)
                # Snakemake ignores the `onsuccess` and `onerror` of a module.
                atexit.register(self.end)
            elif events.FORWARD in os.environ:
                events.listen(logs, events.send)
                events.send(events.Event("log", texts=tuple(workflow.logger_manager.get_logfile())))

    @cached_property
    def chains(self) -> dict[str, float]:
        return self.plan.seconds_to_end()

    def path(self, under_output: str) -> str:
        return os.path.normpath(Path(self.root, under_output))

    def _note(self, event: events.Event) -> None:
        self.plan.note(event)
        self._unconcluded |= event.kind in ("finished", "failed")

    def end(self) -> None:
        if self._unconcluded:
            from fluxconn.pipeline.launch import conclude

            self._unconcluded = False
            last = conclude(self.plan, not self.plan.failed)
            # At exit, so that it follows Snakemake's own closing lines.
            if threading.main_thread().is_alive():
                atexit.register(print, last)
            else:
                print(last)


def _plan(workflow: Any, config: Mapping[str, Any]) -> Plan:
    from fluxconn.pipeline.launch import begin
    from fluxconn.pipeline.planning.config import output_folder

    files = workflow.overwrite_configfiles
    is_main = workflow.is_main_process
    try:
        if "study" not in config and (len(files) > 1 or (config and not files)):
            raise InputError("Give the whole study in one --configfile. Configs are not merged.")
        path = Path(config.get("study") or (files[0] if files else PROJECT / "config/config.yaml"))
        if path.resolve() == PROJECT / "config/config.yaml":
            from fluxconn.demo.study import write_demo

            path = write_demo(Path("demo")) if is_main else Path("demo/config.yaml")
        again = workflow.dag_settings is not None and workflow.dag_settings.forceall
        return begin(path, again)[0] if is_main else Plan.load(output_folder(path))
    except InputError as error:
        show_lines("error", error.problems)
        sys.exit(1)


def _prepare_for_jobs(workflow: Any) -> None:
    deployments = {method.name for method in getattr(workflow.deployment_settings, "deployment_method", ())}
    os.environ["FLUXCONN_PYTHON"] = "python" if "CONDA" in deployments else sys.executable
    if "CONDA" in deployments:
        os.environ[USES_CONDA] = "1"
    os.environ["FLUXCONN_JOB"] = str(PROJECT / "workflow" / "scripts" / "job.py")
    os.environ["FLUXCONN_PATH"] = json.dumps([path for path in sys.path if Path(path).is_absolute()])
    if workflow.remote_exec:
        os.environ[LATENCY] = _latency_wait()
    # Snakemake puts `sys.executable` into a cluster's commands unquoted, so a path with a space would split.
    python = Path(sys.executable)
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = f"{python.parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
        sys.executable = python.name


def _latency_wait() -> str:
    """From the command that started this node's Snakemake, which has no settings yet to ask."""
    flag = "--latency-wait"
    return sys.argv[sys.argv.index(flag) + 1] if flag in sys.argv else _LATENCY_SECONDS


def _path_to(output: Path) -> str:
    """From Snakemake's working folder. Braces would be taken for wildcards, so a link stands in for them."""
    path = os.path.relpath(output)
    if "{" not in path and "}" not in path:
        return path
    link = Path(".snakemake", "fluxconn", hashlib.sha256(os.fsencode(path)).hexdigest()[:16])
    if not link.is_symlink():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(os.path.relpath(output, link.parent.resolve()))
    return str(link)


class RuleJobs:
    """One rule's view of the plan, as functions of its wildcards. `work` is "MODULE:FUNCTION"."""

    def __init__(self, launch: Launch, rule: str, work: str) -> None:
        self._launch, self._rule, self._work = launch, rule, work
        self.output = launch.path(layout.job_output(rule, "{job}"))
        self.log = launch.path(layout.job_log(rule, "{job}"))

    def _job(self, wildcards: Any) -> Job:
        return self._launch.plan.jobs[self._rule][wildcards.get("job", self._rule)]

    def inputs(self, wildcards: Any) -> list[str]:
        """Their times mean nothing, as their names hold their keys. Copying a folder scrambles the times."""
        from snakemake.io import ancient

        paths = [self._launch.path(path) for path in self._job(wildcards).inputs]
        # But a job that is forced must still take along those after it.
        return paths if self._launch.workflow.dag_settings.forcerun else list(map(ancient, paths))

    def orders(self, wildcards: Any) -> str:
        job = self._job(wildcards)
        where = {"root": self._launch.root, "rule": self._rule, "name": wildcards.get("job", self._rule)}
        what = {"label": job.label, "spec": job.spec, "part": job.part, "expected": job.expected}
        return json.dumps(where | what | {"work": self._work})

    def priority(self, wildcards: Any) -> float:
        """The longest chain goes first, and the others fill the cores that it leaves idle."""
        return self._launch.chains[layout.job_output(self._rule, wildcards.job)]

    def mem_mb(self, wildcards: Any, attempt: int) -> int:
        megabytes = self._job(wildcards).memory_request * _MEMORY_FACTOR_ON_RETRY ** (attempt - 1)
        return self._within("memory_gb", 1000, megabytes)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        """In minutes."""
        foreseen = self._job(wildcards).seconds / 60
        minutes = _SPARE_MINUTES + _TIME_MARGIN * foreseen
        if self._rule in ("finish", "report"):
            minutes += min(_LAST_STEPS_TIME_MARGIN * foreseen, _MOST_FURTHER_MINUTES)
        return self._within("hours", 60, math.ceil(minutes) * _TIME_FACTOR_ON_RETRY ** (attempt - 1))

    def _within(self, limit: str, scale: int, request: int) -> int:
        """scale: from the limit's unit to the request's. A queue would refuse a job that asked for more."""
        most = self._launch.plan.limits.get(limit)
        return min(request, math.ceil(most * scale)) if most else request
