"""What is to be predicted, for whom, and what may be swapped to test it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.wording import count, listing
from fluxconn.methods.predict.nuisance import nuisance_basis, without_nuisance
from fluxconn.stats.design import Design

FEWEST_GROUPS = 10
"""People or families. With fewer, an inner fold would have next to nothing to learn from."""
MOST_CLASSES = 20
"""Text with more values than this is probably a number with a stray cell."""
# With less than this share of its spread left, the target is a function of the nuisance.
_DETERMINED = 1e-7


class Rows:
    """The rows that a model predicts: people, whose runs are averaged, or `by_run` the runs themselves.

    runs: the positions in the cohort of the runs that take part. design: of those runs.
    row_of_run: each of those runs' row. first_runs: each row's first among them.
    """

    def __init__(self, design: Design, runs: np.ndarray, by_run: bool) -> None:
        self.runs = runs
        self.design = design.take(runs)
        self.by_run = by_run
        self.row_of_run = np.arange(len(runs)) if by_run else self.design.person
        self.first_runs = np.unique(self.row_of_run, return_index=True)[1]

    def __len__(self) -> int:
        return len(self.first_runs)

    @cached_property
    def runs_of_row(self) -> list[np.ndarray]:
        """For each row, its runs' positions in the cohort."""
        in_order = self.runs[np.argsort(self.row_of_run, kind="stable")]
        return np.split(in_order, np.cumsum(np.bincount(self.row_of_run))[:-1])

    @cached_property
    def groups(self) -> np.ndarray:
        """Each row's family, or person, as a number."""
        labels = self.design.people if self.design.families is None else self.design.families
        return pd.factorize(np.asarray(labels)[self.first_runs])[0]

    @cached_property
    def run_sites(self) -> np.ndarray:
        """Each run's site or block; empty text if there are none."""
        blocks = self.design.blocks
        return np.full(len(self.runs), "") if blocks is None else np.asarray(blocks, dtype=str)

    @cached_property
    def sites(self) -> np.ndarray:
        """Each row's."""
        return np.asarray(self.run_sites[self.first_runs])

    @cached_property
    def nuisance(self) -> np.ndarray:
        """Rows x the columns of `adjust`, and then an indicator of each site if there are several."""
        names = np.unique(self.run_sites)
        indicators = self.run_sites[:, None] == (names if len(names) > 1 else names[:0])
        by_run = np.hstack([self.design.columns(self.design.adjust), indicators], dtype=float)
        if len(self) == len(self.runs):
            return by_run
        return pd.DataFrame(by_run).groupby(self.row_of_run).mean().to_numpy(copy=True)


class Task(Rows):
    """Rows with a target. They are runs if any person's runs differ in it.

    classes: the reference first; empty for a number. With two, the second is the positive one, coded 1.
    lone: each class that only one subject has, with that subject. They take no part.
    """

    def __init__(
        self, design: Design, runs: np.ndarray, by_run: bool, classes: Sequence[Any], lone: dict[Any, str]
    ) -> None:
        self.target = design.covariates[0]
        values_by_person = design.table[self.target].iloc[runs].groupby(design.person[runs])
        super().__init__(design, runs, by_run or bool((values_by_person.nunique() > 1).any()))
        self.classes = list(classes)
        self.lone = lone
        self.observed = self.design.table[self.target].iloc[self.first_runs].reset_index(drop=True)

    @classmethod
    def for_training(cls, design: Design, order: Sequence[str] = ()) -> "Task":
        """The design's one covariate is the target. order: of its labels, if the user stated one."""
        values = design.table[design.covariates[0]]
        if values.dtype.kind == "f" and values.nunique() != 2:
            return cls(design, np.arange(len(values)), False, [], {})
        members = pd.Series(np.asarray(design.people)).groupby(values.to_numpy()).unique()
        lone = {level: people[0] for level, people in members.items() if len(people) == 1}
        classes = [level for level in order or members.index if level in members and level not in lone]
        return cls(design, np.flatnonzero(values.isin(classes)), False, classes, lone)

    def problems(self) -> Iterator[str]:
        """Why no model can be trained, or scored."""
        target = f'target: "{self.target}"'
        if (values := len(self.lone) + len(self.classes)) > MOST_CLASSES:
            yield (
                f"{target} is text with {values} values, and the most classes is {MOST_CLASSES}. If it is a "
                "number, look for a cell that is not."
            )
        elif (self.classes or self.lone) and len(self.classes) < 2:
            lone = listing(f'"{level}" ({subject})' for level, subject in self.lone.items())
            yield f"{target} needs two classes of several subjects. Only one subject has {lone}."
        elif (groups := len(set(self.groups))) < FEWEST_GROUPS:
            kind = "subjects" if self.design.families is None else "families"
            yield f"predict needs at least {FEWEST_GROUPS} {kind}, and has {groups}."
        elif self.df < FEWEST_GROUPS - 2:
            yield f"adjust: {count(len(self), 'subject')} are too few for so many nuisance variables."
        elif self.observed.nunique() < 2:
            yield f"{target} is {self.observed[0]} for everyone."
        elif (self.adjusted(self.coded).std(axis=0) <= _DETERMINED * self.coded.std(axis=0)).all():
            causes = list(self.design.adjust)
            if self.design.blocks is not None:
                causes.append("the sites or blocks")
            yield f"{target} is determined by {listing(causes)}, which leaves nothing to predict."

    @cached_property
    def labels(self) -> np.ndarray:
        """Each row's place in `classes`."""
        return pd.Index(self.classes).get_indexer(self.observed)

    @cached_property
    def coded(self) -> np.ndarray:
        """Rows x columns: the number, an indicator of the second of two classes, or one of each class."""
        if not self.classes:
            return self.observed.to_numpy(dtype=float)[:, None]
        indicators = np.eye(len(self.classes))[self.labels]
        return indicators[:, 1:] if len(self.classes) == 2 else indicators

    @cached_property
    def _basis(self) -> np.ndarray:
        return nuisance_basis(self.nuisance, np.arange(len(self)))

    @property
    def df(self) -> int:
        """What a correlation of all rows has left, given the nuisance."""
        return int(len(self) - 1 - self._basis.shape[1])

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        """Rows x anything, less what the nuisance explains in all rows."""
        return without_nuisance(values, self._basis, slice(None))

    def with_permutations(self, rng: np.random.Generator, permutations: int) -> np.ndarray:
        """Rows x the columns of `coded`, and then those columns again for each permutation.

        Only the residuals are permuted: what the nuisance explains stays in place (Freedman and Lane 1983).
        """
        residuals = self.adjusted(self.coded)
        orders = np.vstack([np.arange(len(self)), self.permuted_orders(rng, permutations)])
        targets = residuals[orders.T]
        targets += (self.coded - residuals)[:, None]
        return np.asarray(targets.reshape(len(self), -1))

    def permuted_orders(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Number x rows. People swap whole, within sites.

        With a row for each run, people swap only with those who have as many runs at the same sites, and a
        person's runs at a site are shuffled too.
        """
        if not self.by_run:
            return self.design.exchangeability().draw(rng, number)
        person = self.design.person
        site = np.unique(self.run_sites, return_inverse=True)[1]
        cells = person * (site.max() + 1) + site
        # In this order each person's runs are together, sorted by site.
        runs = np.argsort(cells, kind="stable")
        owner = person[runs]
        make_up = pd.Series(site[runs]).groupby(owner).agg(lambda sites: str(list(sites)))
        people_orders = self.design.exchangeability(make_up.to_numpy()).draw(rng, number)
        starts = np.searchsorted(owner, np.arange(person.max() + 1))
        place_within_person = np.arange(len(runs)) - starts[owner]
        donors = starts[people_orders[:, owner]] + place_within_person
        shuffled_within_cells = np.argsort(cells + rng.random((number, len(cells))), axis=1)
        orders = np.empty_like(shuffled_within_cells)
        orders[:, runs] = np.take_along_axis(shuffled_within_cells, donors, axis=1)
        return orders
