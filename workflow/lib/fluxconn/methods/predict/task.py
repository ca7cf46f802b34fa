"""What is to be predicted, for whom, and what may be swapped to test it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.methods.predict.models import without_nuisance
from fluxconn.plugin.stats import Design
from fluxconn.plugin.text import count, listing

FEWEST_GROUPS = 10
MOST_CLASSES = 20


class Task:
    """Its rows are people, or runs if a person's runs differ in the target.

    runs: the positions in the cohort of the runs that take part. row: each of those runs' row.
    lone: each class that only one subject has, with that subject. They take no part.
    classes: sorted; empty for a number. With two, the second is coded 1.
    """

    def __init__(self, design: Design, target: str) -> None:
        self.target, values = target, design.table[target]
        is_class = values.dtype.kind != "f" or values.nunique() == 2
        members = pd.Series(np.asarray(design.people)).groupby(values.to_numpy()).unique()
        self.lone = {level: own[0] for level, own in members.items() if is_class and len(own) == 1}
        self.runs = np.flatnonzero(~values.isin(list(self.lone)))
        self.design = design.take(self.runs)
        values, person = self.design.table[target], self.design.person
        self.by_run = bool((values.groupby(person).nunique() > 1).any())
        self.row = np.arange(len(person)) if self.by_run else person
        self.first = np.unique(self.row, return_index=True)[1]
        self.observed = values.iloc[self.first].reset_index(drop=True)
        self.classes = sorted(set(values)) if is_class else []
        self._is_class = is_class

    def problems(self) -> Iterator[str]:
        target = f'target: "{self.target}"'
        if len(self.lone) + len(self.classes) > MOST_CLASSES:
            yield (
                f"{target} is text with {len(self.lone) + len(self.classes)} values, and the most classes is "
                f"{MOST_CLASSES}. If it is a number, look for a cell that is not."
            )
        elif self._is_class and len(self.classes) < 2:
            lone = listing(f'"{level}" ({subject})' for level, subject in self.lone.items())
            yield f"{target} needs two classes of several subjects. Only one subject has {lone}."
        elif (groups := len(set(self.groups))) < FEWEST_GROUPS:
            kind = "subjects" if self.design.families is None else "families"
            yield f"predict needs at least {FEWEST_GROUPS} {kind}, and has {groups}."
        elif self.df < FEWEST_GROUPS - 2:
            yield f"adjust: {count(len(self.first), 'subject')} are too few for so many nuisance variables."
        elif (self.adjusted(self.coded).std(axis=0) < 1e-7 * self.coded.std(axis=0)).all():
            causes = [*self.design.adjust, *["the sites or blocks"] * (self.design.blocks is not None)]
            yield f"{target} is determined by {listing(causes)}, which leaves nothing to predict."

    def rows(self, values: np.ndarray) -> np.ndarray:
        """From a row for each of `runs` to the task's rows: a person's runs are averaged."""
        if len(self.first) == len(self.row):
            return values
        return pd.DataFrame(values).groupby(self.row).mean().to_numpy(copy=True)

    @cached_property
    def coded(self) -> np.ndarray:
        """Rows x columns: the number, or an indicator of each class."""
        values = self.observed.to_numpy()[:, None]
        levels = self.classes[1:] if len(self.classes) == 2 else self.classes
        return (values == np.array(levels) if levels else values).astype(float)

    @cached_property
    def groups(self) -> np.ndarray:
        """Each row's family, or person."""
        labels = self.design.people if self.design.families is None else self.design.families
        return pd.factorize(np.asarray(labels)[self.first])[0]

    @cached_property
    def sites(self) -> np.ndarray:
        """Each row's block."""
        return self._blocks[self.first]

    @cached_property
    def _blocks(self) -> np.ndarray:
        return np.full(len(self.row), "") if self.design.blocks is None else np.asarray(self.design.blocks)

    @cached_property
    def nuisance(self) -> np.ndarray:
        """Rows x the columns of `adjust`, and an indicator of each block."""
        levels = np.unique(self._blocks)
        blocks = self._blocks[:, None] == (levels if len(levels) > 1 else levels[:0])
        return self.rows(np.hstack([self.design.columns(self.design.adjust), blocks], dtype=float))

    @cached_property
    def df(self) -> int:
        """What a correlation of all rows has left, given the nuisance."""
        centred = self.nuisance - self.nuisance.mean(axis=0)
        return len(self.first) - 2 - (int(np.linalg.matrix_rank(centred)) if centred.size else 0)

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        """Rows x anything, less what the nuisance explains in all rows."""
        return without_nuisance(values, self.nuisance, np.arange(len(values)))

    def targets(self, rng: np.random.Generator, permutations: int) -> np.ndarray:
        """Rows x (1 + permutations) x columns: the target, and then with its residuals permuted.

        What the nuisance explains stays in place (Freedman and Lane 1983).
        """
        residuals = self.adjusted(self.coded)
        orders = np.vstack([np.arange(len(residuals)), self._orders(rng, permutations)])
        return (self.coded - residuals)[:, None] + residuals[orders.T]

    def _orders(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """People swap whole. With a row for each run, they must have as many, which are shuffled too."""
        if not self.by_run:
            return self.design.exchangeability().draw(rng, number)
        person, block = self.design.person, np.unique(self._blocks, return_inverse=True)[1]
        cells = person * (block.max() + 1) + block
        places = np.argsort(cells, kind="stable")
        make_up = pd.Series(block[places]).groupby(person[places]).agg(lambda own: str(list(own)))
        people = self.design.exchangeability(make_up.to_numpy()).draw(rng, number)
        starts = np.searchsorted(person[places], np.arange(person.max() + 1))
        taken = starts[people[:, person[places]]] + np.arange(len(places)) - starts[person[places]]
        shuffled = np.argsort(cells + rng.random((number, len(cells))), axis=1)
        orders = np.empty_like(shuffled)
        orders[:, places] = np.take_along_axis(shuffled, taken, axis=1)
        return orders
