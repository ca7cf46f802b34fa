"""Ten times the people, or the frames.

A cell gives the CPU seconds at the two sizes, and the factor between them. People grow from 400 to 4,000,
with 200 frames. Frames grow from 200 to 2,000, with 100 people. There are 20 regions, so that people
outnumber the edges. A method runs through `fluxconn.analyse` with its default settings and one covariate, and
`reliability` takes the halves of each run as two visits. `check` and planning read .npy files; their imports
are not counted. The release is stopped after a minute of CPU. `python benchmarks/growth.py NAME ...` measures
some rows only.
"""

import io
import json
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from cohorts import FOUR_METHODS, participants, runs_with_states, write_cohort
from harness import QUICK, ROOT, release, table, using

import fluxconn
from fluxconn.core.startup import collect_less, keep_freed_memory
from fluxconn.pipeline.planning.study import plan_study, survey

REGIONS, RELEASE_SECONDS = 20, 60
SMALLER = {"People": (40 if QUICK else 400, 200), "Frames": (20 if QUICK else 100, 200)}
LARGER = {"People": (10, 1), "Frames": (1, 10)}
ANALYSES = FOUR_METHODS | {"reliability": {"method": "reliability"}, "isfc": {"method": "isfc"}}


def planning_seconds(name, people, frames):
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        config, times = write_cohort(Path(scratch), people, frames, REGIONS, FOUR_METHODS), []
        for _ in range(2):
            shutil.rmtree(config.with_name("results"), ignore_errors=True)
            start = cpu_time()
            survey(config, whole=True) if name == "check" else plan_study(survey(config))
            times.append(cpu_time() - start)
    return min(times)


def analysis_seconds(name, people, frames):
    settings, runs = dict(ANALYSES[name]), list(runs_with_states(people, frames, REGIONS))
    if name == "reliability":
        runs = {
            (who, visit): half for who, run in enumerate(runs) for visit, half in enumerate(np.split(run, 2))
        }
    else:
        settings["participants"] = participants(people)
    start = cpu_time()
    fluxconn.analyse(settings.pop("method"), runs, tr=2, **settings)
    return cpu_time() - start


def cpu_time():
    """With that of child processes, in which the release reads files."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure_here(name, sizes, most_seconds):
    """Print the seconds for each size, after a small study that pays for imports and kernels."""
    collect_less()
    keep_freed_memory()
    seconds = analysis_seconds if name in ANALYSES else planning_seconds
    seconds(name, 20, 200)
    for people, frames in sizes:
        if most_seconds:
            signal.setitimer(signal.ITIMER_PROF, most_seconds)
        print("seconds", seconds(name, people, frames), flush=True)


def cell(name, kind, environment, most_seconds=0):
    sizes = [SMALLER[kind], np.multiply(SMALLER[kind], LARGER[kind]).tolist()]
    command = [sys.executable, __file__, "--here", json.dumps([name, sizes, most_seconds])]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if f'no method "{name}"' in done.stderr:
        return "It has none"
    if done.returncode not in (0, -signal.SIGPROF):
        sys.exit(done.stderr)
    times = [float(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("seconds ")]
    if len(times) < 2:
        return f"{times[0]:.3g} to over {most_seconds}" if times else f"Over {most_seconds}"
    return f"{times[0]:.3g} to {times[1]:.3g}: x {times[1] / times[0]:.1f}"


def rows(names, earlier):
    for name in names:
        row = {"Step": name if name == "planning" else f"`{name}`"}
        row |= {kind: cell(name, kind, using(ROOT)) for kind in SMALLER}
        if earlier:
            row["People, in the release"] = cell(name, "People", earlier, RELEASE_SECONDS)
        print(row, file=sys.stderr)
        yield row


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        measure_here(*json.loads(sys.argv[2]))
    else:
        chosen = [word for word in sys.argv[1:] if word != "--quick"] or ["check", "planning", *ANALYSES]
        with tempfile.TemporaryDirectory() as folder:
            table(rows(chosen, not QUICK and release(Path(folder))))
