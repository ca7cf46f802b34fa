"""What a method declares to the runner: what it measured, and in what words. Private."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.measure import FeatureSet
from fluxconn.stats.controls import Control
from fluxconn.stats.edge_sets import EdgeSets
from fluxconn.stats.feature_table import FeatureTable


@dataclass(frozen=True, eq=False, kw_only=True)
class Features:
    """The features that are tested together.

    table: a row for each, with the columns that name it in effects.tsv. The first is its name.
    subject: all of them, as a sentence's subject: "connectivity", "the states".
    noun: one of them: "edge".
    labels: each in words, as in "the dwell time in state 2". Leave it out where the features are places
        with one quantity: a sentence then says that `subject` was lower at so many edges.
    unit: of the estimates, for all or for each: "Fisher's z", "s". It may be empty.
    regions: with `name` and `network`, where `table` has `region_a` and `region_b`.
    question: completes "the test of".
    p_column: what effects.tsv calls the uncorrected p.
    """

    table: pd.DataFrame
    subject: str
    noun: str = "measure"
    labels: Sequence[str] | None = None
    unit: str | Sequence[str] = ""
    regions: pd.DataFrame | None = None
    question: str = "covariates"
    p_column: str = "p"

    @classmethod
    def of(cls, about: FeatureSet) -> Self:
        """A measure's. Features that lie nowhere in the brain are each named in a sentence."""
        labels = None
        if about.kind in ("graph", "named"):
            labels = [name.replace("_", " ") for name in about.names["feature"]]
        if labels and about.kind == "named":
            labels = [label if label in about.subject else f"{about.subject} ({label})" for label in labels]
        on_regions = about.kind in ("edge", "seed", "region")
        return cls(
            table=about.names,
            subject=about.subject,
            noun=about.noun,
            labels=labels,
            unit=about.unit,
            regions=about.regions if on_regions else None,
        )

    @property
    def names(self) -> np.ndarray:
        column = self.table["feature"] if "feature" in self.table else self.table.iloc[:, 0]
        return column.astype(str).to_numpy()

    def unit_of(self, feature: int) -> str:
        return self.unit if isinstance(self.unit, str) else self.unit[feature]


@dataclass(frozen=True, eq=False)
class Measured:
    """values: runs x features, in their unit, with a row for each of the design's. NaN is no value.

    scores: the same shape, if the test should see other numbers than the values, such as ones that lost
        frames do not bias. Then t, F and p come from these, and estimates and intervals from the values.
    controls: versions of what is tested in which an effect must also hold, or `p_fwe` does not pass.
        With any, the table also has `p_fwe_alone`.
    side_controls: controls that leave `p_fwe` alone. Each gives a column `p_fwe_NAME`, which holds the
        effect to those controls.
    edge_sets: if the features are all edges, the network-based statistic.
    overall: whether to test also if the features differ at all.
    """

    values: FeatureTable
    features: Features
    scores: np.ndarray | None = None
    controls: Sequence[Control] = ()
    side_controls: Mapping[str, Sequence[Control]] = field(default_factory=dict)
    edge_sets: EdgeSets | None = None
    overall: bool = False

    @property
    def tested(self) -> FeatureTable:
        """Runs x features, as the test sees them."""
        return self.values if self.scores is None else self.scores
