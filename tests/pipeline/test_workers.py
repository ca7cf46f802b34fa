"""The processes that do a local run's jobs."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from fluxconn.pipeline.jobs.guard import Expected
from fluxconn.pipeline.planning.plan import Plan

JOBS = """
import multiprocessing, os, pathlib, signal, sys, numpy

def who(task):
    task.output.write_text(f"{os.getpid()} {numpy.random.random()}")

def fails(task):
    who(task)
    multiprocessing.Process(target=signal.pause).start()
    raise KeyError("no such thing")

def dies(task):
    os.kill(os.getpid(), signal.SIGKILL)

def has_late(task):
    task.output.write_text(str("late" in sys.modules))
"""


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("w"), []) as one:
        yield one


@contextmanager
def serving(root, later):
    """Gives a worker's answer to a job, and what that wrote."""
    (root / "jobs.py").write_text(JOBS.replace("task.output.", "pathlib.Path(task.root, task.label)."))
    (root / "spec").write_text("{}")
    plan = Plan(root)
    expected = plan.add_expected(Expected())
    plan.save()

    def one(work, name, rule="shard"):
        (root / "logs" / rule).mkdir(parents=True, exist_ok=True)
        orders = {"root": str(root), "rule": rule, "name": name, "work": f"jobs:{work}"}
        with socket.socket(socket.AF_UNIX) as worker:
            worker.connect(str(root / "s"))
            orders |= {"label": name, "spec": "spec", "part": [], "expected": expected}
            worker.sendall(json.dumps(orders).encode() + b"\n")
            answer = worker.makefile().read()
        return answer, (root / name).read_text().split() if answer else None

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(root / "s"))
        listener.listen()
        command = [sys.executable, "-m", "fluxconn.pipeline.jobs.workers", str(listener.fileno()), "jobs"]
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(root)}, "pass_fds": [listener.fileno()]}
        with subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, bufsize=0, **options) as server:
            server.stdin.write(
                json.dumps({"folder": str(root), "modules": ["jobs"], "later": later}).encode() + b"\n"
            )
            yield one


def test_a_worker_goes_on_until_a_job_fails_and_no_two_share_a_random_stream(ask):
    answers = [ask(work, str(number)) for number, work in enumerate(["who", "fails", "who"])]
    assert [json.loads(answer)[:1] for answer, _ in answers] == [
        [],
        ["KeyError: 'no such thing' (jobs.py, line 10)"],
        [],
    ]
    processes, draws = zip(*(written for _, written in answers), strict=True)
    assert processes[0] == processes[1] != processes[2]
    assert len(set(draws)) == 3


def test_a_worker_that_is_killed_fails_its_own_job_alone(ask):
    assert ask("dies", "killed") == ("", None)
    assert ask("who", "next")[0] == "[]"


def test_a_worker_that_has_drawn_draws_again_and_does_no_fit(ask):
    drew, fitted, drew_again = (ask("who", rule, rule)[1][0] for rule in ("finish", "shard", "report"))
    assert drew == drew_again != fitted


def test_a_worker_from_before_the_later_imports_is_replaced(tmp_path_factory):
    root = tmp_path_factory.mktemp("w")
    # The server makes this first import again and again, until a job has been done.
    (root / "slow.py").write_text(
        "import os, time\nif not os.path.exists('first'):\n    time.sleep(0.01)\n    raise ImportError"
    )
    (root / "late.py").write_text("open('imported', 'w').close()")
    with serving(root, [*["slow"] * 3000, "late"]) as ask:
        assert ask("has_late", "first")[1] == ["False"]
        while not (root / "imported").exists():
            time.sleep(0.01)
        # The first may reach the server just as it ends that import.
        assert [ask("has_late", name)[1] for name in ("second", "third")][1] == ["True"]
