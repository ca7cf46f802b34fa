"""The contract of a measure: from a run's network, series or networks over time to its features."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import PrivateAttr

from fluxconn.core.data import Run
from fluxconn.core.estimator import Estimator
from fluxconn.core.settings import Settings

FeatureKind = Literal["edge", "seed", "region", "pair", "graph", "named"]


class Measure(Settings):
    """Subclass it, and give it a `name` and `measure`. All else is optional. Its fields are its settings.

    takes: what `measure` is given. "network": the run's regions x regions. "series": its `Series`.
        "networks": its networks over time, as an `Estimate`.
    fisher_z: a network of correlations is given as Fisher's z, with 0 on its diagonal.
    quantity: what the features are, to complete "age is related to ...". Left out: the name.
    unit: of every feature. Left out, features may have different units, unless they lie on edges or regions.
    needs_equal_frames: a run's length or gaps may bias the value. Where runs differ in those, it is then
        averaged over blocks that are equal in every run.
    allows_nan: NaN stands for a value that a run does not have. Otherwise it is an error, and a ready-made
        matrix with missing edges is not measured.
    """

    name: ClassVar[str]
    citations: ClassVar[Sequence[str]] = ()
    takes: ClassVar[Literal["network", "series", "networks"]] = "network"
    fisher_z: ClassVar[bool] = False
    quantity: ClassVar[str] = ""
    unit: ClassVar[str] = ""
    needs_equal_frames: ClassVar[bool] = True
    allows_nan: ClassVar[bool] = False

    # The features are the network's edges, which then need not be stored twice.
    _gives_edges: ClassVar[bool] = False
    # The features are means of edges, and so have the network's unit.
    _keeps_unit: ClassVar[bool] = False
    _study: tuple[pd.DataFrame, Estimator] | None = PrivateAttr(None)

    @abstractmethod
    def measure(self, given: Any, /) -> Any:
        """A dict of named numbers, a number for each region, or a symmetric regions x regions.

        With `features`, a number for each of its rows instead.
        """

    def features(self) -> pd.DataFrame | None:
        """Optionally, a row for each feature: its name as `feature`, and where it lies.

        `region_a` puts it on a region; with `region_b`, on an edge.
        """
        return None

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        """Problems with these runs or regions, a sentence each, before any job."""
        return ()

    def cautions(self) -> Iterable[str]:
        """Sentences to put beside the findings."""
        return ()

    def describe(self) -> str:
        """A sentence for a paper's methods section."""
        summary = (type(self).__doc__ or "").strip().split("\n")[0].rstrip(".")
        return f'Features came from the measure "{self.name}"{": " if summary else ""}{summary}.'

    @property
    def region_table(self) -> pd.DataFrame:
        """A row for each region of the networks: name, hemisphere, network, x, y, z."""
        return self._in_study[0]

    @property
    def estimator(self) -> Estimator:
        """What gives the networks."""
        return self._in_study[1]

    @property
    def _in_study(self) -> tuple[pd.DataFrame, Estimator]:
        if self._study is None:
            raise RuntimeError("A measure has regions and an estimator only within an analysis.")
        return self._study

    def _for_study(self, regions: pd.DataFrame, estimator: Estimator) -> Self:
        """A copy that knows its regions and estimator."""
        measure = self.model_copy()
        measure._study = regions, estimator
        return measure

    def _subject(self) -> str:
        """The features in a sentence, which has room for more than an axis has."""
        return self.quantity or self.name.replace("_", " ")

    def _requirement(self) -> str:
        """What a run lacks if all its features are NaN, to complete "it needs ...". Empty if unknown."""
        return ""

    def _seconds(self, regions: int, frames: int) -> float:
        """A rough time for one run, which sets the number of jobs."""
        return 0.001


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """What the columns of a table of runs x features are. It holds all that text and figures need of them.

    kind: where the features lie. "edge": on every edge, in the usual order. "seed": on some edges.
        "region": on every region, in order. "pair": on pairs of networks. "graph": on the whole graph, by
        density. "named": nowhere.
    names: a row for each: `feature`, `region_a`, `region_b`, and what else tells it from the rest.
    regions: the cohort's table of regions.
    noun: one feature, as in "edge". subject: all of them, as in "connectivity".
    unit: as in "Fisher's z". It may be empty. quantity: a shorter `subject`, for an axis.
    """

    kind: FeatureKind
    names: pd.DataFrame
    regions: pd.DataFrame
    noun: str
    subject: str
    unit: str
    quantity: str = ""

    @property
    def label(self) -> str:
        """For an axis, as in "Connectivity (Fisher's z)"."""
        words = (self.quantity or self.subject).removeprefix("the ")
        words = words[0].upper() + words[1:]
        return f"{words} ({self.unit})" if self.unit else words

    @property
    def mixed_units(self) -> bool:
        """Whether features may be on different scales."""
        return not self.unit and self.kind in ("graph", "named")
