"""One fold of the cross-validation, and the final model: all that is learnt from training rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.core.terms import columns_of
from fluxconn.core.wording import listing
from fluxconn.methods.predict import fingerprints
from fluxconn.methods.predict.adjustment import Adjustment
from fluxconn.methods.predict.classes import ClassRule, class_rule
from fluxconn.methods.predict.cpm import connectome_model
from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.features import PredictionFeatures
from fluxconn.methods.predict.fitting import Fit, Problem, activation_pattern
from fluxconn.methods.predict.folds import Fold, inner_folds, random_folds, site_folds
from fluxconn.methods.predict.nuisance import nuisance_basis, without_nuisance
from fluxconn.methods.predict.ridge import ridge
from fluxconn.methods.predict.settings import DEFAULT_REPEATS, MANY_PEOPLE
from fluxconn.methods.predict.stored import Model
from fluxconn.methods.predict.task import Task


class _Trained(NamedTuple):
    """What one set of training rows taught. `features` are all rows', adjusted."""

    fitted: Arrays
    basis: np.ndarray
    adjustment: Adjustment
    features: FeatureRows
    fit: Fit
    rule: ClassRule


class Training(PredictionFeatures):
    """The work of the stage `folds`."""

    @cached_property
    def task(self) -> Task:
        return Task.for_training(self._design, self.cohort.levels.get(str(self.settings.target), ()))

    @cached_property
    def folds(self) -> int:
        """The number in each repeat."""
        if self.settings.folds == "site":
            return len(set(self.task.sites))
        return min(self.settings.folds, len(set(self.task.groups)))

    @cached_property
    def repeats(self) -> int:
        """Leaving out each site, or each person, can be done in one way only."""
        if self.settings.folds == "site" or self.folds == len(set(self.task.groups)):
            return 1
        return self.settings.repeats or (1 if len(self.cohort.subjects) >= MANY_PEOPLE else DEFAULT_REPEATS)

    @cached_property
    def _targets(self) -> np.ndarray:
        return self.task.with_permutations(self.rng("permutations"), self.settings.permutations)

    @cached_property
    def _stored_features(self) -> FeatureRows:
        """Unless the estimator is fitted in each fold, the folds share these."""
        return self._features(self.task, {})

    def _fold(self, unit: int) -> Arrays:
        task, observed = self.task, self.task.coded.shape[1]
        repeat, number = divmod(unit, self.folds)
        if repeat == self.repeats:
            return self._final_model(unit).as_arrays()
        if self.settings.folds == "site":
            fold = site_folds(task.sites, task.groups)[number]
        else:
            fold = random_folds(task.groups, self.settings.folds, self.rng("folds", repeat))[number]
        trained = self._train(fold, self._targets, unit)
        predicted, weights = trained.fit.predicted, trained.fit.weights
        training_mean = task.coded[fold.train].mean(axis=0)
        from_nuisance = task.coded - training_mean - without_nuisance(task.coded, trained.basis, fold.train)
        return {
            "rows": fold.test,
            "predicted": predicted[:, :observed],
            "null": predicted[:, observed:].astype(np.float32),
            "evidence": trained.rule.evidence(predicted[:, :observed]),
            "from_nuisance": from_nuisance[fold.test],
            "training_mean": training_mean,
            "weights": weights.astype(np.float32),
            "pattern": activation_pattern(trained.features, fold.train, weights).astype(np.float32),
        }

    def _train(self, fold: Fold, targets: np.ndarray, unit: int) -> _Trained:
        """Every step that is learnt, from the fold's training rows. targets: all rows x columns."""
        task, settings, train = self.task, self.settings, fold.train
        if self._transforms:
            fitted = self.learn(task.runs[np.isin(task.row_of_run, train)])
            measured = self._features(task, fitted)
        else:
            fitted, measured = self._fitted, self._stored_features
        basis = nuisance_basis(task.nuisance, train)
        adjustment = Adjustment.learn(
            measured,
            basis,
            task.sites,
            train,
            equal_spreads=bool(settings.site),
            standardise=self.measurer.about.mixed_units,
        )
        if settings.folds == "site":
            adjustment = adjustment.with_unseen_sites(measured, basis, task.sites, fold.test)
        features = adjustment.applied(measured, basis, task.sites)
        inner = inner_folds(task.groups[train], self.rng("inner", unit))
        residuals = without_nuisance(targets[train], basis[train], slice(None))
        problem = Problem(features, residuals, task.nuisance[train], fold, inner, task.coded.shape[1])
        if settings.model == "ridge":
            fit = ridge(problem)
        else:
            df = max(task.df - len(task) + len(train), 1)
            fit = connectome_model(problem, settings.threshold, df)
        held_out = train[np.concatenate([part.test for part in inner])]
        rule = class_rule(fit.inner_predicted, task.labels[held_out], len(task.classes))
        return _Trained(fitted, basis, adjustment, features, fit, rule)

    def _final_model(self, unit: int) -> Model:
        task, design = self.task, self.task.design
        everyone = np.arange(len(task))
        trained = self._train(Fold(everyone, everyone[:0]), task.coded, unit)
        unused = self.measurer.names["feature"][trained.adjustment.scales == 0]
        if len(unused) == trained.features.width:
            raise InputError("No feature varies between subjects and is known for all of them.")
        if len(unused):
            self.warn(f"Not used, being constant or missing for someone: {listing(unused)}.")
        return Model(
            target=task.target,
            classes=np.array(task.classes),
            by_run=task.by_run,
            estimator=self._estimator_json,
            regions=np.array(self.cohort.regions["name"], dtype=str),
            features=trained.features.width,
            frames=self.block_frames or int(np.median([run.kept for run in self.cohort.runs])),
            fitted=trained.fitted,
            basis=trained.basis,
            adjustment=trained.adjustment,
            weights=trained.fit.weights,
            target_mean=task.coded.mean(axis=0),
            rule=trained.rule,
            subjects=np.array(design.people, dtype=str),
            sites=task.run_sites,
            fingerprints=fingerprints.fingerprints(self.cohort, task.runs),
            covariates={
                name: np.array(design.table[name].tolist())
                for name in columns_of(design.adjust, design.table)
            },
        )
