"""Whole runs in awkward surroundings, and with an installation that is edited."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from fluxconn.core.project import PROJECT
from studies import fluxconn_command, write_study

EDGES = {"edges": {"method": "group_test", "permutations": 0}}
SLOW = """
import pathlib, time
from fluxconn.plugin import Method, Result, Stage

class Slow(Method):
    name = "slow"

    def stages(self):
        return [Stage("wait", self.wait)]

    def wait(self, unit):
        pathlib.Path(__file__).with_name("begun").touch()
        time.sleep(3600)

    def finish(self):
        return Result()
"""
NO_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"


def test_a_killed_snakemake_ends_the_command_while_a_job_is_at_work(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    config = write_study(tmp_path, {"slow": {"method": "slow"}}, subjects=2, plugins=["slow.py"])
    words = [sys.executable, "-m", "fluxconn", "run", config]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
        try:
            while not (tmp_path / "begun").exists():
                assert command.poll() is None
                time.sleep(0.1)
            children = Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text().split()
            (snakemake,) = [
                pid for pid in children if b"snakemake" in Path(f"/proc/{pid}/cmdline").read_bytes()[-40:]
            ]
            os.kill(int(snakemake), 9)
            assert "Snakemake was killed" in command.communicate(timeout=120)[1]
        finally:
            command.kill()


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    environment |= {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    done = fluxconn_command("run", write_study(tmp_path, {}, subjects=2), env=environment)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_hdf5_files_on_a_file_system_without_locks(tmp_path):
    (tmp_path / "data").mkdir()
    for subject in range(4):
        with h5py.File(tmp_path / f"data/{subject}.h5", "w") as file:
            file["series"] = np.random.default_rng(subject).normal(size=(60, 5))
    (tmp_path / "no_flock.c").write_text(NO_FLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_flock.so", "no_flock.c"], cwd=tmp_path, check=True)
    files = {"pattern": "{subject}.h5", "layout": "time_by_region", "participants": None}
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "no_flock.so")}
    done = fluxconn_command("run", write_study(tmp_path, EDGES, input=files), env=environment)
    assert done.returncode == 0, done.stderr
    assert "without locks" in done.stdout


def test_editing_a_figure_repeats_no_fit_and_editing_other_code_does(tmp_path):
    project, skipped = tmp_path / "project", shutil.ignore_patterns("__pycache__")
    for name in ("workflow", "profiles", "resources", "envs"):
        shutil.copytree(PROJECT / name, project / name, ignore=skipped)
    shutil.copy(PROJECT / "Snakefile", project)
    # The second fit waits for the first analysis, and so comes after a figure was drawn.
    states = {"method": "dynamics", "window": 20, "surrogates": 0, "change_points": False}
    config = write_study(
        tmp_path, {"learn": states | {"states": 2}, "apply": states | {"states_from": "learn"}}
    )

    def jobs_after_editing(name):
        with (project / "workflow/lib/fluxconn" / name).open("a") as file:
            file.write("# An edit.\n")
        environment = os.environ | {"PYTHONPATH": str(project / "workflow/lib")}
        done = fluxconn_command("run", config, "--cores", "1", env=environment)
        assert done.returncode == 0, done.stderr
        return sorted(re.findall(r"\] ([^(\n]*\w)", done.stdout))

    everything = jobs_after_editing("figures/plots.py")
    drawing = ["apply: tables and figures", "learn: tables and figures", "report"]
    assert jobs_after_editing("figures/plots.py") == drawing != everything
    assert jobs_after_editing("core/correlation.py") == everything
