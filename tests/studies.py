"""Small studies on disk, for tests of the frame."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from fluxconn.pipeline.engine import plugin_files
from fluxconn.pipeline.planning.study import plan_study, survey
from fluxconn.results import layout

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the real data in ../shared/data")


def autocorrelated(rng, *shape, rho=0.6):
    """Stationary AR(1) along the second-last axis, with a signal common to the last."""
    *lead, frames, regions = shape
    noise = rng.normal(size=(*lead, frames + 100, regions)) + 0.5 * rng.normal(size=(*lead, frames + 100, 1))
    return lfilter([1], [1, -rho], noise, axis=-2)[..., 100:, :]


def write_run(folder, subject, task="rest", seed=0, frames=60):
    values = autocorrelated(np.random.default_rng([seed, subject, *task.encode()]), frames, 5)
    path = folder / "data" / f"sub-{subject:02}_{task}.tsv"
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, values, delimiter="\t", header="A\tB\tC\tD\tE", comments="")
    return path


def write_study(folder, analyses, subjects=8, tasks=("rest",), input=None, **top):
    """Writes the config, and the data unless it is there. Returns the config's path."""
    if not (folder / "data").exists():
        for subject in range(1, subjects + 1):
            for task in tasks:
                write_run(folder, subject, task)
        rows = [f"sub-{n:02}\t{20 + n * 7 % 31}\t{'FM'[n % 2]}\t{n}\n" for n in range(1, subjects + 1)]
        (folder / "people.tsv").write_text("participant_id\tage\tsex\tscore\n" + "".join(rows))
    own = {
        "format": "tables",
        "root": "data",
        "pattern": "sub-{subject}_{task}.tsv",
        "tr": 2,
        "participants": "people.tsv",
    }
    config = {"input": own | (input or {}), "analyses": analyses, **top}
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder / "config.yaml"


def fluxconn_command(*arguments, **options):
    command = [sys.executable, "-m", "fluxconn", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, check=False, **options)


def run_here(config, before_job=lambda label: None):
    """Do a study's outstanding jobs in this process, without Snakemake. Returns their labels."""
    from fluxconn.files.atomic import read_json
    from fluxconn.pipeline.jobs import finish, parcellate, prepare, report, series, shard
    from fluxconn.pipeline.jobs.guard import Expected, guarding
    from fluxconn.pipeline.jobs.runner import Task, do_as_planned, read_spec

    plugin_files._LOADED.clear()
    found = survey(config)
    assert found.errors == []
    plan, done = plan_study(found), []
    works = {
        "parcellate": parcellate.parcellate_runs,
        "series": series.store_series,
        "prepare": prepare.prepare_runs,
        "shard": shard.run_shard,
        "finish": finish.finish_analysis,
    }
    waiting = [(rule, name, job) for rule in works for name, job in plan.jobs.get(rule, {}).items()]
    while waiting := [job for job in waiting if not (plan.output / layout.job_output(*job[:2])).exists()]:
        rule, name, job = next(
            job for job in waiting if all((plan.output / path).exists() for path in job[2].inputs)
        )
        output = plan.output / layout.job_output(rule, name)
        task = Task(plan.output, job.label, read_spec(plan.output, job.spec), job.part, output)
        before_job(job.label)
        plugin_files._LOADED.clear()  # As in the fresh process that a plugin's job gets.
        do_as_planned(works[rule], task, job.expected)
        done.append(job.label)
    with guarding(plan.output, Expected(**read_spec(plan.output, plan.jobs["report"]["report"].expected))):
        report.write_outputs(plan.output, read_json(plan.output / layout.STUDY_SPEC), [])
    return done
