"""The tables and sentences of a cohort's own change points."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import ENTITIES, Arrays
from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, in_prose, p_text
from fluxconn.measures import cohort_changes
from fluxconn.measures.cohort_changes import DRAWS, FEWEST_PEOPLE, KINDS, MOST_SIGNALS, Clock
from fluxconn.measures.events import near_boundaries

_SLOT = list(ENTITIES[1:])
_COLUMNS = [*_SLOT, "frame", "seconds", "kind", "p_fwe", "subjects"]
_KIND_WORDS = {"activity": "of activity", "coupling": "of coupling", "both": "of both activity and coupling"}


def report_cohort_changes(
    result: Result, cohort: Cohort, scan: Arrays, event_window: float
) -> Finding | None:
    """Add the test, its tables and its methods text. Returns the finding: None if nothing was tested.

    scan: what `scan_cohort` gave. event_window: in seconds, as in `ChangeSettings`.
    """
    clocks = cohort_changes.shared_clocks(cohort)
    tests = pd.DataFrame(dict(scan)).assign(kind=np.array(KINDS)[scan["kind"]])
    tests_by_clock = [tests[tests["clock"] == number] for number in range(len(clocks))]
    points_by_clock = list(map(cohort_changes.change_points, tests_by_clock, clocks))
    points = _labelled(points_by_clock, clocks, _COLUMNS)
    caption = (
        "Where the cohort as a whole changes: the first frame after the change, counted from 0. `kind` is "
        "activity (the regions' means), coupling (their correlations, without the shared response) or both. "
        "p_fwe is corrected over frames, runs and kinds."
    )
    if tests.empty:
        caption = f"Not tested: that needs {FEWEST_PEOPLE} unrelated people with runs of one kind and TR."
    result.tables["cohort_change_points"] = Table(points, caption, show=len(points) > 0)
    if tests.empty:
        return None
    result.tables["cohort_change_tests"] = Table(
        _labelled(tests_by_clock, clocks, [*_COLUMNS, "change"]),
        "The test at every frame. `change` is the root mean square of the shared change: in standard "
        "deviations of the whitened regions for activity, and in r for coupling.",
        show=False,
    )
    result.summary["cohort_change_points"] = len(points)
    result.description += _description(clocks, len(cohort.regions))
    names = [f"{row.kind} at frame {row.frame}" for row in points.itertuples()]
    result.tests.append(Tested.of("the cohort's change points", points, features=names, null="other"))
    subjects = len({run.id.subject for clock in clocks for run in clock.runs})
    people = count(subjects, "participant")
    if points.empty:
        sentence = (
            "There is no evidence that activity or coupling changes at one moment across the cohort "
            f"({people}; no change point at a family-wise p ≤ {LEVEL})."
        )
        return Finding("no_evidence", sentence, people=subjects)
    kinds = points["kind"].value_counts()
    numbers = in_prose(f"{kinds[kind]} {words}" for kind, words in _KIND_WORDS.items() if kind in kinds)
    if len(kinds) == 1:
        numbers = f"{'all ' if len(points) > 1 else ''}{_KIND_WORDS[kinds.index[0]]}"
    least_p = points["p_fwe"].min()
    # Each kind's p was multiplied by the number of kinds.
    at_floor = least_p * (DRAWS + 1) < 1.5 * len(KINDS)
    floor = f", the least that {DRAWS} sign flips can give" if at_floor else ""
    sentences = [
        f"The cohort shares {count(len(points), 'change point')}, {numbers} ({people}; least family-wise "
        f"p = {p_text(least_p)}{floor})."
    ]
    if set(kinds.index) == {"activity"}:
        sentences.append("There is no evidence that coupling changes with it.")
    sentences += _near_events(cohort, clocks, points_by_clock, event_window)
    return Finding("found", " ".join(sentences), p=float(points["p_fwe"].min()), people=subjects)


def draw_cohort_changes(result: Result, cohort: Cohort) -> Iterator[Figure]:
    if "cohort_change_tests" in result.tables:
        from fluxconn.figures.cohort_changes import cohort_change_figure

        tests, points = (result.tables[name].data for name in ("cohort_change_tests", "cohort_change_points"))
        clocks = cohort_changes.shared_clocks(cohort)
        events = {clock.slot: _usual_events(cohort, clock) for clock in clocks}
        yield cohort_change_figure(tests, points, events)


def _labelled(tables: Sequence[pd.DataFrame], clocks: Sequence[Clock], columns: list[str]) -> pd.DataFrame:
    """The clocks' tables as one, with each row's session, task, run and time."""
    labelled = [
        table.assign(**dict(zip(_SLOT, clock.slot, strict=True)), seconds=table["frame"] * clock.tr)
        for table, clock in zip(tables, clocks, strict=True)
        if len(table)
    ]
    return pd.concat(labelled, ignore_index=True)[columns] if labelled else pd.DataFrame(columns=columns)


def _usual_events(cohort: Cohort, clock: Clock) -> pd.DataFrame | None:
    """The events that more than half of the clock's runs have, if there are such."""
    runs_by_timing: dict[bytes, list[pd.DataFrame]] = {}
    for run in clock.runs:
        events = cohort.events(run)
        if events is not None and len(events) and clock.tr > 0:
            frames = np.rint(events[["onset", "duration"]].to_numpy(float) / clock.tr)
            runs_by_timing.setdefault(frames.tobytes(), []).append(events)
    usual = max(runs_by_timing.values(), key=len, default=[])
    return usual[0] if 2 * len(usual) > len(clock.runs) else None


def _near_events(
    cohort: Cohort, clocks: Sequence[Clock], points_by_clock: Sequence[pd.DataFrame], window: float
) -> Iterator[str]:
    """A sentence on the points that follow the start or end of an event, where most runs have the same."""
    near_points: list[bool] = []
    near_frames: list[bool] = []
    for clock, points in zip(clocks, points_by_clock, strict=True):
        if (events := _usual_events(cohort, clock)) is not None:
            near = near_boundaries(events, clock.tr, max(run.frames for run in clock.runs), window)
            near_points += near[points["frame"].to_numpy(int)].tolist()
            near_frames += near.tolist()
    if near_points:
        yield (
            f"Of {count(len(near_points), 'point')} in runs with events, {sum(near_points)} lie at an "
            f"event's start or end or within {window:g} s after it, as do {np.mean(near_frames):.0%} of all "
            "frames."
        )


def _description(clocks: Sequence[Clock], regions: int) -> str:
    activity, coupling = (
        " or ".join(map(str, sorted({clock.window(kind) for clock in clocks}))) for kind in KINDS
    )
    text = (
        " Change points shared by the cohort were tested at every frame, for two kinds of change. For "
        f"activity, the mean signal of the spatially whitened regions in the {activity} frames after the "
        "frame was compared with that in as many frames before it. For coupling, correlations in windows "
        f"of {coupling} frames were compared in the same way, after the cohort's mean response had been "
        "regressed out of each run. The statistic was the agreement of these differences between "
        f"participants. Its p-value came from {DRAWS} sign flips, and was corrected over frames and runs by "
        "the maximum statistic, and over the two kinds by Bonferroni's method. A significant frame was a "
        "change point if its change was the largest within one window."
    )
    if sampled := [clock for clock in clocks if clock.is_sample]:
        text += (
            f" Where more than {len(sampled[0].runs):,} participants had the same run, a random sample of "
            "that many was tested."
        )
    if regions > MOST_SIGNALS:
        text += f" For this test the regions were averaged into {MOST_SIGNALS} clusters by Ward's method."
    return text
