"""Which changes of fluxconn and of its libraries make a fit run again."""

import re
import subprocess
import sys
import tomllib

import pytest

import fluxconn
from fluxconn.core.project import PROJECT
from fluxconn.pipeline.jobs import software
from fluxconn.pipeline.planning import keys
from fluxconn.pipeline.planning.study import plan_study, survey
from studies import run_here, write_study

EVERYTHING = {"series", "shard", "finish"}
IMPORTS_ALL_THAT_FITS = """
import importlib
from fluxconn.pipeline.engine.registry import KINDS, builtin_names, find_method
from fluxconn.pipeline.jobs import parcellate, prepare, series, shard, software, workers
for name in builtin_names():
    find_method(name)
for kind in KINDS:
    for name in kind.builtin_names():
        kind.find(name)
print(*filter(software.only_presents, software.loaded_code()))
"""


@pytest.fixture
def config(tmp_path):
    yield write_study(tmp_path, {"edges": {"method": "group_test", "permutations": 0}}, subjects=4)
    keys._key_with_code.cache_clear()


def jobs_of(config):
    keys._key_with_code.cache_clear()
    return {(rule, name) for rule, name, _ in plan_study(survey(config)).each_job()}


@pytest.mark.parametrize(
    ("file", "rules"),
    [
        ("figures/plots.py", {"finish"}),
        ("methods/group_test/figures.py", {"finish"}),
        ("report/page.py", {"finish"}),
        ("core/correlation.py", EVERYTHING),
        ("findings/effects.py", EVERYTHING),
        ("a_new_module.py", EVERYTHING),
    ],
)
def test_an_edit_of_fluxconn(config, monkeypatch, file, rules):
    before, edited = jobs_of(config), software.library_files() | {f"fluxconn/{file}": "edited"}
    monkeypatch.setattr(software, "library_files", lambda: edited)
    assert {rule for rule, _ in jobs_of(config) - before} == rules


@pytest.mark.parametrize(
    ("library", "rules"), [("scipy", EVERYTHING), ("python", EVERYTHING), ("matplotlib", {"finish"})]
)
def test_another_version_of_a_library(config, monkeypatch, library, rules):
    before, upgraded = jobs_of(config), software.planned_versions() | {library: "99"}
    monkeypatch.setattr(software, "planned_versions", lambda: upgraded)
    assert {rule for rule, _ in jobs_of(config) - before} == rules


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        ("installed_versions", {"numpy": "99"}, "has numpy 99, but the run was planned with"),
        ("loaded_code", {"fluxconn/core/data.py": "edited"}, "core/data.py: has changed since the run"),
    ],
)
def test_a_job_with_other_software_than_planned_stores_nothing(
    config, monkeypatch, function, change, message
):
    changed = getattr(software, function)() | change
    with pytest.raises(fluxconn.InputError, match=message):
        run_here(config, lambda label: monkeypatch.setattr(software, function, lambda: changed))
    assert not list(config.parent.rglob("*.npz"))


def test_nothing_that_a_built_in_fit_imports_only_presents():
    """If it did, its results would still be right, but editing a figure would repeat the fit."""
    assert subprocess.check_output([sys.executable, "-c", IMPORTS_ALL_THAT_FITS], text=True).split() == []


def test_every_dependency_counts_in_some_key_or_computes_nothing():
    declared = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in declared}
    no_part_in_a_result = {"pyyaml", "snakemake", "snakemake-executor-plugin-slurm", "threadpoolctl"}
    assert names - no_part_in_a_result == {*software.NUMERICAL_LIBRARIES, *software.DRAWING_LIBRARIES}


def test_under_conda_the_versions_are_those_of_its_environment(monkeypatch):
    outdated = dict.fromkeys(software.installed_versions(), "0")
    monkeypatch.setattr(software, "installed_versions", lambda: outdated)
    versions = software._planned_versions.__wrapped__(uses_conda=True)
    assert versions["python"] == "3.11" and "0" not in versions.values()
