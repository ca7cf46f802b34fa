"""Reports a cohort's change points and subgroups, for any method that has them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edge_names
from fluxconn.core.data import ENTITIES, Arrays, Run, RunId
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import count, p_text
from fluxconn.measures.change_points import shared_change_points
from fluxconn.measures.events import EventRun, event_alignment
from fluxconn.measures.subgroups import make_up
from fluxconn.measures.timelines import ChangeSettings, Slot, slots


def report_change_points(result: Result, points: Mapping[RunId, np.ndarray], assurance: str = "") -> None:
    """Add the table of each run's points, and a finding on their number, followed by `assurance`."""
    rows = [(*run, int(frame)) for run, frames in points.items() for frame in frames]
    table = pd.DataFrame(rows, columns=[*ENTITIES, "frame"]).astype({"frame": int})
    changing = sum(len(own) > 0 for own in points.values())
    each = len(rows) / len({run.subject for run in points})
    found = f"Found {count(len(rows), 'change point')}, {each:.2g} a subject, in {changing} of"
    found = found if rows else "No change point was detected in"
    result.findings.append(f"{found} {count(len(points), 'run')}. {assurance}".strip())
    result.summary |= {
        "change_points": len(rows),
        "runs_with_change_points": changing,
        "change_points_per_subject": each,
    }
    result.tables["change_points"] = Table(table, "The first frame of each new segment, counted from 0.")


@dataclass(eq=False)
class Timeline:
    """changes: for each run, what `run_changes` gives. labels: each subject's subgroup, from 0, or -1."""

    CONFIRMATION: ClassVar[str] = (
        "Change points were proposed by a group fused lasso of each run's estimated networks, and kept if "
        "they divided the run's own frames better than any division of its phase-randomised surrogates, "
        "which had the same gaps, at a level of 0.05 for each run."
    )
    """For the description of a method that uses `run_changes`."""

    cohort: Cohort
    settings: ChangeSettings
    changes: Sequence[Arrays]
    similarity: np.ndarray
    labels: np.ndarray

    @cached_property
    def label_of(self) -> dict[str, int]:
        return dict(zip(self.cohort.subjects, self.labels.tolist(), strict=True))

    @cached_property
    def shared(self) -> pd.DataFrame:
        """The change points of subgroups."""
        members: dict[tuple[int, Slot], list[np.ndarray]] = {}
        for run, slot, own in zip(self.cohort.runs, slots(self.cohort), self.changes, strict=True):
            if self.label_of[run.id.subject] >= 0:
                members.setdefault((self.label_of[run.id.subject], slot), []).append(own["points"])
        rows = [
            (label + 1, *slot, frame, votes, len(points))
            for (label, slot), points in sorted(members.items())
            for frame, votes in shared_change_points(points)
        ]
        return pd.DataFrame(rows, columns=["subgroup", "session", "task", "run", "frame", "subjects", "of"])

    def report(self, result: Result, warn: Callable[[str], None], rng: np.random.Generator) -> None:
        """Add the tables, findings and summary."""
        runs = zip(self.cohort.runs, self.changes, strict=True)
        report_change_points(result, {run.id: own["points"] for run, own in runs})
        placed = self.labels >= 0
        sizes = np.bincount(self.labels[placed]).tolist()
        if self.settings.subgroups and placed.any() and len(sizes) < self.settings.subgroups:
            warn(
                f"The subjects' networks tell apart only {count(len(sizes), 'subgroup')}, not "
                f"{self.settings.subgroups}."
            )
        if len(sizes) > 1:
            caveat = "The elbow chose that number, and is no evidence that subgroups exist. "
            result.findings.append(
                f"The subjects form {len(sizes)} subgroups, of {', '.join(map(str, sizes))}. "
                f"{'' if self.settings.subgroups else caveat}"
                f"Most members of a subgroup change together at {count(len(self.shared), 'point')}."
            )
        result.summary["subgroup_sizes"] = sizes
        result.arrays["similarity"] = self.similarity
        result.tables["subgroups"] = Table(
            pd.DataFrame({"subject": self.cohort.subjects, "subgroup": self.labels + 1})[placed],
            "Each subject's subgroup.",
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
        if self.settings.edge_change_points:
            result.tables["edge_change_points"] = Table(
                self._edge_table(), "Change points of single edges, not corrected over edges.", show=False
            )
        self._report_events(result, warn, rng)

    def draw(
        self, estimate: Callable[[Run], tuple[np.ndarray, np.ndarray]], label: str = "Correlation (r)"
    ) -> Iterator[Figure]:
        """The figures. `estimate` gives a run's frames and its edges at them, which `label` names."""
        from fluxconn.figures import changes as figures

        usable = [
            slot for slot, own in zip(slots(self.cohort), self.changes, strict=True) if len(own["frames"])
        ]
        if not usable:
            return
        slot = max(usable, key=usable.count)
        shown = sorted(
            (
                figures.ShownRun(
                    run, self.label_of[run.id.subject], own["frames"], own["points"], self._events(run)
                )
                for run, key, own in zip(self.cohort.runs, slots(self.cohort), self.changes, strict=True)
                if key == slot and len(own["frames"])
            ),
            key=lambda own: own.subgroup,
        )
        shared = self.shared[(self.shared[["session", "task", "run"]] == list(slot)).all(axis=1)]
        yield figures.change_points(shown, shared, str(RunId("", *slot)))
        yield figures.networks_over_time(shown, estimate, label)
        if (placed := self.labels >= 0).sum() > 1 and np.nanmin(self.similarity) < 1 - 1e-9:
            names = np.array(self.cohort.subjects)[placed]
            yield figures.similarity(self.similarity[np.ix_(placed, placed)], self.labels[placed], names)

    def _events(self, run: Run) -> pd.DataFrame | None:
        events = self.cohort.events(run)
        return None if events is None or events.empty or np.isnan(run.tr) else events

    def _edge_table(self) -> pd.DataFrame:
        names, tables = edge_names(self.cohort.regions), []
        for run, own in zip(self.cohort.runs, self.changes, strict=True):
            edges, frames = own.get("edge_points", np.empty((0, 2), dtype=int)).T
            tables.append(pd.DataFrame({**run.id._asdict(), **names.iloc[edges], "frame": frames}))
        return pd.concat(tables, ignore_index=True)

    def _report_events(self, result: Result, warn: Callable[[str], None], rng: np.random.Generator) -> None:
        if any(np.isnan(run.tr) and self.cohort.events(run) is not None for run in self.cohort.runs):
            warn("Events cannot be placed without the TR, so they were not used. Set input.tr, in seconds.")
        runs = [
            EventRun(own["frames"], own["points"], events, run.tr, self.label_of[run.id.subject] + 1)
            for run, own in zip(self.cohort.runs, self.changes, strict=True)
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
            "Of the subjects' event boundaries, those with a change point near them, and the number expected "
            "when the events are moved, alike in every run. p_fwe is corrected over the rows.",
        )
        best = table[table["subgroup"] == "all"].sort_values("p_fwe", kind="stable").iloc[0]
        opening = "Change points" if best["p_fwe"] <= 0.05 else "There is no evidence that change points"
        result.findings.append(
            f"{opening} follow the events: {best['aligned']} of {best['boundaries']} {best['boundary']}s of "
            f"{best['trial_type']} have one, against {best['expected']:.1f} by chance "
            f"(corrected p = {p_text(best['p_fwe'])})."
        )
