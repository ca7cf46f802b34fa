"""The figures of pooled_states' states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.result import Figure, Result
from fluxconn.figures.networks import state_figure
from fluxconn.findings.state_effects import draw_state_effects
from fluxconn.findings.states import draw_states


def draw(result: Result, cohort: Cohort) -> Iterator[Figure]:
    shares, states = result.summary["mean_occupancy"], result.arrays["states"]
    if len(states) == 1:
        yield state_figure(states, shares, cohort.regions, "Correlation")
        # With one state, only the evidence for that is worth a picture.
        yield from (figure for figure in draw_states(result, cohort) if figure.name == "state_evidence")
        return
    # Real states differ by far less than edges do, and would all look alike.
    departures = states - np.average(states, 0, shares)
    names = result.summary["state_names"]
    patterns = [state_figure(departures, shares, cohort.regions, "Correlation, less the mean network", names)]
    found_by_activity = "model_filters" in result.arrays
    if found_by_activity or "activity" in result.summary.get("states_differ_in", ()):
        activity = state_figure(
            result.arrays["activity"], shares, cohort.regions, "Mean activity (SD)", names
        )
        caption = "Each state's mean activity, with its share of the time."
        patterns.insert(
            0 if found_by_activity else 1, replace(activity, name="state_activity", caption=caption)
        )
    yield from patterns
    yield from draw_state_effects(result, cohort)
    yield from draw_states(result, cohort)
