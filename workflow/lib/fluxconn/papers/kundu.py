"""Tables 1 to 4 and figures 2 and 3 of Kundu et al. (2021), with pooled_states and two plain estimates."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edge_names, edges_of, to_partial
from fluxconn.core.data import Arrays
from fluxconn.core.result import Result
from fluxconn.measures.edge_changes import edge_change_points
from fluxconn.papers.parts import Example, Outcome, Part, Score, new_seed, setting
from fluxconn.papers.simulate import kundu_scores as scores
from fluxconn.papers.simulate.kundu import GROUP_CHANGES, Graph, Simulation, simulate
from fluxconn.pipeline.engine.analyse import complete, start

# The paper does not say how many it ran.
_REPLICATES = 10


class _Entry(NamedTuple):
    """One method of the tables. seconds: at 40 regions. alone: it fits each subject apart."""

    method: str
    settings: dict[str, Any]
    seconds: float
    covariates: bool = False
    partial: bool = False
    alone: bool = False


_POOLING = {"subgroups": len(GROUP_CHANGES), "permutations": 0}
_MIXTURE = _POOLING | {"edge_change_points": True}
_ENTRIES = {
    "idpac": _Entry("idpac", _MIXTURE, 30, covariates=True),
    "bpmm_pc": _Entry("idpac", _MIXTURE, 30),
    "idpmac": _Entry("idpmac", _MIXTURE, 60, covariates=True, partial=True),
    "bpmm_pr": _Entry("idpmac", _MIXTURE, 60, partial=True),
    "pooled_states": _Entry(
        "pooled_states", _POOLING | {"held_out": False}, 10, covariates=True, partial=True
    ),
    "sliding_window": _Entry("sliding_window", {"window": scores.WINDOW, "states": 0, "surrogates": 0}, 10),
    "ccpd": _Entry("ccpd", {"test": "published", "individual": True, "resamples": 10, "candidates": 20}, 30),
    "dcr": _Entry("dcr", {"test": "published"}, 30, partial=True, alone=True),
    "single": _Entry("single", {}, 60, partial=True, alone=True),
}
_GUIDED = [name for name, entry in _ENTRIES.items() if entry.covariates]


def parts(quick: bool) -> list[Part]:
    if quick:
        return [Part("all", _quick, {}, 1, 15)]
    usual = {"regions": 40, "data": "ggm", "graph": "erdos_renyi"}
    tables = [
        {"regions": regions, "data": data, "graph": graph}
        for regions, data, graph in product((40, 100), ("ggm", "var"), get_args(Graph))
    ]
    plans = [(design, list(_ENTRIES)) for design in [*tables, usual | {"weights": "text"}]]
    plans += [
        (usual | {"graph": graph, "spurious": number}, _GUIDED)
        for graph, number in product(get_args(Graph), range(1, 9))
    ]
    return [_part(design, name, design == usual) for design, names in plans for name in names]


def _part(design: dict[str, Any], name: str, shown: bool) -> Part:
    stream = "_".join(f"{key}{value}" if isinstance(value, int) else value for key, value in design.items())
    entry, scale = _ENTRIES[name], (design["regions"] / 40) ** 2
    arguments = {"design": design, "names": [name], "shown": shown}
    seconds, megabytes = entry.seconds * scale, 600 * scale
    return Part(f"{stream}-{name}", compare, arguments, _REPLICATES, seconds, megabytes, stream)


def _quick(rng: np.random.Generator) -> Outcome:
    design = {"regions": 6, "data": "ggm", "graph": "erdos_renyi"}
    yield from compare(rng, design, list(_ENTRIES), shown=True, subjects=12, frames=120)
    yield from compare(rng, design | {"spurious": 2}, ["idpac"], shown=False, subjects=12, frames=120)


def compare(
    rng: np.random.Generator,
    design: dict[str, Any],
    names: Sequence[str],
    shown: bool,
    subjects: int = 40,
    frames: int = 300,
) -> Outcome:
    """shown: keep the first subject's F1 over time. The plain estimates come with the sliding window."""
    autoregressive = design["data"] == "var"
    as_in_text = design.get("weights") == "text"
    truth = simulate(
        rng,
        subjects,
        design["regions"],
        frames,
        design["graph"],
        autoregressive=autoregressive,
        spurious=design.get("spurious", 0),
        positive="row_sum" if as_in_text else "shift",
        shared_weights=not as_in_text,
    )
    design_name, seed = setting(**design), new_seed(rng)
    if shown:
        yield Example("change_points", truth.change_points[0])
    for name in names:
        for measure, value in _measures(truth, _ENTRIES[name], autoregressive, seed):
            if measure != "f1_over_time":
                yield Score(design_name, name, measure, value)
            elif shown:
                yield Example(f"f1_{name}", value)
    if "sliding_window" in names:
        for subject, series in enumerate(truth.series):
            static = np.corrcoef(series, rowvar=False)
            for name, matrix in (("zero", np.eye(len(static))), ("static", static)):
                estimates = _estimates(matrix[None], partial=True)
                for measure, value in _accuracy(truth, subject, estimates).items():
                    yield Score(design_name, name, measure, value.mean())


def _measures(truth: Simulation, entry: _Entry, autoregressive: bool, seed: int) -> Iterator[tuple[str, Any]]:
    """A measure that is given for each subject is averaged later."""
    people = np.unique(truth.groups, return_index=True)[1] if entry.alone else range(len(truth.series))
    settings = dict(entry.settings)
    if "subgroups" in settings:
        settings |= {
            "prewhiten": autoregressive,
            "covariates": list(truth.covariates) if entry.covariates else [],
        }
    data = {str(subject): truth.series[subject] for subject in people}
    method, _ = start(entry.method, data, 1, truth.covariates, seed=seed, settings=settings)
    result = complete(method)
    assert result.networks is not None
    table = result.tables["change_points"].data
    detected, true = [], []
    for run in method.cohort.runs:
        subject, network = int(run.id.subject), result.networks(run)
        assert network is not None
        detected.append(table["frame"][table["subject"] == run.id.subject].to_numpy(int))
        true.append(truth.change_points[subject])
        matrices = network.dense()
        # A frame with no estimate, as at the ends of a sliding window, takes the nearest one.
        nearest = np.abs(network.frames - np.arange(run.frames)[:, None]).argmin(axis=1)
        estimates = _estimates(matrices[nearest], entry.partial)
        for measure, by_frame in _accuracy(truth, subject, estimates).items():
            yield measure, by_frame.mean()
            if measure == "f1" and subject == 0:
                yield "f1_over_time", by_frame
        averaged = {name: _segment_means(edges, detected[-1]) for name, edges in estimates.items()}
        for measure, by_frame in _accuracy(truth, subject, averaged).items():
            yield f"{measure}_by_segment", by_frame.mean()
        edges = edges_of(matrices)
        if "edge_change_points" in result.tables:
            numbers, frames = _listed_edges(result, run.id.subject, method.cohort.regions)
        else:
            series = method.cohort.series(run)
            numbers, frames = edge_change_points(edges, network.frames, series, detected[-1]).T
        by_edge = np.split(frames, np.searchsorted(numbers, np.arange(1, edges.shape[1])))
        yield from _points("edge_", by_edge, scores.edge_change_points(truth.correlations(subject)), (2,))
    yield from _points("", detected, true)
    if "subgroups" in settings:
        yield from _subgroups(truth, result)


def _listed_edges(result: Result, subject: str, regions: pd.DataFrame) -> np.ndarray:
    """The edges' numbers, in order, and the frames of one subject's rows of the method's own table."""
    table = result.tables["edge_change_points"].data
    listed = edge_names(regions).reset_index().merge(table[table["subject"] == subject])
    return listed.sort_values("index")[["index", "frame"]].to_numpy(int).T


def _estimates(matrices: np.ndarray, partial: bool) -> Arrays:
    """Frames x edges, from a correlation matrix for each frame or one for all."""
    return {"correlation": edges_of(matrices)} | (
        {"partial": edges_of(to_partial(matrices))} if partial else {}
    )


def _segment_means(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    segments = np.split(edges, points)
    return np.repeat([rows.mean(axis=0) for rows in segments], list(map(len, segments)), axis=0)


def _accuracy(truth: Simulation, subject: int, estimates: Arrays) -> Arrays:
    """Each frame's scores."""
    accuracy = {"mse": ((estimates["correlation"] - truth.correlations(subject)) ** 2).mean(axis=1)}
    if "partial" in estimates:
        accuracy["f1"] = scores.f1_over_time(estimates["partial"], truth.partial_correlations(subject))
    return accuracy


def _subgroups(truth: Simulation, result: Result) -> Iterator[tuple[str, float]]:
    table, shared = result.tables["subgroups"].data, result.tables["subgroup_change_points"].data
    labels, people = table["subgroup"].to_numpy(), table["subject"].to_numpy(int)
    yield "clustering_error", scores.clustering_error(labels, truth.groups[people])
    yield "variation_of_information", scores.variation_of_information(labels, truth.groups[people])
    detected = [shared["frame"][shared["subgroup"] == label].to_numpy(int) for label in labels]
    yield from _points("subgroup_", detected, [truth.change_points[subject] for subject in people])


def _points(
    prefix: str,
    detected: Sequence[np.ndarray],
    true: Sequence[np.ndarray],
    tolerances: Sequence[int] = (2, 5),
) -> Iterator[tuple[str, float]]:
    for tolerance in tolerances:
        sensitivity, false = scores.change_point_scores(detected, true, tolerance)
        yield f"{prefix}sensitivity_{tolerance}", sensitivity
        yield f"{prefix}false_points_{tolerance}", false
