"""The page's account of each run's motion, censoring, coverage and degrees of freedom."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.result import Figure
from fluxconn.core.wording import by_run, count, listing
from fluxconn.figures import plots
from fluxconn.figures.saving import drawing
from fluxconn.files.tsv import write_tsv
from fluxconn.report import quality_figures
from fluxconn.report.figures import figure_views
from fluxconn.report.motion import Motion, cohort_motion, large_motion, motion_sentences
from fluxconn.report.tables import table_view
from fluxconn.results import layout
from fluxconn.results.results import FigureFiles, replacing
from fluxconn.results.series import Record, is_stored, read_array, read_record
from fluxconn.results.study import Study

_MOTION_TABLE, _RUNS_TABLE = "motion.tsv", "runs.tsv"
_HEADINGS = {
    "mean_fd": "mean FD (mm)",
    "max_fd": "max FD (mm)",
    "seconds_kept": "kept (s)",
    "degrees_of_freedom": "degrees of freedom",
    "lowest_coverage": "lowest coverage",
    "regions_missing": "missing regions",
}
_MOST_REGRESSOR_NAMES = 60


def quality_section(study: Study, name: str, runs: pd.DataFrame) -> dict[str, Any]:
    """Saves its figures and tables too. `runs`: the cohort's rows of runs.tsv, with `label` and `stem`."""
    folder, cohort = study._folder, study.provenance["cohorts"][name]
    kept = runs[runs["status"] == "ok"]
    motion = cohort_motion(study, name, kept)
    censors_frames = any(clean["fd_threshold"] for clean in cohort["cleanings"])
    section: dict[str, Any] = {
        "sentences": [*motion_sentences(motion), *_steps_not_applied(cohort, kept)],
        "flags": large_motion(kept, censors_frames),
        "has_qcfc": bool(motion and motion.correlations),
        "warnings": [],
        "regressors": "",
        "table": None,
    }
    figures = list(_motion_figures(motion)) if motion else []
    tables = {_MOTION_TABLE: motion.correlations.summary()} if motion and motion.correlations else {}
    place = f"{layout.QUALITY}/{name}".rstrip("/")

    stored = runs[[bool(stem) and is_stored(folder / stem) for stem in runs["stem"]]].set_index("label")
    if cohort["has_series"] and len(stored):
        stems = {str(label): folder / stem for label, stem in stored["stem"].items()}
        records = {label: read_record(stem) for label, stem in stems.items()}
        coverage = {
            label: shares
            for label, stem in stems.items()
            if (shares := read_array(stem, "coverage")) is not None
        }
        measures = _measures(stored, records, coverage)
        tables[_RUNS_TABLE] = measures.dropna(axis=1, how="all")
        in_sample = {label: records[label] for label in kept["label"] if label in records}
        regressors = dict.fromkeys(
            name for record in records.values() for name in record.quality["regressors"]
        )
        regions = cohort["regions"]["name"]
        section |= {
            "warnings": by_run((label, _warnings(record, regions)) for label, record in in_sample.items()),
            "regressors": listing(regressors, _MOST_REGRESSOR_NAMES),
            "table": table_view(tables[_RUNS_TABLE].rename(columns=_HEADINGS), f"{place}/{_RUNS_TABLE}"),
        }
        measured_motion = any("mean_fd" in record.quality for record in records.values())
        if coverage or measured_motion or _was_cleaned(cohort):
            figures += _cleaning_figures(measures, stems, coverage, cohort)
    section["files"] = [f"{place}/{file_name}" for file_name in tables]
    if not (figures or tables or (folder / place).exists()):
        return section | {"figures": []}
    with plots.style(), replacing(folder / place) as writer:
        for file_name, table in tables.items():
            write_tsv(writer.ledger.claim(file_name), table)
        captions = {figure.name: writer.write_figure(FigureFiles.of(drawing(figure))) for figure in figures}
    return section | {"figures": figure_views(folder, place, captions)}


def _was_cleaned(cohort: dict[str, Any]) -> bool:
    steps = (
        "confounds",
        "band",
        "detrend",
        "fd_threshold",
        "drop_first",
        "regress_task",
        "remove_components",
    )
    return any(clean.get(step) for clean in cohort["cleanings"] for step in steps)


def _steps_not_applied(cohort: dict[str, Any], kept: pd.DataFrame) -> list[str]:
    if not cohort["has_series"]:
        return ["The input was ready-made matrices, so nothing is known here of their frames or denoising."]
    if not _was_cleaned(cohort):
        return ["The series were not cleaned here: they reached the analyses as they were given."]
    steps = {
        "confounds": "confound regression",
        "band": "temporal filtering",
        "fd_threshold": "censoring by framewise displacement",
    }
    skipped = [
        words for step, words in steps.items() if not any(clean[step] for clean in cohort["cleanings"])
    ]
    return [f"Not applied here: {listing(skipped)}."] if skipped and len(kept) else []


def _measures(
    runs: pd.DataFrame, records: dict[str, Record], coverage: dict[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each of `runs`, which are indexed by label. The runs to worry about come first."""
    qualities = [record.quality for record in records.values()]
    table = runs[["status", "mean_fd", "max_fd"]].assign(
        dropped=[quality["dropped"] for quality in qualities],
        censored=[quality["censored"] for quality in qualities],
        seconds_kept=runs["seconds_kept"],
        regressors=[len(quality["regressors"]) for quality in qualities],
        degrees_of_freedom=[quality.get("freedom", {}).get("left", np.nan) for quality in qualities],
        lowest_coverage=[pd.Series(coverage.get(label), dtype=float).min() for label in records],
        regions_missing=runs["regions_missing"].where(["freedom" in quality for quality in qualities]),
    )
    order = ["status", "mean_fd", "degrees_of_freedom"]
    return table.reset_index(names="run").sort_values(order, ascending=[True, False, True], kind="stable")


def _motion_figures(motion: Motion) -> Iterator[Figure]:
    with plots.style():
        if motion.correlations:
            caption = (
                "QC-FC: each edge's correlation, across the participants in the sample, with their "
                "mean framewise displacement. The grey curve is what chance alone gives."
            )
            figure, numbers = quality_figures.qcfc(motion.correlations)
            yield Figure("qcfc", figure, caption, numbers)
        if motion.by_group:
            caption = "Head motion by group. A dot is a participant, and a line the group's mean."
            figure, numbers = quality_figures.motion_by_group(motion.by_group)
            yield Figure("motion_by_group", figure, caption, numbers)


def _cleaning_figures(
    runs: pd.DataFrame, stems: dict[str, Path], coverage: dict[str, np.ndarray], cohort: dict[str, Any]
) -> Iterator[Figure]:
    threshold = next((clean["fd_threshold"] for clean in cohort["cleanings"]), None)
    kept = list(runs["run"][runs["status"] == "ok"])
    if runs["mean_fd"].notna().any() and kept:
        examples = {
            kept[len(kept) // 2]: "a run with typical motion",
            kept[0]: "the kept run with the most motion",
        }
    else:
        examples = dict.fromkeys(kept[:1], "the kept run with the fewest degrees of freedom")
    covered = [coverage[label] for label in kept if label in coverage]
    caption = (
        f"Quality over {count(len(runs), 'run')}. Degrees of freedom are the kept frames, less the "
        "share of the spectrum that the filter removes, less the regressors."
    )
    with plots.style():
        yield Figure("overview", quality_figures.overview(runs, covered, cohort["regions"]["name"]), caption)
        for number, (label, which) in enumerate(examples.items(), 1):
            caption = (
                f"{label}, {which}. Each row is a region's z-scores: black is -2.5 or less, white 2.5 or "
                "more. Frames that were not kept are orange."
            )
            yield Figure(f"carpet{number}", quality_figures.carpet(stems[label], threshold), caption)


def _warnings(record: Record, regions: list[str]) -> list[str]:
    if not record.unusable:
        return record.warnings
    return [
        *record.warnings,
        f"Missing or flat: {listing(regions[position] for position in record.unusable)}.",
    ]
