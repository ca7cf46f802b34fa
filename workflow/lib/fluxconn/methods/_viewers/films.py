"""Sorts runs into stimuli, and puts each stimulus's viewers on one time axis."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.wording import listing
from fluxconn.methods._viewers.reading import ViewerData, Viewers, frame_sums, is_kept, zero_filled
from fluxconn.methods._viewers.sharing import Sharing, duplicates, measure_sharing
from fluxconn.plugin import Cohort, InputError, Run, RunId

TRIM = (
    "Cut the end off a stimulus's longer runs to match its shortest. Right only if the stimulus starts at "
    "the same frame in all."
)
# Two sets of runs are of one stimulus if they share this much of what each shares within itself. That is
# half-way between two stimuli (0) and one (1).
_REPEAT_SHARE = 0.5
# Runs that are expected to be of one stimulus are taken for two only if they share less than this.
_DIFFERENT_SHARE = 0.25
# And only if each set has a signal of its own at this family-wise p. Chance alone often passes for a little.
_SURELY_SHARED = 0.001
# With a mean correlation between viewers under this, a set of runs cannot show which stimulus it had.
_LEAST_SHARED = 0.01

Data = TypeVar("Data", bound=ViewerData)


@dataclass(frozen=True, eq=False)
class Film(Generic[Data]):
    """data: standardised viewers x original frames x regions, NaN where censored. runs: each viewer's."""

    name: str
    runs: tuple[Run, ...]
    data: Data


def stimuli(cohort: Cohort) -> dict[str, tuple[Run, ...]]:
    """The runs of each stimulus. That is a task or, if anyone has several runs of it, a session and run."""
    runs_of_task = Counter((run.id.subject, run.id.task) for run in cohort.runs)
    repeated = {task for (_, task), number in runs_of_task.items() if number > 1}
    by_name: dict[str, list[Run]] = {}
    for run in cohort.runs:
        key = run.id._replace(subject="") if run.id.task in repeated else RunId("", task=run.id.task)
        by_name.setdefault(str(key), []).append(run)
    return {name: tuple(by_name[name]) for name in sorted(by_name, key=_in_natural_order)}


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in name.replace("_", "-").split("-")]


def lengths(cohort: Cohort) -> dict[str, int]:
    """Each stimulus's number of frames, which is its shortest run's."""
    return {name: min(run.frames for run in runs) for name, runs in stimuli(cohort).items()}


def session_label(runs: Sequence[Run]) -> tuple[str, str, int]:
    """What the sessions of one stimulus have in common: the task, the run and the number of frames."""
    return runs[0].id.task, runs[0].id.run, min(run.frames for run in runs)


def problems(
    cohort: Cohort, trim: bool, fewest_frames: int, fewest_viewers: int = 2, join_sessions: bool = False
) -> Iterator[str]:
    """join_sessions: whether a stimulus's viewers include those of its other sessions."""
    viewers_by_label: dict[tuple[str, str, int], set[str]] = defaultdict(set)
    for runs in stimuli(cohort).values():
        viewers_by_label[session_label(runs)].update(run.id.subject for run in runs)
    for name, runs in stimuli(cohort).items():
        viewers = len(viewers_by_label[session_label(runs)]) if join_sessions else len(runs)
        if viewers < fewest_viewers:
            yield (
                f"select: each stimulus needs two viewers, and no other subject has a run like {runs[0].id}. "
                "Leave it out with `select`."
            )
        shortest = min(runs, key=lambda run: run.frames)
        longest = max(runs, key=lambda run: run.frames)
        if shortest.frames != longest.frames and not trim:
            which = f"The runs of {name}" if name else "The runs"
            yield (
                f"{which} must be of equal length, but {shortest.id} has "
                f"{shortest.frames} frames and {longest.id} has {longest.frames}. If the stimulus starts at "
                "the same frame in all, set trim: true."
            )
        if shortest.frames < fewest_frames:
            yield f"{shortest.id} has {shortest.frames} frames, and {fewest_frames} are needed."


def on_demand(cohort: Cohort) -> list[Film[Viewers]]:
    """Each of the `stimuli`, cut to its shortest run."""
    regions = len(cohort.regions)
    films = []
    for name, runs in stimuli(cohort).items():
        frames = min(run.frames for run in runs)
        read = partial(_aligned, cohort, runs, frames)
        films.append(Film(name, runs, Viewers((len(runs), frames, regions), read)))
    return films


def load(cohort: Cohort) -> list[Film[np.ndarray]]:
    """The same, read whole."""
    return [_in_memory(film) for film in on_demand(cohort)]


def _in_memory(film: Film) -> Film[np.ndarray]:
    return Film(film.name, film.runs, film.data.whole()) if isinstance(film.data, Viewers) else film


def _aligned(cohort: Cohort, runs: Sequence[Run], frames: int, position: int) -> np.ndarray:
    """One viewer's frames x regions."""
    series = cohort.series(runs[position])
    inside = series.frames < frames
    values = series.values[inside]
    if len(values) < 2 or not np.ptp(values, axis=0).all():
        raise InputError(
            f"{runs[position].id}: a region is constant or censored throughout the first {frames} frames, "
            "which are all that trim keeps. Leave this run out with `select`."
        )
    viewer = np.full((frames, values.shape[1]), np.nan)
    viewer[series.frames[inside]] = standardise(values)
    return viewer


def refuse_duplicates(films: Sequence[Film]) -> None:
    same = [f"{film.runs[a].id} and {film.runs[b].id}" for film in films for a, b in duplicates(film.data)]
    if same:
        raise InputError(
            f"These runs hold the same data, whose noise would pass for shared signal: {listing(same)}."
        )


def distinct(films: Sequence[Film], warn: Callable[[str], None] = lambda message: None) -> list[Film]:
    """Average each viewer's viewings of the same stimulus, which would otherwise count as fresh evidence."""
    return [_in_memory(film) for film in averaged(by_stimulus(films, show_same_stimulus), warn)]


def by_stimulus(films: Sequence[Film], are_same: Callable[[Film, Film], bool]) -> list[list[Film]]:
    """The films in groups. Each joins the first group whose first film `are_same` as it."""
    groups: list[list[Film]] = []
    for film in films:
        group = next((group for group in groups if are_same(group[0], film)), None)
        if group is None:
            groups.append([film])
        else:
            group.append(film)
    return groups


def averaged(groups: Sequence[Sequence[Film]], warn: Callable[[str], None]) -> list[Film]:
    """One film for each group, in which each viewer has the mean of their viewings."""
    for viewings in groups:
        if len(viewings) > 1:
            warn(
                f"{listing(film.name for film in viewings)} were taken to show the same stimulus, so each "
                "viewer's runs of them were averaged to estimate the network."
            )
    return [_averaged(viewings) if len(viewings) > 1 else viewings[0] for viewings in groups]


def show_same_stimulus(first: Film, second: Film) -> bool:
    """Whether the data show that these are of one stimulus."""
    within, between = _shared_signal(first, second)
    return min(within) > _LEAST_SHARED and between > _REPEAT_SHARE * np.sqrt(np.prod(within))


def show_different_stimuli(first: Film, second: Film) -> bool:
    """Whether they show the opposite. If either shares too little, the data show neither."""
    within, between = _shared_signal(first, second)
    if min(within) <= _LEAST_SHARED or between >= _DIFFERENT_SHARE * np.sqrt(np.prod(within)):
        return False
    by_region = (measure_sharing(film.data).p for film in (first, second))
    return all(p.min() * len(p) <= _SURELY_SHARED for p in by_region)


def same_unless_shown_otherwise(first: Film, second: Film) -> bool:
    """Sessions of one task and length count as one stimulus, even if they share too little to tell."""
    if session_label(first.runs) == session_label(second.runs):
        return not show_different_stimuli(first, second)
    return show_same_stimulus(first, second)


def _shared_signal(first: Film, second: Film) -> tuple[list[float], float]:
    """The mean correlation of two runs within each film, and that of one run from each."""
    frames = min(first.data.shape[1], second.data.shape[1])
    means = []
    within = []
    for data in (first.data, second.data):
        viewers, _, regions = data.shape
        sums = frame_sums(data)
        total = sums.values[:frames]
        means.append(total / viewers)
        over_pairs = np.mean(total**2) - sums.squares[:frames].mean() / regions
        # A lone viewer has no pair, and what is left is rounding.
        within.append(over_pairs / (viewers * (viewers - 1)) if viewers > 1 else 0.0)
    return within, float(np.mean(means[0] * means[1]))


def _by_subject(films: Sequence[Film]) -> dict[str, list[tuple[int, int]]]:
    """Each subject's viewings: the film's position, and the viewer's in it."""
    viewings = defaultdict(list)
    for number, film in enumerate(films):
        for position, run in enumerate(film.runs):
            viewings[run.id.subject].append((number, position))
    return viewings


def _averaged(films: Sequence[Film]) -> Film[Viewers]:
    runs = tuple({run.id.subject: run for film in reversed(films) for run in film.runs}.values())
    viewings = _by_subject(films)
    frames, regions = max(film.data.shape[1] for film in films), films[0].data.shape[2]

    def read(row: int) -> np.ndarray:
        sums, counts = np.zeros((frames, regions)), np.zeros(frames)
        for number, position in viewings[runs[row].id.subject]:
            values = films[number].data[position]
            sums[: len(values)] += zero_filled(values)
            counts[: len(values)] += is_kept(values)
        sums[counts > 0] = standardise(sums[counts > 0] / counts[counts > 0, None])
        sums[counts == 0] = np.nan
        return sums

    return Film(films[0].name, runs, Viewers((len(runs), frames, regions), read))


def joined(films: Sequence[Film[np.ndarray]]) -> np.ndarray:
    """Viewers x frames x regions, with the films end to end. NaN where a viewer did not see one."""
    data = joined_on_demand(films)
    return data.whole() if isinstance(data, Viewers) else data


def joined_on_demand(films: Sequence[Film]) -> ViewerData:
    if len(films) == 1:
        return films[0].data
    viewings = list(_by_subject(films).values())
    starts = np.cumsum([0, *(film.data.shape[1] for film in films)])
    shape = int(starts[-1]), films[0].data.shape[2]

    def read(row: int) -> np.ndarray:
        viewer = np.full(shape, np.nan)
        for number, position in viewings[row]:
            viewer[starts[number] : starts[number + 1]] = films[number].data[position]
        return viewer

    return Viewers((len(viewings), *shape), read)


def stacked(films: Sequence[Film[Viewers]]) -> Viewers:
    """With one film's runs after another's. NaN after a shorter film's end."""
    if len(films) == 1:
        return films[0].data
    sources = [(film.data, position) for film in films for position in range(len(film.runs))]
    frames = max(film.data.shape[1] for film in films)

    def read(row: int) -> np.ndarray:
        data, position = sources[row]
        return np.pad(data[position], ((0, frames - data.shape[1]), (0, 0)), constant_values=np.nan)

    return Viewers((len(sources), frames, films[0].data.shape[2]), read)


def sharing_of(viewings: Sequence[Film], films: Sequence[Film]) -> Sharing:
    """Each run's agreement, in the order of `stimuli`; and the regions' over the `distinct` films."""
    sharing = measure_sharing(*(film.data for film in viewings))
    if len(films) == len(viewings):
        return sharing
    pooled = measure_sharing(*(film.data for film in films))
    return replace(sharing, isc=pooled.isc, z=pooled.z, p=pooled.p)
