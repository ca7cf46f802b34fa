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
from importlib import import_module

from fluxconn.core.startup import DEFERRED, collect_less, end_with_parent, keep_freed_memory
from fluxconn.pipeline.engine.registry import PLUGIN_PREFIX
from fluxconn.pipeline.jobs.runner import peak_megabytes, run_job

# After a longer or a larger job a fresh worker costs little, and gives its memory back.
_REUSED_SECONDS = 20
_REUSED_MEGABYTES = 700
# Collecting garbage takes longer than a small job does.
_UNCOLLECTED_MEGABYTES = 400


def serve(listener: socket.socket, later: list[str]) -> None:
    """Pass each connection to an idle worker, or to a new one. Between them, make the `later` imports."""
    outdated: set[socket.socket] = set()
    idle: list[socket.socket] = []
    processes: dict[socket.socket, int] = {}
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ, listener)
    selector.register(sys.stdin, selectors.EVENT_READ)
    while True:
        if not (events := selector.select(0 if later else None)) and later:
            _import([later.pop(0)])
            gc.freeze()
            outdated = set() if later else set(processes)
        # Each of these would have to make those imports for itself. It ends when it hears nothing more.
        for worker in outdated.intersection(idle):
            idle.remove(worker)
            worker.shutdown(socket.SHUT_WR)
        # Workers first, so that one which has just finished gets the next job.
        for ready in sorted((key.data for key, _ in events), key=lambda own: own is listener):
            if ready is None:  # The command has ended. Waiting lets `time` count the workers' CPU.
                for process in processes.values():
                    os.kill(process, signal.SIGKILL)
                    os.waitpid(process, 0)
                return
            if ready is listener:
                with listener.accept()[0] as job:
                    worker = idle.pop() if idle else _fork(selector, job, processes)
                    with suppress(OSError):
                        socket.send_fds(worker, [b"j"], [job.fileno()])
            elif ready.recv(1):
                idle.append(ready)
            else:
                idle = [worker for worker in idle if worker is not ready]
                selector.unregister(ready)
                ready.close()
                os.waitpid(processes.pop(ready), 0)


def _fork(
    selector: selectors.BaseSelector, job: socket.socket, processes: dict[socket.socket, int]
) -> socket.socket:
    ours, theirs = socket.socketpair()
    if process := os.fork():
        processes[ours] = process
        theirs.close()
        selector.register(ours, selectors.EVENT_READ, ours)
        return ours
    try:
        for inherited in (ours, job, *(key.data for key in selector.get_map().values() if key.data)):
            inherited.close()
        end_with_parent()
        collect_less()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        # As in a fresh interpreter, for a plugin that draws from the global stream.
        import_module("numpy.random").seed()
        _work(theirs)
    finally:
        os._exit(0)


def _work(server: socket.socket) -> None:
    """A worker that has failed or has run a plugin may be in any state, and so does no second job."""
    again = True
    while again and (sent := socket.recv_fds(server, 1, 1)[1]):
        with socket.socket(fileno=sent[0]) as job, job.makefile("rb") as stream:
            job.set_inheritable(False)
            started = time.process_time()
            causes = run_job(json.loads(stream.readline()))
            if peak_megabytes() > _UNCOLLECTED_MEGABYTES:
                gc.collect()
            small = time.process_time() - started < _REUSED_SECONDS and peak_megabytes() < _REUSED_MEGABYTES
            again = small and not causes and not any(name.startswith(PLUGIN_PREFIX) for name in sys.modules)
            if again:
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


def _warm_up(modules: list[str]) -> None:
    _import(modules)
    for module in sorted(DEFERRED):
        import_module(module)
    if "numba" in sys.modules:
        # Numba sets itself up at its first compilation, which takes longer than importing it.
        import_module("numba").njit(lambda: 0)()
    gc.freeze()


if __name__ == "__main__":
    collect_less(computing=False)
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with socket.socket(fileno=int(sys.argv[1])) as given:
        for name in sys.argv[2:]:
            if not select.select([sys.stdin], [], [], 0)[0]:
                _import([name])
        if line := sys.stdin.readline():
            orders = json.loads(line)
            os.chdir(orders["folder"])
            _warm_up(orders["modules"])
            serve(given, [name for name in orders["later"] if name not in sys.modules])
    os._exit(0)
