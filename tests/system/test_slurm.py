"""The Slurm profile, on a real Slurm."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not shutil.which("slurmctld") or os.geteuid() != 0, reason="needs root and slurm-wlm")
def test_slurm_gives_a_local_runs_numbers(reference, tmp_path):
    config, state = reference.write(tmp_path, shards=2), tmp_path / "slurm"
    # This Slurm keeps no accounts, so job states come from squeue.
    flags = ["--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "2"]
    run = [sys.executable, "-m", "fluxconn", "run", config, "--profile", "slurm", *flags]
    subprocess.run([Path(__file__).with_name("one-node-slurm"), state, *run], check=True, timeout=1200)
    assert reference.numbers(tmp_path / "results") == reference.stored
    jobs = (state / "jobs.txt").read_text()
    assert "JobState=COMPLETED" in jobs
    assert len(set(re.findall(r"MinMemoryNode=(\S+)", jobs))) > 1
