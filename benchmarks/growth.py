"""Ten times the people, frames or regions.

Each method runs through `fluxconn.analyse` on 12 people x 150 frames x 8 regions, with the quick settings
of `tests/methods/contract/`, and then with one of the three made ten times as large. A cell gives the
factor by which its CPU time grew, and then the peak of memory above the interpreter's. Ten times the
regions are a hundred times the edges, and ten times the people a hundred times the pairs. Fixed costs weigh
on so small a start, so a factor can be under ten. `python benchmarks/growth.py METHOD ...` measures some
methods only.
"""

import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import yaml
from harness import QUICK, ROOT, simulated, table

import fluxconn

METHODS = ["group_test", "sliding_window", "distance_regression", "isfc", "dynamics", "predict"]
METHODS += ["pooled_states", "stimulus_locked", "slr", "idpac"]
START = {"people": 12, "frames": 150, "regions": 8}


def megabytes(name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def cost(method, people, frames, regions):
    settings = yaml.safe_load((ROOT / f"tests/methods/contract/{method}.yaml").read_text()) or {}
    series, covariates = simulated(people, 1, frames, regions)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = megabytes("VmRSS"), time.process_time()
    fluxconn.analyse(method, [own[0] for own in series], tr=2, participants=covariates, **settings)
    return time.process_time() - start, megabytes("VmHWM") - before


def apart(method, sizes):
    """In a process of its own, so that no earlier case's memory is there to reuse."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(cost, method, **sizes).result()


def row(method):
    cost(method, **START)  # Loads the kernels.
    seconds = min(cost(method, **START)[0] for _ in range(2))
    cells = {"Method": f"`{method}`", "CPU s at the start": seconds}
    for name, size in START.items():
        larger, peak = apart(method, START | {name: size * (2 if QUICK else 10)})
        cells[name.capitalize()] = f"x {larger / seconds:.1f}, {peak:,.0f} MB"
    print(cells, file=sys.stderr)
    return cells


if __name__ == "__main__":
    table(map(row, [word for word in sys.argv[1:] if word != "--quick"] or METHODS[: 1 if QUICK else None]))
