"""What the benchmarks share. Each prints Markdown tables, which run.py puts into docs/benchmarks.md."""

import compileall
import io
import json
import os
import re
import resource
import subprocess
import sys
import tarfile
import time
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PEERS = Path(os.environ.get("FLUXCONN_PEERS", ROOT / ".venv" / "peers"))
RELEASE = "bc12e54"
QUICK = "--quick" in sys.argv
"""A small size, which only shows the benchmark working."""


def cpu_seconds(work, repeats=3):
    """The least CPU time of several calls, and the result. Call it once before if it compiles anything."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def command_seconds(command, **options):
    """The CPU time of a command and of all its children, its time by the clock, and what it printed."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return cpu, time.monotonic() - start, done.stdout


def skipped(name):
    print(f"\n{name} is not installed, so it was skipped.\n")


def peer(module):
    """The module, or None with a line that says so."""
    try:
        return import_module(module)
    except ImportError:
        return skipped(module)


def peer_python(name):
    """The interpreter of a peer that needs an environment of its own (`make peers`), or None."""
    python = PEERS / name / "bin" / "python"
    return python if python.exists() else skipped(name)


def release(folder):
    """The environment in which `python -m fluxconn` is the release's, or None without its history."""
    packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if packed.returncode:
        return skipped(f"Release {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return using(folder)


def using(checkout):
    compileall.compile_dir(checkout / "workflow/lib", quiet=2)
    return os.environ | {"PYTHONPATH": str(checkout / "workflow/lib")}


def calls_to(owner, name, work):
    """The arguments of each call that `work` makes to this attribute."""
    with mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name)) as spy:
        work()
    return [call.args for call in spy.call_args_list]


@cache
def matrix_rate(dtype=np.float64):
    """Floating-point operations a second in a large matrix product."""
    one, other = np.random.default_rng(0).random((2, 1024, 1024)).astype(dtype)
    return 2 * 1024**3 / cpu_seconds(lambda: one @ other, 5)[0]


@cache
def memory_rate():
    """Bytes a second written into memory that is far larger than the caches."""
    target = np.ones(2**25)
    return target.nbytes / cpu_seconds(lambda: target.fill(2), 5)[0]


def table(rows):
    """Print dicts with the same keys as a Markdown table. Floats get three significant figures."""

    def cell(value):
        if isinstance(value, float):
            return f"{float(f'{value:.3g}'):,g}" if 1e-3 <= abs(value) < 1e6 or not value else f"{value:.1e}"
        return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)

    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([cell(row.get(name)) for name in names] for row in rows)]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def write_study(folder, series, analyses, people=None, tr=2, extension="tsv"):
    """`series` is by person, then by run. Returns the config's path."""
    folder.mkdir(exist_ok=True)
    for person, runs in enumerate(series):
        for run, values in enumerate(runs):
            path = folder / f"{person}_{run}.{extension}"
            names = "\t".join(f"roi{number}" for number in range(values.shape[1]))
            np.save(path, values) if extension == "npy" else np.savetxt(
                path, values, "%.4f", "\t", header=names, comments=""
            )
    source = {"format": "tables", "root": ".", "pattern": f"{{subject}}_{{run}}.{extension}", "tr": tr}
    if people is not None:
        people.to_csv(folder / "people.csv", index_label="subject")
        source["participants"] = "people.csv"
    config = {"input": source | {"layout": "time_by_region"}, "analyses": analyses}
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder / "config.yaml"


def simulated(people, runs, frames, regions):
    """Autocorrelated series with a signal that all share, and each person's age and group."""
    import pandas as pd
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    common, stimulus = rng.normal(size=(6, regions)), rng.normal(size=(frames, 6))
    series = []
    for _ in range(people):
        own = common + 0.5 * rng.normal(size=common.shape)
        sources = stimulus + rng.normal(size=(runs, frames, 6))
        noisy = sources @ own + 3 * rng.normal(size=(runs, frames, regions))
        series.append(lfilter([1], [1, -0.5], noisy, axis=1))
    return series, pd.DataFrame(
        {"age": rng.uniform(20, 60, people).round(), "group": ["a", "b"] * (people // 2)}
    )


def job_costs(output):
    """From a run's logs: each job's seconds by the clock, its peak in megabytes, and its CPU seconds."""
    pattern = r"Done in (\S+) s, with a peak of (\d+) MB and (\S+) s"
    return np.array(
        [re.search(pattern, log.read_text()).groups() for log in output.glob("logs/*/*.log")], float
    )
