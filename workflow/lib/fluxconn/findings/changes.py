"""Reports the change points of single runs and of subgroups, for any method that has them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edge_names
from fluxconn.core.data import ENTITIES, Arrays, Run, RunId
from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import count, in_prose, p_text
from fluxconn.measures.change_points import TOLERANCE, shared_change_points
from fluxconn.measures.events import EventRun, event_alignment
from fluxconn.measures.subgroups import make_up
from fluxconn.measures.timelines import ChangeSettings, Slot, slots

CHANCE = f"A run that does not change has one with a chance of up to {LEVEL:.0%}."
"""The assurance for points that `network_change_points` gave."""

_SLOT = list(ENTITIES[1:])


def report_change_points(result: Result, points: Mapping[RunId, np.ndarray], assurance: str = "") -> None:
    """Add the table of each run's points, and a finding on their number, followed by `assurance`."""
    rows = [(*run, int(frame)) for run, frames in points.items() for frame in frames]
    table = pd.DataFrame(rows, columns=[*ENTITIES, "frame"]).astype({"frame": int})
    result.findings.append(f"{_number_of_points(points)} {assurance}".strip())
    result.summary |= {
        "change_points": len(rows),
        "runs_with_change_points": _runs_with_points(points),
        "change_points_per_subject": _points_per_subject(points),
    }
    result.tables["change_points"] = Table(table, "The first frame of each new segment, counted from 0.")


def change_finding(of_cohort: Finding | None, points: Mapping[RunId, np.ndarray]) -> Finding:
    """What to lead with: the cohort's change points, unless it has none and single runs clearly do.

    points: each run's, from a test that gives a stationary run any with a chance of `LEVEL`.
    """
    runs = _runs_with_points(points)
    beyond_chance = runs > 0 and special.bdtrc(runs - 1, len(points), LEVEL) <= LEVEL
    if of_cohort and (of_cohort.verdict == "found" or not beyond_chance):
        return of_cohort
    return Finding(
        "descriptive", f"{_number_of_points(points)} {CHANCE}", people=len({run.subject for run in points})
    )


def _number_of_points(points: Mapping[RunId, np.ndarray]) -> str:
    total, runs = sum(map(len, points.values())), count(len(points), "run")
    if total == 0:
        return f"No change point was detected in any one of the {runs}."
    return (
        f"Found {count(total, 'change point')}, {_points_per_subject(points):.2g} a participant, in "
        f"{_runs_with_points(points):,} of {runs}."
    )


def _runs_with_points(points: Mapping[RunId, np.ndarray]) -> int:
    return sum(len(frames) > 0 for frames in points.values())


def _points_per_subject(points: Mapping[RunId, np.ndarray]) -> float:
    return sum(map(len, points.values())) / len({run.subject for run in points})


@dataclass(eq=False)
class Timeline:
    """changes: for each run, what `run_changes` gives. labels: each subject's subgroup, from 0, or -1.
    similarity: subjects x subjects; None for a cohort that is too large to store or draw it.
    """

    CITATION: ClassVar[str] = (
        "Vert JP, Bleakley K (2010). Fast detection of multiple change-points shared by many signals using "
        "group LARS. Advances in Neural Information Processing Systems, 2343-2351."
    )
    CONFIRMATION: ClassVar[str] = (
        "Candidate change points in each run were proposed by a group fused lasso of its estimated networks "
        "(Vert and Bleakley 2010). They were kept if they segmented the run's own frames better than was "
        "possible in phase-randomised surrogates of that run, at a level of 0.05 for each run."
    )
    """For the description of a method that uses `run_changes`."""

    cohort: Cohort
    settings: ChangeSettings
    changes: Sequence[Arrays]
    similarity: np.ndarray | None
    labels: np.ndarray

    @cached_property
    def label_of(self) -> dict[str, int]:
        return dict(zip(self.cohort.subjects, self.labels.tolist(), strict=True))

    @cached_property
    def points(self) -> dict[RunId, np.ndarray]:
        """Each run's change points."""
        return {run.id: changes["points"] for run, _, changes in self._runs}

    @cached_property
    def shared(self) -> pd.DataFrame:
        """The change points of subgroups."""
        members: dict[tuple[int, Slot], list[np.ndarray]] = {}
        for run, slot, changes in self._runs:
            if (label := self.label_of[run.id.subject]) >= 0:
                members.setdefault((label, slot), []).append(changes["points"])
        rows = [
            (label + 1, *slot, frame, votes, len(points))
            for (label, slot), points in sorted(members.items())
            for frame, votes in shared_change_points(points)
        ]
        return pd.DataFrame(rows, columns=["subgroup", *_SLOT, "frame", "subjects", "of"])

    def report(
        self, result: Result, warn: Callable[[str], None], rng: np.random.Generator, assurance: str = ""
    ) -> None:
        """Add the tables, findings and summary. assurance: see `report_change_points`."""
        report_change_points(result, self.points, assurance)
        self._report_subgroups(result, warn)
        if self.settings.edge_change_points:
            result.tables["edge_change_points"] = Table(
                self._edge_table(), "Change points of single edges, not corrected over edges.", show=False
            )
        self._report_events(result, warn, rng)

    def draw(
        self, estimate: Callable[[Run], tuple[np.ndarray, np.ndarray]], label: str = "Correlation (r)"
    ) -> Iterator[Figure]:
        """The figures, of the commonest kind of run.

        estimate: gives a run's frames, and frames x edges at them, which `label` names.
        """
        from fluxconn.figures import changes as figures

        runs_by_slot: dict[Slot, list[figures.ShownRun]] = {}
        for run, slot, changes in self._runs:
            if len(changes["frames"]):
                subgroup, events = self.label_of[run.id.subject], self._events(run)
                shown = figures.ShownRun(run, subgroup, changes["frames"], changes["points"], events)
                runs_by_slot.setdefault(slot, []).append(shown)
        if not runs_by_slot:
            return
        slot = max(runs_by_slot, key=lambda candidate: len(runs_by_slot[candidate]))
        runs = sorted(runs_by_slot[slot], key=lambda shown: shown.subgroup)
        shared = self.shared[(self.shared[_SLOT] == list(slot)).all(axis=1)]
        yield figures.change_points(runs, shared, str(RunId("", *slot)))
        yield figures.networks_over_time(runs, estimate, label)
        placed = self.labels >= 0
        if self.similarity is not None and placed.sum() > 1 and np.nanmin(self.similarity) < 1 - 1e-9:
            names = np.array(self.cohort.subjects)[placed]
            yield figures.similarity(self.similarity[np.ix_(placed, placed)], self.labels[placed], names)

    @cached_property
    def _runs(self) -> list[tuple[Run, Slot, Arrays]]:
        return list(zip(self.cohort.runs, slots(self.cohort), self.changes, strict=True))

    def _events(self, run: Run) -> pd.DataFrame | None:
        events = self.cohort.events(run)
        return None if events is None or events.empty or np.isnan(run.tr) else events

    def _edge_table(self) -> pd.DataFrame:
        names, tables = edge_names(self.cohort.regions), []
        for run, _, changes in self._runs:
            edges, frames = changes.get("edge_points", np.empty((0, 2), dtype=int)).T
            tables.append(pd.DataFrame({**run.id._asdict(), **names.iloc[edges], "frame": frames}))
        return pd.concat(tables, ignore_index=True)

    def _report_subgroups(self, result: Result, warn: Callable[[str], None]) -> None:
        placed, asked = self.labels >= 0, self.settings.subgroups
        sizes = np.bincount(self.labels[placed]).tolist()
        if asked and placed.any() and len(sizes) < asked:
            warn(f"The participants' networks tell apart only {count(len(sizes), 'subgroup')}, not {asked}.")
        if len(sizes) > 1:
            sentences = [
                f"The participants form {len(sizes)} subgroups, of {in_prose(f'{size:,}' for size in sizes)}."
            ]
            if not asked:
                sentences.append("The elbow chose that number, and is no evidence that subgroups exist.")
            sentences.append(
                f"Most members of a subgroup change together at {count(len(self.shared), 'point')}."
            )
            result.findings.append(" ".join(sentences))
        result.summary["subgroup_sizes"] = sizes
        if self.similarity is not None:
            result.arrays["similarity"] = self.similarity
        result.tables["subgroups"] = Table(
            pd.DataFrame({"subject": self.cohort.subjects, "subgroup": self.labels + 1})[placed],
            "Each participant's subgroup.",
            show=False,
        )
        result.tables["subgroup_change_points"] = Table(
            self.shared, "Frames within 2 of which more than half of a subgroup changes."
        )
        if len(self.cohort.covariates.columns):
            result.tables["subgroup_make_up"] = Table(
                make_up(self.labels[placed], self.cohort.covariates[placed]),
                "Who is in each subgroup. Do not test this table: a covariate that guided a fit shapes "
                "its subgroups.",
            )

    def _report_events(self, result: Result, warn: Callable[[str], None], rng: np.random.Generator) -> None:
        if any(np.isnan(run.tr) and self.cohort.events(run) is not None for run in self.cohort.runs):
            warn("Events cannot be placed without the TR, so they were not used. Set input.tr, in seconds.")
        runs = [
            EventRun(changes["frames"], changes["points"], events, run.tr, self.label_of[run.id.subject] + 1)
            for run, _, changes in self._runs
            if (events := self._events(run)) is not None
        ]
        table = event_alignment(runs, self.settings.event_window, rng)
        if table.empty:
            if runs:
                warn(
                    "No event starts or ends within the frames analysed. Onsets are in seconds from frame 0."
                )
            return
        result.tables["event_alignment"] = Table(
            table,
            "Of the participants' event boundaries, those with a change point near them, and the number "
            "expected when the events are moved, alike in every run. p_fwe is corrected over the rows.",
        )
        if not any(len(run.points) for run in runs):
            return
        result.description += (
            f" We counted the onsets and offsets of events that had a change point from {TOLERANCE} frames "
            f"before them to {self.settings.event_window:g} s after. Each count was compared with those "
            "obtained when the events were moved to random times, alike in every run, and was corrected over "
            "the kinds of event by the maximum statistic."
        )
        best = table[table["subgroup"] == "all"].sort_values("p_fwe", kind="stable").iloc[0]
        opening = "Single runs'" if best["p_fwe"] <= LEVEL else "There is no evidence that single runs'"
        result.findings.append(
            f"{opening} change points follow the events: {best['aligned']} of {best['boundaries']} "
            f"{best['boundary']}s of {best['trial_type']} have one, against {best['expected']:.1f} by chance "
            f"(family-wise p = {p_text(best['p_fwe'])})."
        )
