"""Cleans one run, or several that are joined, and stores it with the measures of its quality."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.config.clean import Clean
from fluxconn.core.data import Arrays, Series, usable_regions
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count
from fluxconn.inputs.components import Components
from fluxconn.inputs.source import Source
from fluxconn.results.series import CARPET_LEVELS_PER_SD, write_series
from fluxconn.signal.cleaning.denoise import Recording, checked_freedom, denoise, without_noise_components
from fluxconn.signal.cleaning.nuisance import Nuisance
from fluxconn.signal.cleaning.presets import OF_ONE_RUN

# The fewest from which a correlation can be computed.
_FEWEST_FRAMES = 2


@dataclass(frozen=True)
class Raw:
    """A run as read or parcellated. `coverage` is each region's, and `means` are the image's tissue means."""

    source: Source
    series: Series
    coverage: np.ndarray | None = None
    means: Arrays = field(default_factory=dict)


def store_clean(stem: Path, runs: Sequence[Raw], clean: Clean) -> str:
    """Returns why the run is excluded, if it is. A fault in its files is raised."""
    nuisances = [Nuisance(run.source, clean, run.means) for run in runs]
    recordings = [_recording(run, nuisance) for run, nuisance in zip(runs, nuisances, strict=True)]
    usable = np.concatenate([recording.usable for recording in recordings])
    quality, extra = _measures(runs, nuisances, usable)
    try:
        series, freedom = denoise(recordings, clean.detrend, clean.band)
        excluded = _too_little(series, clean)
        # Keeping one condition keeps its share of the degrees of freedom.
        left = round(freedom.left * len(series.frames) / freedom.frames)
        quality["freedom"] = freedom._asdict() | {"left": left}
    except InputError as error:
        nothing = np.full((usable.sum(), runs[0].series.values.shape[1]), np.nan)
        series = Series(nothing, np.flatnonzero(usable), runs[0].source.tr)
        excluded = str(error).rstrip(".")
    if clean != Clean():
        extra["before"] = np.vstack([_carpet(recording.values) for recording in recordings])
    events = joined_events(nuisances)
    warnings = [*series.warnings, *(line for run in runs for line in run.series.warnings)]
    warnings += [line for nuisance in nuisances for line in nuisance.warnings]
    series = replace(series, warnings=tuple(dict.fromkeys(warnings)))
    write_series(stem, series, len(usable), events, excluded, quality, extra)
    return excluded


def _recording(run: Raw, nuisance: Nuisance) -> Recording:
    values = np.full((run.source.frames, run.series.values.shape[1]), np.nan)
    values[run.series.frames] = run.series.values
    if run.coverage is not None:
        values[:, run.coverage < nuisance.clean.min_coverage] = np.nan
    present = np.isin(np.arange(len(values)), run.series.frames)
    usable = present & ~nuisance.dropped & ~nuisance.censored
    regressors = [nuisance.confounds, nuisance.task]
    components = nuisance.components
    if components and nuisance.clean.remove_components == "aggressive":
        numbers = np.flatnonzero(components.noise) + 1
        names = [f"noise_component_{number}" for number in numbers]
        regressors.append(pd.DataFrame(components.mixing[:, components.noise], columns=names))
    table = pd.concat(regressors, axis=1).rename(
        columns=lambda name: f"{name} of {run.source.id}" if _is_of_one_run(name) else name
    )
    recording = Recording(values, run.source.tr, usable, table, nuisance.wanted)
    if components and nuisance.clean.remove_components == "nonaggressive":
        return _without_noise(recording, components, present)
    return recording


def _is_of_one_run(regressor: str) -> bool:
    return not regressor.startswith("task ") and bool(OF_ONE_RUN.search(regressor))


def _without_noise(recording: Recording, components: Components, present: np.ndarray) -> Recording:
    """The regressors lose the noise too, or the later regression would put it back."""
    mixing = components.mixing[present]
    values = recording.values.copy()
    values[present] = without_noise_components(values[present], mixing, components.noise)
    regressors = recording.regressors.astype(float)
    if len(regressors.columns):
        regressors.loc[present] = without_noise_components(
            regressors.to_numpy()[present], mixing, components.noise
        )
    return replace(
        recording, values=values, regressors=regressors, removed_components=int(components.noise.sum())
    )


def store_absent(stem: Path, source: Source, regions: int, reason: str) -> None:
    """For a run whose file says that there is none."""
    nothing = Series(np.empty((0, regions)), np.empty(0, dtype=int), source.tr)
    quality = {"dropped": 0, "censored": source.frames, "regressors": []}
    write_series(stem, nothing, source.frames, excluded=reason, quality=quality)


def foreseen_exclusion(nuisance: Nuisance) -> str:
    """Why cleaning will exclude a run, as far as its confounds and events show; else empty."""
    clean, source = nuisance.clean, nuisance.source
    usable = ~nuisance.dropped & ~nuisance.censored
    kept = int((usable if nuisance.wanted is None else usable & nuisance.wanted).sum())
    recording = Recording(np.empty((source.frames, 0)), source.tr, usable, nuisance.confounds)
    try:
        checked_freedom([recording], clean.detrend, clean.band)
    except InputError as error:
        return str(error).rstrip(".")
    return _too_few_frames(kept, source.tr, clean)


def _too_few_frames(kept: int, tr: float, clean: Clean) -> str:
    if kept < _FEWEST_FRAMES:
        return f"only {count(kept, 'frame')} kept"
    if clean.min_seconds and kept * tr < clean.min_seconds - 1e-6:
        frames = count(kept, "frame")
        return f"{kept * tr:.4g} s kept ({frames}), under clean.min_seconds ({clean.min_seconds:g})"
    return ""


def _too_little(series: Series, clean: Clean) -> str:
    if reason := _too_few_frames(len(series.frames), series.tr, clean):
        return reason
    if not usable_regions(series.values).any():
        return "no region is left: each is flat, missing or under clean.min_coverage"
    return ""


def _measures(
    runs: Sequence[Raw], nuisances: Sequence[Nuisance], usable: np.ndarray
) -> tuple[dict[str, Any], Arrays]:
    """What goes into the run's record, and the arrays that the report draws."""
    dropped = np.concatenate([nuisance.dropped for nuisance in nuisances])
    quality: dict[str, Any] = {
        "dropped": int(dropped.sum()),
        "censored": int((~usable & ~dropped).sum()),
        "regressors": list(
            dict.fromkeys(name for nuisance in nuisances for name in [*nuisance.confounds, *nuisance.task])
        ),
    }
    extra: Arrays = {}
    motion = [nuisance.displacement for nuisance in nuisances if nuisance.displacement is not None]
    if len(motion) == len(runs):
        extra["displacement"] = np.concatenate(motion)
        if len(counted := extra["displacement"][~dropped & np.isfinite(extra["displacement"])]):
            quality |= {"mean_fd": counted.mean(), "max_fd": counted.max()}
    if coverage := [run.coverage for run in runs if run.coverage is not None]:
        extra["coverage"] = np.min(coverage, axis=0)
    return quality, extra


def _carpet(values: np.ndarray) -> np.ndarray:
    """Each region's z-scores as bytes, with 0 where a value is missing."""
    present = np.ma.masked_invalid(values)
    scores = ((present - present.mean(axis=0)) / present.std(axis=0)).filled(0)
    return np.clip(np.rint(scores * CARPET_LEVELS_PER_SD), -127, 127).astype(np.int8)


def joined_events(nuisances: Sequence[Nuisance]) -> pd.DataFrame | None:
    """The events of these runs, on the time axis that they have once they are joined."""
    tables, start = [], 0.0
    for nuisance in nuisances:
        if nuisance.events is not None:
            tables.append(nuisance.events.assign(onset=nuisance.events["onset"] + start))
        start += nuisance.source.frames * nuisance.source.tr
    return pd.concat(tables, ignore_index=True).fillna({"weight": 1.0}) if tables else None
