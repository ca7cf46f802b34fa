"""Sorts runs into stimuli, and puts each stimulus's viewers on one time axis."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fluxconn.methods._viewers.sharing import Sharing, copies, measure_sharing
from fluxconn.plugin import Cohort, InputError, Run, RunId
from fluxconn.plugin.arrays import standardise
from fluxconn.plugin.text import listing

TRIM = (
    "Cut the end off a stimulus's longer runs to match its shortest. Right only if the stimulus starts at "
    "the same frame in all."
)
# Two sets of runs are of one stimulus if they share this much of what each shares within itself.
_REPEAT_SHARE = 0.5
_LEAST_SHARED = 0.01


@dataclass(frozen=True, eq=False)
class Film:
    """data: standardised viewers x original frames x regions, NaN where censored. runs: each viewer's."""

    name: str
    runs: tuple[Run, ...]
    data: np.ndarray


def stimuli(cohort: Cohort) -> dict[str, tuple[Run, ...]]:
    """The runs of each stimulus. That is a task or, if anyone has several runs of it, a session and run."""
    found: dict[str, list[Run]] = {}
    repeated = {
        run.id.task
        for own in map(cohort.runs_of, cohort.subjects)
        for run in own
        if sum(other.id.task == run.id.task for other in own) > 1
    }
    for run in cohort.runs:
        key = run.id._replace(subject="") if run.id.task in repeated else RunId("", task=run.id.task)
        found.setdefault(str(key), []).append(run)
    return {name: tuple(found[name]) for name in sorted(found, key=_in_natural_order)}


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in name.replace("_", "-").split("-")]


def lengths(cohort: Cohort) -> dict[str, int]:
    """Each stimulus's number of frames, which is its shortest run's."""
    return {name: min(run.frames for run in runs) for name, runs in stimuli(cohort).items()}


def problems(cohort: Cohort, trim: bool, fewest_frames: int, fewest_viewers: int = 2) -> Iterator[str]:
    for name, runs in stimuli(cohort).items():
        if len(runs) < fewest_viewers:
            yield (
                f"select: each stimulus needs two viewers, and no other subject has a run like {runs[0].id}. "
                "Leave it out with `select`."
            )
        shortest, longest = (pick(runs, key=lambda run: run.frames) for pick in (min, max))
        if shortest.frames != longest.frames and not trim:
            yield (
                f"The runs{f' of {name}' * bool(name)} must be of equal length, but {shortest.id} has "
                f"{shortest.frames} frames and {longest.id} has {longest.frames}. If the stimulus starts at "
                "the same frame in all, set trim: true."
            )
        if shortest.frames < fewest_frames:
            yield f"{shortest.id} has {shortest.frames} frames, and {fewest_frames} are needed."


def load(cohort: Cohort) -> list[Film]:
    return [Film(name, runs, _aligned(cohort, runs)) for name, runs in stimuli(cohort).items()]


def _aligned(cohort: Cohort, runs: Sequence[Run]) -> np.ndarray:
    frames = min(run.frames for run in runs)
    data = np.full((len(runs), frames, len(cohort.regions)), np.nan)
    for run, viewer in zip(runs, data, strict=True):
        series = cohort.series(run)
        inside = series.frames < frames
        values = series.values[inside]
        if len(values) < 2 or not np.ptp(values, axis=0).all():
            raise InputError(
                f"{run.id}: a region is constant or censored throughout the first {frames} frames, "
                "which are all that trim keeps. Leave this run out with `select`."
            )
        viewer[series.frames[inside]] = standardise(values)
    return data


def refuse_copies(films: Sequence[Film]) -> None:
    same = [f"{film.runs[a].id} and {film.runs[b].id}" for film in films for a, b in copies(film.data)]
    if same:
        raise InputError(
            f"These runs hold the same data, whose noise would pass for shared signal: {listing(same)}."
        )


def distinct(films: Sequence[Film], warn: Callable[[str], None] = lambda message: None) -> list[Film]:
    """Average each viewer's viewings of the same stimulus, which would otherwise count as fresh evidence."""
    sets: list[list[Film]] = []
    for film in films:
        same = next((own for own in sets if _repeats(own[0].data, film.data)), None)
        if same is None:
            sets.append([film])
        else:
            same.append(film)
    for own in sets:
        if len(own) > 1:
            warn(
                f"{listing(film.name for film in own)} show the same stimulus, so each viewer's runs of them "
                "were averaged."
            )
    return [_averaged(own) if len(own) > 1 else own[0] for own in sets]


def _repeats(first: np.ndarray, second: np.ndarray) -> bool:
    frames = min(first.shape[1], second.shape[1])
    means, shared = [], []
    for data in (first[:, :frames], second[:, :frames]):
        total, viewers = np.nansum(data, axis=0), len(data)
        means.append(total / viewers)
        shared.append(np.mean(total**2 - np.nansum(data**2, axis=0)) / max(viewers * (viewers - 1), 1))
    between = np.mean(means[0] * means[1])
    return min(shared) > _LEAST_SHARED and between > _REPEAT_SHARE * np.sqrt(np.prod(shared))


def _averaged(films: Sequence[Film]) -> Film:
    runs = {run.id.subject: run for film in reversed(films) for run in film.runs}
    rows = {subject: row for row, subject in enumerate(runs)}
    sums = np.zeros((len(runs), max(film.data.shape[1] for film in films), films[0].data.shape[2]))
    counts = np.zeros(sums.shape[:2])
    for film in films:
        for run, values in zip(film.runs, film.data, strict=True):
            sums[rows[run.id.subject], : len(values)] += np.nan_to_num(values)
            counts[rows[run.id.subject], : len(values)] += ~np.isnan(values[:, 0])
    for viewer, number in zip(sums, counts, strict=True):
        viewer[number > 0] = standardise(viewer[number > 0] / number[number > 0, None])
        viewer[number == 0] = np.nan
    return Film(films[0].name, tuple(runs.values()), sums)


def joined(films: Sequence[Film]) -> np.ndarray:
    """Viewers x frames x regions, with the films end to end. NaN where a viewer did not see one."""
    if len(films) == 1:
        return films[0].data
    rows = {name: row for row, name in enumerate(dict.fromkeys(r.id.subject for f in films for r in f.runs))}
    ends = np.cumsum([film.data.shape[1] for film in films])
    data = np.full((len(rows), ends[-1], films[0].data.shape[2]), np.nan)
    for film, end in zip(films, ends, strict=True):
        data[[rows[run.id.subject] for run in film.runs], end - film.data.shape[1] : end] = film.data
    return data


def sharing_of(viewings: Sequence[Film], films: Sequence[Film]) -> Sharing:
    """Each run's agreement, in the order of `stimuli`; and the regions' over the `distinct` films."""
    sharing = measure_sharing(*(film.data for film in viewings))
    if len(films) == len(viewings):
        return sharing
    pooled = measure_sharing(*(film.data for film in films))
    return replace(sharing, isc=pooled.isc, z=pooled.z, p=pooled.p)
