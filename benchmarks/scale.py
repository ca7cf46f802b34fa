"""Cohort size, and what `check` foresees.

Each person has 4 runs of 200 frames x 60 regions as TSV. The analyses are `distance_regression` with its
defaults, and `sliding_window` with states, covariates and 19 surrogates, on two cores and with their
kernels compiled. Overhead is the share of the two cores' time in which no job was at work: planning,
Snakemake, starting processes, and a core left idle.
In brackets is `check`'s estimate. `python benchmarks/scale.py 1200` measures another size.
"""

import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from harness import QUICK, command_seconds, job_costs, simulated, table, write_study

import fluxconn
from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.study import survey

TESTED = {"covariates": ["age", "group"]}
ANALYSES = {
    "distances": {"method": "distance_regression", **TESTED},
    "windows": {"method": "sliding_window", "surrogates": 19, "change_points": False, **TESTED},
}


def compile_kernels():
    series, people = simulated(10, 2, 100, 60)
    runs = {
        (str(person), "", "", str(run)): own[run] for person, own in enumerate(series) for run in range(2)
    }
    for settings in map(dict, ANALYSES.values()):
        fluxconn.analyse(settings.pop("method"), runs, tr=2, participants=people, permutations=99, **settings)


def measured(folder, size):
    series, people = simulated(size, 4, 200, 60)
    config, output = write_study(folder, series, ANALYSES, people), folder / "results"
    with redirect_stdout(sys.stderr):
        foreseen = estimate(survey(config))
    _, clock, _ = command_seconds([sys.executable, "-m", "fluxconn", "run", config, "--cores", "2"])
    jobs = job_costs(output)
    disk = sum(path.stat().st_size for path in output.rglob("*") if path.is_file()) / 1e6
    return {
        "People": size,
        "Jobs": len(jobs),
        "Seconds": f"{clock:,.0f} ({foreseen.clock_seconds(2):,.0f})",
        "Overhead": f"{1 - jobs[:, [0, 2]].max(axis=1).sum() / (2 * clock):.0%}",
        "Largest job, MB": f"{jobs[:, 1].max():,.0f} ({foreseen.memory:,.0f})",
        "Disk, MB": f"{disk:,.0f} ({foreseen.disk:,.0f})",
    }


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:] if word.isdigit()] or ([12] if QUICK else [120])
    compile_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        table(measured(Path(scratch, str(size)), size) for size in sizes)
