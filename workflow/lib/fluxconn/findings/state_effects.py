"""The test of covariates against how people move among states."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.method import Method
from fluxconn.core.result import Figure, Result, Table
from fluxconn.findings.effect_words import answer
from fluxconn.findings.effects import report_effects
from fluxconn.measures.states import StateCounts, StatePath, crossing_exposure, fair_measures, measure_names
from fluxconn.stats.controls import Control, ControlledTest
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features
from fluxconn.stats.runner import ModelTest

BEYOND_COPIES = "with each run's mean removed, beyond stationary copies of the run that had the same gaps"

_MOST_DRAWN = 6
_LINKED = 0.1
_EXPLAINED = (
    "But a difference in mean networks or in lost frames could explain that, so it is no evidence about "
    "dynamics. `group_test` tests mean networks."
)


def state_features(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Runs x measures, as they are tested: occupancy and dwell time in each state, then the switch rate."""
    return fair_measures(StateCounts.of([path], states) for path in paths)


def beyond_copies(features: np.ndarray, copies: Sequence[np.ndarray]) -> np.ndarray:
    """`state_features`, less their mean in stationary copies of each run."""
    visits = np.isfinite(copies).sum(axis=0)
    return features - np.nansum(copies, axis=0) / np.where(visits > 0, visits, np.nan)


def occupancy_control(paths: Sequence[StatePath], states: int, within: bool | None = None) -> Control:
    """A mean network nearer one state lengthens the visits to it."""
    counts = [StateCounts.of([path], states) for path in paths]
    return Control(
        "given each run's occupancy",
        cache(lambda: fair_measures(counts, crossing_exposure(paths, states))),
        np.array([own.occupancy for own in counts]),
        _LINKED,
        within,
    )


def report_state_effects(
    method: Method, result: Result, paths: Sequence[StatePath], states: int, controls: Sequence[Control]
) -> None:
    """Test a method's `covariates`, and add the table `effects`. The states must be found without them."""
    design, features = Design.of(method.cohort, method.settings), state_features(paths, states)
    test = ControlledTest(features, controls, design, method.settings.permutations)
    alone, effects, used = test.run(method.rng)
    names = measure_names(states)
    words = [_words(name, method.cohort) for name in names]
    table = report_effects(result, effects, pd.DataFrame({"measure": names}), None, "the states", "p_perm")
    table["p_fwe_alone"] = alone.p_fwe.ravel()
    written = result.tables["effects"]
    written.caption += " `p_fwe_alone` leaves out the controls for mean networks and lost frames."
    explained = [
        (one <= 0.05).any() and not (both <= 0.05).any()
        for one, both in zip(alone.p_fwe, effects.p_fwe, strict=True)
    ]
    described = Features(table=pd.DataFrame({"measure": names}), subject="the states", labels=words)
    tests = (ModelTest.from_effects(each, described) for each in (effects, alone))
    sentences = ([answer(test, term) for term in design.terms] for test in tests)
    for flag, controlled, plain in zip(explained, *sentences, strict=True):
        result.findings.append(f"{plain} {_EXPLAINED}" if flag else controlled)
    result.description += (
        " Dwell time and switching were tested by each run's exits from a state less those expected in the "
        "time observed, so that lost frames bias neither."
    )
    if used:
        ways = "; and ".join(dict.fromkeys(control.words for control in used))
        result.description += f" An effect had also to hold, with the same sign, {ways}."
    runs = pd.DataFrame([run.id for run in method.cohort.runs])
    result.tables["tested_measures"] = Table(
        runs.join(pd.DataFrame(features, columns=names)),
        "Each run's measures as tested. Dwell time and switching are corrected for the time observed.",
        show=False,
    )


def draw_state_effects(result: Result, cohort: Cohort) -> Iterator[Figure]:
    """Each person's value behind each covariate's strongest effect."""
    from fluxconn.figures import people, plots

    effects, values = result.tables["effects"].data, result.tables["tested_measures"].data
    effects = effects[effects["covariate"].isin(cohort.run_covariates)].dropna(subset="p_fwe")
    best = effects.sort_values(["p_fwe", "p_perm"]).drop_duplicates("covariate").head(_MOST_DRAWN)
    if len(best):
        canvas, panels = plots.panels(len(best), 3, (2.4 if len(best) > 1 else 3.5, 2.3))
        for axes, name, measure in zip(panels, best["covariate"], best["measure"], strict=True):
            label = _words(measure, cohort).removeprefix("the ").capitalize()
            people.each_person(
                axes, values[measure], cohort.run_covariates[name], label, name, values["subject"]
            )
        yield Figure("effects", canvas, "Each covariate against the measure most related to it.")


def _words(measure: str, cohort: Cohort) -> str:
    """Without the TR, times are in frames."""
    unit, rate = ("frames", "in 60 frames") if np.isnan(cohort.runs[0].tr) else ("s", "a minute")
    kind, state = measure.split("_")
    named = {
        "occupancy": f"the share of time in state {state}",
        "dwell": f"the dwell time ({unit}) in state {state}",
    }
    return named.get(kind, f"the changes of state {rate}")
