"""A biobank: 10,000 people run, and 40,000 planned.

The first table was run: `fluxconn run` on two cores with default settings, from 10,000 files of 200 frames x
100 regions to the report. The people are simulated. They move between three networks; group b spends more
time in one of them, and age couples five regions. In brackets is what `check` foresaw.

The second table was only planned, for 40,000 people x 490 frames x 400 regions. It comes from the formulas
that size the jobs, and the section on `check` shows how near those come at the sizes that were run.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from cohorts import FOUR_METHODS, write_cohort
from harness import QUICK, command_seconds, release, table
from steps import planned_steps, run_study

import fluxconn

RUN, PLANNED = (60 if QUICK else 10_000, 200, 100), (40_000, 490, 400)
FURTHER_METHODS = {
    "distance_regression": {"method": "distance_regression", "covariates": ["age"]},
    "isfc": {"method": "isfc"},
}
LARGEST_STAGE = """
import json, sys
from cohorts import without_data
print(max(stage.megabytes for stage in without_data(*json.loads(sys.argv[1])).stages()))
"""


def run(folder):
    foreseen, clock, disk, steps = run_study(write_cohort(folder, *RUN, FOUR_METHODS))
    steps = pd.DataFrame(steps)
    table(
        {
            "Step": f"`{name}`" if name in FOUR_METHODS else name,
            "Jobs": int(own["Jobs"].sum()),
            "CPU s": f"{own['CPU s'].sum():,.0f} ({own['Planned s'].sum():,.0f})",
            "Largest job, MB": f"{own['Peak MB'].max():,} ({own['Planned MB'].max():,})",
        }
        for name, own in steps.groupby(steps["Step"].str.split(":").str[0], sort=False)
    )
    report = folder / "results/report.html"
    print(
        f"It took {clock / 60:.1f} minutes by the clock ({foreseen.clock_seconds(2) / 60:.1f}), and wrote "
        f"{disk / 1000:.1f} GB ({foreseen.disk / 1000:.1f}). The report is {report.stat().st_size / 1e6:.1f} "
        "MB."
    )
    if chromium := shutil.which("chromium"):
        blank, page = (opening_seconds(chromium, url, folder) for url in ("about:blank", report.as_uri()))
        print(f"Chromium starts, opens it and draws it in {page:.1f} s, and a blank page in {blank:.1f} s.")
    print("\nIts findings:\n")
    for name, analysis in fluxconn.load(folder / "results").items():
        print(f"- `{name}`: {analysis.summary['findings'][0]}")


def opening_seconds(chromium, url, folder):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    flags += [f"--user-data-dir={folder / 'browser'}", f"--screenshot={folder / 'page.png'}"]
    return min(command_seconds([chromium, *flags, url])[1] for _ in range(2))


def planned(earlier):
    for name, analysis in (FOUR_METHODS | FURTHER_METHODS).items():
        steps = pd.DataFrame(planned_steps(*PLANNED, analysis))
        row = {
            "Method": f"`{name}`",
            "Jobs": int(steps["Jobs"].sum()),
            "CPU hours": float(steps["CPU hours"].sum()),
            "Longest job, hours": float(steps["Hours for a job"].max()),
            "Largest job, GB": float(steps["GB for a job"].max()),
            "Disk, GB": float(steps["Disk, GB"].sum()),
        }
        if earlier:
            command = [sys.executable, "-c", LARGEST_STAGE, json.dumps([*PLANNED, analysis])]
            printed = subprocess.check_output(command, env=earlier, cwd=Path(__file__).parent)
            row["The release's largest, GB"] = float(printed) / 1000
        yield row


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # A folder that is named on the command line is kept, to be looked at.
        kept = [Path(word).resolve() for word in sys.argv[1:] if word != "--quick"]
        run(kept[0] if kept else Path(scratch, "study"))
        table(planned(release(Path(scratch, "release"))))
