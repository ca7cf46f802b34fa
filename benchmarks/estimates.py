"""What `check` foresees, beside what a study takes.

Each row is a study of simulated people with `group_test`, `predict`, `dynamics` and `pooled_states` at their
default settings, run from .npy files on two cores with the kernels compiled. In brackets is the estimate. The
request is what Slurm would be asked for the largest job, which includes a margin and Snakemake's own memory.
`python benchmarks/steps.py` gives the same for each step of any analysis, at any size.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from cohorts import FOUR_METHODS, write_cohort
from harness import QUICK, table
from steps import run_study

SIZES = [(12, 150, 1000), (30, 300, 400), (30, 1200, 100), (60, 150, 30), (400, 200, 100)]


def measured(people, frames, regions):
    with tempfile.TemporaryDirectory() as scratch:
        foreseen, clock, disk, steps = run_study(
            write_cohort(Path(scratch), people, frames, regions, FOUR_METHODS)
        )
    steps = pd.DataFrame(steps)
    print(steps.to_string(), file=sys.stderr)
    pairs = {
        "Seconds by the clock": (clock, foreseen.clock_seconds(2)),
        "Largest job, MB": (steps["Peak MB"].max(), foreseen.memory),
        "Disk, MB": (disk, foreseen.disk),
    }
    return {
        "People x frames x regions": f"{people:,} x {frames:,} x {regions:,}",
        **{name: f"{taken:,.0f} ({estimate:,.0f})" for name, (taken, estimate) in pairs.items()},
        "Request, MB": int(steps["Asked MB"].max()),
        "Furthest off, times": float(max(max(pair) / min(pair) for pair in pairs.values())),
    }


if __name__ == "__main__":
    first = measured(20, 150, 20)  # This compiles the kernels.
    table([first] if QUICK else (measured(*size) for size in SIZES))
