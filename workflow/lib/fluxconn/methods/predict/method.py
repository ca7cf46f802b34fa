"""The stages of predict: each run's networks, then one unit for each fold and one for the final model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fluxconn.core.costs import Costs
from fluxconn.core.data import Arrays
from fluxconn.core.earlier_results import PendingResult
from fluxconn.core.errors import InputError
from fluxconn.core.method import Needs, Stage
from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import count, listing
from fluxconn.methods._features.method import MOST_REFERENCE_RUNS
from fluxconn.methods._features.results import start_result
from fluxconn.methods.predict import applying, cost, fingerprints
from fluxconn.methods.predict.folds import site_folds
from fluxconn.methods.predict.procedure import Application, CrossValidation, Procedure
from fluxconn.methods.predict.settings import PredictSettings
from fluxconn.methods.predict.task import FEWEST_GROUPS, Rows, Task
from fluxconn.methods.predict.training import Training

# The settings that no run's features depend on. They do depend on the sites, within which runs are made
# equal.
_NOT_OF_FEATURES = (
    *("target", "threshold", "adjust", "families", "twins"),
    *("folds", "repeats", "permutations", "export"),
)


class Predict(Training):
    """Can a trait or a diagnosis be predicted from the networks of people whom the model has not seen?"""

    name = "predict"
    citations = (
        "Haufe S, et al. (2014). On the interpretation of weight vectors of linear models in multivariate "
        "neuroimaging. NeuroImage 87:96-110.",
    )

    @classmethod
    def needs(cls, settings: PredictSettings) -> Needs:
        return settings.design().needs(series=False, subjects=1 if settings.model_from else FEWEST_GROUPS)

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
        if settings.model_from:
            return [*measuring, Stage("apply", self._apply, 1, *cost.of_applying(self), ["export"])]
        units = self.repeats * self.folds + 1
        return [*measuring, Stage("folds", self._fold, units, *cost.of_fold(self), ["export"])]

    def _costs(self) -> Costs:
        return cost.of_result(self)

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        return cost.lighter_settings(self)

    # Applying a stored model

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
            cut = [row for row in range(len(self.cohort.runs)) if self.run_blocks(row) is not None]
            sites = listing(sorted({self.length_groups[row] for row in cut}), 30)
            result.description += (
                f" That was done only within the sites whose runs differed in length or gaps ({sites}), and "
                f"concerned {count(len(cut), 'run')}."
            )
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
