"""Closed pipes, read-only homes, file systems without locks, and a Slurm that keeps no accounts."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest

from fluxconn import cli
from fluxconn.cli import engine, flags
from fluxconn.core import caches
from studies import run_here, write_study


@pytest.mark.parametrize("command", ["methods", "--help"])
def test_output_that_nobody_reads_ends_quietly(command):
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "fluxconn", command]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert done.stderr == b"" and done.returncode in (0, 141)


def test_a_home_that_cannot_be_written_sends_caches_to_a_private_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "file/home")})
    monkeypatch.setattr(caches.tempfile, "tempdir", str(tmp_path))
    caches.move_cache_if_read_only()
    moved = caches.user_cache()
    assert moved.parent == tmp_path and moved.stat().st_mode & 0o777 == 0o700
    moved.chmod(0o777)
    del os.environ["XDG_CACHE_HOME"]
    assert caches.writable_cache() not in (moved, None)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_study_runs_after_a_warning(tmp_path, monkeypatch, capsys, number):
    from fluxconn.pipeline import launch

    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    config = write_study(tmp_path, {}, subjects=2)
    os.close(launch.begin(config)[1])
    assert "without locks" in capsys.readouterr().out
    assert run_here(config) == ["reading 2 runs"]


def test_the_output_of_a_killed_process_ends_though_its_child_lives_on():
    script = "echo first >&2; (read line) <&0 & printf last >&2; kill -9 $$"
    with subprocess.Popen(["bash", "-c", script], stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert list(engine.output_of(process)) == ["first\n", "last"]
        assert process.wait() == -9


@pytest.mark.parametrize(("script", "keeps_accounts"), [("exit 0", True), ("exit 1", False), (None, False)])
def test_whether_slurm_keeps_accounts(tmp_path, monkeypatch, script, keeps_accounts):
    if script:
        (tmp_path / "sacct").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "sacct").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert flags._slurm_keeps_accounts() == keeps_accounts


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_output_whose_name_is_too_long_is_refused_in_a_line(tmp_path, capsys, command):
    config = write_study(tmp_path, {}, subjects=2, output="o" * 300)
    assert cli.main([command, str(config)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "too long" in line
