"""The contract of a model of states: from an estimator's rows to the state of each."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.settings import Settings


class StateModel(Settings):
    """Subclass it, and give it a `name`, `fit` and `decode`. Its fields are its settings.

    A row is one frame or window of the estimator's output, in single precision. Its features are edges, or
    regions for a regional estimator. With `remove_person_mean`, the person's mean row has been subtracted.

    nearest_centre: a row's state is that of the nearest centre, whatever comes before it, as in k-means.
        `fit` then gets evenly spaced rows instead of successive ones, and rows that are not correlations are
        scaled to unit length.
    """

    name: ClassVar[str]
    citations: ClassVar[Sequence[str]] = ()
    nearest_centre: ClassVar[bool] = False

    @abstractmethod
    def fit(self, runs: list[np.ndarray], states: int, rng: np.random.Generator) -> Arrays:
        """Learn this many states, and return named arrays of numbers.

        runs: rows x features, one for each unbroken stretch. In a large cohort they are a sample.
        It is called again on halves of the people, with other numbers of states, and with another `rng`.
        """

    @abstractmethod
    def decode(self, rows: np.ndarray, fitted: Arrays) -> Any:
        """The state of each of one unbroken stretch's rows x features, from 0. `fitted` is from `fit`."""

    def project(self, rows: np.ndarray, fitted: Arrays) -> np.ndarray:
        """To save memory, an affine map of rows x features to fewer columns, which `decode` then gets."""
        return rows

    def describe(self) -> str:
        """A sentence for a paper's methods section."""
        summary = (type(self).__doc__ or "").strip().split("\n")[0].rstrip(".")
        source = f'States came from the model "{self.name}"'
        return f"{source}: {summary}." if summary else f"{source}."

    def _refit(
        self, runs: list[np.ndarray], numbers: Sequence[int], rng: np.random.Generator
    ) -> list[Arrays]:
        """A fit for each number of states, to check the main one. It may make fewer starts than `fit`."""
        return [self.fit([rows.copy() for rows in runs], states, rng) for states in numbers]
