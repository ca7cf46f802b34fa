"""The figures of dynamics."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import matrices_from_edges
from fluxconn.core.estimator import Estimator
from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Figure, Result
from fluxconn.figures.networks import network_figure, state_figure
from fluxconn.findings.state_effects import draw_state_effects
from fluxconn.findings.states import draw_states

PATTERN_LABELS = {"leida": "Leading eigenvector (unit length)", "activity": "Activity (z)"}


def edge_label(estimator: Estimator, transformed: bool) -> str:
    """What the estimator's edges are. transformed: by a step that was fitted to the cohort."""
    if transformed or not estimator.correlation:
        return f"{estimator.name.capitalize()} (no unit)"
    return "Phase coherence (cosine)" if estimator.name == "phase" else "Correlation (r)"


def draw(result: Result, cohort: Cohort, state_label: str) -> Iterator[Figure]:
    """Those of the states and of edge variability. state_label: what a state's values are."""
    if "states" in result.arrays:
        yield from draw_state_effects(result, cohort)
        shares, names = result.summary["mean_occupancy"], result.summary["state_names"]
        yield state_figure(np.nan_to_num(result.arrays["states"]), shares, cohort.regions, state_label, names)
        if "state_covariances" in result.arrays:
            yield _covariances(result.arrays["state_covariances"], shares, cohort.regions)
        yield from draw_states(result, cohort)
    if "edge_variability" in result.tables:
        yield _variability(result.tables["edge_variability"].data.sort_index(), cohort.regions)


def _covariances(covariances: np.ndarray, shares: list[float], regions: pd.DataFrame) -> Figure:
    shares = shares[: len(covariances)]
    departures = covariances - np.average(covariances, axis=0, weights=shares)
    figure = state_figure(departures, shares, regions, "Covariance, less the mean over states")
    return replace(
        figure, name="state_covariances", caption="How each state's covariance differs from the mean."
    )


def _variability(edges: pd.DataFrame, regions: pd.DataFrame) -> Figure:
    z = matrices_from_edges(edges["z"].to_numpy(float), 0)
    passed = matrices_from_edges((edges["p_fwe"] <= LEVEL).to_numpy(float), 0) > 0
    caption = "How much more each edge varies than in stationary surrogates."
    return network_figure("edge_variability", caption, {"": z}, regions, "z against surrogates", {"": passed})
