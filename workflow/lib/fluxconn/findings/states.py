"""What every method with states reports: paths, measures, conditions, and what else explains them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import ENTITIES
from fluxconn.core.method import Method
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import count, listing, p_text
from fluxconn.measures import conditions
from fluxconn.measures.states import StateCounts, StatePath, measure_names, share_explained

_MOST_CONDITIONS = 40
_MOTION_LEVELS = 5
_UNSTABLE = 0.5
_Groups = dict[tuple[str, ...], list[StatePath]]


def report_states(method: Method, result: Result, paths: Sequence[StatePath], states: int) -> None:
    """Add the tables, summary, findings and warnings. `paths` has one for each of the cohort's runs."""
    report = _Report(method, result, paths, states)
    report.paths_and_measures()
    report.conditions()
    report.other_causes()


def report_stability(result: Result, stability: np.ndarray, evidence: pd.DataFrame) -> None:
    """stability: for each state, from `split_half_stability`. evidence: a column `states`, and scores."""
    result.tables["state_evidence"] = Table(evidence, "The evidence for each number of states.", show=False)
    if np.isnan(stability).all():
        return
    result.tables["state_stability"] = Table(
        pd.DataFrame({"state": np.arange(len(stability)) + 1, "stability": stability}),
        "How alike each state is when found in two halves of the people: the cosine of its two departures "
        "from the mean network. 1 is the same state, and 0 an unrelated one.",
    )
    if len(unstable := np.flatnonzero(stability < _UNSTABLE)):
        result.warnings.append(
            f"Two halves of the people do not agree on state {listing(unstable + 1, 50)} (stability under "
            f"{_UNSTABLE}). Do not interpret such a state's pattern; fewer `states` may repeat better."
        )


def draw_states(result: Result, cohort: Cohort) -> Iterator[Figure]:
    """The figures of what `report_states` and `report_stability` added, but for the states themselves."""
    from fluxconn.figures import paths, states

    yield paths.path_figure(result.tables["state_paths"].data, cohort)
    if "condition_tests" in result.tables:
        yield states.condition_figure(result.tables["condition_tests"].data)
    timed = not np.isnan(cohort.runs[0].tr)
    yield states.measure_figure(result.tables["state_measures"].data, result.arrays["transitions"], timed)
    evidence, stability = result.tables.get("state_evidence"), result.tables.get("state_stability")
    if evidence and evidence.data.drop(columns="states").notna().any(axis=None):
        chosen = len(result.arrays["transitions"])
        yield states.evidence_figure(evidence.data, chosen, stability.data if stability else None)


@dataclass
class _Report:
    method: Method
    result: Result
    paths: Sequence[StatePath]
    states: int

    @cached_property
    def rows(self) -> pd.DataFrame:
        """A row for each row of each path, indexed by the run's place."""
        runs = pd.DataFrame([run.id for run in self.method.cohort.runs], columns=list(ENTITIES))
        return runs.loc[runs.index.repeat([len(path.frames) for path in self.paths])].assign(
            frame=np.concatenate([path.frames for path in self.paths]),
            state=np.concatenate([path.labels for path in self.paths]) + 1,
        )

    def paths_and_measures(self) -> None:
        tables, unit = self.result.tables, "frames" if np.isnan(self.method.cohort.runs[0].tr) else "seconds"
        rate = "a minute" if unit == "seconds" else "in 60 frames"
        what = f"share of time in each state, mean visit in {unit}, and changes of state {rate}"
        measures, transitions = self._tables(self._grouped(1), ["subject"])
        tables["state_measures"] = Table(measures, f"Each subject's {what}.")
        tables["transitions"] = Table(
            transitions, "How often each state followed each other one.", show=False
        )
        if len({run.id[1:3] for run in self.method.cohort.runs}) > 1:
            by_task = self._tables(self._grouped(3), list(ENTITIES[:3]))
            tables["task_measures"] = Table(by_task[0], f"By subject, session and task: the {what}.", False)
            tables["task_transitions"] = Table(by_task[1], "Transitions by subject, session and task.", False)
        tables["state_paths"] = Table(
            self.rows.reset_index(drop=True), "The state in each frame, or at each window's middle.", False
        )
        self.result.arrays["transitions"] = StateCounts.of(self.paths, self.states).transitions.astype(float)
        self.result.summary["mean_occupancy"] = measures.filter(like="occupancy").mean().tolist()

    def conditions(self) -> None:
        cohort = self.method.cohort
        having = [
            (run, path, events)
            for run, path in zip(cohort.runs, self.paths, strict=True)
            if len(path.frames) and run.tr > 0 and (events := cohort.events(run)) is not None and len(events)
        ]
        names = sorted({name for *_, events in having for name in conditions.condition_names(events)})
        if len(names) > _MOST_CONDITIONS:
            self.method.warn(
                f"States were not related to the events: they have {len(names):,} trial types, and the limit "
                f"is {_MOST_CONDITIONS}."
            )
            return
        covered = [
            conditions.condition_rows(path.frames, run.tr, events, names) for run, path, events in having
        ]
        groups: _Groups = {}
        for (run, path, _), own in zip(having, covered, strict=True):
            for name, rows in zip(names, own, strict=True):
                if rows.any():
                    groups.setdefault((run.id.subject, name), []).append(path.within(rows))
        if not groups:
            return
        measures, transitions = self._tables(groups, ["subject", "trial_type"])
        caption = f"in each condition, which counts from {conditions.DELAY:g} s after its onset."
        self.result.tables["condition_measures"] = Table(
            measures, f"Each subject's measures {caption}", False
        )
        self.result.tables["condition_transitions"] = Table(transitions, f"Transitions {caption}", False)
        if self.states > 1:
            paths = [path for _, path, _ in having]
            self._condition_test(names, paths, covered, set(measures["trial_type"]))

    def _condition_test(
        self, names: list[str], paths: list[StatePath], covered: list[np.ndarray], seen: set[str]
    ) -> None:
        tests = conditions.condition_test(paths, covered, self.states, self.method.rng("conditions"))
        index = pd.MultiIndex.from_product([names, range(1, self.states + 1)], names=["trial_type", "state"])
        table = pd.DataFrame({name: own.ravel() for name, own in tests.items()}, index).reset_index()
        table = table[table["trial_type"].isin(seen)]
        self.result.tables["condition_tests"] = Table(
            table,
            "The share of each condition's time in each state, and that expected when each run's path is "
            "turned in time. p_fwe is corrected over the rows.",
        )
        best = table.sort_values(["p_fwe", "z"], ascending=[True, False]).iloc[0]
        self.result.summary["conditions_p"] = float(best["p_fwe"])
        opening = "The states follow the conditions"
        if best["p_fwe"] > 0.05:
            opening = "There is no evidence that the states follow the conditions"
        self.result.findings.append(
            f"{opening}: state {best['state']} takes {best['occupancy']:.0%} of {best['trial_type']}, "
            f"against {best['expected']:.0%} by chance ({count(len(paths), 'run')}; corrected p = "
            f"{p_text(best['p_fwe'])}, {conditions.DRAWS:,} shifts in time)."
        )
        self.result.description += (
            f" Each state's share of each condition (delayed by {conditions.DELAY:g} s) was compared with "
            f"{conditions.DRAWS:,} circular shifts of each run's path, with a maximum-z correction."
        )

    def other_causes(self) -> None:
        """How much of the states is who the person is, the site, or head motion."""
        cohort, labels, places = self.method.cohort, self.rows["state"].to_numpy(), self.rows.index
        shares = {}
        if len(cohort.subjects) > 1:
            shares["person"] = share_explained(labels, pd.factorize(self.rows["subject"])[0])
        if cohort.sites is not None and len(set(cohort.sites)) > 1:
            shares["site"] = share_explained(labels, pd.factorize(np.asarray(cohort.sites))[0][places])
        if (known := np.isfinite(motion := self._motion())).any() and np.ptp(motion[known]) > 0:
            bounds = np.quantile(motion[known], np.arange(1, _MOTION_LEVELS) / _MOTION_LEVELS)
            shares["motion"] = share_explained(labels[known], np.searchsorted(bounds, motion[known]))
        self.result.summary["states_explained_by"] = shares
        if not shares or self.states == 1:
            return
        words = {"person": "who the person is", "site": "the site", "motion": "head motion"}
        stated = "; ".join(f"{words[name]}, {share:.0%}" for name, share in shares.items())
        self.result.findings.append(f"Of the information in the states, these account for: {stated}.")
        kept_means = not getattr(self.method.settings, "remove_person_mean", True)
        for name in (name for name, share in shares.items() if share > 0.5):
            advice = " Set `remove_person_mean: true`." * kept_means
            self.method.warn(
                f"The states mostly tell {words[name]} ({shares[name]:.0%}), and not how networks change."
                + (" Stricter censoring may help." if name == "motion" else advice)
            )

    def _motion(self) -> np.ndarray:
        """For each row, the mean displacement in the 10 s around it; failing that, in its run."""
        found = []
        for run, path in zip(self.method.cohort.runs, self.paths, strict=True):
            moved = self.method.cohort.displacement(run)
            if moved is None:
                found.append(np.full(len(path.frames), run.mean_fd))
            else:
                frames = max(round(10 / (run.tr if run.tr > 0 else 2)), 1)
                around = pd.Series(moved).rolling(frames, min_periods=1, center=True)
                found.append(around.mean().to_numpy()[path.frames])
        return np.concatenate(found)

    def _grouped(self, entities: int) -> _Groups:
        groups: _Groups = {}
        for run, path in zip(self.method.cohort.runs, self.paths, strict=True):
            if len(path.frames):
                groups.setdefault(run.id[:entities], []).append(path)
        return groups

    def _tables(self, groups: _Groups, columns: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The measures, and the transitions, of each group of paths."""
        keys = pd.DataFrame(list(groups), columns=columns)
        counts = [StateCounts.of(paths, self.states) for paths in groups.values()]
        measures = pd.DataFrame([own.measures() for own in counts], columns=measure_names(self.states))
        pairs = pd.DataFrame(np.argwhere(np.ones((self.states,) * 2)) + 1, columns=["from_state", "to_state"])
        transitions = np.ravel([own.transitions for own in counts])
        return keys.join(measures), keys.merge(pairs, how="cross").assign(count=transitions)
