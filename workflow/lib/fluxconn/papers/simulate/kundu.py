"""Cohorts whose networks are piecewise constant in time, after section 4.1 of Kundu et al."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.papers.simulate.autoregression import autoregress

Graph = Literal["erdos_renyi", "small_world", "scale_free"]
Positive = Literal["shift", "row_sum"]

GROUP_CHANGES = (3, 3, 4, 4)
"""The change points of each group's members."""

# As in the authors' example data.
_SMALLEST_EIGENVALUE = 0.1
# The paper gives none. This is in the range where Watts and Strogatz's graphs are small worlds.
_REWIRING = 0.1


@dataclass(frozen=True, eq=False)
class Simulation:
    """A cohort and its truth, in lists with an entry for each subject.

    series: frames x regions.
    change_points: the first frame of each new segment.
    precisions: segments x regions x regions. With autoregression, those of the innovations.
    """

    series: list[np.ndarray]
    covariates: pd.DataFrame
    groups: np.ndarray
    change_points: list[np.ndarray]
    precisions: list[np.ndarray]

    def segment_of_frame(self, subject: int) -> np.ndarray:
        return np.searchsorted(self.change_points[subject], np.arange(len(self.series[subject])), "right")

    def correlations(self, subject: int) -> np.ndarray:
        """Frames x edges, in the order of `np.triu_indices`."""
        covariances = np.linalg.inv(self.precisions[subject])
        return edges_of(to_correlation(covariances))[self.segment_of_frame(subject)]

    def partial_correlations(self, subject: int) -> np.ndarray:
        """Frames x edges."""
        return -edges_of(to_correlation(self.precisions[subject]))[self.segment_of_frame(subject)]


def simulate(
    rng: np.random.Generator,
    subjects: int = 40,
    regions: int = 40,
    frames: int = 300,
    graph: Graph = "erdos_renyi",
    autoregressive: bool = False,
    spurious: int = 0,
    positive: Positive = "shift",
    shared_weights: bool = True,
    density: float = 0.24,
) -> Simulation:
    """Four groups, set by the binary covariates x1 and x2, each with its own sequence of graphs.

    A group has one more possible change point than its members have, and each member lacks one at random.
    The defaults follow the authors' example data. The paper's text has `positive="row_sum"` and
    `shared_weights=False`. It gives no autoregressive coefficients: each region's is uniform on [0.3, 0.6].
    Spurious covariates are in turn uniform and normal.
    """
    if subjects < len(GROUP_CHANGES) or regions < 4 or frames < 24:
        raise ValueError("The simulation needs at least 4 subjects, 4 regions and 24 frames.")
    groups = np.arange(subjects) * len(GROUP_CHANGES) // subjects
    change_points, precisions = [], []
    for group, changes in enumerate(GROUP_CHANGES):
        possible = spaced_points(rng, changes + 1, frames, frames // 12)
        graphs = [random_graph(rng, graph, regions, density) for _ in range(changes + 1)]
        shared = np.array([random_precision(rng, adjacency, positive) for adjacency in graphs])
        for _ in range(np.count_nonzero(groups == group)):
            change_points.append(np.delete(possible, rng.integers(len(possible))))
            matrices = (
                shared if shared_weights else [random_precision(rng, edges, positive) for edges in graphs]
            )
            precisions.append(np.asarray(matrices))

    autocorrelation = rng.uniform(0.3, 0.6, regions) if autoregressive else np.zeros(regions)
    series = [
        autoregress(draw_frames(rng, matrices, points, frames), autocorrelation)
        for matrices, points in zip(precisions, change_points, strict=True)
    ]
    covariates = pd.DataFrame({"x1": groups // 2, "x2": groups % 2}, dtype=float)
    for number in range(1, spurious + 1):
        covariates[f"spurious{number}"] = rng.random(subjects) if number % 2 else rng.normal(size=subjects)
    return Simulation(series, covariates, groups, change_points, precisions)


def spaced_points(rng: np.random.Generator, number: int, frames: int, gap: int) -> np.ndarray:
    """Random frames that lie at least `gap` from each other and from both ends."""
    slack = frames - (number + 1) * gap
    return np.sort(rng.integers(0, slack + 1, number)) + gap * np.arange(1, number + 1)


def random_graph(rng: np.random.Generator, graph: Graph, regions: int, density: float) -> np.ndarray:
    """An adjacency matrix of about this density, with its regions in random order."""
    import networkx as nx

    seed = int(rng.integers(2**31))
    half_degree = max(1, round(density * (regions - 1) / 2))
    makers = {
        "erdos_renyi": lambda: nx.gnp_random_graph(regions, density, seed),
        "small_world": lambda: nx.watts_strogatz_graph(regions, 2 * half_degree, _REWIRING, seed),
        "scale_free": lambda: nx.barabasi_albert_graph(regions, half_degree, seed),
    }
    if graph not in makers:
        raise ValueError(f'No graph type "{graph}". The types: {", ".join(makers)}.')
    return nx.to_numpy_array(makers[graph](), nodelist=rng.permutation(regions).tolist())


def random_precision(rng: np.random.Generator, adjacency: np.ndarray, positive: Positive) -> np.ndarray:
    """Weights uniform on [-1, 1] on the edges, and a diagonal that makes the matrix positive definite."""
    weights = np.triu(adjacency * rng.uniform(-1, 1, adjacency.shape), 1)
    weights += weights.T
    if positive == "row_sum":
        return weights + np.diag(1 + np.abs(weights).sum(axis=1))
    if positive == "shift":
        return weights + np.eye(len(weights)) * (_SMALLEST_EIGENVALUE - np.linalg.eigvalsh(weights)[0])
    raise ValueError(f'positive is "shift" or "row_sum", not "{positive}".')


def draw_frames(
    rng: np.random.Generator, precisions: np.ndarray, change_points: Sequence[int] | np.ndarray, frames: int
) -> np.ndarray:
    """Independent Gaussian frames, from each precision matrix in turn."""
    noise = np.split(rng.normal(size=(frames, precisions.shape[-1])), change_points)
    roots = np.linalg.cholesky(np.linalg.inv(precisions))
    return np.vstack([part @ root.T for part, root in zip(noise, roots, strict=True)])
