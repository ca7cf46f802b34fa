"""Who is in each task, and how far apart they are in each covariate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.methods.distance_regression.mdmr import added
from fluxconn.plugin import Cohort
from fluxconn.solvers.pair_reml import centred_parts, pair_means
from fluxconn.stats.design import Design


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

    def difference(self, term: str | None) -> np.ndarray:
        """The absolute difference, or 1 where categories differ. None is the blocks.

        People x people if each person has one value, and otherwise scans x scans.
        """
        table = self.design.table
        if term is None or (term in table and not pd.api.types.is_numeric_dtype(table[term])):
            codes = pd.factorize(np.asarray(self.design.blocks if term is None else table[term]))[0]
            codes = self._by_person(codes)
            return (codes != codes[:, None]).astype(float)
        columns = self._by_person(self.design.columns([term]))
        return np.sqrt(sum((column - column[:, None]) ** 2 for column in columns.T))

    def _by_person(self, rows: np.ndarray) -> np.ndarray:
        """A row for each person, if all of a person's rows are equal. Otherwise the rows as they are."""
        last = rows[np.cumsum(self.counts) - 1]
        return last if np.array_equal(last.repeat(self.counts, axis=0), rows) else rows

    def slopes(self, scan_effects: bool) -> list[str | None]:
        """The terms whose slopes can be told from those before: the tested ones, then the others."""
        # Gram and Schmidt's process, on each term's parts between and within pairs of people.
        kept: dict[str | None, tuple[np.ndarray, np.ndarray | None]] = {}
        for name in self.model_terms:
            difference = self.difference(name)
            between, within = centred_parts(difference, self.counts, scan_effects)
            for other_between, other_within in kept.values():
                shared = np.vdot(between, other_between)
                if other_within is not None:
                    within = np.zeros_like(other_within) if within is None else within
                    shared += np.vdot(within, other_within)
                    within = within - shared * other_within
                between = between - shared * other_between
            size = np.hypot(np.linalg.norm(between), 0 if within is None else np.linalg.norm(within))
            if size > 1e-8 * np.linalg.norm(pair_means(difference, self.counts)):
                kept[name] = between / size, None if within is None else within / size
        return list(kept)

    def terms(self) -> list[np.ndarray]:
        """Each tested term's columns in a linear model of the scans, and then all the others'."""
        tested = [self.design.columns([term]) for term in self.design.terms]
        others = self.design.columns(self.design.adjusted)
        if self.design.blocks is not None:
            blocks = pd.get_dummies(np.asarray(self.design.blocks)).to_numpy(dtype=float)
            # Unless a tested term is the column of the blocks.
            if all(added(blocks, added(columns, blocks[:, :0])).shape[1] for columns in tested):
                others = np.hstack([others, blocks])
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


def task_designs(cohort: Cohort, design: Design) -> list[TaskDesign]:
    tasks = task_rows(cohort, compares_tasks(cohort, design))
    return [TaskDesign(name, rows, design.take(rows)) for name, rows in tasks.items()]
