"""Starts Snakemake. For a local run it can start first, and make its imports while the study is planned."""

import json
import os
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from fluxconn.cli.workers import PYTHON
from fluxconn.core.startup import end_with_parent


@dataclass
class Waiting:
    """A Snakemake that has yet to be given its arguments."""

    process: subprocess.Popen[str]
    line: socket.socket
    begun: bool = False

    def begin(self, arguments: list[str], environment: dict[str, str], lock: int) -> subprocess.Popen[str]:
        self.begun = True
        with self.line, suppress(OSError):  # If it has died, its output says why.
            socket.send_fds(self.line, [b"\n"], [lock])
            self.line.sendall(json.dumps([arguments, environment]).encode())
        return self.process


@contextmanager
def waiting() -> Iterator[Waiting]:
    ours, theirs = socket.socketpair()
    with theirs:
        process = start(
            ["fluxconn.pipeline.local_snakemake", str(theirs.fileno())], dict(os.environ), theirs.fileno()
        )
    with ours, process:
        engine = Waiting(process, ours)
        try:
            yield engine
        finally:
            if not engine.begun:
                process.kill()


def start(arguments: list[str], environment: dict[str, str], inherited: int) -> subprocess.Popen[str]:
    """`arguments` start with the module to run. What it writes to stderr is ours to read."""
    return subprocess.Popen(
        [*PYTHON, *arguments],
        env=environment,
        pass_fds=[inherited],
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        preexec_fn=_answer_to_parent,
    )


def _answer_to_parent() -> None:
    # Killing the command then frees the lock that it shares with Snakemake.
    end_with_parent()
    # A script's background commands ignore SIGINT, which is how Snakemake is told to stop.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
