"""Starts the server whose workers do a local run's jobs. Its imports are few, so that it can start first."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fluxconn.core.startup import ONE_THREAD, end_with_parent

# -P keeps the working folder, and any module-like file of the user's in it, off the import path.
PYTHON = [sys.executable, "-P", "-m"]
# In small steps, between which the server can pass a job on. None of our figures: a fit would depend on them.
_USUAL_IMPORTS = [
    *(f"matplotlib{name}" for name in ("", ".text", ".offsetbox", ".axes", ".figure")),
    *(f"matplotlib.backends.backend_{name}" for name in ("agg", "svg")),
    "fluxconn.pipeline.jobs.shard",
]


@dataclass
class Workers:
    """address: their socket, in a folder that only this user can enter."""

    address: str
    server: subprocess.Popen[bytes]
    begun: bool = False

    def begin(self, output: Path, rules: set[str]) -> None:
        """Have them import what these rules need, which they do while Snakemake starts, and take jobs."""
        modules = []
        if rules - {"report", "series"}:
            # Planning has imported the packages of the study's methods, and no others.
            methods = [name for name in sys.modules if name.rpartition(".")[0] == "fluxconn.methods"]
            modules = ["fluxconn.pipeline.jobs.shard", *methods]
            # A method may import its kernels only when a stage needs them.
            if methods and rules & {"prepare", "shard", "replicate"}:
                modules.append("numba")
        orders = {"folder": str(output), "modules": modules, "later": _USUAL_IMPORTS if modules else []}
        assert self.server.stdin is not None
        self.server.stdin.write(json.dumps(orders).encode() + b"\n")
        self.begun = True


@contextmanager
def started(early: bool = False) -> Iterator[Workers | None]:
    """None where there can be no workers: each job then starts by itself.

    early: the study is yet to be planned, and meanwhile they import what nearly every study needs.
    """
    with ExitStack() as stack:
        workers = None
        if sys.platform == "linux":
            with suppress(OSError):
                workers = stack.enter_context(_server(_USUAL_IMPORTS if early else []))
        yield workers


@contextmanager
def _server(modules: list[str]) -> Iterator[Workers]:
    with tempfile.TemporaryDirectory(prefix="fluxconn-") as folder:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := f"{folder}/workers")
            listener.listen(socket.SOMAXCONN)
            server = subprocess.Popen(
                [*PYTHON, "fluxconn.pipeline.jobs.workers", str(listener.fileno()), *modules],
                bufsize=0,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": _absolute(os.environ.get("PYTHONPATH", ""))},
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                preexec_fn=end_with_parent,
            )
        with server:
            workers = Workers(address, server)
            try:
                yield workers
            finally:
                if not workers.begun:
                    server.kill()


def _absolute(folders: str) -> str:
    return os.pathsep.join(str(Path(folder).absolute()) for folder in folders.split(os.pathsep) if folder)
