"""Every model's statistics in one task, as observed and under the null."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.pair_permutation import PairPermutation
from fluxconn.methods.distance_regression.settings import MDMR_MODELS, DistanceSettings
from fluxconn.plugin import Arrays
from fluxconn.solvers.pair_blocks import PairMatrix
from fluxconn.stats.conditional import ConditionalPermutation
from fluxconn.stats.distance import DistanceTest


def sizes(tasks: Sequence[TaskDesign], model: str, observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Nulls x (1 + draws) x tests, where large is extreme. The tests are by metric, task and covariate.

    observed: each test's t or pseudo-F. null: nulls x draws x tests.
    """
    design = tasks[0].design
    statistics = np.concatenate([np.tile(observed, (2, 1, 1)), null], axis=1)
    has_slope = [task.by_pairs(term) and model not in MDMR_MODELS for task in tasks for term in design.terms]
    is_t = np.resize(has_slope, len(observed))
    # Permutations that keep a link to other columns need not centre t on 0.
    only_column = design.table.shape[1] == 1 and design.blocks is None
    centre = 0 if only_column else statistics[0][:, is_t].mean(axis=0)
    statistics[..., is_t] = np.abs(statistics[..., is_t] - centre)
    return statistics


@dataclass(eq=False)
class Permutations:
    """For each metric, distances: scans x scans; and grams: the inner products of `mdmr.gower`."""

    task: TaskDesign
    settings: DistanceSettings
    distances: Sequence[PairMatrix]
    grams: Sequence[np.ndarray]
    rng: Callable[..., np.random.Generator]

    def observed(self) -> Arrays:
        """For each model, t or pseudo-F: metrics x covariates."""
        orders = np.tile(np.arange(len(self.task.counts)), (len(self._paired), 1, 1))
        f = self._mdmr.observed[None, None] if self._mdmr else None
        return {model: statistics[0, 0] for model, statistics in self._statistics(orders, f).items()}

    def null(self, block: int) -> Arrays:
        """The same for nulls x one block's draws."""
        draws = DistanceTest.draws(self.settings.permutations, block)
        orders = np.empty((len(self._paired), draws, len(self.task.counts)), dtype=int)
        for term_orders, (term, shuffle) in zip(orders, self._shuffles.items(), strict=True):
            term_orders[:] = shuffle.draw(self.rng("permutations", block, term), draws)
        return self._statistics(orders, self._mdmr.block(block) if self._mdmr else None)

    @cached_property
    def _paired(self) -> list[str]:
        """The terms that are tested by a slope over pairs."""
        return [
            term for term in self.task.design.terms if self.settings.pair_models and self.task.by_pairs(term)
        ]

    @cached_property
    def _mdmr(self) -> DistanceTest | None:
        if self.settings.mdmr_models or self._paired != self.task.design.terms:
            return DistanceTest(self.grams, self.task.design, self.settings.permutations, self.rng)
        return None

    @cached_property
    def _shuffles(self) -> dict[str, ConditionalPermutation]:
        design = self.task.design
        return {
            term: ConditionalPermutation.of(design, [term], self.rng("start", term)) for term in self._paired
        }

    @cached_property
    def _tests(self) -> dict[bool, PairPermutation]:
        """With or without person effects, as the models ask."""
        task = self.task
        design = self.task.design
        others = {name: task.difference(name) for name in task.model_terms}
        tested = [others.pop(term) for term in self._paired]
        nuisance = list(others.values())
        if design.families is not None:
            # Relatives are alike in traits and in networks. That is no evidence of a link between the two.
            nuisance.append(task.mismatch(np.asarray(design.families)))
        kinds = {model != "f_test" for model in self.settings.pair_models if tested}
        return {
            effects: PairPermutation(self.distances, tested, nuisance, effects, task.counts)
            for effects in kinds
        }

    def _statistics(self, orders: np.ndarray, f: np.ndarray | None) -> Arrays:
        """orders: paired terms x draws x people. f: nulls x draws x terms x metrics."""
        terms = self.task.design.terms
        shape = (2, orders.shape[1], len(self.distances), len(terms))
        t = {effects: test.t(orders) for effects, test in self._tests.items()}
        statistics: Arrays = {model: np.empty(shape) for model in self.settings.models}
        for model, model_statistics in statistics.items():
            if f is not None:
                model_statistics[:] = f.swapaxes(2, 3)
            if t and model in self.settings.pair_models:
                model_statistics[..., [terms.index(term) for term in self._paired]] = t[model != "f_test"]
        return statistics
