"""Does a local run's jobs in processes forked from one that has made their imports already.

Snakemake still decides what runs when. Its command for a job, workflow/scripts/job.py, hands the orders
over a socket and waits for the answer. Started as `python -m` with that socket's descriptor, and then the
modules to import while it waits. A line of JSON on its input gives the `folder` to work in, the `modules`
that the first jobs need, and those that can be imported `later`.
"""

import gc
import json
import os
import select
import selectors
import signal
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module

from fluxconn.core.startup import DEFERRED, collect_less, end_with_parent, keep_freed_memory
from fluxconn.pipeline.engine.plugin_files import any_plugin_loaded
from fluxconn.pipeline.jobs import software
from fluxconn.pipeline.jobs.runner import peak_megabytes, run_job

# After a longer or a larger job a fresh worker costs little, and gives its memory back.
_REUSED_SECONDS = 20
_REUSED_MEGABYTES = 700
# Collecting garbage takes longer than a small job does.
_UNCOLLECTED_MEGABYTES = 400

_DRAWING_RULES = ("finish", "report", "gather")


@dataclass(eq=False)
class _Worker:
    """has_drawn: it has imported the figures' code. A fit done there would depend on that, so it does none.

    is_outdated: it was forked before the later imports, and would have to make them for itself.
    """

    process: int
    connection: socket.socket
    is_idle: bool = False
    has_drawn: bool = False
    is_outdated: bool = False


class _Server:
    """Passes each job to an idle worker, or to a new one. Between jobs, it makes the `later` imports."""

    def __init__(self, listener: socket.socket, later: list[str]) -> None:
        self._listener = listener
        self._later = later
        self._workers: list[_Worker] = []
        self._selector = selectors.DefaultSelector()
        self._selector.register(listener, selectors.EVENT_READ, listener)
        self._selector.register(sys.stdin, selectors.EVENT_READ, sys.stdin)

    def serve(self) -> None:
        """Until the command ends, which closes this process's input."""
        while True:
            ready = [key.data for key, _ in self._selector.select(0 if self._later else None)]
            if sys.stdin in ready:
                break
            if not ready and self._later:
                self._import_next()
            # Workers first, so that one which has just finished gets the next job.
            for worker in [worker for worker in self._workers if worker in ready]:
                self._hear_from(worker)
            for worker in self._workers:
                if worker.is_idle and worker.is_outdated:
                    worker.is_idle = False
                    worker.connection.shutdown(socket.SHUT_WR)  # It ends when it hears nothing more.
            if self._listener in ready:
                with self._listener.accept()[0] as job, suppress(OSError, ValueError):
                    self._pass_on(job)
        for worker in self._workers:
            os.kill(worker.process, signal.SIGKILL)
            os.waitpid(worker.process, 0)  # This lets `time` count its CPU.

    def _import_next(self) -> None:
        _import([self._later.pop(0)])
        gc.freeze()
        if not self._later:
            for worker in self._workers:
                worker.is_outdated = True

    def _hear_from(self, worker: _Worker) -> None:
        """It sends a byte when it is ready for another job, and otherwise ends."""
        with suppress(ConnectionError):
            if worker.connection.recv(1):
                worker.is_idle = True
                return
        self._workers.remove(worker)
        self._selector.unregister(worker.connection)
        worker.connection.close()
        os.waitpid(worker.process, 0)

    def _pass_on(self, job: socket.socket) -> None:
        with job.makefile("rb") as stream:
            orders = stream.readline()
        draws = json.loads(orders)["rule"] in _DRAWING_RULES
        suitable = [worker for worker in self._workers if worker.is_idle and (draws or not worker.has_drawn)]
        worker = max(suitable, key=lambda worker: worker.has_drawn) if suitable else self._fork(job)
        worker.is_idle = False
        worker.has_drawn = draws
        socket.send_fds(worker.connection, [b"j"], [job.fileno()])
        worker.connection.sendall(orders)

    def _fork(self, job: socket.socket) -> _Worker:
        server_end, worker_end = socket.socketpair()
        if process := os.fork():
            worker_end.close()
            worker = _Worker(process, server_end)
            self._workers.append(worker)
            self._selector.register(server_end, selectors.EVENT_READ, worker)
            return worker
        try:
            for inherited in (
                server_end,
                job,
                self._listener,
                *(other.connection for other in self._workers),
            ):
                inherited.close()
            end_with_parent()
            collect_less()
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            # As in a fresh interpreter, for a plugin that draws from the global stream.
            import_module("numpy.random").seed()
            _work(worker_end)
        finally:
            os._exit(0)


def _work(server: socket.socket) -> None:
    """A worker that has failed or has run a plugin may be in any state, and so does no second job."""
    is_reusable = True
    while is_reusable and (descriptors := socket.recv_fds(server, 1, 1)[1]):
        with socket.socket(fileno=descriptors[0]) as job, server.makefile("rb") as stream:
            job.set_inheritable(False)
            cpu_before = time.process_time()
            causes = run_job(json.loads(stream.readline()))
            if peak_megabytes() > _UNCOLLECTED_MEGABYTES:
                gc.collect()
            was_short = time.process_time() - cpu_before < _REUSED_SECONDS
            was_small = peak_megabytes() < _REUSED_MEGABYTES
            is_reusable = was_short and was_small and not causes and not any_plugin_loaded()
            if is_reusable:
                server.send(b"i")
            elif "multiprocessing" in sys.modules:
                # A pool that a plugin left open would outlive this process, and keep the job's socket open.
                for child in sys.modules["multiprocessing"].active_children():
                    child.kill()
            job.sendall(json.dumps(causes).encode())


def _import(modules: list[str]) -> None:
    for module in modules:
        with suppress(Exception):  # The job that needs it will say what is wrong.
            import_module(module)
        software.loaded_code()


def _warm_up(modules: list[str]) -> None:
    _import(modules)
    _import(sorted(DEFERRED))
    software.installed_versions()
    if "numba" in sys.modules:
        # Numba sets itself up at its first compilation, which takes longer than importing it.
        import_module("numba").njit(lambda: 0)()
    gc.freeze()


def main(descriptor: int, early_imports: list[str]) -> None:
    collect_less(computing=False)
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    software.loaded_code()
    with socket.socket(fileno=descriptor) as listener:
        for module in early_imports:
            has_orders = select.select([sys.stdin], [], [], 0)[0]
            if not has_orders:
                _import([module])
        if line := sys.stdin.readline():
            orders = json.loads(line)
            os.chdir(orders["folder"])
            _warm_up(orders["modules"])
            _Server(listener, [module for module in orders["later"] if module not in sys.modules]).serve()


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
    os._exit(0)
