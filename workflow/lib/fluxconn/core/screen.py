"""What the commands print. Private."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

MOST_LINES = 30
_LONGEST_SILENCE = 600


def show_lines(kind: str, lines: Sequence[str], most: int = MOST_LINES) -> None:
    stream = sys.stderr if kind == "error" else sys.stdout
    sys.stdout.flush()
    for line in lines[:most]:
        print(f"{kind}: {line}", file=stream, flush=True)
    if len(lines) > most:
        print(f"... and {len(lines) - most} more. `fluxconn check` lists them all.", file=stream, flush=True)


def show_from_job(line: str) -> None:
    """Put a line on the screen, even though all that a job prints goes to its log."""
    with suppress(OSError):
        os.write(1, f"{line}\n".encode(errors="backslashreplace"))


@contextmanager
def signs_of_life(doing: Callable[[], str], seconds: float) -> Iterator[Callable[[], None]]:
    """Say what is going on after this long a silence, and then ever more rarely.

    Gives the function to call after printing something else.
    """
    woken, ended, started = threading.Event(), False, time.monotonic()

    def watch() -> None:
        wait = seconds
        while not ended:
            if woken.wait(wait):
                woken.clear()
                wait = seconds
            else:
                minutes, rest = divmod(round(time.monotonic() - started), 60)
                with suppress(BrokenPipeError):  # The main thread will meet it too.
                    print(f"        at {minutes}:{rest:02}, still {doing()}", flush=True)
                wait = min(2 * wait, _LONGEST_SILENCE)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield woken.set
    finally:
        ended = True
        woken.set()
        watcher.join()
