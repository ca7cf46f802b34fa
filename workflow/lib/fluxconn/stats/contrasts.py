"""Each pair of a factor's levels, as the terms of a design. Private."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fluxconn.stats.design import Design
from fluxconn.stats.term import Term

MOST_LEVELS = 10
"""Each pair costs as much as a whole test, and ten levels have 45."""


class Pair(NamedTuple):
    column: str
    reference: str
    level: str


def factors_of_many_levels(design: Design) -> dict[str, list[str]]:
    """The tested columns that have three labels or more, with those."""
    labelled = [term for term in design.terms if term in design.table and not design._is_number(term)]
    return {name: levels for name in labelled if len(levels := design._levels_of(name)) > 2}


@dataclass(frozen=True, eq=False)
class Contrasts(Design):
    """Its terms are the differences between two levels, each given the other levels and the other terms."""

    @classmethod
    def in_design(cls, design: Design) -> "Contrasts":
        return cls(**{field.name: getattr(design, field.name) for field in fields(Design)})

    @cached_property
    def _model(self) -> Design:
        return Design(**{field.name: getattr(self, field.name) for field in fields(Design)})

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        return {
            f"{column}: {level} minus {reference}": Pair(column, reference, level)
            for column, levels in factors_of_many_levels(self._model).items()
            if len(levels) <= MOST_LEVELS
            for reference, level in combinations(levels, 2)
        }

    @cached_property
    def terms(self) -> list[str]:
        return list(self.pairs)

    @property
    def _term_covariates(self) -> list[str]:
        return [pair.column for pair in self.pairs.values()]

    def within(self, term: str) -> bool:
        return self._model.within(self.pairs[term].column)

    def contrast(self, term: str) -> str:
        return f"{self.pairs[term].level} minus {self.pairs[term].reference}"

    def problems(self) -> list[str]:
        """A pair that cannot be told apart is left untested, and costs the others nothing."""
        return self._model.problems()

    def _term(self, name: str) -> Term:
        if name not in self._terms:
            model, (column, reference, level) = self._model, self.pairs[name]
            labels = self.table[column].to_numpy()[:, None]
            rest = [other for other in model._levels_of(column) if other not in (reference, level)]
            others = np.hstack(
                [model._stacked(model._nuisance(column)), labels == np.array(rest, dtype=object)]
            )
            self._terms[name] = model._term_of(
                1.0 * (labels == level), others, model.within(column), not model._is_block(column)
            )
        return self._terms[name]
