"""Kills and a full disk."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest

import fluxconn
from studies import fluxconn_command, write_study


def start(config, **environment):
    command = [sys.executable, "-m", "fluxconn", "run", config, "--cores", "2"]
    return subprocess.Popen(
        command,
        env=os.environ | environment,
        start_new_session=True,
        # As for a command that a script puts in the background.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def changes(output):
    """The output's files, with those half written, as they stand."""
    with suppress(OSError):
        return {path for path in output.rglob("*") if ".snakemake" not in path.parts}
    return set()


def test_killed_again_and_again_it_ends_with_the_same_numbers(reference, tmp_path):
    """Each kill follows a seeded number of new files, so that many fall in the middle of a write."""
    config, output, rng = (
        reference.write(tmp_path, shards=2),
        tmp_path / "results",
        np.random.default_rng(0),
    )
    kills, seen = 0, set()
    for _ in range(14):
        process, wanted = start(config), len(seen) + rng.integers(2, 18)
        while process.poll() is None and len(seen) < wanted:
            time.sleep(0.01)
            seen |= changes(output)
        if process.poll() is not None:
            assert "Report: " in process.stdout.read()
            break
        # The command alone, or all of it.
        (os.kill if rng.random() < 0.3 else os.killpg)(process.pid, signal.SIGKILL)
        process.communicate()
        kills += 1
        with suppress(fluxconn.InputError):
            assert all(own == reference.stored[name] for name, own in reference.numbers(output).items())
    done = fluxconn_command("run", config)
    assert done.returncode == 0, done.stderr
    assert kills >= 8
    assert reference.numbers(output) == reference.stored


def test_a_second_run_is_refused_and_a_stopped_one_carries_on(reference, tmp_path):
    config = reference.write(tmp_path, ["distances"])
    # Bash reads this before each job's command, so no job starts until the gate is open.
    (tmp_path / "gate.sh").write_text("for _ in $(seq 3000); do [ -e ../open ] && break; sleep 0.1; done")
    first = start(config, BASH_ENV=str(tmp_path / "gate.sh"))
    while "Jobs to run" not in first.stdout.readline():
        assert first.poll() is None
    second = fluxconn_command("run", config)
    first.terminate()
    (tmp_path / "open").touch()
    assert (second.returncode, "another run is still using" in second.stderr) == (1, True)
    assert "The same command carries on" in first.communicate()[0]
    assert not (tmp_path / "results/report.html").exists()
    assert fluxconn_command("run", config).returncode == 0
    assert reference.numbers(tmp_path / "results") == {"distances": reference.stored["distances"]}


@pytest.mark.parametrize("kilobytes", [8, 120, 320])
def test_a_full_disk_is_named_and_loses_nothing(reference, tmp_path, kilobytes):
    """The small disk exists only in this test's own mount namespace."""
    if subprocess.run(["unshare", "--mount", "true"], check=False).returncode:
        pytest.skip("needs the right to make a mount namespace")
    config = reference.write(tmp_path, ["distances"], output="disk/results")
    script = f"""
        mkdir disk && mount -t tmpfs -o size={kilobytes}k tmpfs disk || exit 9
        "$0" -m fluxconn run "$1" > full.txt 2>&1 && exit 8
        mount -o remount,size=100m disk && "$0" -m fluxconn run "$1" && cp -a disk/results .
    """
    subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, sys.executable, config], cwd=tmp_path, check=True
    )
    shown = (tmp_path / "full.txt").read_text()
    assert "No space left on device" in shown
    assert "Traceback" not in shown
    assert reference.numbers(tmp_path / "results") == {"distances": reference.stored["distances"]}


@pytest.mark.parametrize(
    ("shape", "cause"), [((200_000, 200_000), "bytes"), ((3, 2001), "regions"), ((100_001, 2), "frames")]
)
def test_input_past_a_limit_is_refused_within_a_cap_on_memory(tmp_path, shape, cause):
    (tmp_path / "data").mkdir()
    # A file of nothing but zeros would be left out as absent, whatever its size.
    np.lib.format.open_memmap(tmp_path / "data/1.npy", "w+", np.int8, shape)[0, 0] = 1
    config = write_study(
        tmp_path, {}, input={"pattern": "{subject}.npy", "layout": "time_by_region", "participants": None}
    )
    done = fluxconn_command(
        "run", config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    )
    assert done.returncode == 1
    assert f"{cause} is above the limit" in done.stderr
