"""Outputs with a row for each run, which a large cohort gets in a compact form. Private."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.result import Connectomes, Table

COMPACT_FROM_RUNS = 1000
"""As text, the connectomes of so many runs are 2,000 files, and a gigabyte at 268 regions."""


class RowTable(Table):
    """A few columns of labels, and then numbers that are fetched a row at a time.

    Writing it never builds `data`, which may not fit in memory.
    """

    def __init__(
        self,
        labels: pd.DataFrame,
        columns: list[str],
        row: Callable[[int], np.ndarray],
        caption: str,
        compact: bool,
    ) -> None:
        self.labels, self.columns, self.row = labels, columns, row
        self.caption, self.show, self.compact = caption, False, compact

    @cached_property
    def data(self) -> pd.DataFrame:
        values = np.array([self.row(row) for row in range(len(self.labels))])
        return pd.concat([self.labels, pd.DataFrame(values, columns=self.columns, copy=False)], axis=1)


@dataclass
class CompactConnectomes(Connectomes):
    """edges_and_diagonal: gives those of a run, by its position in the cohort."""

    edges_and_diagonal: Callable[[int], tuple[np.ndarray, np.ndarray]]
