"""For the methods that pool a cohort into one regions x regions matrix."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from fluxconn.core.correlation import standardise
from fluxconn.core.finding import Finding
from fluxconn.core.wording import listing
from fluxconn.plugin import Cohort, Result, Table

BOLTON = (
    "Bolton, Uruñuela, Tian, Zalesky, Caballero-Gaudes and Van De Ville (2020). Sparse coupled "
    "logistic regression to estimate co-activation and modulatory influences of brain regions. Journal of "
    "Neural Engineering 17(6). doi:10.1088/1741-2552/aba55e."
)

FOLDS = 5
# With few subjects each run is cut into the folds, and each piece must hold a few frames.
_FEWEST_FRAMES = 4 * FOLDS


def fold_problems(cohort: Cohort) -> Iterator[str]:
    short = [run.id for run in cohort.runs if run.kept < _FEWEST_FRAMES]
    if short:
        yield f"Cross-validation needs {_FEWEST_FRAMES} kept frames in each run, unlike {listing(short)}."


def fold_pieces(cohort: Cohort, fold: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each run in this fold: standardised frames x regions, and the frame before each (NaN at a gap).

    A fold is a fifth of the subjects or, with fewer than five, one unbroken fifth of each run.
    """
    by_subject = len(cohort.subjects) >= FOLDS
    for subject in cohort.subjects[fold::FOLDS] if by_subject else cohort.subjects:
        for series in map(cohort.series, cohort.runs_of(subject)):
            values = standardise(series.values)
            previous = np.roll(values, 1, axis=0)
            previous[[segment.start for segment in series.segments()]] = np.nan
            rows = slice(None) if by_subject else np.array_split(np.arange(len(values)), FOLDS)[fold]
            yield values[rows], previous[rows]


def fold_text(cohort: Cohort) -> str:
    over = "subjects" if len(cohort.subjects) >= FOLDS else "contiguous blocks of each run"
    return f"{FOLDS}-fold cross-validation over {over}"


def mixed_timing(cohort: Cohort) -> Iterator[str]:
    """A frame means different things at different TRs. An unknown TR passes."""
    known = sorted({float(f"{run.tr:.4g}") for run in cohort.runs if np.isfinite(run.tr)})
    if len(known) > 1:
        yield f"Frames cannot be pooled over runs whose TRs differ: {listing(known)} s. Use `select`."


def matrix_result(
    name: Literal["coactivation", "causal"], matrix: np.ndarray, cohort: Cohort, caption: str
) -> Result:
    """A result that holds regions x regions, with a diagonal of 0, as an array and as a square table.

    Its one sentence names the largest entry.
    """
    # Adding 0 makes a copy, in which no zero has a minus sign.
    matrix = matrix + 0.0
    np.fill_diagonal(matrix, 0)
    names = list(cohort.regions["name"])
    table = pd.DataFrame(matrix, columns=names)
    table.insert(0, "source", names, allow_duplicates=True)
    result = Result(arrays={name: matrix}, tables={name: Table(table, caption, show=False)})
    if matrix.any():
        row, column = divmod(int(np.abs(matrix).argmax()), len(matrix))
        if name == "causal":
            pair = f"from {names[row]} to {names[column]}"
        else:
            pair = f"between {names[row]} and {names[column]}"
        result.findings.append(f"The strongest coupling, {matrix[row, column]:.2g}, is {pair}.")
    return result


def lead_with(result: Result, sentence: str) -> None:
    """Open the result with a sentence that describes an estimate, and tests nothing."""
    result.findings.insert(0, sentence)
    result.finding = Finding("descriptive", sentence)
