"""The stages of group_test: each run's features, then blocks of permutations."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from fluxconn.methods._features.method import FeatureMethod
from fluxconn.methods.group_test.settings import GroupTestSettings
from fluxconn.plugin import Arrays, Estimator, Figure, InputError, Needs, Result, Stage
from fluxconn.plugin.stats import Design, Effects, NetworkStatistic, PermutationTest


class GroupTest(FeatureMethod[GroupTestSettings]):
    """Where do networks differ between groups or conditions, or vary with a trait?"""

    name = "group_test"
    citations = (
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer "
        "with examples. Human Brain Mapping 15:1-25.",
    )

    @classmethod
    def needs(cls, settings: GroupTestSettings) -> Needs:
        return settings.needs(series=False)

    @property
    def estimator(self) -> Estimator:
        return self.settings.estimator

    def check(self) -> Iterable[str]:
        yield from self.measurer.problems()
        yield from Design.of(self.cohort, self.settings).problems()

    def stages(self) -> Sequence[Stage]:
        settings, features = self.settings, self.measurer.feature_count
        stages = list(self.feature_stages([*settings.TESTING, "threshold", "threshold_free", "export"]))
        if settings.covariates and settings.permutations:
            runs, terms = len(self.cohort.runs), len(Design.of(self.cohort, settings).terms)
            seconds = terms * (0.02 + features * (1e-8 * runs + 8e-6))
            megabytes = 150 + 4e-6 * features * (runs * (1 + min(terms, 2)) + 1000)
            blocks = PermutationTest.blocks(settings.permutations)
            stages.append(Stage("permutations", self._permute, blocks, seconds, megabytes, ["export"]))
        return stages

    @cached_property
    def test(self) -> PermutationTest:
        design = Design.of(self.cohort, self.settings)
        return PermutationTest(self.features, design, self.settings.permutations, self.rng)

    def critical(self, term: str) -> float:
        """The size of t, or the root of F, at which an edge joins a component."""
        return float(np.sqrt(special.fdtri(*self.test.df(term), 1 - self.settings.threshold)))

    def heights(self, term: str, statistics: np.ndarray) -> np.ndarray:
        """t as it is, and F on the scale of t."""
        return statistics if self.test.df(term)[0] == 1 else np.sqrt(statistics)

    def network_statistic(self, term: str) -> NetworkStatistic:
        return NetworkStatistic(len(self.cohort.regions), self.critical(term))

    def _extremes(self, term: str, statistics: np.ndarray) -> np.ndarray:
        """Draws x (the largest component, the highest threshold-free score)."""
        network, heights = self.network_statistic(term), self.heights(term, statistics)
        highest = [network.highest(heights)] if self.settings.threshold_free else []
        return np.column_stack([network.largest(heights), *highest])

    def _permute(self, unit: int) -> Arrays:
        return self.test.block(unit, self._extremes if self.measurer.kind == "edge" else None)

    @cached_property
    def effects(self) -> Effects:
        return self.test.merge(self.outputs("permutations") if self.settings.permutations else ())

    def finish(self) -> Result:
        from fluxconn.methods.group_test import results

        if lacking := self.lacking(self.features):
            if np.isnan(self.features).all():
                raise InputError(f"measure: {lacking}")
            self.warn(lacking)
        return results.result_of(self)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.group_test import figures

        return figures.every(self, result)
