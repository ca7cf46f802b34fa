"""Turns what Snakemake reports into a line for each finished job, and the time that is left."""

import sys
import time
from collections.abc import Iterable

from fluxconn.core.screen import signs_of_life
from fluxconn.core.wording import duration
from fluxconn.pipeline import events
from fluxconn.pipeline.planning.plan import Plan

_SILENCE_SECONDS = 30
_MOST_NAMED = 3
# Sooner than this, the pace is mostly that of starting up.
_PACE_SECONDS = 15


class _Progress:
    """The time left is that of the plan's estimates, at the pace at which the finished jobs met theirs."""

    def __init__(self, plan: Plan) -> None:
        self.jobs = {f"{rule}/{name}": job for rule, name, job in plan.each_job()}
        self._waiting = {f"{rule}/{name}" for rule, name, _ in plan.outstanding()}
        self._running: dict[str, float] = {}
        self._first, self._spent, self._estimated, self._widest = 0.0, 0.0, 0.0, 1
        self.finished, self.total = 0, 0

    def note(self, event: events.Event) -> None:
        now = time.monotonic()
        # `_running` is replaced and never changed, as `doing` reads it from another thread.
        if event.kind == "started":
            self._waiting.discard(event.job)
            self._running = self._running | {event.job: now}
            self._first, self._widest = self._first or now, max(self._widest, len(self._running))
        elif event.kind in ("finished", "failed") and event.job in self._running:
            if event.kind == "finished":
                self.finished += 1
                self._spent += now - self._running[event.job]
                self._estimated += self.jobs[event.job].seconds
            self._running = {job: since for job, since in self._running.items() if job != event.job}

    def left(self) -> str:
        now, running = time.monotonic(), self._running
        if not self._first or now - self._first < _PACE_SECONDS or self.finished == self.total:
            return ""
        # Until more has finished than this, the estimates are taken largely as they stand.
        pace = (self._spent + _PACE_SECONDS) / (self._estimated + _PACE_SECONDS)
        rests = [pace * self.jobs[job].seconds for job in list(self._waiting)]
        # A job that is overdue is given half as long again.
        rests += [
            max(pace * self.jobs[job].seconds - (now - since), (now - since) / 2)
            for job, since in running.items()
        ]
        return f" (about {duration(max(sum(rests) / self._widest, *rests))} left)" if rests else ""

    def doing(self) -> str:
        names = [self.jobs[job].label for job in self._running]
        more = f"; and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"waiting for {'; '.join(names[:_MOST_NAMED]) or 'Snakemake'}{more}{self.left()}"


def follow(plan: Plan, output: Iterable[str], verbose: bool) -> tuple[list[str], list[events.Event]]:
    """Show the progress in place of Snakemake's output. Returns that output, and the events in it."""
    progress, lines, seen = _Progress(plan), [], []
    with signs_of_life(progress.doing, _SILENCE_SECONDS) as spoke:
        for line in output:
            text, event = events.received(line)
            lines += [text] if text else []
            if verbose:
                sys.stderr.write(text)
                spoke()
            if event is None:
                continue
            seen.append(event)
            plan.note(event)
            progress.note(event)
            if event.kind == "planned" and not progress.total:
                progress.total = int(event.said[0])
                print(f"Jobs to run: {progress.total}", flush=True)
            elif event.kind == "finished":
                place = f"{progress.finished:>{len(str(progress.total))}}/{progress.total}"
                print(f"[{place}] {progress.jobs[event.job].label}{progress.left()}", flush=True)
                spoke()
    acted = any(event.kind in ("planned", "started", "error") for event in seen)
    if not acted and not any(plan.outstanding()):
        print("Nothing to be done: every result is up to date.")
    return lines, seen
