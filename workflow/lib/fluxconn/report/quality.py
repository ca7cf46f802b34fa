"""The page's account of each run's motion, censoring, coverage and degrees of freedom."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import RunId
from fluxconn.core.wording import by_run, count, listing
from fluxconn.figures import plots
from fluxconn.figures.saving import drawing
from fluxconn.plugin import Figure
from fluxconn.report.figures import FigureView, figure_views
from fluxconn.report.tables import table_view
from fluxconn.results import layout
from fluxconn.results.results import FigureFiles, replacing
from fluxconn.results.series import Record, is_stored, read_array, read_record

_HEADINGS = {
    "mean_fd": "mean FD (mm)",
    "max_fd": "max FD (mm)",
    "seconds": "kept (s)",
    "freedom": "degrees of freedom",
    "coverage": "lowest coverage",
    "missing": "missing regions",
}


def quality_section(folder: Path, name: str, cohort: dict[str, Any]) -> dict[str, Any] | None:
    """Saves its figures too. None for ready-made matrices, and where no run is stored."""
    stems = {
        str(RunId(*run["id"])): folder / run["stem"]
        for run in cohort["runs"]
        if cohort["has_series"] and run["stem"] and is_stored(folder / run["stem"])
    }
    if not stems:
        return None
    records = {run: read_record(stem) for run, stem in stems.items()}
    coverage = {run: own for run, stem in stems.items() if (own := read_array(stem, "coverage")) is not None}
    runs = pd.DataFrame([_row(run, record, coverage.get(run)) for run, record in records.items()])
    # The table shows only its first rows, so the runs to worry about come first.
    runs = runs.sort_values(["status", "mean_fd", "freedom"], ascending=[True, False, True], kind="stable")
    regions = cohort["regions"]["name"]
    cleaned = (
        bool(coverage)
        or runs["mean_fd"].notna().any()
        or any(any(own.values()) for own in cohort["cleanings"])
    )
    return {
        "warnings": by_run((run, _warnings(record, regions)) for run, record in records.items()),
        "regressors": listing(
            dict.fromkeys(name for own in records.values() for name in own.quality["regressors"]), 60
        ),
        "figures": _saved(folder, name, _figures(runs, stems, coverage, cohort)) if cleaned else [],
        "table": table_view(runs.dropna(axis=1, how="all").rename(columns=_HEADINGS)),
    }


def _row(name: str, record: Record, coverage: np.ndarray | None) -> dict[str, Any]:
    quality = record.quality
    return {
        "run": name,
        "status": "excluded" if record.excluded else "ok",
        "mean_fd": quality.get("mean_fd", np.nan),
        "max_fd": quality.get("max_fd", np.nan),
        "dropped": quality["dropped"],
        "censored": quality["censored"],
        "seconds": record.kept * (record.tr or np.nan),
        "regressors": len(quality["regressors"]),
        "freedom": quality.get("freedom", {}).get("left", np.nan),
        "coverage": np.nan if coverage is None else pd.Series(coverage).min(),
        "missing": len(record.unusable) if "freedom" in quality else np.nan,
    }


def _figures(
    runs: pd.DataFrame, stems: dict[str, Path], coverage: dict[str, np.ndarray], cohort: dict[str, Any]
) -> Iterator[Figure]:
    from fluxconn.report import quality_figures as figures

    threshold = next((own["fd_threshold"] for own in cohort["cleanings"]), None)
    kept = list(runs["run"][runs["status"] == "ok"])
    if runs["mean_fd"].notna().any() and kept:
        shown = {
            kept[len(kept) // 2]: "a run with typical motion",
            kept[0]: "the kept run with the most motion",
        }
    else:
        shown = dict.fromkeys(kept[:1], "the kept run with the fewest degrees of freedom")
    covered = [coverage[name] for name in kept if name in coverage]
    caption = (
        f"Quality over {count(len(runs), 'run')}. Degrees of freedom are the kept frames, less the "
        "share of the spectrum that the filter removes, less the regressors."
    )
    yield Figure("overview", figures.overview(runs, covered, cohort["regions"]["name"]), caption)
    for number, (name, which) in enumerate(shown.items(), 1):
        caption = (
            f"{name}, {which}. Each row is a region's z-scores: black is -2.5 or less, white 2.5 or more. "
            "Frames that were not kept are orange."
        )
        yield Figure(f"carpet{number}", figures.carpet(stems[name], threshold), caption)


def _saved(folder: Path, cohort: str, figures: Iterable[Figure]) -> list[FigureView]:
    place = f"{layout.QUALITY}/{cohort}".rstrip("/")
    with plots.style(), replacing(folder / place) as writer:
        captions = {figure.name: writer.write_figure(FigureFiles.of(drawing(figure))) for figure in figures}
    return figure_views(folder / place, place, captions)


def _warnings(record: Record, regions: list[str]) -> list[str]:
    lost = [] if record.excluded else [regions[position] for position in record.unusable]
    return record.warnings + [f"Missing or flat: {listing(lost)}."] * bool(lost)
