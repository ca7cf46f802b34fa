"""The base of idpac, idpmac and pooled_states: all that follows once a cohort's networks are fitted."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from fluxconn.findings.cohort_changes import draw_cohort_changes, report_cohort_changes
from fluxconn.measures.cohort_changes import MOST_SIGNALS, scan_cohort
from fluxconn.methods._population import comparisons
from fluxconn.methods._population.arrays import design_matrix, halves
from fluxconn.methods._population.sessions import Sessions
from fluxconn.methods._population.settings import PopulationSettings
from fluxconn.plugin import Arrays, Figure, Method, Needs, Result, Run, Series, Stage
from fluxconn.plugin.arrays import edges_of, own_network, rows_of
from fluxconn.plugin.estimators import Networks
from fluxconn.plugin.findings import Timeline, design_sentence
from fluxconn.plugin.measures import MEASURES, equal_frames, find_subgroups, match_labels, mean_measures
from fluxconn.plugin.signal import Prewhiten
from fluxconn.plugin.stats import Design, DistanceTest, association, p_from_draws
from fluxconn.plugin.text import listing

P = TypeVar("P", bound=PopulationSettings)

KUNDU = (
    "Kundu S, Ming J, Nocera J, McGregor KM (2021). Integrative learning for population of dynamic networks "
    "with covariates. NeuroImage 236:118181."
)
FEWEST_FRAMES = 20
AFTER_FITTING = ("edge_change_points", "event_window", "sessions")
"""Settings that no fit reads."""


class PopulationMethod(Method[P]):
    """A subclass makes up to three fits, so that no test rests on a fit that already holds its answer.

    The main fit gives the networks, change points and subgroups. The blind fit, without covariates, is what
    they are tested against. The half fit, to the first half of each run, gives subgroups to compare
    on the rest.
    """

    partial: ClassVar[bool] = False
    """Whether the tests use partial correlations."""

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
    def similarity(self, half: bool) -> np.ndarray:
        """Subjects x subjects, from the main fit or the half fit."""

    @abstractmethod
    def blind_gram(self) -> np.ndarray:
        """The inner products of the subjects' estimates in the blind fit."""

    @abstractmethod
    def report_fit(self, result: Result) -> None:
        """Add what is particular to the method, and start the description."""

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
        yield from self._sessions.problems()

    @cached_property
    def owners(self) -> np.ndarray:
        """Each run's subject, as a place in `cohort.subjects`."""
        return pd.factorize(np.array([run.id.subject for run in self.cohort.runs]))[0]

    @property
    def tests_covariates(self) -> bool:
        return bool(self.settings.covariates and self.settings.permutations)

    @property
    def tests_subgroups(self) -> bool:
        return (
            bool(self.settings.permutations) and self.settings.subgroups != 1 and len(self.cohort.regions) > 3
        )

    def test_covariates(self, gram: np.ndarray, result: Result | None = None) -> pd.DataFrame:
        """The test of each covariate against the blind fit, and whether the main fit is given it.

        That fit has one estimate for each subject. So a covariate that varies within people is tested
        against each run's own network.
        """
        design, draws = Design.of(self.cohort, self.settings), self.settings.permutations
        levels = np.array([design.within(term) for term in design.terms])
        explained, both = np.zeros(len(levels)), np.zeros((2, 1 + draws, len(levels)))
        for within in np.unique(levels):
            inner = self._own_gram if within else gram[np.ix_(self.owners, self.owners)]
            test, own = DistanceTest([inner], design, draws, self.rng), levels == within
            explained[own], both[:, 0, own] = test.explained[own, 0], test.observed[own, 0]
            both[:, 1:, own] = test.null()[:, :, own, 0]
        both = np.nan_to_num(both)
        p, p_fwe = p_from_draws(both[0, 0], both[:, 1:])
        if result:
            result.nulls |= {term: both[..., row] for row, term in enumerate(design.terms)}
        kept = np.isin(design.terms, self._guides.columns) & ((p <= 0.05) | (not self.settings.screen))
        columns = {"explained": explained, "F": both[0, 0], "p_perm": p, "p_fwe": p_fwe, "kept": kept}
        return pd.DataFrame({"covariate": design.terms} | columns)

    def equal_series(self, kinds: Sequence[object]) -> list[Series] | None:
        """For the test: each run, unprepared, with as many frames as the others of its kind.

        None unless the frames kept go with a covariate. Every fit depends a little on their number.
        """
        design, runs = Design.of(self.cohort, self.settings), self.cohort.runs
        links = association(design, np.array([[run.kept] for run in runs], dtype=float))
        if all(p > 0.05 or design.within(term) for term, p in links.items()):
            return None
        series = [self.cohort.series(run, prepared=False) for run in runs]
        for kind in dict.fromkeys(kinds):
            places = [place for place, own in enumerate(kinds) if own == kind]
            kept = equal_frames([series[place].frames for place in places], self.rng("frames"))
            for place, rows in zip(places, kept, strict=True):
                series[place] = rows_of(series[place], rows)
        self.warn(
            "The frames kept go with a covariate. So, for the test of covariates alone, the runs were cut "
            f"and thinned to equal frames, as few as {min(len(own.frames) for own in series):,}."
        )
        return series

    def design(self, gram: np.ndarray | None = None) -> np.ndarray:
        """The design of all covariates or, given the blind fit's `gram`, of those that pass screening."""
        if gram is None:
            return design_matrix(self._guides)
        return design_matrix(self._guides[self.test_covariates(gram).query("kept")["covariate"]])

    @property
    def _guides(self) -> pd.DataFrame:
        """The covariates that can guide the pooling: those with one value for each subject."""
        varying = self.cohort.run_covariates.groupby(self.owners).nunique().max() > 1
        return self.cohort.covariates.loc[:, ~varying.to_numpy(dtype=bool)]

    @cached_property
    def _own_gram(self) -> np.ndarray:
        # The bias of a partial correlation depends on the number of frames, so that must be equal.
        frames = min(run.kept for run in self.cohort.runs) if self.partial else None
        edges = np.array(
            [self._own_edges(self.cohort.series(run).values[:frames]) for run in self.cohort.runs]
        )
        return edges @ edges.T

    def _own_edges(self, values: np.ndarray) -> np.ndarray:
        return np.arctanh(edges_of(own_network(values, self.partial)).clip(-0.9999, 0.9999))

    def last_stages(self, seconds: float, megabytes: float) -> list[Stage]:
        """The stages that follow the fits. `seconds` is for the change points of all runs."""
        subjects = len(self.cohort.subjects)
        frames = sum(run.frames for run in self.cohort.runs)
        signals = min(len(self.cohort.regions), MOST_SIGNALS)
        scan_seconds = 1 + 1e-8 * frames * signals**2
        scan_megabytes = 300 + 2e-5 * frames * signals
        return [
            Stage("subjects", self.follow, subjects, seconds / subjects, megabytes, ["event_window"]),
            Stage("cohort_changes", self.scan_cohort, 1, scan_seconds, scan_megabytes, AFTER_FITTING),
        ]

    def scan_cohort(self, unit: int) -> Arrays:
        return scan_cohort(self.cohort, self.rng("cohort change points"))

    def follow(self, unit: int) -> Arrays:
        """One subject's change points, and what the tests need from that subject's frames alone."""
        runs = np.flatnonzero(self.owners == unit).tolist()
        output = {f"{run}_{name}": values for run in runs for name, values in self.changes(run).items()}
        if self.tests_subgroups:
            series = (self.cohort.series(self.cohort.runs[run]) for run in runs)
            later = [mean_measures(halves(own)[1].values, self.partial) for own in series]
            output["measures"] = np.mean(later, axis=0)
        if unit in self._sessions.paired:
            sessions = self._sessions.values(unit)
            # The bias of a partial correlation depends on the number of frames, so that must be equal.
            frames = min(map(len, sessions)) if self.partial else None
            before, after = (self._own_edges(values[:frames]) for values in sessions)
            output["difference"] = after - before
        return output

    def finish(self) -> Result:
        place = {run.id: number for number, run in enumerate(self.cohort.runs)}
        result = Result(networks=lambda run: self.network(place[run.id]))
        self.report_fit(result)
        if self.settings.prewhiten:
            result.description = (
                "Each region's series was prewhitened by an autoregression whose order was chosen by BIC. "
                + result.description
            )
        scan = self.outputs("cohort_changes")[0]
        if sentence := report_cohort_changes(result, self.cohort, scan, self.settings.event_window):
            result.findings.append(sentence)
        self._timeline.report(result, self.warn, self.rng("events"))
        result.description += " Subgroups were found by k-means on the similarity between subjects."
        if self.tests_covariates:
            comparisons.report_covariates(
                result, self.test_covariates(self.blind_gram(), result), self.settings.screen
            )
            result.description += design_sentence(Design.of(self.cohort, self.settings))
        if self.tests_subgroups:
            self._report_subgroups(result)
        if self.settings.sessions:
            self._report_sessions(result)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._population import figures

        def estimate(run: Run) -> tuple[np.ndarray, np.ndarray]:
            number = self.cohort.runs.index(run)
            return self.network(number).frames, self.estimate(number)

        yield from draw_cohort_changes(result, self.cohort)
        yield from self._timeline.draw(estimate)
        if "graph_measures" in result.tables:
            yield figures.graph_measures(result.tables["graph_measures"].data)
        if self.settings.sessions:
            edges = result.tables["session_edges"].data
            yield figures.changed_edges(edges, self.cohort.regions, self._sessions.names)

    @cached_property
    def _sessions(self) -> Sessions:
        return Sessions(self.cohort, self.settings.sessions or ())

    @cached_property
    def _followed(self) -> list[Arrays]:
        return list(self.outputs("subjects"))

    @cached_property
    def _timeline(self) -> Timeline:
        changes = [
            {
                key.split("_", 1)[1]: value
                for key, value in self._followed[owner].items()
                if key.startswith(f"{run}_")
            }
            for run, owner in enumerate(self.owners)
        ]
        similarity = self.similarity(half=False)
        labels = find_subgroups(similarity, self.settings.subgroups, self.rng("subgroups"))
        return Timeline(self.cohort, self.settings, changes, similarity, labels)

    def _report_sessions(self, result: Result) -> None:
        sessions, families = self._sessions, self.cohort.families
        if lacking := sessions.lacking:
            self.warn(f"The test between sessions leaves out those who lack one: {listing(lacking)}.")
        comparisons.report_sessions(
            result,
            np.array([self._followed[unit]["difference"] for unit in sessions.paired]),
            None if families is None else families[sessions.paired],
            sessions.names,
            self.cohort.regions,
            self.partial,
            self.settings.permutations,
            self.rng,
        )

    def _report_subgroups(self, result: Result) -> None:
        main = self._timeline.labels
        labels = find_subgroups(
            self.similarity(half=True), self.settings.subgroups, self.rng("half subgroups")
        )
        if not 0 < labels.max() < len(labels) - 2:
            if main.max() > 0:
                self.warn(
                    "Graph measures were not compared: "
                    "the first halves of the runs give no subgroups to compare."
                )
            return
        labels = match_labels(labels, main)
        measures = pd.DataFrame(
            [own["measures"] for own in self._followed],
            index=pd.Index(self.cohort.subjects, name="subject"),
            columns=MEASURES,
        )
        people = Design.of(self.cohort, self.settings).take(np.unique(self.owners, return_index=True)[1])
        comparisons.report_subgroups(
            result, measures, labels, main, people, self.settings.permutations, self.rng
        )
