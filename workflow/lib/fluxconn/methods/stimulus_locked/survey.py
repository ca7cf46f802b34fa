"""The first look at a cohort: the nodes to analyse, the times and the tuning values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from fluxconn.core.wording import count
from fluxconn.methods._viewers import films as viewers
from fluxconn.methods._viewers.films import Film
from fluxconn.methods._viewers.sharing import Sharing
from fluxconn.methods.stimulus_locked import nodes, timeline
from fluxconn.methods.stimulus_locked.covariance import (
    FrameProducts,
    filter_coefficient,
    frame_products,
    prewhitened,
)
from fluxconn.methods.stimulus_locked.settings import MOST_TIMES, StimulusLockedSettings
from fluxconn.methods.stimulus_locked.tuning import FEWEST_FRAMES, Tuning, cv_times, tune
from fluxconn.plugin import Arrays, Cohort, InputError

MOST_VALUES = 100_000_000
"""Of times x regions x regions."""


@dataclass(frozen=True, eq=False)
class Survey:
    """times: in seconds. scenes: a name for each, or "". coverage: the share of frames with weight at each.

    labels: each region's node, or -1. films, starts: each distinct stimulus's name and first second.
    prewhitening: the coefficient of that filter.
    analysed: a flag for each node. isfc: the whole run's inter-subject correlations, for all nodes.
    sharing: None for one subject. tuning: None if fewer than two regions are analysed.
    """

    clock: timeline.Clock
    times: np.ndarray
    scenes: np.ndarray
    coverage: np.ndarray
    labels: np.ndarray
    films: np.ndarray
    starts: np.ndarray
    prewhitening: np.ndarray
    analysed: np.ndarray
    isfc: np.ndarray
    sharing: Sharing | None
    tuning: Tuning | None

    @property
    def is_scaled(self) -> bool:
        """Whether each node analysed has a shared signal, by whose size its edges can be scaled."""
        return self.sharing is None or bool(self.sharing.shared()[self.analysed].all())

    def arrays(self) -> Arrays:
        """As a stage's output. A field that is a record gives an array for each of its own fields."""
        flat: Arrays = {}
        for name, value in asdict(self).items():
            if isinstance(value, dict):
                flat |= {f"{name}_{key}": np.asarray(part) for key, part in value.items()}
            elif value is not None:
                flat[name] = value
        return flat

    @classmethod
    def from_arrays(cls, flat: Arrays) -> "Survey":
        values: dict[str, Any] = {field.name: flat.get(field.name) for field in fields(cls)}
        for name, kind in (("clock", timeline.Clock), ("sharing", Sharing), ("tuning", Tuning)):
            keys = [f"{name}_{field.name}" for field in fields(kind)]
            parts: list[Any] = [flat[key] for key in keys if key in flat]
            values[name] = kind(*(part if part.ndim else part.item() for part in parts)) if parts else None
        return cls(**values)


def size_problems(times: int, regions: int) -> Iterator[str]:
    most = min(MOST_TIMES, MOST_VALUES // regions**2)
    if times > most:
        yield f"grid: {times:,} times are above the limit of {most:,} for {regions:,} regions."


def products_of(
    films: Sequence[Film], surveyed: Survey, settings: StimulusLockedSettings, rng: np.random.Generator
) -> FrameProducts:
    """From the distinct films, by region."""
    by_node = (nodes.averaged(film, surveyed.labels) for film in films)
    data = viewers.joined(
        [replace(film, data=prewhitened(film.data, float(surveyed.prewhitening))) for film in by_node]
    )
    viewers_by_frame = (~np.isnan(data[:, :, 0])).sum(axis=0)
    if viewers_by_frame.max() < settings.fewest_viewers:
        raise InputError("prewhiten: too few frames follow a kept frame. Set prewhiten: false.")
    z = surveyed.clock.z(np.arange(data.shape[1]) * films[0].runs[0].tr)
    return frame_products(
        data if surveyed.analysed.all() else data[:, :, surveyed.analysed], settings.covariance, z, rng
    )


def survey(
    cohort: Cohort, settings: StimulusLockedSettings, rng: np.random.Generator, warn: Callable[[str], None]
) -> Survey:
    """`rng` draws the halves."""
    viewings = viewers.load(cohort)
    tr = cohort.runs[0].tr
    between_viewers = settings.covariance != "within"
    if between_viewers:
        viewers.refuse_duplicates(viewings)
    films = viewers.distinct(viewings, warn)
    labels = nodes.labels_of(films, cohort.regions, settings.nodes)
    viewings = [nodes.averaged(film, labels) for film in viewings]
    by_node = [nodes.averaged(film, labels) for film in films]
    data = viewers.joined(by_node)
    viewers_by_frame = (~np.isnan(data[:, :, 0])).sum(axis=0)
    usable = np.flatnonzero(viewers_by_frame >= settings.fewest_viewers)
    if len(usable) < 2 * FEWEST_FRAMES:
        who = "two or more subjects" if between_viewers else "any subject"
        raise InputError(
            f"Only {count(len(usable), 'frame')} are kept in {who}; {2 * FEWEST_FRAMES} are needed."
        )
    clock = timeline.Clock(usable[0] * tr, usable[-1] * tr)
    times, scenes = _times(cohort, films, settings, clock, warn)

    sharing = None
    analysed = np.ones(data.shape[2], dtype=bool)
    isfc = np.empty((0, 0))
    if (viewers_by_frame > 1).any():
        sharing = viewers.sharing_of(viewings, by_node)
        pairs = frame_products(data)
        isfc = pairs.total(pairs.weight / pairs.weight.sum())
        del pairs
        if between_viewers and settings.min_isc is not None:
            analysed = sharing.shared(settings.min_isc)
    filtered = settings.prewhiten and settings.multipliers == "dependent" and analysed.any()
    surveyed = Survey(
        clock=clock,
        times=times,
        scenes=scenes,
        coverage=np.full(len(times), np.nan),
        labels=labels,
        films=np.array([film.name for film in films]),
        starts=timeline.starts(films),
        prewhitening=np.array(filter_coefficient(data[:, :, analysed]) if filtered else 0.0),
        analysed=analysed,
        isfc=isfc,
        sharing=sharing,
        tuning=None,
    )
    if analysed.sum() < 2:
        return surveyed

    products = products_of(films, surveyed, settings, rng)
    tuning = tune(products, settings.reach(clock.span))
    reach = tuning.bandwidth * clock.span
    for at in (*clock.z(times), *cv_times(products)):
        inside = np.count_nonzero(products.weights(at, tuning.bandwidth))
        if inside < FEWEST_FRAMES:
            raise InputError(
                f"bandwidth: {reach:.4g} s around {clock.start + at * clock.span:.4g} s holds "
                f"{count(int(inside), 'usable frame')}, and {FEWEST_FRAMES} are needed. Widen it."
            )
    coverage = np.array([products.coverage(at, tuning.bandwidth) for at in clock.z(times)])
    return replace(surveyed, coverage=coverage, tuning=tuning)


def _times(
    cohort: Cohort,
    films: Sequence[Film],
    settings: StimulusLockedSettings,
    clock: timeline.Clock,
    warn: Callable[[str], None],
) -> tuple[np.ndarray, np.ndarray]:
    grid = settings.times
    if grid != "scenes":
        times = timeline.even_times(grid, clock) if isinstance(grid, int) else np.array(grid)
        return times, np.full(len(times), "")
    times, scenes, warnings = timeline.scene_times(cohort, films, clock)
    problems = list(size_problems(len(times), nodes.number(cohort.regions, settings.nodes)))
    if problems:
        raise InputError(*problems)
    for message in warnings:
        warn(message)
    return times, scenes
