"""Who is in each task, and how far apart they are in each covariate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from math import ceil

import numpy as np
import pandas as pd

from fluxconn.methods.distance_regression.mdmr import added
from fluxconn.plugin import Cohort
from fluxconn.solvers.pair_blocks import Differences, PairColumn, blocks, triangular_factor
from fluxconn.stats.design import Design

# A slope that can be estimated among some people can be among all. Larger cohorts try so many first.
_PEOPLE_TO_TRY = 500
# A column that the others explain but for this share of its length cannot be told from them.
_COLLINEAR = 1e-8


def task_names(cohort: Cohort) -> list[str]:
    """Each run's task. Where runs are split by `conditions`, each condition is a task."""
    has_several_tasks = len({run.id.task for run in cohort.runs}) > 1
    return [
        f"{run.id.task} {run.condition}".strip() if has_several_tasks else run.condition or run.id.task
        for run in cohort.runs
    ]


def task_rows(cohort: Cohort, pooled: bool = False) -> dict[str, np.ndarray]:
    """Each task's positions among the cohort's runs, with each person's together."""
    tasks = np.full(len(cohort.runs), "") if pooled else np.array(task_names(cohort))
    person = pd.factorize(np.array([run.id.subject for run in cohort.runs]))[0]
    order = np.argsort(person, kind="stable")
    return {task: order[tasks[order] == task] for task in sorted(set(tasks.tolist()))}


def compares_tasks(cohort: Cohort, design: Design) -> bool:
    """Whether a covariate differs only between tasks, so that their scans must share one matrix."""
    tasks = task_rows(cohort).values()
    return len(tasks) > 1 and any(
        not any(np.ptp(columns[rows], axis=0).any() for rows in tasks)
        for columns in (design.columns([term]) for term in design.terms)
    )


@dataclass(frozen=True)
class TaskDesign:
    """rows: positions among the cohort's runs. design: that of those runs."""

    name: str
    rows: np.ndarray
    design: Design

    @cached_property
    def counts(self) -> np.ndarray:
        """Each person's number of scans."""
        return np.bincount(self.design.person)

    @property
    def covariates(self) -> pd.DataFrame:
        return self.design.table

    def by_pairs(self, term: str) -> bool:
        """Whether the pair models test the term by its slope. They leave the others to MDMR's test."""
        return term in self.design.table and not self.design.within(term)

    def people_compared(self, term: str) -> int:
        """Everyone, or for a test within people those whose scans differ in the term."""
        if self.design.within(term):
            return int(self.design._varying(self.design.columns([term])).sum())
        return len(self.counts)

    @property
    def model_terms(self) -> list[str | None]:
        """The tested terms, then the others. None is the blocks."""
        terms: list[str | None] = [*self.design.terms, *self.design.adjusted]
        return terms if self.design.blocks is None else [*terms, None]

    def difference(self, term: str | None) -> Differences:
        """The absolute difference, or 1 where categories differ. None is the blocks.

        People x people if each person has one value, and otherwise scans x scans.
        """
        table = self.design.table
        if term is None or (term in table and not pd.api.types.is_numeric_dtype(table[term])):
            return self.mismatch(np.asarray(self.design.blocks if term is None else table[term]))
        return Differences(self._by_person(self.design.columns([term])))

    def mismatch(self, labels: np.ndarray) -> Differences:
        """labels: one for each scan."""
        return Differences(self._by_person(pd.factorize(labels)[0][:, None]), categorical=True)

    def take(self, positions: np.ndarray | slice) -> "TaskDesign":
        """With only some of its scans."""
        chosen = np.arange(len(self.rows))[positions]
        return TaskDesign(self.name, self.rows[chosen], self.design.take(chosen))

    def _by_person(self, rows: np.ndarray) -> np.ndarray:
        """A row for each person, if all of a person's rows are equal. Otherwise the rows as they are."""
        last = rows[np.cumsum(self.counts) - 1]
        return last if np.array_equal(last.repeat(self.counts, axis=0), rows) else rows

    def slopes(self, scan_effects: bool) -> list[str | None]:
        """The terms whose slopes can be told from those before: the tested ones, then the others."""
        terms = self.model_terms
        differences = [self.difference(term) for term in terms]
        step = ceil(len(self.counts) / _PEOPLE_TO_TRY)
        if step > 1:
            tried = [self._of_every(step, matrix) for matrix in differences]
            if all(_estimable(tried, self.counts[::step], scan_effects)):
                return terms
        return list(compress(terms, _estimable(differences, self.counts, scan_effects)))

    def _of_every(self, step: int, differences: Differences) -> Differences:
        """Among the first person and every `step`-th after."""
        person = np.arange(len(self.counts)) if len(differences) == len(self.counts) else self.design.person
        return replace(differences, values=differences.values[person % step == 0])

    def terms(self) -> list[np.ndarray]:
        """Each tested term's columns in a linear model of the scans, and then all the others'."""
        tested = [self.design.columns([term]) for term in self.design.terms]
        others = self.design.columns(self.design.adjusted)
        if self.design.blocks is not None:
            block_columns = pd.get_dummies(np.asarray(self.design.blocks)).to_numpy(dtype=float)
            # Unless a tested term is the column of the blocks.
            if all(added(block_columns, added(columns, block_columns[:, :0])).shape[1] for columns in tested):
                others = np.hstack([others, block_columns])
        others = added(others, others[:, :0])
        return [*tested, others] if others.shape[1] else tested

    def problems(self, pairs: bool, scan_effects: bool) -> Iterator[str]:
        """Why a covariate cannot be tested, if one cannot."""
        task = f' (task "{self.name}")' if self.name else ""
        people = len(self.counts)
        slopes = len(self.design.terms) + len(self.design.adjusted)
        if pairs and people * (people - 3) // 2 < slopes + 2:
            yield f"covariates: {people} subjects{task} are too few for {slopes} of them."
        elif self.design.problems():
            yield from (problem + task for problem in self.design.problems())
        elif pairs:
            estimable = self.slopes(scan_effects)
            yield from (
                f'covariates: the slope of "{name}"{task} cannot be estimated: it is the same for all '
                "subjects but one, or follows from the covariates before it."
                for name in self.design.terms
                if name not in estimable
            )


def _estimable(differences: list[Differences], counts: np.ndarray, scan_effects: bool) -> list[bool]:
    """For each column, whether it adds anything to the estimable ones before it."""
    columns = [PairColumn(matrix, counts) for matrix in differences]

    def pieces() -> Iterator[np.ndarray]:
        for block in blocks(counts):
            means, deviations = zip(*(column.centred(block, scan_effects) for column in columns), strict=True)
            yield np.column_stack([part.ravel() for part in means])
            sizes = [part.size for part in deviations if part is not None]
            if sizes:
                zeros = np.zeros(sizes[0])
                yield np.column_stack([zeros if part is None else part.ravel() for part in deviations])

    factor = triangular_factor(pieces())
    basis = np.empty((len(factor), 0))
    estimable = []
    for column, vector in zip(columns, factor.T, strict=True):
        residual = vector - basis @ (basis.T @ vector)
        length = np.linalg.norm(residual)
        estimable.append(bool(length > _COLLINEAR * column.size))
        if estimable[-1]:
            basis = np.column_stack([basis, residual / length])
    return estimable


def task_designs(cohort: Cohort, design: Design) -> list[TaskDesign]:
    tasks = task_rows(cohort, compares_tasks(cohort, design))
    return [TaskDesign(name, rows, design.take(rows)) for name, rows in tasks.items()]
