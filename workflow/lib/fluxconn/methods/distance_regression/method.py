"""The stages of distance_regression: distances, model fits, permutations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from fluxconn.core.data import run_table
from fluxconn.methods.distance_regression import distances, mdmr, text
from fluxconn.methods.distance_regression.design import TaskDesign, compares_tasks, task_designs, task_rows
from fluxconn.methods.distance_regression.fitting import COLUMNS, fit_models
from fluxconn.methods.distance_regression.measuring import Measuring, sharing_features
from fluxconn.methods.distance_regression.permuting import Permutations, sizes
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Stage, Table
from fluxconn.plugin.estimators import estimator_problems
from fluxconn.plugin.measures import equal_frames
from fluxconn.plugin.stats import Design, PermutationTest, association, p_from_draws

# With fewer features in each scan's set, Jaccard's distance takes few values, and often only one.
_FEWEST_STRONG = 4


@dataclass(frozen=True)
class _Lazy(Sequence[np.ndarray]):
    """Large matrices, made one at a time."""

    makers: Sequence[Callable[[], np.ndarray]]

    def __len__(self) -> int:
        return len(self.makers)

    def __getitem__(self, position: Any) -> Any:
        return self.makers[position]()


def _by_metric(units: Iterable[Arrays]) -> dict[str, Arrays]:
    """From arrays that are named METRIC/NAME."""
    found: dict[str, Arrays] = {}
    for key, array in (item for arrays in units for item in arrays.items()):
        metric, name = key.split("/")
        found.setdefault(metric, {})[name] = array
    return found


class DistanceRegression(Method[DistanceSettings]):
    """Do people who differ more in a trait differ more in their networks?"""

    name = "distance_regression"
    citations = (
        "Tomlinson CE, Laurienti PJ, Lyday RG, Simpson SL (2023). 3M_BANTOR: a regression framework for "
        "multitask and multisession brain network distance metrics. Network Neuroscience 7(1):1-21.",
    )

    @classmethod
    def needs(cls, settings: DistanceSettings) -> Needs:
        return settings.needs(subjects=4 if settings.covariates else 2, regions=3, series=False)

    @property
    def metrics(self) -> list[Metric]:
        settings = self.settings
        unfit = {"lerm": settings.features != "edges" or settings.estimator.name != "pearson"}
        unfit["jaccard"] = self._strong < _FEWEST_STRONG
        return settings.metrics or [name for name in get_args(Metric) if not unfit.get(name)]

    @property
    def _strong(self) -> float:
        regions = len(self.cohort.regions)
        return (
            self.settings.jaccard_top
            * regions
            * ((regions - 1) / 2 if self.settings.features == "edges" else 1)
        )

    @cached_property
    def design(self) -> Design:
        return Design.of(self.cohort, self.settings)

    @cached_property
    def tasks(self) -> list[TaskDesign]:
        return task_designs(self.cohort, self.design)

    def check(self) -> Iterable[str]:
        settings = self.settings
        yield from estimator_problems(settings.estimator, self.cohort.runs)
        if not settings.metrics and "jaccard" not in self.metrics:
            self.warn(
                f"Jaccard's distance is left out: with {len(self.cohort.regions)} regions it would compare "
                f"sets of {self._strong:.0f} {settings.features}. To have it, raise `jaccard_top` or name it "
                "in `metrics`."
            )
        if settings.frames == "equal" and not self.cohort.has_series:
            yield "frames: ready-made matrices have no frames to make equal."
        for task in (
            task_designs(self.cohort, Design.of(self.cohort, settings)) if settings.covariates else ()
        ):
            yield from task.problems(bool(settings.pair_models), settings.pair_models != ["f_test"])

    def stages(self) -> Sequence[Stage]:
        slopes, tasks = (
            len(self.settings.covariates) + len(self.settings.adjust),
            task_rows(self.cohort).values(),
        )
        scans, features = len(self.cohort.runs), len(self.cohort.regions) ** 2 / 2
        pairs = sum(len(rows) ** 2 for rows in tasks)
        people_pairs = len(tasks) * len(self.cohort.subjects) ** 2
        stages = [
            Stage(
                "distances",
                self.measure,
                units=len(self._groups),
                seconds=scans * (0.002 + 2e-7 * features) + 4e-11 * pairs * features,
                megabytes=1e-5 * scans * features + 9e-5 * pairs + 100,
                ignores=["models", *DistanceSettings.TESTING],
            )
        ]
        if self.settings.covariates:
            seconds, megabytes = 0.2 + 1e-7 * pairs * (slopes + 1), 100 + 2e-5 * pairs * (slopes + 4)
            seconds += 4e-10 * sum(len(rows) ** 3 for rows in tasks) * bool(self.settings.mdmr_models)
            stages.append(Stage("fit", self.fit, len(self._groups), seconds, megabytes, ["permutations"]))
        if self.settings.covariates and self.settings.permutations:
            units = PermutationTest.blocks(self.settings.permutations)
            seconds = (
                self.settings.permutations
                / units
                * 3e-9
                * (people_pairs + 300 * len(self.cohort.subjects))
                * (slopes + 1)
                * len(self.settings.models)
            )
            megabytes += 1e-5 * people_pairs * slopes * (slopes + 7)
            stages.append(Stage("permutations", self.permute, units, seconds, megabytes))
        return stages

    @cached_property
    def _groups(self) -> list[list[Metric]]:
        return sharing_features(self.metrics)

    def measure(self, unit: int) -> Arrays:
        measuring = self._measuring(task_rows(self.cohort), self.settings.frames == "equal")
        return self._each(self._groups[unit], measuring.distances)

    def fit(self, unit: int) -> Arrays:
        """Measures again where the design calls for it, so that `distances` serves every other design."""
        measured, measuring = _by_metric([self.outputs("distances")[unit]]), None
        if self._unequal or compares_tasks(self.cohort, self.design):
            equal = self._unequal or self.settings.frames == "equal"
            measuring = self._measuring({task.name: task.rows for task in self.tasks}, equal)

        def fitted(metric: Metric) -> Arrays:
            again = measuring.distances(metric) if measuring else {}
            return again | fit_models(self.tasks, self.settings, metric, again or measured[metric])

        return self._each([metric for metric in self._groups[unit] if metric in measured], fitted)

    def _each(self, metrics: Iterable[Metric], work: Callable[[Metric], Arrays]) -> Arrays:
        """A default metric that cannot be computed gives nothing, and the others go on."""
        output: Arrays = {}
        for metric in metrics:
            try:
                output |= {f"{metric}/{name}": array for name, array in work(metric).items()}
            except InputError as error:
                if self.settings.metrics or metric == self.metrics[0]:
                    raise
                self.warn(f"The {metric} distance is left out. {error}")
        return output

    def _measuring(self, tasks: dict[str, np.ndarray], equal: bool) -> Measuring:
        kept: dict[int, np.ndarray] = {}
        for rows in tasks.values() if equal else ():
            frames = [self.cohort.series(self.cohort.runs[row]).frames for row in rows]
            kept |= dict(zip(rows, equal_frames(frames, self.rng("frames")), strict=True))
        return Measuring(
            self.cohort, self.settings, tasks, [kept[row] for row in sorted(kept)] or None, self.warn
        )

    @cached_property
    def _unequal(self) -> bool:
        """Whether `frames: auto` should make the runs equal."""
        frames = np.array([(run.kept, run.frames) for run in self.cohort.runs], dtype=float)
        links = (
            association(task.design, column[task.rows, None]) for task in self.tasks for column in frames.T
        )
        return self.settings.frames == "auto" and any(min(link.values()) <= 0.05 for link in links)

    @cached_property
    def _fits(self) -> dict[str, Arrays]:
        return _by_metric(self.outputs("fit")) if self.settings.covariates else {}

    @cached_property
    def _measured(self) -> dict[str, Arrays]:
        again = all("task0" in own for own in self._fits.values())
        return self._fits if self._fits and again else _by_metric(self.outputs("distances"))

    @cached_property
    def _computed(self) -> list[Metric]:
        return [metric for metric in self.metrics if metric in (self._fits or self._measured)]

    @cached_property
    def _permutations(self) -> list[Permutations]:
        def gram(metric: Metric, task: int) -> np.ndarray:
            return mdmr.gower(distances.unlogged(metric, self._measured[metric][f"task{task}"]))

        return [
            Permutations(
                task,
                self.settings,
                [self._fits[metric][f"means{position}"] for metric in self._computed],
                _Lazy([partial(gram, metric, position) for metric in self._computed]),
                self.rng,
            )
            for position, task in enumerate(self.tasks)
        ]

    def permute(self, unit: int) -> Arrays:
        """For each model: nulls x draws x metrics x tasks x covariates."""
        nulls = [task.null(unit) for task in self._permutations]
        return {model: np.stack([null[model] for null in nulls], axis=3) for model in self.settings.models}

    def finish(self) -> Result:
        result, metrics = Result(citations=text.citations(self.settings)), self._computed
        order = run_table([self.cohort.runs[row] for task in self.tasks for row in task.rows])
        result.tables["scans"] = Table(
            order, "The order of each task's scans in the distance matrices.", show=False
        )
        for metric in metrics:
            measured = self._measured[metric]
            for position, task in enumerate(self.tasks):
                matrix = measured[f"task{position}"].astype(np.float32)
                result.arrays[text.array_name("distances", metric, task.name)] = matrix
            if metric == "lerm":
                result.summary["lerm_shrinkage"] = float(measured["shrinkage"])
            if "frames" in measured:
                result.summary["equal_frames"] = int(measured["frames"])
        result.summary |= {
            "subjects": len(self.cohort.subjects),
            "scans": len(self.cohort.runs),
            "metrics": metrics,
        }
        if self.settings.covariates:
            effects = pd.concat(
                [self._effects(model, result) for model in self.settings.models], ignore_index=True
            )
            result.tables = {"effects": Table(effects, text.effects_caption(self.settings))} | result.tables
            if "3m_bantor" in self.settings.models:
                names = [task.name for task in self.tasks]
                result.summary["variance_ratios"] = {
                    metric: dict(zip(names, self._fits[metric]["ratios"], strict=True)) for metric in metrics
                }
            result.warnings += text.cautions(self.settings, self.cohort, result)
        result.findings = text.findings(self.settings, self.tasks, result)
        result.description = text.description(self.settings, self.cohort, self.design, result)
        return result

    def _effects(self, model: str, result: Result) -> pd.DataFrame:
        levels = [result.summary["metrics"], [model], [task.name for task in self.tasks], self.design.terms]
        index = pd.MultiIndex.from_product(levels, names=["metric", "model", "task", "covariate"])
        fits = np.stack([self._fits[metric][model] for metric in self._computed], axis=1)
        effects = pd.DataFrame(fits.reshape(len(COLUMNS), -1).T, index, COLUMNS).reset_index()
        p = np.full((2, len(effects)), np.nan)
        if self.settings.permutations:
            observed = np.stack([task.observed()[model] for task in self._permutations], axis=1).ravel()
            null = np.concatenate([unit[model] for unit in self.outputs("permutations")], axis=1)
            null, name = null.reshape(2, -1, len(observed)), text.statistic_name(model)
            result.arrays |= {name: observed, f"null_{name}": null[0].astype(np.float32)}
            both = sizes(self.tasks, model, observed, null)
            p[:] = p_from_draws(both[0, 0], both[:, 1:])
            if model == self.settings.models[0]:
                ranks = np.nan_to_num(pd.DataFrame(both.reshape(-1, len(observed))).rank()).reshape(
                    both.shape
                )
                terms = effects["covariate"].to_numpy()
                result.nulls |= {term: ranks[..., terms == term].max(axis=2) for term in self.design.terms}
        effects.insert(8, "p_perm", p[0])
        effects.insert(9, "p_fwe", p[1])
        return effects.assign(at_floor=p[0] * (self.settings.permutations + 1) < 1.5)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.distance_regression import figures

        if self.settings.covariates:
            if self.settings.pair_models:
                yield figures.effects(result, self.settings.pair_models[0])
            if self.settings.mdmr_models:
                yield figures.explained(result, self.settings.mdmr_models[0])
            yield from figures.people(result, self.tasks, self.cohort.runs)
            if self.settings.permutations:
                yield figures.permutation_null(result, self.settings.models[0])
        yield figures.distance_matrices(result, self.tasks)
