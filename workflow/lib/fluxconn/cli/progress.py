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
        self._first_start = 0.0
        # Of the finished jobs: the seconds that they took, and those that the plan gave them.
        self._spent = 0.0
        self._estimated = 0.0
        self._most_at_once = 1
        self.finished = 0
        self.total = 0

    def note(self, event: events.Event) -> None:
        now = time.monotonic()
        # `_running` is replaced and never changed, as `doing` reads it from another thread.
        if event.kind == "started":
            self._waiting.discard(event.job)
            self._running = self._running | {event.job: now}
            self._first_start = self._first_start or now
            self._most_at_once = max(self._most_at_once, len(self._running))
        elif event.kind in ("finished", "failed") and event.job in self._running:
            if event.kind == "finished":
                self.finished += 1
                self._spent += now - self._running[event.job]
                self._estimated += self.jobs[event.job].seconds
            self._running = {job: since for job, since in self._running.items() if job != event.job}

    def left(self) -> str:
        now, running = time.monotonic(), self._running
        if not self._first_start or now - self._first_start < _PACE_SECONDS or self.finished == self.total:
            return ""
        # Until more has finished than this, the estimates are taken largely as they stand.
        pace = (self._spent + _PACE_SECONDS) / (self._estimated + _PACE_SECONDS)
        remaining = [pace * self.jobs[job].seconds for job in list(self._waiting)]
        # A job that is overdue is given half as long again.
        remaining += [
            max(pace * self.jobs[job].seconds - (now - since), (now - since) / 2)
            for job, since in running.items()
        ]
        if not remaining:
            return ""
        seconds = max(sum(remaining) / self._most_at_once, max(remaining))
        return f" (about {duration(seconds)} left)"

    def doing(self) -> str:
        names = [self.jobs[job].label for job in self._running]
        more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return f"waiting for {'; '.join(names[:_MOST_NAMED]) or 'Snakemake'}{more}{self.left()}"


def follow(plan: Plan, output: Iterable[str], verbose: bool) -> tuple[list[str], list[events.Event]]:
    """Show the progress in place of Snakemake's output. Returns that output, and the events in it."""
    progress, lines, all_events = _Progress(plan), [], []
    with signs_of_life(progress.doing, _SILENCE_SECONDS) as note_output:
        for line in output:
            text, event = events.received(line)
            if text:
                lines.append(text)
            if verbose:
                sys.stderr.write(text)
                note_output()
            if event is None:
                continue
            all_events.append(event)
            plan.note(event)
            progress.note(event)
            if event.kind == "planned" and not progress.total:
                progress.total = int(event.texts[0])
                print(f"Jobs to run: {progress.total}", flush=True)
            elif event.kind == "finished":
                place = f"{progress.finished:>{len(str(progress.total))}}/{progress.total}"
                print(f"[{place}] {progress.jobs[event.job].label}{progress.left()}", flush=True)
                note_output()
    acted = any(event.kind in ("planned", "started", "error") for event in all_events)
    if not acted and not any(plan.outstanding()):
        print("Nothing to be done: every result is up to date.")
    return lines, all_events
