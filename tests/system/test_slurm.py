"""The Slurm profile, on a real Slurm."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from studies import write_study

pytestmark = pytest.mark.skipif(
    not shutil.which("slurmctld") or os.geteuid() != 0, reason="needs root and slurm-wlm"
)


def on_slurm(config, *flags):
    # This Slurm keeps no accounts, which the command must find out for itself.
    flags += ("--slurm-init-seconds-before-status-checks", "2")
    run = [sys.executable, "-m", "fluxconn", "run", config, "--profile", "slurm", *flags]
    command = [Path(__file__).with_name("one-node-slurm"), config.with_name("slurm"), *run]
    return subprocess.run(command, capture_output=True, text=True, timeout=2400, check=False)


def test_a_refusal_by_sbatch_is_shown_in_its_own_words(tmp_path):
    config = write_study(tmp_path, {}, subjects=2)
    done = on_slurm(config, "--retries", "0", "--set-resources", "series:mem_mb=999999")
    assert done.returncode == 1
    assert "Requested node configuration is not available" in done.stderr
    assert "out of memory" not in done.stderr
    assert "sbatch call" in Path(re.search("Its log: (.*)", done.stderr)[1]).read_text()


def test_slurm_gives_a_local_runs_numbers_in_a_folder_with_a_dollar_sign(reference, tmp_path):
    done = on_slurm(reference.write(tmp_path, ["distances"], shards=2, output="in $HOME"))
    assert done.returncode == 0, done.stderr
    assert reference.numbers(tmp_path / "in $HOME") == {"distances": reference.stored["distances"]}
    jobs = (tmp_path / "slurm/jobs.txt").read_text()
    assert "JobState=COMPLETED" in jobs
    assert len(set(re.findall(r"MinMemoryNode=(\S+)", jobs))) > 1
