"""runs.tsv and sample_flow.tsv: each run's quality and fate, and the flow of participants."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES
from fluxconn.core.sample import UNREADABLE, Criterion, first_failed, sample_flow
from fluxconn.pipeline.engine.sample import CLEANING, quality_of
from fluxconn.results.series import Record, is_stored, read_record


def sample_tables(
    root: Path, cohorts: Mapping[str, dict[str, Any]], causes: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From the cohorts' specs, and the causes of any failed jobs. Named cohorts get a column `cohort`."""
    tables = {name: _of_cohort(root, cohort, causes) for name, cohort in cohorts.items()}
    for name, pair in tables.items():
        if name:
            for table in pair:
                table.insert(0, "cohort", name)
    runs, flows = zip(*tables.values(), strict=True)
    return pd.concat(runs, ignore_index=True), pd.concat(flows, ignore_index=True)


def _of_cohort(
    root: Path, cohort: dict[str, Any], causes: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    runs = cohort["runs"]
    records = [
        read_record(root / run["stem"]) if run["stem"] and is_stored(root / run["stem"]) else None
        for run in runs
    ]
    quality = quality_of(records)
    if cohort["has_tabled_motion"]:
        quality["mean_fd"] = np.array([run["mean_fd"] for run in runs], dtype=float)
    stated = [Criterion(**criterion) for criterion in cohort["criteria"]]
    before_reading = list(takewhile(lambda criterion: criterion.passes is not None, stated))
    criteria = [
        *before_reading,
        Criterion(UNREADABLE, passes=[record is not None for record in records]),
        Criterion(CLEANING, passes=[not (record and record.excluded) for record in records]),
        *(criterion.decided(quality) for criterion in stated[len(before_reading) :]),
    ]
    rows = []
    for row, (run, record) in enumerate(zip(runs, records, strict=True)):
        reason = _reason(first_failed(criteria, row), run, record, causes)
        rows.append(
            {
                **dict(zip(ENTITIES, run["id"], strict=True)),
                "source": "; ".join(run["sources"]),
                "tr": record.tr if record else run["tr"],
                "frames": (record.frames if record else run["frames"]) or None,
                "frames_kept": quality["frames_kept"][row],
                "status": "excluded" if reason else "ok",
                "reason": reason,
            }
        )
    table = pd.DataFrame(rows).assign(**quality)
    kinds = {"tr": float, "frames": "Int64", "frames_kept": "Int64", "regions_missing": "Int64"}
    return table.astype(kinds), sample_flow(criteria, [run["id"][0] for run in runs])


def _reason(
    failed: Criterion | None, run: dict[str, Any], record: Record | None, causes: Sequence[str]
) -> str:
    """A rule's name, or else what went wrong with this run."""
    if failed is None:
        return ""
    if failed.text:
        return failed.name
    if record:
        return record.excluded
    own_causes = [cause for cause in causes if any(source in cause for source in run["sources"])]
    return run["excluded"] or next(iter(own_causes), "not read, because its job failed")
