"""How the pipeline's many processes start and end. Private."""

import atexit
import gc
import os
import sys
from contextlib import suppress

ONE_THREAD = dict.fromkeys(
    [*(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")), "VECLIB_MAXIMUM_THREADS"],
    "1",
)
"""The environment in which Snakemake would run a job."""

USES_CONDA = "FLUXCONN_CONDA"
"""Set in the environment when jobs will run in the conda environment, and not in this installation."""

_PR_SET_PDEATHSIG, _SIGKILL = 1, 9
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

# Python's default is 700 objects. The second is more than importing every library makes.
_OBJECTS_BETWEEN_COLLECTIONS, _OBJECTS_OF_ALL_IMPORTS = 100_000, 1_000_000
# The largest arrays that glibc can take from its heap, and twice that to keep when they are freed.
_HEAP_ARRAY_BYTES, _KEPT_BYTES = 32 * 2**20, 64 * 2**20

DEFERRED: set[str] = set()
"""Slow modules that are imported only where they are used, so that `check` need not. Workers preload them."""


def collect_less(computing: bool = True) -> None:
    """Spare the garbage collector its walks over pandas, numba and matplotlib, the longest of them at
    exit. Arrays are freed by their reference counts, so peaks of memory hardly change. A process that is
    not `computing` makes little garbage, and gets through its imports without a walk.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS if computing else _OBJECTS_OF_ALL_IMPORTS)
    atexit.register(gc.freeze)


def skip_teardown() -> list[int]:
    """If an exit status is put in this list, end with it after the other exit handlers, and leave the modules
    standing. Taking pandas apart is a tenth of a quick command.
    """
    status: list[int] = []

    def end() -> None:
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
            if status:
                os._exit(status[0])

    atexit.register(end)
    return status


def keep_freed_memory() -> None:
    """Or else glibc hands each run's arrays back to the system, whose page faults outlast the arithmetic."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_MMAP_THRESHOLD, _HEAP_ARRAY_BYTES)
            set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def available_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def end_with_parent() -> None:
    """On Linux, have this process killed when the one that started it ends."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _SIGKILL)
