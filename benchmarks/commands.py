"""Whole commands.

Seconds by the clock on two cores, in turn with release bc12e54. The small study has 10 people x 120 frames
x 6 regions, and seven analyses. Its first run starts with no compiled kernel: a machine pays for that once.
The tables for `check` have 200 frames x 60 regions. `idpac` has 40 people x 300 frames x 20 regions, and two
covariates. A command that does no job counts by the least of nine, and later runs by the least of three.
Like `check`, the row for pandas has no garbage collection and no teardown.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import QUICK, ROOT, command_seconds, release, simulated, table, using, write_study

from fluxconn.papers.simulate.kundu import simulate

TESTED = {"covariates": ["age", "group"], "permutations": 999}
FEW = {"covariates": ["age", "group"], "permutations": 99}
SEVEN = {
    "sliding_window": TESTED | {"window": 40, "states": 3, "surrogates": 19},
    "distance_regression": TESTED,
    "slr": {"deconvolve": True, "lambdas": 12, "bootstraps": 40, "group": "group", "permutations": 599},
    "stimulus_locked": {"degree": 2, "grid": 4, "draws": 99, "connected": True},
    "idpac": FEW | {"subgroups": 2},
    "idpmac": FEW | {"subgroups": 2},
    "pooled_states": FEW,
}


def studies(folder):
    seven = {name: {"method": name, **settings} for name, settings in SEVEN.items()}
    series, people = simulated(10, 1, 120, 6)
    small = write_study(folder / "small", series, {} if QUICK else seven, people)
    series, people = simulated(12 if QUICK else 120, 1, 200, 60)
    two = {name: seven[name] for name in ("sliding_window", "distance_regression")}
    truth = simulate(np.random.default_rng(0), regions=20)
    idpac = {"idpac": {"method": "idpac", "covariates": ["x1", "x2"]}}
    return (
        small,
        write_study(folder / "tables", series, two, people),
        write_study(folder / "idpac", [[values] for values in truth.series], idpac, truth.covariates),
    )


def timed(environment, arguments, afresh):
    if afresh:
        shutil.rmtree(arguments[1].with_name("results"), ignore_errors=True)
    command = [sys.executable, "-m", "fluxconn", *arguments, *["--cores", "2"] * (arguments[0] == "run")]
    return command_seconds(command, env=environment)[1]


def importing(names):
    code = f"import gc, os; gc.disable(); import {names}; os._exit(0)" if "," in names else f"import {names}"
    return min(command_seconds([sys.executable, "-c", code])[1] for _ in range(9))


def main(folder):
    versions = []
    for name, environment in {"now": using(ROOT), "then": not QUICK and release(folder / "release")}.items():
        if environment:
            (own := folder / name).mkdir()
            versions.append((environment | {"NUMBA_CACHE_DIR": str(own / "kernels")}, studies(own)))
    rows = [
        {"Command": f"Python importing {names}, for scale", "Seconds": importing(names)}
        for names in ("numpy", "pandas, pydantic.main, yaml")
    ]
    for name, command, study, afresh in [
        ("`--help`", "--help", None, False),
        ("`methods`", "methods", None, False),
        ("`check` on 120 tables", "check", 1, False),
        ("The small study, first run", "run", 0, True),
        ("The small study, later runs", "run", 0, True),
        ("The same, with nothing to do", "run", 0, False),
        *[("`idpac`", "run", 2, True)] * (not QUICK),
    ]:
        turns = [
            [timed(env, [command, *([] if study is None else [own[study]])], afresh) for env, own in versions]
            for _ in range(1 if QUICK or "first" in name else 3 if afresh else 9)
        ]
        ours, *other = np.min(turns, axis=0).tolist()
        beside = {"The release": other[0], "Times faster": other[0] / ours} if other else {}
        rows.append({"Command": name, "Seconds": ours} | beside)
        print(rows[-1], file=sys.stderr)
    table(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
