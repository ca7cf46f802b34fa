"""Runs a simulated study, and sets what each step cost beside what was planned for it.

    python benchmarks/steps.py 400 200 100 '{method: dynamics, covariates: [group]}'
    python benchmarks/steps.py 40000 490 400 '{method: predict, target: age}' --plan

The numbers are people, frames and regions. With `--plan` nothing is run. The other benchmarks import this.
"""

import argparse
import re
import sys
import tempfile
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import yaml
from cohorts import without_data, write_cohort
from harness import command_seconds, table

from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.plan import INTERPRETER_MEGABYTES, Plan
from fluxconn.pipeline.planning.steps import analysis_steps
from fluxconn.pipeline.planning.study import survey


def run_study(config, cores=2):
    """What `check` foresaw, the seconds by the clock, the megabytes written, and a row for each step."""
    output = config.parent / "results"
    with redirect_stdout(sys.stderr):
        foreseen = estimate(survey(config))
    _, clock, _ = command_seconds([sys.executable, "-m", "fluxconn", "run", config, "--cores", cores])
    disk = sum(path.stat().st_size for path in output.rglob("*") if path.is_file()) / 1e6
    return foreseen, clock, disk, measured_steps(output)


def measured_steps(output):
    jobs = defaultdict(list)
    for rule, name, job in Plan.load(output).each_job():
        log = (output / "logs" / rule / f"{name}.log").read_text()
        peak, seconds = map(float, re.search(r"peak of (\d+) MB and (\S+) s of CPU", log).groups())
        step = re.sub(r", part.*| [\d,]+ runs?$", "", job.label)
        jobs[step].append((seconds, job.seconds, peak, job.megabytes, job.memory_request))
    rows = []
    for step, costs in jobs.items():
        seconds, planned_seconds, peak, planned_peak, request = np.array(costs).T
        rows.append(
            {
                "Step": step,
                "Jobs": len(costs),
                "CPU s": float(seconds.sum()),
                "Planned s": float(planned_seconds.sum()),
                "Peak MB": int(peak.max()),
                "Planned MB": int(INTERPRETER_MEGABYTES + planned_peak.max()),
                "Asked MB": int(request.max()),
            }
        )
    return rows


def planned_steps(people, frames, regions, analysis):
    """A row for each step of one analysis, from sizes alone."""
    for step in analysis_steps(without_data(people, frames, regions, analysis), None):
        yield {
            "Step": step.name,
            "Jobs": step.jobs,
            "CPU hours": step.seconds / 3600,
            "Hours for a job": step.longest_seconds / 3600,
            "GB for a job": step.megabytes / 1000,
            "Disk, GB": step.disk_megabytes / 1000 or None,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", type=int, nargs=3)
    parser.add_argument("analysis", type=yaml.safe_load)
    parser.add_argument("--plan", action="store_true")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder for the study, which is then kept")
    options = parser.parse_args()
    if options.plan:
        table(planned_steps(*options.sizes, options.analysis))
        return
    with tempfile.TemporaryDirectory() as scratch:
        config = write_cohort(options.keep or Path(scratch), *options.sizes, {"a": options.analysis})
        foreseen, clock, disk, steps = run_study(config, options.cores)
    table(steps)
    print(f"{clock:.0f} s by the clock. Disk: {disk:,.0f} MB, where {foreseen.disk:,.0f} were foreseen.")


if __name__ == "__main__":
    main()
