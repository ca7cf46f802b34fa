"""A study's design: what is tested, what is allowed for, and who may stand in for whom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.groups import GroupSettings
from fluxconn.core.method import Needs
from fluxconn.core.terms import Factor, factors, power, terms_of
from fluxconn.core.wording import count, listing
from fluxconn.stats.bases import basis, basis_problem
from fluxconn.stats.permutation import Exchangeability
from fluxconn.stats.term import FEWEST_TO_FLIP, Term, group_means

Labels = Sequence[str] | np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    """Everything but `levels` has a row for each run. In a method, use `Design.of(cohort, settings)`.

    table: numbers and text, with no missing value.
    people: whose run each is.
    covariates: the terms to test, each given all others: columns, `a:b` for an interaction, or `a*b` for
        both columns and their interaction. A column may be `a^2`, `spline(a)`, `between(a)` or `within(a)`.
    adjust: terms that are in the model, and not tested.
    blocks: labels. Each block has its own mean, and nothing is permuted from one to another.
    families, twins: labels. Relatives with the same `twins` label swap only with each other.
    levels: a column's labels in order, the reference first. Other columns' labels are sorted.
    scans: labels, where several rows are conditions of one run. They are then compared within their run.
    """

    table: pd.DataFrame
    people: Labels
    covariates: Sequence[str]
    adjust: Sequence[str] = ()
    blocks: Labels | None = None
    families: Labels | None = None
    twins: Labels | None = None
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    scans: Labels | None = None
    # For the methods text.
    _blocks_column: str | None = None

    @classmethod
    def of(cls, cohort: Cohort, settings: GroupSettings | Needs) -> Self:
        """The design that a method's settings describe, with a row for each of `cohort.runs`."""
        people = [run.id.subject for run in cohort.runs]
        terms = settings.covariates, settings.adjust
        is_split = any(run.condition for run in cohort.runs)
        scans = ["/".join(run.id) for run in cohort.runs] if is_split else None
        return cls(
            cohort._columns,
            people,
            *terms,
            **cohort._labels,
            levels=cohort.levels,
            scans=scans,
            _blocks_column=settings.blocks,
        )

    def take(self, rows: np.ndarray) -> Self:
        """The design of some of the runs, chosen by position or by flags."""

        def chosen(labels: Labels | None) -> np.ndarray | None:
            return None if labels is None else np.asarray(labels)[rows]

        return replace(
            self,
            table=self.table.iloc[rows].reset_index(drop=True),
            people=np.asarray(self.people)[rows],
            blocks=chosen(self.blocks),
            families=chosen(self.families),
            twins=chosen(self.twins),
            scans=chosen(self.scans),
        )

    @cached_property
    def terms(self) -> list[str]:
        """The tested terms, with `a*b` spelled out."""
        return terms_of(self.covariates, self.table)

    @property
    def _term_covariates(self) -> list[str]:
        """For each tested term, the covariate under which the tables list it."""
        return self.terms

    @cached_property
    def adjusted(self) -> list[str]:
        """The model's other terms: those of `adjust`, and the untested parts of interactions and powers."""
        return [term for term in self._columns if term not in self.terms]

    @cached_property
    def person(self) -> np.ndarray:
        """Each run's person, numbered in order of first appearance."""
        return _codes(self.people)

    def within(self, term: str) -> bool:
        """Whether the term is tested within people. It is if it varies there, in more than a stray few."""
        if any(factor.form == "within" for factor in self._factors(term)):
            return True
        varying = self._varying(self._columns[term]).sum()
        return bool(varying >= min(FEWEST_TO_FLIP, (self.person.max() + 1) / 2))

    def contrast(self, term: str) -> str:
        """What the term's estimate compares, as in "patient minus control" or "per unit"."""
        parts = [self._contrast_of(factor) for factor in self._factors(term)]
        return parts[0] if len(parts) == 1 else " x ".join(f"({part})" for part in parts)

    def _contrast_of(self, factor: Factor) -> str:
        if factor.form == "spline":
            return "curve"
        if factor.form == "power":
            return "per unit squared" if factor.degree == 2 else f"per unit to the power {factor.degree}"
        if self._is_number(factor.column):
            return "per unit"
        levels = self._levels_of(factor.column)
        return f"{levels[1]} minus {levels[0]}" if len(levels) == 2 else f"{len(levels)} levels"

    def columns(self, terms: Sequence[str]) -> np.ndarray:
        """Runs x the model's columns for some of `covariates` and `adjust`, with no intercept."""
        return self._stacked(terms_of(terms, self.table))

    def exchangeability(self, strata: np.ndarray | None = None, blocks: bool = True) -> Exchangeability:
        """The allowed orders of whole people. `strata`, one for each person, restricts them further."""
        people = len(self._first)
        kinds = [self._twin_kinds, self._person_blocks if blocks else None, strata]
        known = [np.zeros(people, dtype=int), *(_codes(kind) for kind in kinds if kind is not None)]
        joint = np.unique(np.column_stack(known), axis=0, return_inverse=True)[1].ravel()
        return Exchangeability(people, None if self.families is None else self._family, joint)

    def problems(self) -> list[str]:
        """Why a term cannot be tested, a sentence each. Yield these from `Method.check`."""
        return list(self._problems)

    @cached_property
    def _problems(self) -> list[str]:
        unmade = [
            f"{setting}: {problem}"
            for setting, written in (("covariates", self.covariates), ("adjust", self.adjust))
            for term in terms_of(written, self.table)
            for factor in self._factors(term)
            if (problem := basis_problem(factor, self.table[factor.column]))
        ]
        if unmade:
            return list(dict.fromkeys(unmade))
        return [f"covariates: {problem}" for term in self.terms if (problem := self._problem(term))]

    def _problem(self, name: str) -> str:
        if not np.ptp(self._columns[name], axis=0).any():
            if self.within(name):
                return f'"{name}" cannot be tested: nobody has runs that differ in it.'
            return f'"{name}" is the same for everyone.'
        term = self._term(name)
        if term.whole.df < 2:
            have = count(len(self._first), "subject") + (f" ({len(self.table)} runs)" if term.within else "")
            return f'{have} are too few to test "{name}" in a model with so many coefficients.'
        if term.whole.tested.shape[1]:
            return ""
        if empty := self._empty_cells(name):
            return f'"{name}" cannot be tested, since nobody has {listing(empty, 4)}.'
        others = self._nuisance(name)
        culprits = [other for other in others if not self._adds_columns(name, [other], False)]
        if not culprits and not self._adds_columns(name, [], True):
            return (
                f'"{name}" does not vary within the blocks, so it cannot be told from them. '
                "Leave out `blocks`, and say that the two are confounded."
            )
        return (
            f'"{name}" is determined by {listing(culprits or others)}, so their effects cannot be '
            "told apart. Leave one out of `covariates` and `adjust`, and say that they are confounded."
        )

    def _adds_columns(self, name: str, others: Sequence[str], blocks: bool) -> bool:
        return bool(self._term_given(name, others, blocks).whole.tested.shape[1])

    def _empty_cells(self, term: str) -> list[str]:
        """The combinations of an interaction's labels that no run has, in words."""
        names = [factor.column for factor in self._factors(term) if not self._is_number(factor.column)]
        if len(names) < 2:
            return []
        present = set(self.table[names].itertuples(index=False, name=None))
        cells = pd.MultiIndex.from_product([self._levels_of(name) for name in names])
        return [
            " with ".join(f"{name} {level}" for name, level in zip(names, cell, strict=True))
            for cell in cells
            if cell not in present
        ]

    def _factors(self, term: str) -> list[Factor]:
        return factors(term, self.table)

    def _is_number(self, column: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.table[column])

    def _levels_of(self, column: str) -> list:
        """The values that a column has, the reference first."""
        present = set(self.table[column])
        stated = [level for level in self.levels.get(column, ()) if level in present]
        return [*stated, *sorted(present.difference(stated))]

    def _is_block(self, name: str) -> bool:
        """The column that defines the blocks can be tested only across them."""
        return name in self.table and self.blocks is not None and _same(self.table[name], self.blocks)

    def _term(self, name: str) -> Term:
        if name not in self._terms:
            self._terms[name] = self._term_given(name, self._nuisance(name), not self._is_block(name))
        return self._terms[name]

    @cached_property
    def _terms(self) -> dict[str, Term]:
        return {}

    def _nuisance(self, name: str) -> list[str]:
        """The other terms. Between people, less any interaction that varies within them."""
        others = [other for other in self._columns if other != name]
        if self.within(name):
            return others
        return [other for other in others if self._has_mean_for_each_person(other)]

    def _has_mean_for_each_person(self, term: str) -> bool:
        multiplied = self._factors(term)
        if len(multiplied) == 1:
            return multiplied[0].form != "within"
        return not self._varying(self._columns[term]).any()

    def _stacked(self, terms: Sequence[str]) -> np.ndarray:
        return np.hstack([np.empty((len(self.table), 0)), *(self._columns[term] for term in terms)])

    def _term_given(self, name: str, others: Sequence[str], blocks: bool) -> Term:
        return self._term_of(self._columns[name], self._stacked(others), self.within(name), blocks)

    def _term_of(self, tested: np.ndarray, others: np.ndarray, within: bool, blocks: bool) -> Term:
        """tested, others: runs x columns."""
        blocks = blocks and self.blocks is not None
        if within:
            block = _codes(np.asarray(self.blocks)) if blocks else np.zeros(len(tested), dtype=int)
            cells = _codes(self.person * (block.max() + 1) + block)
            if self.scans is not None and _lies_within(tested, _codes(self.scans), cells):
                cells = _codes(self.scans)
            return Term(tested, others, cells, self._family[self.person], self.person, None)
        cells = self._person_blocks if blocks else np.zeros(len(self._first), dtype=int)
        tested, others = group_means(tested, self.person), group_means(others, self.person)
        return Term(tested, others, cells, self._family, self.person, self.exchangeability(blocks=blocks))

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """Each term's columns. An interaction brings its parts into the model, and a power the lower ones."""
        columns: dict[str, np.ndarray] = {}
        for term in terms_of([*self.covariates, *self.adjust], self.table):
            multiplied = self._factors(term)
            for factor in multiplied:
                lower = range(1, factor.degree) if factor.form == "power" else ()
                for part in (*(power(factor.column, degree) for degree in lower), factor):
                    if str(part) not in columns:
                        columns[str(part)] = self._basis(part)
            if len(multiplied) > 1:
                product = _product([columns[str(factor)] for factor in multiplied])
                if self._empty_cells(term):
                    product = _beyond(product, np.hstack([columns[str(factor)] for factor in multiplied]))
                columns[term] = product
        return columns

    def _basis(self, factor: Factor) -> np.ndarray:
        levels = [] if self._is_number(factor.column) else self._levels_of(factor.column)
        return basis(factor, self.table[factor.column], levels, self.person)

    def _varying(self, columns: np.ndarray) -> np.ndarray:
        """For each person, whether their runs differ in these columns."""
        differs = (columns != columns[self._first][self.person]).any(axis=1)
        return np.bincount(self.person, differs) > 0

    @cached_property
    def _first(self) -> np.ndarray:
        """Each person's first run."""
        return np.unique(self.person, return_index=True)[1]

    @cached_property
    def _family(self) -> np.ndarray:
        """For each person. Without families, everyone is one."""
        if self.families is None:
            return np.arange(len(self._first))
        return np.unique(np.asarray(self.families)[self._first], return_inverse=True)[1]

    @cached_property
    def _person_blocks(self) -> np.ndarray:
        """People share a block if their runs lie in the same ones."""
        if self.blocks is None:
            return np.zeros(len(self._first), dtype=int)
        block = _codes(self.blocks)
        seen = np.zeros((len(self._first), block.max() + 1), dtype=bool)
        seen[self.person, block] = True
        return np.unique(seen, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _twin_kinds(self) -> np.ndarray | None:
        """A label counts only if a relative shares it. One that a single family has names a pair."""
        if self.twins is None:
            return None
        people = pd.DataFrame({"family": self._family, "kind": np.asarray(self.twins)[self._first]})
        shared = people.groupby(["family", "kind"])["family"].transform("size") > 1
        general = people.groupby("kind")["family"].transform("nunique") > 1
        return people["kind"].astype(str).where(general, "pair").where(shared, "").to_numpy()


def _product(parts: Sequence[np.ndarray]) -> np.ndarray:
    """An interaction's columns. The parts are centred, so each one's effect holds at the others' means."""
    centred = [part - part.mean(axis=0) for part in parts]
    return reduce(lambda left, right: (left[:, :, None] * right[:, None]).reshape(len(left), -1), centred)


def _beyond(product: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """What an interaction adds to its parts. With an empty cell it would otherwise absorb their effects."""
    parts = np.column_stack([np.ones(len(parts)), parts])
    distinct, row = np.unique(np.hstack([product, parts]), axis=0, return_inverse=True)
    slopes = np.linalg.lstsq(parts, product, rcond=None)[0]
    # Computed once for each distinct row, so that equal runs stay exactly equal.
    left = distinct[:, : product.shape[1]] - distinct[:, product.shape[1] :] @ slopes
    left[np.abs(left) < 1e-9] = 0
    return left[row.ravel()]


def _lies_within(columns: np.ndarray, scans: np.ndarray, cells: np.ndarray) -> bool:
    """Whether most of every contrast of these columns, within the cells, also lies within the scans.

    A mean for each scan then takes the differences between a person's runs out of the noise, at little cost.
    """
    vectors, sizes, _ = np.linalg.svd(columns - group_means(columns, cells)[cells], full_matrices=False)
    contrasts = vectors[:, sizes > 1e-9 * sizes.max(initial=0)]
    within_scans = contrasts - group_means(contrasts, scans)[scans]
    return bool(contrasts.size and np.linalg.eigvalsh(within_scans.T @ within_scans).min() > 0.5)


def _codes(labels: Labels | pd.Series) -> np.ndarray:
    return pd.factorize(np.asarray(labels))[0]


def _same(values: pd.Series, labels: Labels) -> bool:
    """Whether the two split the runs in the same way."""
    return bool(np.array_equal(_codes(values), _codes(labels)))
