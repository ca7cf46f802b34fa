"""One time axis, with the stimuli end to end, and the times to test on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluxconn.core.wording import count, listing
from fluxconn.methods._viewers.films import Film
from fluxconn.plugin import Cohort, InputError


@dataclass(frozen=True)
class Clock:
    """Maps seconds from frame 0 to z, which is 0 at the first usable frame and 1 at the last."""

    start: float
    end: float

    @property
    def span(self) -> float:
        return self.end - self.start

    def z(self, seconds: np.ndarray) -> np.ndarray:
        return (seconds - self.start) / self.span


def starts(films: Sequence[Film]) -> np.ndarray:
    """The second at which each film begins."""
    return np.cumsum([0, *(film.data.shape[1] for film in films[:-1])]) * films[0].runs[0].tr


def even_times(number: int, clock: Clock) -> np.ndarray:
    if number == 1:
        return np.array([(clock.start + clock.end) / 2])
    return np.linspace(clock.start, clock.end, number).round(3)


def scene_times(
    cohort: Cohort, films: Sequence[Film], clock: Clock
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The middles of every film's scenes, their names, and any warning."""
    times = []
    names = []
    warnings = []
    for film, start in zip(films, starts(films), strict=True):
        end = min(clock.end - start, (film.data.shape[1] - 1) * film.runs[0].tr)
        film_times, film_names, film_warnings = _scenes(cohort, film, Clock(max(clock.start - start, 0), end))
        times.append(start + film_times)
        names.append(film_names)
        warnings += film_warnings
    return np.concatenate(times), np.concatenate(names), warnings


def _scenes(cohort: Cohort, film: Film, clock: Clock) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """As `scene_times`, for one film and in its own seconds."""
    all_events = ((run, cohort.events(run)) for run in film.runs)
    with_events = [(run, events) for run, events in all_events if events is not None]
    if not with_events:
        which = f"no run of {film.name}" if len(film.runs) < len(cohort.runs) else "no run"
        raise InputError(
            f"grid: scenes needs an events table with onset, duration and trial_type, and {which} has one. "
            "Name it in input.events, or list the times in grid."
        )
    first, scenes = with_events[0]
    if not (scenes["duration"] > 0).all():
        lacking = scenes["onset"][~(scenes["duration"] > 0)]
        raise InputError(
            f"grid: scenes needs each scene's duration, but the events of {first.id} have none at onset "
            f"{listing(f'{onset:g}' for onset in lacking)}."
        )
    timing = ["onset", "duration"]
    for run, events in with_events[1:]:
        if len(events) != len(scenes) or not np.allclose(events[timing], scenes[timing], 0, run.tr / 2):
            raise InputError(
                f"grid: the scenes of {run.id} are not at the same times as those of {first.id}. "
                "Every subject must see the same thing at the same frame."
            )
    middles = (scenes["onset"] + scenes["duration"] / 2).to_numpy(dtype=float).round(3)
    names = scenes["trial_type"].to_numpy(dtype=str)
    inside = (middles >= clock.start) & (middles <= clock.end)
    where = f"the usable frames, {clock.start:g} to {clock.end:g} s"
    if not inside.any():
        raise InputError(
            f"grid: no scene of {first.id} has its middle within {where}. Are onsets in seconds?"
        )
    warnings = []
    if not inside.all():
        warnings.append(
            f"Left out {count((~inside).sum(), 'scene')} outside {where}: {listing(names[~inside])}."
        )
    times = np.unique(middles[inside])
    return times, np.array([", ".join(dict.fromkeys(names[middles == time])) for time in times]), warnings
