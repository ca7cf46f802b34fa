"""The stages of predict: each run's networks, then one unit for each fold and one for the final model."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.earlier_results import PendingResult
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.method import Needs, Stage
from fluxconn.core.result import Figure, Result
from fluxconn.core.terms import columns_of
from fluxconn.core.wording import count, listing
from fluxconn.estimators.pearson import Pearson
from fluxconn.estimators.tangent import Tangent
from fluxconn.methods._features.measure import mean_of_known
from fluxconn.methods._features.method import MOST_REFERENCE_RUNS, FeatureMethod
from fluxconn.methods._features.results import start_result
from fluxconn.methods._features.text import lacking
from fluxconn.methods.predict import applying, cost, fingerprints
from fluxconn.methods.predict.adjustment import Adjustment
from fluxconn.methods.predict.classes import ClassRule, class_rule
from fluxconn.methods.predict.cpm import connectome_model
from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.fitting import Fit, Problem, activation_pattern
from fluxconn.methods.predict.folds import Fold, inner_folds, random_folds, site_folds
from fluxconn.methods.predict.nuisance import nuisance_basis, without_nuisance
from fluxconn.methods.predict.procedure import Application, CrossValidation, Procedure
from fluxconn.methods.predict.ridge import ridge
from fluxconn.methods.predict.settings import (
    DEFAULT_REPEATS,
    MANY_PEOPLE,
    PredictSettings,
    tangent_for_prediction,
)
from fluxconn.methods.predict.stored import Model
from fluxconn.methods.predict.task import FEWEST_GROUPS, Rows, Task
from fluxconn.stats.design import Design

# The settings that no run's features depend on. They do depend on the sites, within which runs are made
# equal.
_NOT_OF_FEATURES = (
    *("target", "threshold", "adjust", "families", "twins"),
    *("folds", "repeats", "permutations", "export"),
)
_CACHED_NETWORK_BYTES = 2**28
_ONE_NEW_SITE = "(new)"


class _Trained(NamedTuple):
    """What one set of training rows taught. `features` are all rows', adjusted."""

    fitted: Arrays
    basis: np.ndarray
    adjustment: Adjustment
    features: FeatureRows
    fit: Fit
    rule: ClassRule


class Predict(FeatureMethod[PredictSettings]):
    """Can a trait or a diagnosis be predicted from the networks of people whom the model has not seen?"""

    name = "predict"
    citations = (
        "Haufe S, et al. (2014). On the interpretation of weight vectors of linear models in multivariate "
        "neuroimaging. NeuroImage 87:96-110.",
    )

    @classmethod
    def needs(cls, settings: PredictSettings) -> Needs:
        return settings.design().needs(series=False, subjects=1 if settings.model_from else FEWEST_GROUPS)

    @property
    def estimator(self) -> Estimator:
        settings = self.settings
        if settings.estimator:
            return settings.estimator
        if self.cohort.has_series and settings.model == "ridge" and settings.measure.name == "edges":
            return tangent_for_prediction(Tangent())
        return Pearson()

    @property
    def _reference(self) -> Literal["cohort", "training"] | None:
        """What the estimator is fitted to; None if it has no such step."""
        if not self.measurer.learns:
            return None
        named = self.settings.estimator is not None
        return self.settings.reference or ("training" if named else "cohort")

    @cached_property
    def _transforms(self) -> bool:
        """Whether the networks are transformed where they are used, so that there are no stored features."""
        return self.measurer.learns and bool(self.settings.model_from or self._reference == "training")

    def check(self) -> Iterable[str]:
        yield from self.measurer.problems()
        settings = self.settings
        if settings.target and settings.target not in self.cohort.run_covariates:
            yield f'target: "{settings.target}" must be one column.'
        elif not settings.model_from:
            yield from list(self.task.problems()) or self._site_fold_problems()
        elif not isinstance(settings.model_from, PendingResult):
            regions = list(self.cohort.regions["name"])
            yield from applying.mismatches(self.model, regions, self._estimator_json, self._design)

    def _site_fold_problems(self) -> Iterator[str]:
        task = self.task
        for fold in site_folds(task.sites, task.groups) if self.settings.folds == "site" else ():
            if len(set(task.groups[fold.train])) < FEWEST_GROUPS / 2:
                yield f'folds: without the site "{task.sites[fold.test[0]]}", too few are left to learn from.'

    def stages(self) -> Sequence[Stage]:
        settings = self.settings
        ignores = [*_NOT_OF_FEATURES, "model"] if settings.estimator else _NOT_OF_FEATURES
        measuring = self.feature_stages(ignores, measured=bool(settings.export) or not self._transforms)
        runs, features = len(self.cohort.runs), self.measurer.feature_count
        if settings.model_from:
            once = cost.FoldCost(runs, features, 1, self._reading_seconds(), is_ridge=False)
            return [*measuring, Stage("apply", self._apply, 1, once.seconds, once.megabytes, ["export"])]
        columns = (1 + settings.permutations) * self.task.coded.shape[1]
        fold = cost.FoldCost(
            len(self.task), features, columns, self._reading_seconds(), settings.model == "ridge"
        )
        megabytes = fold.megabytes + self._network_megabytes()
        units = self.repeats * self.folds + 1
        return [*measuring, Stage("folds", self._fold, units, fold.seconds, megabytes, ["export"])]

    def _reading_seconds(self) -> float:
        runs, regions = self.cohort.runs, len(self.cohort.regions)
        if not self._transforms:
            return len(runs) * (2e-4 + 4e-9 * self.measurer.feature_count)
        measuring = self.measurer.plugin._seconds(regions, max(run.kept for run in runs))
        return len(runs) * (cost.transform_seconds(regions) + measuring)

    def _network_megabytes(self) -> float:
        """Those that are cached, and those that the estimator is fitted to."""
        if not self._transforms:
            return 0
        runs, network = len(self.cohort.runs), 4 * len(self.cohort.regions) ** 2
        return (
            min(2 * runs * network, _CACHED_NETWORK_BYTES) + min(runs, MOST_REFERENCE_RUNS) * network
        ) / 1e6

    # Features

    @cached_property
    def _design(self) -> Design:
        return Design.of(self.cohort, self.settings.design())

    @property
    def length_groups(self) -> Sequence[str] | None:
        """Each site's mean is taken out, and with it any bias from that site's length of runs."""
        sites = self.cohort._labels.get("blocks")
        if sites is None and self.settings.model_from and self.model.has_sites:
            return self.cohort.sites or [_ONE_NEW_SITE] * len(self.cohort.runs)
        return sites

    @property
    def required_block_frames(self) -> int | None:
        return self.model.frames if self.settings.model_from and self.length_groups is None else None

    def _features(self, rows: Rows, fitted: Arrays) -> FeatureRows:
        """The rows' features, with what the estimator has learnt."""

        def of_run(position: int) -> np.ndarray:
            run = self.cohort.runs[position]
            if self._transforms:
                features = self.measurer.measure(
                    run, self.stored_networks(position), fitted, self.run_blocks(position)
                )[1]
            else:
                features = self.outputs("features")[position]["features"]
            if np.isnan(features).all():
                sentence = lacking(self.measurer.plugin, self.cohort.has_series, [run])
                raise InputError(f"measure: {sentence} Leave such runs out with `exclude`.")
            return features

        def of_row(row: int) -> np.ndarray:
            by_run = [of_run(position) for position in rows.runs_of_row[row]]
            return by_run[0] if len(by_run) == 1 else mean_of_known(by_run, len(by_run[0]))

        return FeatureRows(len(rows), len(self.measurer.names), lambda block: np.array([*map(of_row, block)]))

    @cached_property
    def _stored_features(self) -> FeatureRows:
        """Unless the estimator is fitted in each fold, the folds share these."""
        return self._features(self.task, {})

    @cached_property
    def _cached_networks(self) -> dict[int, np.ndarray]:
        return {}

    def stored_networks(self, row: int) -> np.ndarray:
        """Where every fold reads them, as many as fit are kept."""
        cache = self._cached_networks
        if not self._transforms:
            return super().stored_networks(row)
        if row in cache:
            return cache[row].copy()
        networks = super().stored_networks(row)
        if len(cache) * networks.nbytes < _CACHED_NETWORK_BYTES:
            cache[row] = networks.copy()
        return networks

    # Training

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
        residuals = without_nuisance(targets, basis, train)[train]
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

    @property
    def _estimator_json(self) -> str:
        chosen = {
            name: value for name, value in self.estimator.model_dump(mode="json").items() if value is not None
        }
        return json.dumps({"name": self.estimator.name, **chosen})

    # Applying a stored model

    @cached_property
    def model(self) -> Model:
        assert self.settings.model_from is not None
        return Model.read(self.settings.model_from)

    def _new_rows(self, runs: np.ndarray) -> Rows:
        """A `Task`, if there is a target."""
        design, model = replace(self._design, blocks=self.length_groups), self.model
        if not self.settings.target:
            return Rows(design, runs, model.by_run)
        return Task(design, runs, model.by_run, model.classes.tolist(), {})

    def _apply(self, unit: int) -> Arrays:
        model, subjects = self.model, [run.id.subject for run in self.cohort.runs]
        if (features := len(self.measurer.names)) != model.features:
            raise InputError(
                f"model_from: the model has {count(model.features, 'feature')}, and here are {features}."
            )
        new = fingerprints.fingerprints(self.cohort, np.arange(len(subjects)))
        overlap = fingerprints.overlap(model.fingerprints, model.subjects, new, subjects)
        runs = np.flatnonzero(~np.isin(subjects, overlap.trained_on))
        if not len(runs):
            raise InputError(
                f"model_from: the model was trained on every subject here "
                f"({listing(overlap.trained_on, 6)}), so a score would say nothing of new people. Its own "
                "analysis has their held-out predictions."
            )
        rows = self._new_rows(runs)
        return {
            "runs": runs,
            "predicted": applying.predictions(model, rows, self._features(rows, model.fitted)),
            "trained_on": np.array(overlap.trained_on, dtype=str),
            "namesakes": np.array(overlap.namesakes, dtype=str),
            "other_regions": np.array(fingerprints.looks_like_other_regions(model.fingerprints, new)),
        }

    # Results

    @cached_property
    def _rows(self) -> Rows:
        return self._new_rows(self.outputs("apply")[0]["runs"]) if self.settings.model_from else self.task

    @cached_property
    def _procedure(self) -> Procedure:
        """What was done, for the text and the figures."""
        settings, rows, about = self.settings, self._rows, self.measurer.about
        if not settings.model_from:
            reference_runs = MOST_REFERENCE_RUNS if len(rows.runs) > MOST_REFERENCE_RUNS else None
            return CrossValidation(
                settings, about, self.task, self.repeats, self.folds, self._reference, reference_runs
            )
        output = self.outputs("apply")[0]
        overlap = fingerprints.Overlap(output["trained_on"].tolist(), output["namesakes"].tolist())
        must_match = self.measurer.equalises and self.length_groups is None
        frames = int(np.median([run.kept for run in self.cohort.runs])) if must_match else None
        return Application(settings, about, rows, self.model, overlap, bool(output["other_regions"]), frames)

    def finish(self) -> Result:
        from fluxconn.methods.predict import results

        result, procedure, rows = start_result(self, self.settings.export), self._procedure, self._rows
        if self.block_sizes and self.length_groups is not None:
            result.description += " That was done site by site, and only where a site's runs differed."
        runs = [self.cohort.runs[position] for position in rows.runs[rows.first_runs]]
        if isinstance(procedure, CrossValidation):
            results.add_cross_validation(result, procedure, runs, self.outputs("folds"), self._targets)
        else:
            predicted = self.outputs("apply")[0]["predicted"]
            results.add_application(result, procedure, runs, predicted, self.rng("permutations"))
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.predict import figures

        return figures.every(self._procedure, result)
