"""The contract of an estimator: from a run's series to its network, or to one for each frame."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.settings import Settings


class Estimator(Settings):
    """Subclass it, and give it a `name` and `estimate`. All else is optional. Its fields are its settings.

    correlation: its values lie in -1 to 1, and are tested as Fisher's z.
    regional: `estimate` gives rows x regions. States are then found among these patterns, and a
        frame's network is its pattern's outer product.
    handles_gaps: it takes whole runs, and itself stays within `series.segments()`.
    """

    name: ClassVar[str]
    citations: ClassVar[Sequence[str]] = ()
    correlation: ClassVar[bool] = False
    regional: ClassVar[bool] = False
    handles_gaps: ClassVar[bool] = False

    # Its series has a row for each trial of a condition, in place of frames.
    _takes_trials: ClassVar[bool] = False

    @abstractmethod
    def estimate(self, series: Series) -> Any:
        """Regions x regions, or rows x regions x regions, symmetric and finite off the diagonal.

        To save memory, return instead a function from an array of row numbers to their matrices.
        Where the result depends on the order of the frames, this is called once for each unbroken
        stretch, so that it cannot cross a censored gap or a join.
        """

    def span(self, tr: float) -> int:
        """The successive frames that make one network. `estimate` then gives span - 1 fewer than its rows."""
        return 1

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        """Problems with these runs, a sentence each, before any job. An unknown `run.tr` is NaN."""
        return ()

    def fit(self, networks: np.ndarray) -> Arrays:
        """Learn from a cohort's runs x regions x regions. In prediction it sees the training fold alone."""
        return {}

    def _fitting_seconds_a_value(self) -> float:
        """Roughly what `fit` takes, for each value of the networks that it is given."""
        return 2e-6

    def transform(self, networks: np.ndarray, fitted: Arrays) -> np.ndarray:
        """Apply what `fit` learnt to any number x regions x regions."""
        return networks

    def describe(self) -> str:
        """A sentence for a paper's methods section."""
        summary = (type(self).__doc__ or "").strip().split("\n")[0].rstrip(".")
        return f'Networks came from the estimator "{self.name}"{": " if summary else ""}{summary}.'
