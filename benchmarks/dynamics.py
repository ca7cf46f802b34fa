"""dynamics with ten times the people or frames

Simulated people with 100 regions go from files to the report through `fluxconn run`, with a covariate and
every default. Nearly all of their runs have change points, which costs more than having none. The times are
those of all jobs, and the memory is the largest job's. "Every run" is the steps that each run goes through,
without the fixed cost of learning states and drawing. `python benchmarks/dynamics.py --large` starts from
400 people, and takes a quarter of an hour.
"""

import re
import sys
import tempfile
from pathlib import Path

from cohorts import write_cohort
from harness import QUICK, RELEASE, ROOT, command_seconds, release, table, using

ANALYSIS = {"method": "dynamics", "covariates": ["group"]}
EVERY_RUN = ("changes", "surrogates", "subjects", "controls")
PEOPLE, FRAMES, REGIONS = (6, 60, 10) if QUICK else (400 if "--large" in sys.argv else 30, 200, 100)
FACTOR = 2 if QUICK else 10


def costs(people, frames, environment):
    """The CPU seconds of all jobs, those of the steps for every run, and the largest peak in MB."""
    with tempfile.TemporaryDirectory() as name:
        config = write_cohort(Path(name), people, frames, REGIONS, {"a": ANALYSIS})
        command_seconds([sys.executable, "-m", "fluxconn", "run", config, "--cores", 2], env=environment)
        total = of_every_run = peak = 0.0
        for log in Path(name, "results/logs").glob("*/*.log"):
            megabytes, seconds = map(
                float, re.findall(r"of (\d+) MB and (\S+) s of CPU", log.read_text())[-1]
            )
            total += seconds
            of_every_run += seconds * log.name.startswith(tuple(f"a_{step}_" for step in EVERY_RUN))
            peak = max(peak, megabytes)
    return total, of_every_run, peak


def row(version, people, frames, measured, smallest=None):
    total, of_every_run, peak = measured
    cells = {"Version": version, "People": people, "Frames": frames, "CPU s": total}
    cells |= {"Every run, CPU s": of_every_run, "Peak MB": int(peak)}
    if smallest:
        cells |= {"Growth": total / smallest[0], "Growth of every run": of_every_run / smallest[1]}
    return cells


if __name__ == "__main__":
    now = using(ROOT)
    smallest = costs(PEOPLE, FRAMES, now)
    rows = [row("Now", PEOPLE, FRAMES, smallest)]
    for sizes in ((FACTOR * PEOPLE, FRAMES), (PEOPLE, FACTOR * FRAMES)):
        rows.append(row("Now", *sizes, costs(*sizes, now), smallest))
    with tempfile.TemporaryDirectory() as folder:
        if not QUICK and (earlier := release(Path(folder))):
            rows.append(row(RELEASE, PEOPLE, FRAMES, costs(PEOPLE, FRAMES, earlier)))
    table(rows)
