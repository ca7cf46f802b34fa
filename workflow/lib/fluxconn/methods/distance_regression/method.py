"""The plan of distance_regression, its permutations and its result."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from fluxconn.core.costs import Costs
from fluxconn.estimators._choice import estimator_problems
from fluxconn.methods.distance_regression import distances, mdmr, results
from fluxconn.methods.distance_regression.costs import Work, uses_mdmr
from fluxconn.methods.distance_regression.design import task_designs
from fluxconn.methods.distance_regression.permuting import Permutations
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.methods.distance_regression.stages import Distances
from fluxconn.plugin import Arrays, Figure, Needs, Result, Stage
from fluxconn.solvers.pair_blocks import PairMatrix
from fluxconn.stats.design import Design
from fluxconn.stats.rearrangements import block_sizes


@dataclass(frozen=True)
class _MadeOnDemand(Sequence[np.ndarray]):
    """Large matrices, made one at a time."""

    makers: Sequence[Callable[[], np.ndarray]]

    def __len__(self) -> int:
        return len(self.makers)

    def __getitem__(self, position: Any) -> Any:
        return self.makers[position]()


def _gram(metric: str, matrix: PairMatrix) -> np.ndarray:
    return mdmr.gower(distances.unlogged(metric, matrix[:]))


class DistanceRegression(Distances):
    """Do people who differ more in a trait differ more in their networks?"""

    name = "distance_regression"
    citations = (
        "Tomlinson CE, Laurienti PJ, Lyday RG, Simpson SL (2023). 3M_BANTOR: a regression framework for "
        "multitask and multisession brain network distance metrics. Network Neuroscience 7(1):1-21.",
    )

    @classmethod
    def needs(cls, settings: DistanceSettings) -> Needs:
        return settings.needs(subjects=4 if settings.covariates else 2, regions=3, series=False)

    def check(self) -> Iterable[str]:
        settings = self.settings
        yield from estimator_problems(settings.estimator, self.cohort.runs)
        if not settings.metrics and "jaccard" not in self.metrics:
            self.warn(
                f"Jaccard's distance is left out: with {len(self.cohort.regions)} regions it would compare "
                f"sets of {self._jaccard_set_size:.0f} {settings.features}. To have it, raise `jaccard_top` "
                "or name it in `metrics`."
            )
        if settings.frames == "equal" and not self.cohort.has_series:
            yield "frames: ready-made matrices have no frames to make equal."
        if settings.covariates:
            for task in task_designs(self.cohort, Design.of(self.cohort, settings)):
                yield from task.problems(bool(settings.pair_models), settings.has_scan_effects)

    def stages(self) -> Sequence[Stage]:
        settings, work = self.settings, Work(self)
        groups = len(self.metric_groups)
        if self.is_tiled:
            units = groups * len(self.all_tiles)
            stages = [
                Stage("distances", self.measure_tile, units, *work.measuring(), ["models", "permutations"])
            ]
        else:
            stages = [
                Stage("distances", self.measure, groups, *work.measuring(), ["models", *settings.TESTING])
            ]
        if settings.covariates:
            stages.append(Stage("fit", self.fit, groups, *work.fitting(), ["permutations"]))
        if settings.covariates and settings.permutations:
            units = len(self._permuted_together) * len(block_sizes(settings.permutations))
            cost = work.permuting(len(self._permuted_together[0]))
            stages.append(Stage("permutations", self.permute, units, *cost))
        return stages

    def _costs(self) -> Costs:
        return Work(self).result()

    def _lighter_settings(self) -> Iterator[dict[str, Any]]:
        """Each holds those before it."""
        settings = self.settings
        changes: dict[str, Any] = {}
        if settings.mdmr_models:
            changes = {"models": settings.pair_models or ["3m_bantor"]}
            yield changes
        first = next((metric for metric in self.metrics if metric != "lerm"), "euclidean")
        if self.metrics != [first]:
            changes = changes | {"metrics": [first]}
            yield changes
        if settings.features == "edges":
            yield changes | {"features": "degrees"}

    @cached_property
    def _permuted_together(self) -> list[list[Metric]]:
        """All metrics share the work of reordering, unless a large cohort's are each needed whole."""
        return [[metric] for metric in self.metrics] if self.is_tiled and uses_mdmr(self) else [self.metrics]

    def _tests_of(self, group: int) -> tuple[list[str], list[Permutations]]:
        """One group's computed metrics, and each task's tests of them. Only the latest group's are held."""
        if group not in self._latest_tests:
            self._latest_tests.clear()
            stored = self.stored(self._permuted_together[group])
            tests = []
            for position, task in enumerate(self.tasks if stored else []):
                matrices = {metric: each.matrices[position] for metric, each in stored.items()}
                grams = _MadeOnDemand([partial(_gram, metric, matrix) for metric, matrix in matrices.items()])
                tests.append(Permutations(task, self.settings, list(matrices.values()), grams, self.rng))
            self._latest_tests[group] = list(stored), tests
        return self._latest_tests[group]

    @cached_property
    def _latest_tests(self) -> dict[int, tuple[list[str], list[Permutations]]]:
        return {}

    def permute(self, unit: int) -> Arrays:
        """METRIC/MODEL: nulls x draws x tasks x covariates. A first block also has the observed values."""
        group, block = divmod(unit, len(block_sizes(self.settings.permutations)))
        metrics, tests = self._tests_of(group)
        nulls = [task.null(block) for task in tests]
        observed = [task.observed() for task in tests] if block == 0 else []
        output = {}
        for (position, metric), model in product(enumerate(metrics), self.settings.models):
            output[f"{metric}/{model}"] = np.stack([task[model][:, :, position] for task in nulls], axis=2)
            if observed:
                output[f"{metric}/observed_{model}"] = np.stack([task[model][position] for task in observed])
        return output

    def _draws(self, metrics: Sequence[str]) -> dict[str, results.Draws]:
        """By model."""
        blocks = defaultdict(list)
        for unit in self.outputs("permutations"):
            for name, array in unit.items():
                blocks[name].append(array)
        return {
            model: results.Draws(
                observed=np.stack([blocks[f"{metric}/observed_{model}"][0] for metric in metrics]),
                null=np.stack([np.concatenate(blocks[f"{metric}/{model}"], axis=1) for metric in metrics], 2),
            )
            for model in self.settings.models
        }

    def finish(self) -> Result:
        settings = self.settings
        stored: dict[str, Arrays] = {}
        for group in self.metric_groups:
            for metric, (matrices, arrays) in self.stored(group).items():
                stored[metric] = arrays | results.for_storage(matrices, self.tasks)
        stored = {metric: stored[metric] for metric in self.metrics if metric in stored}
        draws = self._draws(list(stored)) if settings.covariates and settings.permutations else {}
        return results.result(self.cohort, settings, self.design, self.tasks, stored, draws)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.distance_regression import figures

        shown = [task.take(results.stored_scans(task)) for task in self.tasks]
        if self.settings.covariates:
            if self.settings.pair_models:
                yield figures.effects(result, self.settings.pair_models[0])
            if self.settings.mdmr_models:
                yield figures.explained(result, self.settings.mdmr_models[0])
            yield from figures.people(result, shown, self.cohort.runs)
            if self.settings.permutations:
                yield figures.permutation_null(result, self.settings.models[0])
        yield figures.distance_matrices(result, shown)
