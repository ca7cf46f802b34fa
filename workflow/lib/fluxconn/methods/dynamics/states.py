"""Hands the states that the stages found to the layer that tests and words them."""

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Caution, Weight
from fluxconn.core.references import citing
from fluxconn.core.result import Result
from fluxconn.core.tested import Tested
from fluxconn.core.wording import in_prose, listing
from fluxconn.findings.state_effects import measured_states
from fluxconn.findings.state_report import report_states_and_tests
from fluxconn.findings.states import CENTRES_CAPTION, FoundStates
from fluxconn.measures.clustering import unit_rows
from fluxconn.measures.learnt_states import MODEL
from fluxconn.measures.states import StateCounts, ratio
from fluxconn.measures.subgroups import overlap, subgroups_by_occupancy
from fluxconn.methods.dynamics import applied, seeds, text
from fluxconn.methods.dynamics.controls import DecodesSurrogates
from fluxconn.methods.dynamics.rows import ESTIMATOR_PREFIX
from fluxconn.methods.dynamics.settings import StepSettings
from fluxconn.state_models import _checks, _within_runs
from fluxconn.stats.measured import Measured
from fluxconn.stats.runner import ModelTest, Runner

S = TypeVar("S", bound=StepSettings)

# With more people, their matrix of similarities would take over 30 MB, and could not be read as a figure.
_MOST_FOR_SIMILARITY = 2000
# The rows that go to a published state should resemble it: on the authors' own data they reach 0.9.
_POOR_MATCH = 0.5


class ReportsStates(DecodesSurrogates[S]):
    @property
    def tests_covariates(self) -> bool:
        return bool(self.settings.covariates and self.settings.permutations)

    @property
    def tests_within_runs(self) -> bool:
        """Each run is decoded with states that were learnt from other people."""
        has_others = len(self.cohort.subjects) > 1 or not self.learns_states
        return bool(self.has_states and self.settings.surrogates and has_others)

    def report_states(self, result: Result) -> None:
        settings, arrays = self.settings, self.model_arrays
        stored = arrays | {ESTIMATOR_PREFIX + name: values for name, values in self.reference.items()}
        result.arrays |= {MODEL + name: values for name, values in stored.items()}
        result.summary["clustered_windows"] = int(arrays["clustered"])
        if "covariances" in arrays:
            result.arrays["state_covariances"] = arrays["covariances"]
        self._add_own_states(result)
        found = self._found_states()
        self._describe_states(result, found)
        test = Runner.of(self).test(self.measured(found)) if self.tests_covariates else None
        report_states_and_tests(result, found, test, self.rng)
        if found.within_run_p is not None:
            result.tests.append(_within_run_test(found))
        cautions = self._compare_with_table(result) if self.published else []
        # Z-scores have a mean of 0 in every run already.
        if test and settings.remove_person_mean and (self.estimator.name != "activity" or self.seed_regions):
            cautions += _removed_mean_cautions(test)
        if result.finding:
            result.finding = result.finding.with_cautions(cautions)

    def subgroups(self) -> tuple[np.ndarray | None, np.ndarray]:
        """Subjects x subjects of similarity, unless they are too many; and each one's subgroup, or -1.

        Subgroups come from the states' occupancy. Without states there is one.
        """
        seconds = self._seconds_in_states if self.has_states else np.ones((len(self.cohort.subjects), 1))
        placed = seconds.any(axis=1)
        shares = seconds[placed] / seconds[placed].sum(axis=1, keepdims=True)
        labels = np.where(placed, 0, -1)
        if self.has_states:
            labels[placed] = subgroups_by_occupancy(shares, self.settings.subgroups, self.rng("subgroups"))
        if len(seconds) > _MOST_FOR_SIMILARITY:
            return None, labels
        similarity = np.full((len(seconds), len(seconds)), np.nan)
        similarity[np.ix_(placed, placed)] = overlap(shares)
        return similarity, labels

    def _settings_that_ran(self) -> dict[str, Any]:
        settings = super()._settings_that_ran()
        if self.learns_states:
            return settings
        settings |= {"states": self.fitted_states.states, "model": applied.as_applied(settings["model"])}
        if self.published:
            del settings["model"]
        if not self.seed_regions:
            settings.pop("seed_threshold", None)
        return settings

    def _add_own_states(self, result: Result) -> None:
        shape = len(self.cohort.subjects), self.states, self.work.features
        if not self.can_store_own_states(self.fitted_states.states):
            self.warn(text.no_own_states(math.prod(shape)))
            return
        result.arrays["own_states"] = np.empty(shape, np.float32)
        for subject, mean_rows in self.own_states():
            result.arrays["own_states"][subject] = mean_rows

    @cached_property
    def _seconds_in_states(self) -> np.ndarray:
        """Subjects x states."""
        states, people = self.states, pd.factorize(np.array([run.id.subject for run in self.cohort.runs]))[0]
        seconds = np.zeros((len(self.cohort.subjects), states))
        np.add.at(seconds, people, [StateCounts.of([path], states).seconds for path in self.paths])
        return seconds

    def _found_states(self) -> FoundStates:
        settings, patterns = self.settings, self.model_arrays["states"]
        names = (self.published and self.published.names) or [""] * len(patterns)
        if self.seed_regions:
            patterns, names = np.vstack([patterns, self._mean_rows()[-1]]), [*names, "seed below threshold"]
        stability, evidence, seed_agreement = None, None, None
        if self.learns_states:
            other_seed, *splits = self.outputs("refits")
            seed_agreement = float(other_seed["seed_agreement"])
            stability = _checks.mean_over_splits(splits, "stability", settings.states)
            numbers = _checks.numbers_to_compare(settings.states)
            scores = {"variance_explained_in_others": "explained", "mean_stability": "agreement"}
            evidence = pd.DataFrame({"states": numbers}).assign(
                **{
                    column: _checks.mean_over_splits(splits, name, len(numbers))
                    for column, name in scores.items()
                }
            )
        can_remove_means = self.learns_states and not settings.remove_person_mean
        return FoundStates(
            cohort=self.cohort,
            paths=self.paths,
            patterns=patterns,
            given_names=names,
            of_phases=self.estimator.name == "leida",
            within_run_p=self._within_run_p(),
            within_run_test=text.WITHIN_RUN_TEST if self.learns_states else text.WITHIN_RUN_TEST_OF_APPLIED,
            applied=not self.learns_states,
            stability=stability,
            stability_caption=CENTRES_CAPTION if settings.model.nearest_centre else text.STABILITY_OF_PATHS,
            evidence=evidence,
            seed_agreement=seed_agreement,
            mean_removed=settings.remove_person_mean,
            advice="Set `remove_person_mean: true`." if can_remove_means else "",
        )

    def _within_run_p(self) -> float | None:
        outputs = (
            [output for output in self.outputs("within_runs") if output] if self.tests_within_runs else []
        )
        if not outputs:
            return None
        halves = np.array([output["half"] for output in outputs])
        resemblances = [output["resemblance"] for output in outputs]
        return _within_runs.within_run_p(resemblances, halves, self.rng("within runs"))

    def measured(self, found: FoundStates) -> Measured:
        """What is tested against the covariates, with its controls."""
        outputs = list(self.outputs("controls"))
        centred = [output["centred"] for output in outputs]
        visits = [output["visits"] for output in outputs]
        with_mean = [output["with_mean"] for output in outputs] if self.settings.remove_person_mean else None
        return measured_states(found, self.settings.measures, centred, with_mean, visit_labels=visits)

    @property
    def _row_noun(self) -> str:
        """What the states are found in."""
        if self.estimator.name == "leida":
            return "eigenvector"
        return "pattern" if self.estimator.regional else "network"

    def _describe_states(self, result: Result, found: FoundStates) -> None:
        settings, sentences = self.settings, []
        if self.seed_regions:
            names = self.cohort.regions["name"].iloc[self._seed_columns]
            sentences.append(text.seed(list(names), self.seed_threshold))
            result.citations.append(seeds.CITATION)
        if self.unit_length:
            sentences.append(f"Each {self._row_noun} was scaled to unit length.")
        if settings.remove_person_mean:
            sentences.append(f"Each participant's mean was subtracted from their {self._row_noun}s.")
        modelled = self.fitted_states.states
        if self.learns_states:
            sample = int(self.model_arrays["clustered"]), len(self._sampled_subjects)
            sentences += [
                citing(settings.model.describe(), settings.model.citations),
                text.sample(modelled, *sample, settings.model.nearest_centre),
            ]
        elif self.published and settings.states_from:
            sentences.append(text.published(self._row_noun, modelled, settings.states_from.name))
            result.warnings += text.default_band(self.estimator)
        else:
            sentences.append(f"Each run was decoded with the {modelled} states of an earlier analysis.")
        if found.within_run_p is not None:
            sentences.append(text.within_runs(len(self.outputs("within_runs")), self.learns_states))
        result.description += "".join(f" {sentence}" for sentence in sentences)
        result.citations += [cited for cited in settings.model.citations if cited not in result.citations]

    def _mean_rows(self) -> np.ndarray:
        """States x features: the mean row in each state, in those with `own_states`. NaN if it has none."""
        sums, seconds = np.zeros((self.states, self.work.features)), np.zeros((self.states, 1))
        for subject, mean_rows in self.own_states():
            subject_seconds = self._seconds_in_states[subject, :, None]
            sums += subject_seconds * np.nan_to_num(mean_rows)
            seconds += subject_seconds
        return ratio(sums, seconds)

    def _compare_with_table(self, result: Result) -> list[Caution]:
        """Add to the table of names how well each published state fits the rows that went to it."""
        assert self.published is not None
        cautions, patterns = (
            [Caution(warning) for warning in self.published.warnings],
            self.published.patterns,
        )
        here = self._mean_rows()
        match = np.full(len(here), np.nan)
        match[: len(patterns)] = (unit_rows(patterns) * unit_rows(here[: len(patterns)])).sum(axis=1)
        table = result.tables["state_names"]
        table.data["match"] = match
        table.caption += " `match` is the cosine between the published state and the mean of its rows here."
        if (sampled := len(self._units_with_own_states)) < len(self.cohort.subjects):
            table.caption += f" That mean is of {sampled} evenly spaced participants."
        if len(poor := np.flatnonzero(match < _POOR_MATCH)):
            warning = (
                f"The rows that went to published state {listing(poor + 1, 50)} hardly resemble it (`match` "
                f"under {_POOR_MATCH}). Check the table's order of regions, its sign and its estimator."
            )
            cautions.append(Caution(warning, Weight.SERIOUS))
        return cautions


def _within_run_test(found: FoundStates) -> Tested:
    """For `calibrate` and `vary`. It says nothing of states that sort whole runs, so they get no p."""
    p = np.nan if found.sources.sorted_by else found.within_run_p
    row = pd.DataFrame({"feature": ["states within runs"], "p_fwe": [p]})
    return Tested.of("states within runs", row, null="stationary", draws=_within_runs.DRAWS)


def _removed_mean_cautions(test: ModelTest) -> list[Caution]:
    between = [term for term in test.design.terms if not test.design.within(term)]
    if not between:
        return []
    warning = (
        "`remove_person_mean` takes away most stable differences between people, above all in occupancy, so "
        f"a link with {in_prose(between)} can be missed. To ask how people differ, set it to false."
    )
    nothing_found = not any(test.p(term) <= LEVEL for term in between)
    return [Caution(warning, Weight.SERIOUS if nothing_found else Weight.NOTE)]
