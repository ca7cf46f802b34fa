"""The base of idpac, idpmac and pooled_states: all that follows once a cohort's networks are fitted."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays, Run, Series, rows_of
from fluxconn.core.finding import Caution, Finding
from fluxconn.core.method import Method, Needs, Stage
from fluxconn.core.networks import Networks
from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import listing
from fluxconn.findings.changes import Timeline, change_finding
from fluxconn.findings.cohort_changes import draw_cohort_changes, report_cohort_changes
from fluxconn.measures.cohort_changes import scan_cohort, scan_costs
from fluxconn.measures.frames import frames_follow_design, thinned_rows, thinning_caution
from fluxconn.measures.graphs import MEASURES, mean_measures
from fluxconn.measures.subgroups import find_subgroups, match_labels
from fluxconn.methods._population.arrays import design_matrix, fisher_edges, halves
from fluxconn.methods._population.covariates import CovariateTest, covariate_test, report_covariates
from fluxconn.methods._population.sessions import DIFFERENCE, Sessions
from fluxconn.methods._population.settings import PopulationSettings
from fluxconn.methods._population.subgroups import report_subgroups
from fluxconn.signal.prewhiten import Prewhiten
from fluxconn.stats.design import Design
from fluxconn.stats.distance import Coordinates, Gram
from fluxconn.stats.runner import Runner

P = TypeVar("P", bound=PopulationSettings)

KUNDU = (
    "Kundu S, Ming J, Nocera J, McGregor KM (2021). Integrative learning for population of dynamic networks "
    "with covariates. NeuroImage 236:118181."
)
FEWEST_FRAMES = 20
"""Each half of a run must still give a network."""

AFTER_FITTING = ("edge_change_points", "event_window", "sessions")
"""Settings that no fit reads."""

# A graph of fewer regions, at the usual density, is no more than its spanning tree.
_FEWEST_GRAPH_REGIONS = 4


class PopulationMethod(Method[P]):
    """A subclass makes up to three fits, so that no test rests on a fit that already holds its answer.

    The main fit gives the networks, change points and subgroups. The blind fit, without covariates, is what
    they are tested against. The half fit, to the first half of each run, gives subgroups to compare
    on the rest.
    """

    partial: ClassVar[bool] = False
    """Whether the tests use partial correlations."""

    assurance: ClassVar[str] = ""
    """What follows the sentence on the number of single runs' change points."""

    read_when_needed: ClassVar[Sequence[str]] = ()
    """The outputs of `subjects` that are too large to hold for everyone, and so are not in `by_subject`."""

    @abstractmethod
    def network(self, run: int) -> Networks:
        """The main fit's estimate for a run, by its place in the cohort."""

    @abstractmethod
    def estimate(self, run: int) -> np.ndarray:
        """The same, as kept frames x edges."""

    @abstractmethod
    def changes(self, run: int) -> Arrays:
        """What a Timeline needs of a run."""

    @abstractmethod
    def similarity(self, half: bool) -> np.ndarray | None:
        """Subjects x subjects, from the main fit or the half fit. With None, override `subgroups`."""

    @abstractmethod
    def blind_gram(self) -> Gram:
        """The inner products of the subjects' estimates in the blind fit."""

    @abstractmethod
    def report_fit(self, result: Result) -> None:
        """Add what is particular to the method, and start the description. It may set `result.finding`."""

    @classmethod
    def needs(cls, settings: P) -> Needs:
        return settings.needs(subjects=3, preparation=Prewhiten() if settings.prewhiten else None)

    def check(self) -> Iterable[str]:
        yield from self.settings.subgroup_problems(len(self.cohort.subjects))
        if short := [run.id for run in self.cohort.runs if run.kept < FEWEST_FRAMES]:
            yield f"{self.name} needs {FEWEST_FRAMES} kept frames in each run. Too short: {listing(short)}."
        design = Design.of(self.cohort, self.settings)
        yield from design.problems()
        if self.settings.screen and any(map(design.within, design.terms)):
            yield "screen: chooses among covariates that are constant in a person, and one of these is not."
        yield from self.sessions.problems()

    @cached_property
    def run_subjects(self) -> np.ndarray:
        """Each run's subject, as a place in `cohort.subjects`."""
        return pd.factorize(np.array([run.id.subject for run in self.cohort.runs]))[0]

    def runs_of(self, subject: int) -> range:
        """The places of a subject's runs in the cohort."""
        return range(*np.searchsorted(self.run_subjects, [subject, subject + 1]))

    @property
    def tests_within_people(self) -> bool:
        """Whether a covariate is tested that differs between a person's runs."""
        if not self.tests_covariates or len(self.cohort.runs) == len(self.cohort.subjects):
            return False
        design = Design.of(self.cohort, self.settings)
        return any(map(design.within, design.terms))

    @property
    def tests_covariates(self) -> bool:
        return bool(self.settings.covariates and self.settings.permutations)

    @property
    def tests_subgroups(self) -> bool:
        has_graphs = len(self.cohort.regions) >= _FEWEST_GRAPH_REGIONS
        return bool(self.settings.permutations) and self.settings.subgroups != 1 and has_graphs

    def subgroups(self, half: bool, rng: np.random.Generator) -> np.ndarray:
        """Each subject's, from 0, in the main fit or the half fit."""
        similarity = self.similarity(half)
        assert similarity is not None
        return find_subgroups(similarity, self.settings.subgroups, rng)

    def test_covariates(self, blind_gram: Gram) -> CovariateTest:
        """The blind fit has one estimate for each subject. So a covariate that varies within people is
        tested against each run's own network.
        """

        def gram_for(within: bool) -> Gram:
            if within:
                return self.run_gram()
            if isinstance(blind_gram, Coordinates):
                return Coordinates(blind_gram.values[self.run_subjects])
            return blind_gram[np.ix_(self.run_subjects, self.run_subjects)]

        design, settings = Design.of(self.cohort, self.settings), self.settings
        return covariate_test(
            design, gram_for, self.guides().columns, settings.screen, settings.permutations, self.rng
        )

    def run_gram(self) -> Gram:
        """Runs x runs: the inner products of the runs' static networks."""
        series = self.thinned_series(None, prepared=True) or map(self.cohort.series, self.cohort.runs)
        edges = np.array([fisher_edges(run.values, self.partial) for run in series])
        return edges @ edges.T

    def guides(self) -> pd.DataFrame:
        """The covariates that can guide the pooling: those with one value for each subject."""
        varying = self.cohort.run_covariates.groupby(self.run_subjects).nunique().max() > 1
        return self.cohort.covariates.loc[:, ~varying.to_numpy(dtype=bool)]

    def equal_rows(self, groups: Sequence[Hashable] | None) -> list[np.ndarray] | None:
        """For each run, as many rows as the others of its group have, if a test of covariates needs that."""
        runs = self.cohort.runs
        if not frames_follow_design(Design.of(self.cohort, self.settings), runs):
            return None
        rows = thinned_rows(self.cohort, lambda: self.rng("frames"), groups)
        if sum(map(len, rows)) == sum(run.kept for run in runs):
            return None
        self.warn(thinning_caution(min(map(len, rows))))
        return rows

    def thinned_series(
        self, groups: Sequence[Hashable] | None, prepared: bool = False
    ) -> list[Series] | None:
        """Each run with only its `equal_rows`."""
        if (rows := self.equal_rows(groups)) is None:
            return None
        runs = (self.cohort.series(run, prepared) for run in self.cohort.runs)
        return [rows_of(run, kept) for run, kept in zip(runs, rows, strict=True)]

    def guiding_design(self, blind_gram: Gram | None = None) -> np.ndarray:
        """Subjects x columns: of all covariates or, given `blind_gram`, of those that pass screening."""
        if blind_gram is None:
            return design_matrix(self.guides())
        return design_matrix(self.guides()[self.test_covariates(blind_gram).kept])

    def last_stages(self, seconds: float, megabytes: float) -> list[Stage]:
        """The stages that follow the fits. `seconds` is for the change points of all runs."""
        subjects = len(self.cohort.subjects)
        scan_seconds, scan_megabytes = scan_costs(self.cohort)
        return [
            Stage(
                "subjects", self.measure_subject, subjects, seconds / subjects, megabytes, ["event_window"]
            ),
            Stage("cohort_changes", self.scan_cohort, 1, scan_seconds, scan_megabytes, AFTER_FITTING),
        ]

    def scan_cohort(self, unit: int) -> Arrays:
        return scan_cohort(self.cohort, self.rng("cohort change points"))

    def measure_subject(self, unit: int) -> Arrays:
        """One subject's change points, and what the tests need from that subject's frames alone."""
        runs = self.runs_of(unit)
        output = {f"{run}_{name}": values for run in runs for name, values in self.changes(run).items()}
        if self.tests_subgroups:
            second_halves = (halves(self.cohort.series(self.cohort.runs[run]))[1] for run in runs)
            measures = [mean_measures(half.values, self.partial) for half in second_halves]
            output["measures"] = np.mean(measures, axis=0)
        if self.sessions.has_both(unit):
            output |= self.sessions.outputs(unit, self.rng("frames", unit))
        return output

    def finish(self) -> Result:
        places = {run.id: place for place, run in enumerate(self.cohort.runs)}
        result = Result(networks=lambda run: self.network(places[run.id]))
        self.report_fit(result)
        if self.settings.prewhiten:
            result.description = (
                "To remove autocorrelation, each region's series was prewhitened by an autoregressive "
                "model of up to 10 lags. " + result.description
            )
        asked = self._report_what_was_asked(result)
        scan = self.outputs("cohort_changes")[0]
        of_cohort = report_cohort_changes(result, self.cohort, scan, self.settings.event_window)
        others = [finding for finding in (*asked, of_cohort) if finding]
        result.findings += [finding.sentence for finding in others]
        self._timeline.report(result, self.warn, self.rng("events"), self.assurance)
        if self.settings.subgroups != 1:
            result.description += (
                " Participants were divided into subgroups by k-means clustering of the similarity between "
                "their fits."
            )
        if self.tests_subgroups:
            self._report_subgroups(result)

        # The method's own finding leads, then what was asked for, and failing those the change points.
        leading = result.finding or (asked[0] if asked else change_finding(of_cohort, self._timeline.points))
        notes = [Caution(caution.text) for finding in others for caution in finding.cautions]
        result.finding = leading.with_cautions(notes)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._population import figures

        def estimate(run: Run) -> tuple[np.ndarray, np.ndarray]:
            place = self.cohort.runs.index(run)
            return self.network(place).frames, self.estimate(place)

        # The first figure opens the report, so the cohort's comes first only if it has points to show.
        has_cohort_points = bool(result.summary.get("cohort_change_points"))
        if has_cohort_points:
            yield from draw_cohort_changes(result, self.cohort)
        yield from self._timeline.draw(estimate)
        if not has_cohort_points:
            yield from draw_cohort_changes(result, self.cohort)
        if result.finding and result.finding.figure == "covariates":
            yield figures.covariates(result.tables["covariates"].data)
        if "graph_measures" in result.tables:
            yield figures.graph_measures(result.tables["graph_measures"].data)
        if self.settings.sessions:
            edges = result.tables["session_edges"].data
            yield figures.changed_edges(edges, self.cohort.regions, self.sessions.names)

    @cached_property
    def by_subject(self) -> list[Arrays]:
        """The outputs of `subjects`."""
        large = (DIFFERENCE, *self.read_when_needed)
        return [
            {name: values for name, values in output.items() if not name.startswith(large)}
            for output in self.outputs("subjects")
        ]

    @cached_property
    def run_changes(self) -> list[Arrays]:
        """What `changes` gave for each run."""
        changes = []
        for run, subject in enumerate(self.run_subjects):
            prefix, output = f"{run}_", self.by_subject[subject]
            changes.append(
                {key.removeprefix(prefix): output[key] for key in output if key.startswith(prefix)}
            )
        return changes

    @cached_property
    def sessions(self) -> Sessions:
        return Sessions(self.cohort, self.settings.sessions or (), self.partial)

    @cached_property
    def _timeline(self) -> Timeline:
        labels = self.subgroups(False, self.rng("subgroups"))
        return Timeline(self.cohort, self.settings, self.run_changes, self.similarity(half=False), labels)

    def _report_what_was_asked(self, result: Result) -> list[Finding]:
        """The tests of `covariates` and of `sessions`."""
        findings = []
        if self.tests_covariates:
            test = self.test_covariates(self.blind_gram())
            finding = report_covariates(result, test, self.settings.screen and self.guides().size > 0)
            findings.append(replace(finding, figure="covariates"))
        if self.settings.sessions:
            outputs = self.outputs("subjects")
            finding = self.sessions.report(result, outputs, self.settings.permutations, self.rng)
            findings.append(replace(finding, figure="changed_edges"))
        return findings

    def _report_subgroups(self, result: Result) -> None:
        main_labels = self._timeline.labels
        labels = self.subgroups(True, self.rng("half subgroups"))
        # The test needs two subgroups, and two degrees of freedom within them.
        if not 0 < labels.max() < len(labels) - 2:
            if main_labels.max() > 0:
                self.warn(
                    "Graph measures were not compared: "
                    "the first halves of the runs give no subgroups to compare."
                )
            return
        measures = pd.DataFrame(
            [output["measures"] for output in self.by_subject],
            index=pd.Index(self.cohort.subjects, name="subject"),
            columns=MEASURES,
        )
        runner = Runner.of(self)
        first_runs = np.unique(self.run_subjects, return_index=True)[1]
        people = replace(runner, design=runner.design.take(first_runs))
        report_subgroups(result, measures, match_labels(labels, main_labels), main_labels, people)
