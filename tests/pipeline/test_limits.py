"""A study past the config's `limits` is refused before any job, with a setting that really makes it fit."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from fluxconn.cli import check
from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.study import plan_study, survey
from fluxconn.pipeline.snakefile import RuleJobs
from studies import write_study

TEST = {"method": "group_test", "covariates": ["age"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Twelve people with 600 regions."""
    folder = tmp_path_factory.mktemp("wide")
    (folder / "data").mkdir()
    for subject in range(12):
        np.save(folder / f"data/{subject}.npy", np.random.default_rng(subject).normal(size=(30, 600)))
    rows = "".join(f"{subject}\t{20 + subject * 7 % 31}\n" for subject in range(12))
    (folder / "people.tsv").write_text("participant_id\tage\n" + rows)
    return folder


def config_of(folder, analysis, **limits):
    source = {"pattern": "{subject}.npy", "layout": "time_by_region"}
    return write_study(folder, {"a": analysis}, input=source, limits=limits)


def suggested(error):
    return yaml.safe_load("\n".join(re.findall(r"`([^`]+)`", error)))


@pytest.mark.parametrize(
    ("limits", "change"),
    [
        ({"memory_gb": 0.6}, {"measure": "strength"}),
        ({"disk_gb": 0.12}, {"export": "compact"}),
    ],
)
def test_the_setting_that_is_named_makes_the_study_fit(folder, limits, change):
    [error] = survey(config_of(folder, TEST, **limits)).errors
    assert suggested(error) == change
    assert survey(config_of(folder, TEST | change, **limits)).errors == []
    [(name, needed)] = re.findall(r"raise limits\.(\w+) to ([\d.]+)\.$", error)
    assert survey(config_of(folder, TEST, **{name: float(needed)})).errors == []


def test_more_shards_come_before_any_change_to_the_results(folder):
    slow = TEST | {"permutations": 99_999, "shards": 1}
    [error] = survey(config_of(folder, slow, hours=0.05)).errors
    assert 'analyses.a: its step "permutations" would take about' in error
    assert list(suggested(error)) == ["shards"]
    assert survey(config_of(folder, slow | suggested(error), hours=0.05)).errors == []


def test_where_no_setting_helps_the_limit_that_would_is_named(folder):
    errors = survey(config_of(folder, TEST, memory_gb=0.25)).errors
    assert re.search(r"analyses\.a: .* Raise limits\.memory_gb to [\d.]+, or analyse fewer", errors[-1])


def test_no_job_asks_a_cluster_for_more_than_the_limits_even_when_it_is_tried_again(folder):
    plan = plan_study(survey(config_of(folder, TEST, memory_gb=2, hours=0.5)))
    jobs = RuleJobs(SimpleNamespace(plan=type(plan).load(plan.output), path=str), "finish", "")
    job = {"job": next(iter(plan.jobs["finish"]))}
    assert jobs.mem_mb(job, 1) < jobs.mem_mb(job, 3) == 2000
    assert jobs.runtime(job, 3) == 30


def test_check_lists_the_steps_and_warns_of_a_machine_that_is_too_small(folder, capsys, monkeypatch):
    config = config_of(folder, TEST)
    assert estimate(survey(config)).memory > 500
    monkeypatch.setattr(check.os, "sysconf", {"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": 500_000}.get)
    assert check.main(SimpleNamespace(config=config, runs=False, steps=True)) == 0
    shown = "".join(capsys.readouterr())
    assert re.search(r"a, permutations: \d+ jobs of up to \d+ s and [\d.]+ [MG]B", shown)
    assert "This machine has 500 MB of memory" in shown
