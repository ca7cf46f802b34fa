"""The stages of predict: each run's networks, then one unit for each fold."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from fluxconn.methods._features.method import FeatureMethod
from fluxconn.methods.predict import models
from fluxconn.methods.predict.classes import class_rule
from fluxconn.methods.predict.settings import PredictSettings
from fluxconn.methods.predict.task import FEWEST_GROUPS, Task
from fluxconn.plugin import Arrays, Estimator, Figure, InputError, Needs, Result, Stage
from fluxconn.plugin.stats import Design
from fluxconn.plugin.text import listing

_INNER_FOLDS = 5
_FITTING = ("threshold", "adjust", "blocks", "site", "families", "twins", "folds", "repeats", "permutations")


class Predict(FeatureMethod[PredictSettings]):
    """Can a trait or a diagnosis be predicted from the networks of people whom the model has not seen?"""

    name = "predict"
    citations = (
        "Pedregosa F, et al. (2011). Scikit-learn: machine learning in Python. Journal of Machine Learning "
        "Research 12:2825-2830.",
    )

    @classmethod
    def needs(cls, settings: PredictSettings) -> Needs:
        return settings.design().needs(series=False, subjects=FEWEST_GROUPS)

    @property
    def estimator(self) -> Estimator:
        settings = self.settings
        if settings.estimator:
            return settings.estimator
        tangent = self.cohort.has_series and settings.model == "ridge" and settings.measure.name == "edges"
        chosen = {"target": "", "estimator": "tangent" if tangent else "pearson"}
        estimator = PredictSettings.model_validate(chosen).estimator
        assert estimator is not None
        return estimator

    @cached_property
    def task(self) -> Task:
        return Task(Design.of(self.cohort, self.settings.design()), self.settings.target)

    def check(self) -> Iterable[str]:
        yield from self.measurer.problems()
        if self.settings.target not in self.cohort.run_covariates:
            yield f'target: "{self.settings.target}" must be one column.'
            return
        problems = list(self.task.problems())
        if not problems and self.settings.folds == "site":
            for fold in models.site_folds(self.task.sites, self.task.groups):
                if len(set(self.task.groups[fold.train])) < FEWEST_GROUPS / 2:
                    site = self.task.sites[fold.test[0]]
                    problems.append(f'folds: without the site "{site}", too few are left to learn from.')
        yield from problems

    @property
    def splits(self) -> tuple[int, int]:
        """The number of repeats, and of folds in each."""
        if self.settings.folds == "site":
            return 1, len(set(self.task.sites))
        groups = len(set(self.task.groups))
        return (1, groups) if self.settings.folds >= groups else (self.settings.repeats, self.settings.folds)

    def stages(self) -> Sequence[Stage]:
        settings, learns = self.settings, self.measurer.learns
        runs, rows, features = len(self.cohort.runs), len(self.task.first), self.measurer.feature_count
        columns = (1 + settings.permutations) * self.task.coded.shape[1]
        ignores = [*_FITTING, "target", "export", *["model"] * bool(settings.estimator)]
        seconds = 0.05 + 3e-8 * rows * features + learns * runs * 8 * self.run_seconds()
        if settings.model == "ridge":
            seconds += 5e-11 * rows**2 * (features + 25 * columns + 40 * rows)
        else:
            seconds += features * columns * (1e-8 + 6e-11 * rows)
        megabytes = 200 + 4e-5 * runs * features + 5e-5 * rows * (columns + rows)
        return [
            *self.feature_stages(ignores, measured=settings.export),
            Stage("folds", self._fold, int(np.prod(self.splits)), seconds, megabytes, ["export"]),
        ]

    @cached_property
    def targets(self) -> np.ndarray:
        """Rows x the columns of the target and then of each permutation."""
        targets = self.task.targets(self.rng("permutations"), self.settings.permutations)
        return targets.reshape(len(targets), -1)

    def _fold(self, unit: int) -> Arrays:
        task, settings, width = self.task, self.settings, self.task.coded.shape[1]
        repeat, number = divmod(unit, self.splits[1])
        if settings.folds == "site":
            fold = models.site_folds(task.sites, task.groups)[number]
        else:
            fold = models.random_folds(task.groups, settings.folds, self.rng("folds", repeat))[number]
        features = self._cleaned(fold)
        targets = models.without_nuisance(self.targets, task.nuisance, fold.train)
        inner = models.random_folds(task.groups[fold.train], _INNER_FOLDS, self.rng("inner", unit))
        if settings.model == "ridge":
            fit = models.ridge(features, targets, task.nuisance, fold, inner, width)
        else:
            df = max(task.df - len(task.first) + len(fold.train), 1)
            fit = models.connectome_model(features, targets, fold, settings.threshold, df, width)
            training = features[fold.train], targets[fold.train, :width], task.nuisance[fold.train]
            fit = fit._replace(inner=models.inner_connectome_scores(*training, inner, settings.threshold, df))
        evidence = np.empty((len(fold.test), 0))
        if task.classes:
            labels = np.searchsorted(task.classes, task.observed.to_numpy()[fold.train])
            evidence = class_rule(fit.inner, labels, len(task.classes)).evidence(fit.predicted[:, :width])
        centre = task.coded[fold.train].mean(axis=0)
        return {
            "rows": fold.test,
            "evidence": evidence,
            "predicted": fit.predicted[:, :width],
            "null": fit.predicted[:, width:].astype(np.float32),
            "nuisance": (task.coded - centre - targets[:, :width])[fold.test],
            "centre": centre,
            "weights": fit.weights.astype(np.float32),
            "pattern": models.pattern(features[fold.train], fit.weights).astype(np.float32),
        }

    def _cleaned(self, fold: models.Fold) -> np.ndarray:
        """The task's rows x features, after every step that is learnt, from the training rows alone."""
        task = self.task
        if self.measurer.learns:
            features = self.features_given(self.learn(task.runs[np.isin(task.row, fold.train)]))
        else:
            features = self.features
        if lacking := self.lacking(features):
            raise InputError(f"measure: {lacking} Leave them out with `exclude`.")
        features = np.asarray(task.rows(features[task.runs]), dtype=float)
        usable = np.ptp(features, axis=0) > 1e-12 * np.abs(features).max(axis=0)
        if not usable.any():
            raise InputError("No feature varies between subjects and is known for all of them.")
        if not usable.all():
            names = self.measurer.names["feature"][~usable]
            self.warn(f"Not used, being constant or missing for someone: {listing(names)}.")
            features[:, ~usable] = 0
        features = models.without_nuisance(features, task.nuisance, fold.train)
        if self.settings.site:
            models.equalise_spread(features, task.sites, fold.train)
        if self.measurer.about.mixed_units:
            spread = features[fold.train].std(axis=0)
            features /= np.where(spread > 1e-12, spread, np.inf)
        return features

    def finish(self) -> Result:
        from fluxconn.methods.predict import results

        return results.result_of(self)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.predict import figures

        return figures.every(self, result)
