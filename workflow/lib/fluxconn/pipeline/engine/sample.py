"""Chooses an analysis's sample, alike for a config and for `analyse`, and adds its account to the result."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, RunId
from fluxconn.core.method import Needs
from fluxconn.core.result import Result, Table
from fluxconn.core.sample import (
    QUALITY_MEASURES,
    Criterion,
    Quality,
    flow_in_words,
    passing,
    sample_flow,
)
from fluxconn.findings.demographics import demographics, sample_in_words
from fluxconn.pipeline.engine.columns import Gathered, gather
from fluxconn.pipeline.engine.criteria import RunValues, decide
from fluxconn.results.series import Record

CLEANING = "too little left after cleaning"
"""The flow's name for the runs that cleaning excludes."""


@dataclass(frozen=True)
class Screening:
    """The criteria between the runs that an analysis selects and those that it analyses.

    cohort_criteria: the cohort's rules that wait for quality measures. Its other rules have been applied.
    criteria: the analysis's own rules, and then its need for a value in each column.
    """

    runs: list[RunId]
    cohort_criteria: list[Criterion]
    criteria: list[Criterion]

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(
            [RunId(*run) for run in saved["runs"]],
            [Criterion(**criterion) for criterion in saved["cohort_criteria"]],
            [Criterion(**criterion) for criterion in saved["criteria"]],
        )

    @property
    def candidates(self) -> list[int]:
        """The positions of the runs that only their quality could still exclude."""
        return np.flatnonzero(passing(self.criteria, len(self.runs))).tolist()

    def undecided(self) -> list[dict[str, Any]]:
        """All that bears on which candidates are analysed, for the keys of jobs."""
        waiting = [one for one in (*self.cohort_criteria, *self.criteria) if one.passes is None]
        return [asdict(criterion.take(self.candidates)) | {"name": ""} for criterion in waiting]

    def apply(self, quality: Quality, cleaned: np.ndarray) -> tuple[set[RunId], pd.DataFrame]:
        """The runs that pass, and the flow to them from the cohort's. `cleaned`: cleaning kept the run."""
        in_cohort = [Criterion(CLEANING, passes=cleaned.tolist()), *self.cohort_criteria]
        decided = decide([*in_cohort, *self.criteria], quality, len(self.runs))
        rows = np.flatnonzero(passing(decided[: len(in_cohort)], len(self.runs))).tolist()
        criteria = [criterion.take(rows) for criterion in decided[len(in_cohort) :]]
        flow = sample_flow(criteria, [self.runs[row].subject for row in rows])
        return {
            run for run, passes in zip(self.runs, passing(decided, len(self.runs)), strict=True) if passes
        }, flow


def screen(
    needs: Needs,
    runs: Sequence[Run],
    values: RunValues,
    cohort_criteria: Sequence[Criterion],
    rules: Sequence[Criterion],
    quality: Quality,
) -> tuple[Screening, Gathered, np.ndarray]:
    """The screening of `runs`, its candidates' columns, and which candidates pass by this `quality`.

    Columns are looked up only for the runs that the rules may keep, so a bad cell of another is no error.
    """
    expected = passing(decide([*cohort_criteria, *rules], quality, len(runs)), len(runs))
    eligible = np.flatnonzero(passing(rules, len(runs))).tolist()
    lookup = values.take(eligible).column
    gathered = gather(
        needs, [runs[row] for row in eligible], values.known, lookup, values.levels, expected[eligible]
    )
    completeness = [criterion.widened(eligible, len(runs)) for criterion in gathered.completeness]
    screening = Screening([run.id for run in runs], list(cohort_criteria), [*rules, *completeness])
    return screening, gathered, expected[screening.candidates]


def quality_of(records: Sequence[Record | None]) -> dict[str, np.ndarray]:
    """Each quality measure of stored runs. None stands for a run that is not stored."""
    table = np.full((len(records), len(QUALITY_MEASURES)), np.nan)
    for row, record in enumerate(records):
        if record is None:
            continue
        kept = record.kept if record.frames else np.nan
        measures = record.quality | {
            "frames_kept": kept,
            "seconds_kept": kept * (record.tr or np.nan),
            "regions_missing": len(record.unusable),
        }
        table[row] = [measures.get(name, np.nan) for name in QUALITY_MEASURES]
    return dict(zip(QUALITY_MEASURES, table.T, strict=True))


def add_sample(result: Result, cohort: Cohort) -> None:
    """Table 1 if the analysis tests, the flow if it has criteria of its own, and both in the methods text."""
    flow = cohort._sample.flow
    sentences = []
    if flow is not None and len(flow):
        caption = "The participants whom this analysis left out, in order, from those whom the cohort kept."
        result.tables.setdefault("sample_flow", Table(flow, caption))
        sentences.append(flow_in_words(flow))
    if len(cohort.run_covariates.columns):
        result.tables.setdefault("demographics", demographics(cohort))
    sentences.append(sample_in_words(cohort))
    result.description = " ".join(filter(None, [*sentences, result.description]))
