"""The tables of dynamics, from its stages' outputs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.methods.dynamics import text
from fluxconn.methods.dynamics.settings import MOST_STORED_VALUES
from fluxconn.plugin import Result, Run, Table
from fluxconn.plugin.arrays import edge_names
from fluxconn.plugin.estimators import Networks
from fluxconn.plugin.findings import (
    BEYOND_COPIES,
    Timeline,
    beyond_copies,
    occupancy_control,
    report_stability,
    report_state_effects,
    report_states,
    state_features,
)
from fluxconn.plugin.measures import StateCounts, StatePath, find_subgroups, overlap, variability_tests
from fluxconn.plugin.stats import Control
from fluxconn.plugin.text import count, listing

if TYPE_CHECKING:
    from fluxconn.methods.dynamics.method import Steps


@dataclass
class Outcome:
    method: "Steps"

    def result(self) -> Result:
        method, settings = self.method, self.method.settings
        result = Result(description=text.estimation(method), citations=text.citations(method))
        self._networks(result)
        if method.has_states:
            self._states(result)
        if settings.surrogates:
            self._variability(result)
        if settings.change_points:
            self.timeline.report(result, method.warn, method.rng("events"))
            result.description += f" {Timeline.CONFIRMATION}"
        result.findings = result.findings or ["Networks were computed. No states or tests were asked for."]
        return result

    def _networks(self, result: Result) -> None:
        method, spans, empty, stored, room = self.method, set(), [], set(), MOST_STORED_VALUES
        for run in method.cohort.runs:
            own = method.edges(run)
            spans.add(own.span)
            room -= 0 if own.is_compact else len(own.frames) * own.width
            if not len(own.frames):
                empty.append(run.id)
            elif room >= 0:
                stored.add(run.id)
        if len(empty) == len(method.cohort.runs):
            raise method.too_broken()
        if empty:
            method.warn(f"{count(len(empty), 'run')} had no unbroken stretch long enough: {listing(empty)}.")
        if room < 0:
            method.warn(
                f"`networks()` has only the first {count(len(stored), 'run')}: the others' would pass the "
                f"limit of {MOST_STORED_VALUES:,} stored values. Every run was analysed."
            )

        def networks(run: Run) -> Networks | None:
            return method.estimate(run).stored() if run.id in stored else None

        result.networks, result.summary["window_frames"] = networks, sorted(spans)

    @cached_property
    def paths(self) -> list[StatePath]:
        cohort = self.method.cohort
        return [
            StatePath.of(cohort.series(run), *output[f"path{place}"].astype(int))
            for subject, output in zip(cohort.subjects, self.method.outputs("subjects"), strict=True)
            for place, run in enumerate(cohort.runs_of(subject))
        ]

    @cached_property
    def states(self) -> int:
        return len(self.method.model.centres)

    def _states(self, result: Result) -> None:
        method, found = self.method, self.method.found
        model = {name: found[name] for name in ("centres", "mean", "states", "clustered")}
        model |= {f"fitted_{name}": values for name, values in method.fitted.items()}
        result.arrays |= {"states": found["states"]} | {f"model_{name}": own for name, own in model.items()}
        result.summary["clustered_windows"] = int(found["clustered"])
        result.description += text.clustering(method, self.states)
        if len(method.cohort.subjects) * found["centres"].size <= MOST_STORED_VALUES:
            result.arrays["own_states"] = np.array([own["own"] for own in method.outputs("subjects")])
        else:
            method.warn(f"`own_states` was not stored: it would hold over {MOST_STORED_VALUES:,} values.")
        if method.tests_covariates:
            report_state_effects(method, result, self.paths, self.states, self._controls())
        report_states(method, result, self.paths, self.states)
        if not method.learnt:
            scores = {
                "variance_explained_in_others": found["explained"],
                "mean_stability": found["agreement"],
            }
            report_stability(result, found["stability"], pd.DataFrame({"states": found["numbers"]} | scores))
        leading = len(result.findings) - bool(result.summary["states_explained_by"])
        result.findings[leading:leading] = text.states(result)

    def _controls(self) -> list[Control]:
        outputs, paths, states = list(self.method.outputs("controls")), self.paths, self.states

        def features(labels: Iterable[np.ndarray]) -> np.ndarray:
            pairs = zip(paths, labels, strict=True)
            return state_features([replace(path, labels=own) for path, own in pairs], states)

        centred, *copies = map(features, zip(*(own["centred"] for own in outputs), strict=True))
        beyond, given = beyond_copies(centred, copies), occupancy_control(paths, states, within=True)
        # Within a person the static network cancels, so only terms between people are put to the copies.
        static = replace(given, words=BEYOND_COPIES, features=lambda: beyond, within=False)
        if not self.method.settings.remove_person_mean:
            return [given, static]
        # A mean from a short or broken run is a poor one, and removing it biases the measures.
        kept, seen = (
            features(own["kept"] for own in outputs),
            np.array([[1.0 * len(own.frames)] for own in paths]),
        )
        return [
            given,
            replace(static, signs=centred - beyond, level=0.2),
            replace(static, signs=seen, level=0.05),
            Control("with no person's mean removed", lambda: kept, seen, 0.05),
        ]

    def _variability(self, result: Result) -> None:
        method, total = self.method, dict.fromkeys(("squares", "expected", "df", "runs"), np.array(0.0))
        for output in method.outputs("surrogates"):
            total = {name: own + output[name].astype(float) for name, own in total.items()}
        if lacking := len(method.cohort.runs) - int(total["runs"]):
            method.warn(text.too_short_to_vary(lacking, len(method.cohort.runs), result))
        if not total["runs"]:
            return
        tests = variability_tests(total["squares"] / total["df"], total["expected"] / total["df"])
        edges = edge_names(method.cohort.regions).assign(**tests)
        result.tables["edge_variability"] = Table(edges.sort_values("z", ascending=False), text.VARIABILITY)
        result.summary |= {"edges": len(edges), "variable_edges": int((edges["p_fwe"] <= 0.05).sum())}
        result.findings.append(text.variability(edges))
        result.description += text.surrogates(method)

    @cached_property
    def timeline(self) -> Timeline:
        """Subgroups come from the states' occupancy. Without states there is one."""
        method, subjects = self.method, len(self.method.cohort.subjects)
        similarity, labels = np.ones((subjects, subjects)), np.zeros(subjects, dtype=int)
        if method.has_states:
            rows = pd.Series(self.paths).groupby([run.id.subject for run in method.cohort.runs], sort=False)
            seconds = np.array([StateCounts.of(paths, self.states).seconds for _, paths in rows])
            placed = seconds.any(axis=1)
            shared = overlap(seconds[placed] / seconds[placed].sum(axis=1, keepdims=True))
            similarity[:], labels[:] = np.nan, -1
            similarity[np.ix_(placed, placed)] = shared
            labels[placed] = find_subgroups(shared, method.settings.subgroups, method.rng("subgroups"))
        return Timeline(method.cohort, method.settings, list(method.outputs("changes")), similarity, labels)
