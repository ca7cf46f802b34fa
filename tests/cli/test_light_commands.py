"""Commands that compute nothing import little."""

import inspect
import subprocess
import sys

import pytest

from fluxconn.cli.methods import titles
from fluxconn.pipeline.engine.registry import builtin_names, find_method
from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.study import survey
from studies import run_here, write_study

DISTANCES = {"method": "distance_regression", "covariates": ["age"], "metrics": ["pearson"]}
SCRIPT = """
import sys, fluxconn.cli
try:
    sys.exit(fluxconn.cli.main())
finally:
    print(*sys.modules)
"""


def imported(*arguments):
    command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
    return set(subprocess.check_output(command, text=True).splitlines()[-1].split())


@pytest.mark.parametrize("command", ["--help", "--version", "methods"])
def test_these_need_no_numpy(command):
    assert "numpy" not in imported(command)


def test_the_titles_read_from_the_source_are_the_methods_own():
    expected = {name: inspect.getdoc(find_method(name)).splitlines()[0] for name in builtin_names()}
    assert dict(titles()) == expected


def test_check_draws_nothing_writes_nothing_and_knows_the_disk_that_a_run_takes(tmp_path):
    config = write_study(tmp_path, {"edges": DISTANCES})
    assert not {"matplotlib", "sklearn", "snakemake", "scipy.stats", "scipy.optimize"} & imported(
        "check", config
    )
    assert not (tmp_path / "results").exists()
    expected = estimate(survey(config)).disk
    run_here(config)
    taken = sum(path.stat().st_size for path in (tmp_path / "results").rglob("*") if path.is_file()) / 1e6
    assert 1 / 3 < expected / taken < 3


def test_checking_tables_needs_no_compiler(tmp_path):
    analyses = {"d": DISTANCES, "w": {"method": "sliding_window", "window": 30, "covariates": ["sex"]}}
    analyses["p"] = {"method": "idpac"}
    assert "numba" not in imported("check", write_study(tmp_path, analyses))
