"""fluxconn calibrate: each analysis's false-positive rate and power, on the study's own series."""

import argparse
import io
import os
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace

from fluxconn.cli.execute import execute
from fluxconn.cli.flags import understand
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.project import PROJECT
from fluxconn.core.wording import listing
from fluxconn.findings.calibration import calibration_sentences
from fluxconn.pipeline import launch
from fluxconn.pipeline.calibration.calibrate import Calibration
from fluxconn.pipeline.engine.spec import AnalysisSpec, open_method
from fluxconn.pipeline.jobs.guard import Expected, guarding
from fluxconn.pipeline.jobs.runner import read_spec
from fluxconn.pipeline.planning.config import read_config
from fluxconn.pipeline.planning.plan import Plan
from fluxconn.results.calibration import store_calibration

_FEWEST_STUDIES, _MOST_STUDIES = 10, 100_000
_SECONDS_BETWEEN_LINES = 10


def main(arguments: argparse.Namespace) -> int:
    """Brings the results up to date, calibrates them, and rebuilds the report."""
    config = arguments.config
    if not _FEWEST_STUDIES <= arguments.studies <= _MOST_STUDIES:
        raise InputError(f"--studies: use {_FEWEST_STUDIES} to {_MOST_STUDIES:,}, not {arguments.studies}.")
    if not arguments.minutes > 0:
        raise InputError(f"--minutes: use more than 0, not {arguments.minutes:g}.")
    known = read_config(config, Problems()).analyses
    if known and (absent := [name for name in arguments.only if name not in known]):
        raise InputError(f"--only: {config} has no analysis {listing(absent)}. It has {listing(known)}.")
    flags = understand(arguments.flags)
    plan, lock = launch.begin(config, flags.again)
    try:
        failed = execute(PROJECT / "Snakefile", plan, lock, flags, launch.conclude)
        if failed or flags.question:
            return failed
        _calibrate(plan, arguments.only, arguments.studies, 60 * arguments.minutes)
    finally:
        os.close(lock)
    with redirect_stdout(io.StringIO()):
        plan, lock = launch.begin(config)
    try:
        return execute(PROJECT / "Snakefile", plan, lock, flags, launch.conclude)
    finally:
        os.close(lock)


def _calibrate(plan: Plan, only: list[str], studies: int, seconds: float) -> None:
    for job in plan.jobs.get("finish", {}).values():
        spec = AnalysisSpec(**read_spec(plan.output, job.spec))
        if only and spec.name not in only:
            continue
        print(f"{spec.name}: calibrating", flush=True)
        # What it finds is filed under the result's key, so it must read what that result did.
        expected = Expected(**read_spec(plan.output, job.expected))
        with guarding(plan.output, replace(expected, key="")):
            method, _, _ = open_method(spec, plan.output)
            records = Calibration(method, studies, seconds, _progress()).run()
            sentences = [sentence for record in records for sentence in calibration_sentences(record)]
            sentences = sentences or ["It reports no test that `calibrate` can repeat."]
            store_calibration(plan.output, spec.name, spec.key, sentences, records)
        print(*(f"{spec.name}: {sentence}" for sentence in sentences), sep="\n", flush=True)


def _progress() -> Callable[[str], None]:
    last = time.monotonic() - _SECONDS_BETWEEN_LINES

    def show(line: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"  {line}", flush=True)

    return show
