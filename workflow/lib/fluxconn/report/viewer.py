"""A few runs' time-varying networks, made small enough for the page's viewer."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.figures.plots import network_order
from fluxconn.results.networks import read_networks
from fluxconn.results.series import is_stored, read_events
from fluxconn.results.study import Analysis, Study

# An edge at one step takes a byte. All the page's viewers share these.
_MOST_BYTES = 1_600_000
_MOST_RUNS = 12
_MOST_STEPS = 100
# Another run is offered only if each keeps this many steps.
_FEWEST_STEPS = 25
_MOST_NETWORK_LABELS = 24
# The colours end here, if a few values lie so far beyond that they would leave the bulk nearly white.
_BULK_PERCENTILE, _FAR_BEYOND = 98, 1.5
# Products of signals have so long a tail that the colours end sooner: at this multiple of the median.
_MOST_MEDIANS = 4
# Of a signed byte's codes, these are spread evenly over the bulk, and the rest reach the largest value.
_BULK_CODES, _CODES = 100, 127
_QUANTITIES = {
    "activity": "Product of the two regions' z-scores",
    "leida": "Product of the two regions' entries in the leading eigenvector",
}


def runs_with_networks(analysis: Analysis) -> list[dict[str, Any]]:
    return [run for run in analysis.summary["about"]["runs"] if run["networks"]]


def viewer_data(study: Study, analysis: Analysis, viewers: int) -> dict[str, Any] | None:
    """The edges of evenly spaced runs at evenly spaced frames; None if there is nothing to show.

    Each edge is a byte: its position in `values`. The colours run from minus to plus `limit`.
    """
    available, regions = runs_with_networks(analysis), analysis.regions
    if not available:
        return None
    order = network_order(regions)
    first, second = (order[side] for side in np.triu_indices(len(regions), 1))
    steps = _MOST_BYTES // viewers // max(len(first), 1)
    shown = min(len(available), _MOST_RUNS, max(steps // _FEWEST_STEPS, 1))
    positions = _evenly_spaced(len(available), shown)
    states = _state_paths(analysis, {available[position]["id"][0] for position in positions})
    runs, edges = [], []
    for position in positions:
        stored = read_networks(analysis._folder, available[position])
        rows = _evenly_spaced(len(stored.frames), min(len(stored.frames), _MOST_STEPS, steps // shown))
        if len(rows) > 1:
            run = RunId(*available[position]["id"])
            runs.append(
                {"name": str(run), "steps": _step_labels(study, analysis, run, stored.frames[rows], states)}
            )
            edges.append(np.nan_to_num(stored.dense(rows)[:, first, second], posinf=0, neginf=0))
    if not runs:
        return None
    limit, values = _scale(np.abs(np.concatenate(edges)))
    for run_data, run_edges in zip(runs, edges, strict=True):
        codes = np.searchsorted((values[:-1] + values[1:]) / 2, run_edges).astype(np.uint8)
        run_data["edges"] = base64.b64encode(codes.tobytes()).decode()
    network_codes, networks = pd.factorize(regions["network"].iloc[order])
    sizes = list(zip(networks, np.bincount(network_codes).tolist(), strict=True))
    return {
        "runs": runs,
        "runs_stored": len(available),
        "regions": regions["name"].iloc[order].tolist(),
        "networks": sizes if 1 < len(networks) <= _MOST_NETWORK_LABELS else [],
        "quantity": _quantity(analysis),
        "values": [float(f"{value:.4g}") for value in values],
        "limit": limit,
        "end": f"{limit:.3g}",
        "largest": f"{values[-1]:.3g}",
    }


def _evenly_spaced(length: int, number: int) -> np.ndarray:
    return np.linspace(0, length - 1, number).round().astype(int)


def _scale(sizes: np.ndarray) -> tuple[float, np.ndarray]:
    """Where the colours end, and the 255 increasing values to which the edges are rounded."""
    largest = float(sizes.max(initial=0)) or 1.0
    bulk = largest
    if sizes.any():
        median, high = np.percentile(sizes[sizes > 0], [50, _BULK_PERCENTILE])
        bulk = float(min(high, _MOST_MEDIANS * median))
    if largest <= _FAR_BEYOND * bulk:
        return largest, np.linspace(-largest, largest, 2 * _CODES + 1)
    tail = np.geomspace(bulk, largest, _CODES - _BULK_CODES + 1)[1:]
    return bulk, np.concatenate([-tail[::-1], np.linspace(-bulk, bulk, 2 * _BULK_CODES + 1), tail])


def _quantity(analysis: Analysis) -> str:
    estimator = analysis.summary["settings"].get("estimator")
    name = estimator.get("name") if isinstance(estimator, dict) else estimator
    if name == "window" or analysis.summary["method"] == "sliding_window":
        return "Correlation in the window"
    if name in _QUANTITIES:
        return _QUANTITIES[name]
    if analysis.summary["method"] in ("idpac", "idpmac", "pooled_states"):
        return "Correlation (r)"
    return f"Connectivity, as estimated by {name or analysis.summary['method']}"


def _state_paths(analysis: Analysis, subjects: set[str]) -> pd.DataFrame | None:
    if "state_paths" not in analysis.summary["about"]["tables"]:
        return analysis._paths_from_array(subjects)
    paths = analysis.table("state_paths")
    return paths[paths["subject"].isin(subjects)] if {"subject", "frame", "state"} <= set(paths) else None


def _step_labels(
    study: Study, analysis: Analysis, run: RunId, frames: np.ndarray, states: pd.DataFrame | None
) -> list[str]:
    """As in "Frame 40 · 80 s · state 2 · 2back", with whatever of that is known."""
    cohort = study.provenance["cohorts"][analysis.summary["about"]["cohort"]]
    planned = next(planned for planned in cohort["runs"] if tuple(planned["id"]) == run)
    stem, tr = study._folder / planned["stem"], planned["tr"]
    events = read_events(stem) if tr and is_stored(stem) else None
    state_at = {}
    if states is not None:
        for entity, label in zip(ENTITIES, run, strict=True):
            if label and entity in states:
                states = states[states[entity] == label]
        state_at = dict(zip(states["frame"], states["state"], strict=True))
    labels = []
    for frame in frames.tolist():
        parts = [f"Frame {frame:g}"]
        if tr:
            parts.append(f"{frame * tr:.5g} s")
        if frame in state_at:
            parts.append(f"state {state_at[frame]}")
        if events is not None:
            since_onset = frame * tr - events["onset"]
            parts += (
                events["trial_type"][(since_onset >= 0) & (since_onset < events["duration"])]
                .unique()
                .tolist()
            )
        labels.append(" · ".join(parts))
    return labels
