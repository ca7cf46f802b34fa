"""Starts Snakemake. For a local run it can start first, and make its imports while the study is planned."""

import json
import os
import select
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from fluxconn.cli.workers import PYTHON
from fluxconn.core.startup import end_with_parent

_POLL_SECONDS = 0.5
_CHUNK_BYTES = 65536


@dataclass
class Waiting:
    """A Snakemake that has yet to be given its arguments."""

    process: subprocess.Popen[bytes]
    connection: socket.socket
    begun: bool = False

    def begin(self, arguments: list[str], environment: dict[str, str], lock: int) -> subprocess.Popen[bytes]:
        self.begun = True
        with self.connection, suppress(OSError):  # If it has died, its output says why.
            socket.send_fds(self.connection, [b"\n"], [lock])
            self.connection.sendall(json.dumps([arguments, environment]).encode())
        return self.process


@contextmanager
def waiting() -> Iterator[Waiting]:
    command_end, snakemake_end = socket.socketpair()
    with snakemake_end:
        descriptor = snakemake_end.fileno()
        process = start(["fluxconn.pipeline.local_snakemake", str(descriptor)], dict(os.environ), descriptor)
    with command_end, process:
        engine = Waiting(process, command_end)
        try:
            yield engine
        finally:
            if not engine.begun:
                process.kill()


def start(arguments: list[str], environment: dict[str, str], inherited: int) -> subprocess.Popen[bytes]:
    """`arguments` start with the module to run. Read what it writes with `output_of`."""
    return subprocess.Popen(
        [*PYTHON, *arguments],
        env=environment,
        pass_fds=[inherited],
        stderr=subprocess.PIPE,
        preexec_fn=_answer_to_parent,
    )


def output_of(snakemake: subprocess.Popen[bytes]) -> Iterator[str]:
    """Its lines, until it ends. The jobs of one that was killed would keep its output open for hours."""
    assert snakemake.stderr is not None
    pipe, unfinished = snakemake.stderr.fileno(), b""
    while True:
        has_ended = snakemake.poll() is not None
        if select.select([pipe], [], [], 0 if has_ended else _POLL_SECONDS)[0]:
            chunk = os.read(pipe, _CHUNK_BYTES)
            if not chunk:
                break
            *lines, unfinished = (unfinished + chunk).split(b"\n")
            yield from (f"{line.decode(errors='replace')}\n" for line in lines)
        elif has_ended:
            break
    if unfinished:
        yield unfinished.decode(errors="replace")


def _answer_to_parent() -> None:
    # Killing the command then frees the lock that it shares with Snakemake.
    end_with_parent()
    # A script's background commands ignore SIGINT, which is how Snakemake is told to stop.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
