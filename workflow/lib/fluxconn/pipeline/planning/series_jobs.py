"""The jobs that parcellate, read and clean the runs that are not stored yet."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from fluxconn.config.clean import Clean
from fluxconn.core.wording import count
from fluxconn.pipeline.jobs.guard import Expected
from fluxconn.pipeline.planning import images
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun, faults_of
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.pipeline.planning.plan import Job, Plan, batches

# A rough fit to measured jobs. Text is the slowest and largest form.
_SECONDS_A_RUN = 0.005
_SECONDS_A_VALUE, _SECONDS_A_BINARY_VALUE = 2e-7, 4e-8
_BINARY_SUFFIXES = (".npy", ".npz", ".mat")
# A value's double, and what the report keeps of it before cleaning; a run's record and its files' headers.
_DOUBLE_BYTES, _CLEANED_BYTES, _BYTES_A_RUN = 8, 10, 4000
_CLEANING_SECONDS = 0.1
_MEGABYTES_A_VALUE = 2e-4


def add_image_jobs(plan: Plan, cohorts: Iterable[PlannedCohort], again: bool) -> None:
    """Parcellation, for all cohorts together. Call it before `add_series_jobs`."""
    parts = [part for cohort in cohorts for part in (cohort.parts.values() if cohort.parts else [cohort])]
    wanted_by_part = [
        {
            stem: (source, part.atlas)
            for planned in part.runs
            if part.atlas and planned.stem and (again or not plan.has_series(planned.stem))
            for stem, source in zip(planned.parcels, planned.sources, strict=True)
        }
        for part in parts
    ]
    wanted = {stem: image for of_part in wanted_by_part for stem, image in of_part.items()}
    for stem in wanted:
        plan.has_series(stem)  # This removes it if it is damaged.
    pending = images.add_parcellation_jobs(plan, wanted, again)
    for part, of_part in zip(parts, wanted_by_part, strict=True):
        part.pending |= {stem: pending[stem] for stem in of_part if stem in pending}


def add_series_jobs(plan: Plan, name: str, cohort: PlannedCohort, again: bool) -> None:
    """Jobs for the runs that are not stored yet, so that new subjects cost only their own work."""
    if cohort.parts:
        for part_name, part in cohort.parts.items():
            add_series_jobs(plan, f"{name} {part_name}".strip(), part, again)
            cohort.pending |= part.pending
        return
    wanted = [planned for planned in cohort.runs if planned.stem]
    plan.keep.update(planned.stem for planned in wanted)
    missing = [planned for planned in wanted if again or not plan.has_series(planned.stem)]
    label = f"{name}: " if name else ""
    regions = len(cohort.regions)
    shared = {"format": cohort.format, "regions": list(cohort.regions["name"])}

    def seconds(planned: PlannedRun) -> float:
        return reading_seconds(planned, regions)

    for batch in batches(missing, seconds):
        spec = plan.add_spec("series", shared | {"runs": [_orders(planned) for planned in batch]})
        parcels = [stem for planned in batch for stem in planned.parcels]
        waiting = sorted({cohort.pending[stem] for stem in parcels if stem in cohort.pending})
        doing = "reading" if batch[0].clean == Clean() else "cleaning"
        megabytes = max(reading_megabytes(planned, regions) for planned in batch)
        job = Job(
            f"{label}{doing} {count(len(batch), 'run')}", spec, waiting, sum(map(seconds, batch)), megabytes
        )
        sources = [source for planned in batch for source in planned.sources]
        files = [str(path) for source in sources for path in (source.path, *source.files.values())]
        expected = Expected(files={path: plan.input_states[path] for path in files})
        key = key_of([planned.stem for planned in batch])
        output = plan.add_job("series", name or "runs", key, job, expected)
        cohort.pending |= {planned.stem: output for planned in batch}
    if faults := faults_of([source for planned in cohort.runs for source in planned.sources]):
        spec = plan.add_spec("faults", {"runs": [], "faults": faults})
        job = Job(f"{label}{count(len(faults), 'run')} left out", spec, [], 1, 0)
        cohort.pending[f"{label}faults"] = plan.add_job("series", "faults", key_of(faults), job)


def stored_values(planned: PlannedRun, regions: int) -> int:
    """How many numbers its series or its matrix has."""
    return (planned.run.frames or regions) * regions


def reading_seconds(planned: PlannedRun, regions: int) -> float:
    cleaning_seconds = 0 if planned.clean == Clean() else _CLEANING_SECONDS
    rate = _SECONDS_A_BINARY_VALUE if _is_binary(planned) else _SECONDS_A_VALUE
    return _SECONDS_A_RUN + rate * stored_values(planned, regions) + cleaning_seconds


def stored_bytes(planned: PlannedRun, regions: int) -> float:
    """A file in single precision is stored so, unless it is cleaned. Its size gives it away."""
    values = stored_values(planned, regions)
    if planned.clean != Clean():
        return _BYTES_A_RUN + _CLEANED_BYTES * values
    if _is_binary(planned):
        with suppress(OSError):
            file_bytes = sum(source.path.stat().st_size for source in planned.sources)
            if file_bytes < _DOUBLE_BYTES * values:
                return _BYTES_A_RUN + _DOUBLE_BYTES / 2 * values
    return _BYTES_A_RUN + _DOUBLE_BYTES * values


def _is_binary(planned: PlannedRun) -> bool:
    return all(source.path.suffix in _BINARY_SUFFIXES for source in planned.sources)


def reading_megabytes(planned: PlannedRun, regions: int) -> float:
    return _MEGABYTES_A_VALUE * stored_values(planned, regions)


def _orders(planned: PlannedRun) -> dict[str, Any]:
    """What a series job needs to know of one run."""
    return {
        "name": str(planned.run.id),
        "stem": planned.stem,
        "sources": [vars(source) for source in planned.sources],
        "parcels": planned.parcels,
        "clean": planned.clean and planned.clean.model_dump(),
    }
