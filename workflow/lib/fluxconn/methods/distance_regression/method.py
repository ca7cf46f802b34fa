"""The stages of distance_regression: distances, model fits, permutations."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from fluxconn.inference.conditional_permutation import ConditionalPermutation
from fluxconn.inference.pair_permutation import PairPermutation
from fluxconn.inference.permutation import Exchangeability, design_columns, min_p_stepdown, p_values
from fluxconn.methods.distance_regression import distances, mdmr, text
from fluxconn.methods.distance_regression.design import TaskDesign, task_designs
from fluxconn.methods.distance_regression.mixed_mdmr import mixed_p
from fluxconn.methods.distance_regression.settings import MDMR_MODELS, DistanceSettings, Metric
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Run, Stage, Table
from fluxconn.solvers.pair_reml import PairTask, least_squares, pair_means, reml

_DRAWS_IN_UNIT = 250
_NEARLY_SINGULAR = 1e-3
_AUTO_SHRINKAGE = 0.05


class DistanceRegression(Method[DistanceSettings]):
    """Do people who differ more in a trait differ more in their networks?"""

    name = "distance_regression"
    citations = (
        "Tomlinson CE, Laurienti PJ, Lyday RG, Simpson SL (2023). 3M_BANTOR: a regression framework for "
        "multitask and multisession brain network distance metrics. Network Neuroscience 7(1):1-21.",
        "Berrett TB, Wang Y, Barber RF, Samworth RJ (2020). The conditional permutation test for "
        "independence while controlling for confounders. Journal of the Royal Statistical Society B "
        "82:175-197.",
        "McArtor DB, Lubke GH, Bergeman CS (2017). Extending multivariate distance matrix regression with "
        "an effect size measure and the asymptotic null distribution of the test statistic. Psychometrika "
        "82:1052-1077.",
        "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley.",
    )

    @classmethod
    def needs(cls, settings: DistanceSettings) -> Needs:
        return Needs(
            subjects=4 if settings.covariates else 2,
            regions=3,
            series=False,
            covariates=settings.covariates,
            families=settings.families,
            varying_covariates=True,
        )

    @property
    def metrics(self) -> list[Metric]:
        every = [name for name in get_args(Metric) if name != "lerm" or self.settings.features == "edges"]
        return self.settings.metrics or every

    @property
    def _pair_models(self) -> list[str]:
        return [model for model in self.settings.models if model not in MDMR_MODELS]

    @property
    def _mdmr_models(self) -> list[str]:
        return [model for model in self.settings.models if model in MDMR_MODELS]

    @cached_property
    def tasks(self) -> list[TaskDesign]:
        return task_designs(self.cohort)

    def check(self) -> Iterable[str]:
        if self.settings.covariates:
            for task in task_designs(self.cohort):
                if self._pair_models:
                    yield from task.problems(scan_effects=self._pair_models != ["f_test"])
                if self._mdmr_models:
                    yield from task.mdmr_problems()

    def stages(self) -> Sequence[Stage]:
        designs, slopes = task_designs(self.cohort), len(self.settings.covariates)
        scans, features = len(self.cohort.runs), len(self.cohort.regions) ** 2 / 2
        pairs = sum(len(task.rows) ** 2 for task in designs)
        people_pairs = sum(len(task.people) ** 2 for task in designs)
        inference = ["permutations", "families"]
        stages = [
            Stage(
                "distances",
                self.measure,
                units=len(self.metrics),
                seconds=scans * (0.002 + 4e-7 * features) + 4e-11 * pairs * features,
                megabytes=1e-5 * scans * features + 5e-5 * pairs + 100,
                ignores=["covariates", "models", *inference],
            )
        ]
        if slopes:
            seconds, megabytes = 0.05 + 6e-8 * pairs * (slopes + 1), 100 + 2e-5 * pairs * (slopes + 3)
            seconds += 4e-10 * sum(len(task.rows) ** 3 for task in designs) * bool(self._mdmr_models)
            stages.append(Stage("fit", self.fit, len(self.metrics), seconds, megabytes, inference))
        if slopes and self.settings.permutations:
            units = -(-self.settings.permutations // _DRAWS_IN_UNIT)
            seconds = (
                _DRAWS_IN_UNIT
                * 5e-9
                * (people_pairs + 300 * len(self.cohort.subjects))
                * (slopes + 1)
                * len(self.settings.models)
            )
            megabytes += 1e-5 * people_pairs * slopes * (slopes + 7)
            stages.append(Stage("permutations", self.permute, units, seconds, megabytes))
        return stages

    def measure(self, unit: int) -> Arrays:
        """One metric's scans x scans distances in each task."""
        metric = self.metrics[unit]
        shrinkage = self._shrinkage() if metric == "lerm" else 0.0
        output = {"shrinkage": np.array(shrinkage)}
        for position, task in enumerate(task_designs(self.cohort)):
            runs = [self.cohort.runs[row] for row in task.rows]
            features = np.empty((len(runs), len(self._features(runs[0], metric, shrinkage))))
            for row, run in enumerate(runs):
                features[row] = self._features(run, metric, shrinkage)
            if metric == "jaccard":
                output[f"task{position}"] = distances.jaccard(features, self.settings.jaccard_top)
            else:
                between = {"pearson": distances.pearson, "ks": distances.log_ks}.get(
                    metric, distances.euclidean
                )
                output[f"task{position}"] = between(features)
        return output

    def _features(self, run: Run, metric: Metric, shrinkage: float) -> np.ndarray:
        matrix = self.cohort.connectome(run)
        if metric != "lerm":
            features = (
                distances.edges(matrix) if self.settings.features == "edges" else distances.degrees(matrix)
            )
            if metric == "pearson" and np.ptp(features) == 0:
                raise InputError(
                    f"{run.id}: all its {self.settings.features} are equal, so it has no Pearson distance."
                )
            return features
        logarithm = distances.log_features(matrix, shrinkage)
        if logarithm is None:
            raise InputError(
                f"{run.id}: its matrix is not positive definite at a shrinkage of {shrinkage:g}, so LERM "
                "has no logarithm. Raise `shrinkage`, set input.fisher_z if it holds z, or leave lerm "
                "out of `metrics`."
            )
        return logarithm

    def _shrinkage(self) -> float:
        """One weight for every scan: weights that differed would themselves make distances."""
        if self.settings.shrinkage != "auto":
            return self.settings.shrinkage
        for run in self.cohort.runs:
            matrix = distances.unit_diagonal(self.cohort.connectome(run))
            try:
                np.linalg.cholesky(matrix - _NEARLY_SINGULAR * np.eye(len(matrix)))
            except np.linalg.LinAlgError:
                self.warn(
                    f"Some matrices, such as that of {run.id}, are nearly singular, as after band-pass "
                    "filtering. For LERM, all were shrunk towards the identity with weight "
                    f"{_AUTO_SHRINKAGE}."
                )
                return _AUTO_SHRINKAGE
        return 0.0

    def fit(self, unit: int) -> Arrays:
        """One metric's fits: for each model, (estimate, se, df, p) x tasks x covariates."""
        measured = self.outputs("distances")[unit]
        matrices = [measured[f"task{position}"] for position in range(len(self.tasks))]
        output = {}
        for position, (task, matrix) in enumerate(zip(self.tasks, matrices, strict=True)):
            output[f"means{position}"] = means = pair_means(matrix, task.counts)
            if np.ptp(means[np.triu_indices(len(means), 1)]) <= 1e-12 * np.abs(means).max():
                raise InputError(
                    f"The {self.metrics[unit]} distance is the same between all subjects, so it cannot be "
                    "regressed. Are their files copies, or is jaccard_top too small for so few regions?"
                )
        if self._pair_models:
            output |= self._fit_pairs(matrices)
        if self._mdmr_models:
            output |= self._fit_mdmr([distances.unlogged(self.metrics[unit], own) for own in matrices])
        return output

    def _fit_pairs(self, matrices: Sequence[np.ndarray]) -> Arrays:
        output = {}
        tasks = [
            PairTask([*task.differences(), matrix], task.counts)
            for task, matrix in zip(self.tasks, matrices, strict=True)
        ]
        for model in self._pair_models:
            if model == "3m_bantor":
                slopes, output["ratios"] = reml(tasks)
            else:
                slopes = least_squares(tasks, scan_effects=model == "f_test_sle")
            output[model] = np.array([(own.estimate, own.se, own.df, own.p) for own in slopes]).transpose(
                1, 0, 2
            )
        return output

    def _fit_mdmr(self, matrices: Sequence[np.ndarray]) -> Arrays:
        shape = (4, len(self.tasks), len(self.settings.covariates))
        output = {model: np.full(shape, np.nan) for model in self._mdmr_models}
        for position, (task, matrix) in enumerate(zip(self.tasks, matrices, strict=True)):
            inner, terms = mdmr.gower(matrix), task.terms()
            values, vectors = np.linalg.eigh(inner)
            output[f"centroids{position}"] = mdmr.person_gower(inner, task.counts)
            for model in self._mdmr_models:
                estimate, _, df, p = output[model][:, position]
                estimate[:], df[:] = mdmr.pseudo_r2(inner, terms), [term.shape[1] for term in terms]
                if model == "mdmr":
                    p[:] = mdmr.analytic_p(inner, values, terms)
                else:
                    p[:] = mixed_p(values, vectors, terms, task.counts)
        return output

    @cached_property
    def _exchangeability(self) -> Exchangeability:
        """People swap only with those who did the same tasks, so that one order serves every task."""
        did = np.zeros((len(self.cohort.subjects), len(self.tasks)), dtype=bool)
        for position, task in enumerate(self.tasks):
            did[task.people, position] = True
        strata = np.unique(did, axis=0, return_inverse=True)[1].ravel()
        return Exchangeability(len(did), self.cohort.families, strata)

    @cached_property
    def _tests(self) -> dict[bool, list[PairPermutation]]:
        """Each task's test, with or without person effects as the models ask."""
        fits, families = list(self.outputs("fit")), self.cohort.families
        tests: dict[bool, list[PairPermutation]] = {model != "f_test": [] for model in self._pair_models}
        for position, task in enumerate(self.tasks):
            covariates = [pair_means(difference, task.counts) for difference in task.differences()]
            # Relatives are alike in traits and in networks. That is no evidence of a link between the two.
            kin = []
            if families is not None:
                kin = [(families[task.people] == families[task.people, None]) - np.eye(len(task.people))]
            for effects, own in tests.items():
                own.append(
                    PairPermutation([fit[f"means{position}"] for fit in fits], covariates, kin, effects)
                )
        return tests

    @cached_property
    def _mdmr_tests(self) -> list[list[mdmr.PersonPermutation]]:
        """Metrics x tasks."""
        terms = [[mdmr.person_means(term, task.counts) for term in task.terms()] for task in self.tasks]
        return [
            [mdmr.PersonPermutation(fit[f"centroids{position}"], own) for position, own in enumerate(terms)]
            for fit in self.outputs("fit")
        ]

    @cached_property
    def _shuffles(self) -> list[ConditionalPermutation]:
        """For each covariate, given the others. One that varies by scan counts by its mean."""
        subjects = [run.id.subject for run in self.cohort.runs]
        columns = {
            name: pd.DataFrame(block).groupby(subjects, sort=False).mean().to_numpy()
            for name, block in design_columns(self.cohort.run_covariates).items()
        }
        shuffles = []
        for name, tested in columns.items():
            others = np.hstack([tested[:, :0], *(block for key, block in columns.items() if key != name)])
            shuffles.append(
                ConditionalPermutation(self._exchangeability, tested, others, self.rng("start", name))
            )
        return shuffles

    def _statistics(self, orders: np.ndarray) -> Arrays:
        """For each model, t or pseudo-F: draws x metrics x tasks x covariates.

        orders: (one for each covariate, then one for MDMR) x draws x people.
        """
        within = [np.searchsorted(task.people, orders[..., task.people]) for task in self.tasks]
        t = {
            effects: np.stack([test.t(own) for test, own in zip(tests, within, strict=True)], axis=2)
            for effects, tests in self._tests.items()
        }
        statistics = {model: t[model != "f_test"] for model in self._pair_models}
        if self._mdmr_models:
            f = [
                [test.f(own[-1]) for test, own in zip(tests, within, strict=True)]
                for tests in self._mdmr_tests
            ]
            statistics |= dict.fromkeys(self._mdmr_models, np.moveaxis(np.array(f), 2, 0))
        return statistics

    def permute(self, unit: int) -> Arrays:
        draws = min(_DRAWS_IN_UNIT, self.settings.permutations - unit * _DRAWS_IN_UNIT)
        rng = self.rng("permutations", unit)
        plain = self._exchangeability.draw(rng, draws)
        own = [shuffle.draw(rng, draws) for shuffle in self._shuffles] if self._pair_models else []
        return self._statistics(np.array([*own, plain]))

    def finish(self) -> Result:
        result = Result()
        order = pd.DataFrame([self.cohort.runs[row].id for task in self.tasks for row in task.rows])
        result.tables["scans"] = Table(
            order, "The order of each task's scans in the distance matrices.", show=False
        )
        for metric, measured in zip(self.metrics, self.outputs("distances"), strict=True):
            for position, task in enumerate(self.tasks):
                result.arrays[text.array_name("distances", metric, task.name)] = measured[
                    f"task{position}"
                ].astype(np.float32)
            if metric == "lerm":
                result.summary["lerm_shrinkage"] = float(measured["shrinkage"])
        result.summary |= {
            "subjects": len(self.cohort.subjects),
            "scans": len(self.cohort.runs),
            "metrics": self.metrics,
        }
        if self.settings.covariates:
            effects = pd.concat(
                [self._effects(model, result) for model in self.settings.models], ignore_index=True
            )
            result.tables = {"effects": Table(effects, text.effects_caption(self.settings))} | result.tables
            if "3m_bantor" in self.settings.models:
                ratios = (fit["ratios"] for fit in self.outputs("fit"))
                names = [task.name for task in self.tasks]
                result.summary["variance_ratios"] = {
                    metric: dict(zip(names, own, strict=True))
                    for metric, own in zip(self.metrics, ratios, strict=True)
                }
            result.warnings += text.cautions(
                self.settings, self.cohort, effects, self._exchangeability.log10_orders()
            )
        result.findings = text.findings(self.settings, self.cohort, result)
        result.description = text.description(self.settings, self.cohort, result)
        return result

    def _effects(self, model: str, result: Result) -> pd.DataFrame:
        levels = [self.metrics, [model], [task.name for task in self.tasks], self.settings.covariates]
        effects = pd.MultiIndex.from_product(levels, names=["metric", "model", "task", "covariate"]).to_frame(
            index=False
        )
        fits = np.stack([fit[model] for fit in self.outputs("fit")], axis=1)
        effects[["estimate", "se", "df", "p"]] = fits.reshape(4, -1).T
        effects[["p_perm", "p_fwe"]] = np.nan
        if self.settings.permutations:
            unmoved = np.tile(np.arange(len(self.cohort.subjects)), (len(self.settings.covariates) + 1, 1, 1))
            observed = self._statistics(unmoved)[model].ravel()
            null = np.concatenate([unit[model] for unit in self.outputs("permutations")]).reshape(
                -1, len(observed)
            )
            name = text.statistic_name(model)
            result.arrays |= {name: observed, f"null_{name}": null.astype(np.float32)}
            if model not in MDMR_MODELS:
                observed, null = np.abs(observed), np.abs(null)
            effects["p_perm"], effects["p_fwe"] = p_values(observed, null), min_p_stepdown(observed, null)
        return effects

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.distance_regression import figures

        if self.settings.covariates:
            if self._pair_models:
                yield figures.effects(result, self._pair_models[0])
            if self._mdmr_models:
                yield figures.explained(result, self._mdmr_models[0])
            if self.settings.permutations:
                yield figures.permutation_null(result, self.settings.models[0])
        yield figures.distance_matrices(result, self.tasks)
