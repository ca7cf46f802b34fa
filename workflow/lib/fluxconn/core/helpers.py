"""Shares a loop with forked copies of this process, where that is safe. Private.

Helpers only save time. Whatever one fails to do is done again here, where its error can be seen.
"""

import mmap
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, TypeVar

from fluxconn.core.startup import end_with_parent

T = TypeVar("T")
R = TypeVar("R")

_MOST_ITEMS = 2**24


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def shared(work: Callable[[T], R], items: Iterable[T], helpers: int) -> Iterator[Iterator[R]]:
    """Gives `map(work, items)`. The helpers start at once, and this process joins them when it is asked for
    the first result. Each of them goes through all the items, and works on those that no other has taken.
    """
    if helpers < 1 or sys.platform != "linux":
        yield map(work, items)
        return
    with ExitStack() as stack:
        # With no lock, two may take one item. Both get the same result.
        taken, pipes = stack.enter_context(mmap.mmap(-1, _MOST_ITEMS)), []
        with suppress(OSError):
            for _ in range(helpers):
                pipes.append(stack.enter_context(_helper(work, items, taken)))
        yield _results(work, items, taken, pipes)


def _takes(taken: mmap.mmap, place: int) -> bool:
    free, taken[place] = not taken[place], 1
    return free


@contextmanager
def _helper(work: Callable[[T], R], items: Iterable[T], taken: mmap.mmap) -> Iterator[IO[bytes]]:
    reading, writing = os.pipe()
    with open(reading, "rb") as ours:  # noqa: PTH123 - a descriptor
        with open(writing, "wb") as theirs, warnings.catch_warnings():  # noqa: PTH123
            # About other threads. Ours only print, and a helper does not.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            if not (process := os.fork()):
                try:
                    end_with_parent()
                    done = {place: work(item) for place, item in enumerate(items) if _takes(taken, place)}
                    pickle.dump(done, theirs)
                    theirs.flush()
                finally:
                    os._exit(0)
        try:
            yield ours
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _results(
    work: Callable[[T], R], items: Iterable[T], taken: mmap.mmap, pipes: list[IO[bytes]]
) -> Iterator[R]:
    """As with `map`, the results before an error are given, and then it is raised."""
    done: dict[int, R] = {}
    others: dict[int, T] = {}
    failure, count = None, 0
    try:
        for item in items:
            if _takes(taken, count):
                done[count] = work(item)
            else:
                others[count] = item
            count += 1
    except Exception as error:
        failure = error
    for pipe in pipes:
        with suppress(EOFError, pickle.UnpicklingError):
            done |= pickle.load(pipe)
    for place in range(count):
        yield done.pop(place) if place in done else work(others.pop(place))
    if failure:
        raise failure
