"""The simulation of Tan, Lu, Zhang and Liu (2021, section 3), with optional autocorrelation."""

from dataclasses import dataclass

import numpy as np

from fluxconn.core.correlation import edges_of
from fluxconn.papers.simulate.autoregression import autocorrelated

# The paper's design: the times at which the graph is given, and the weight of an edge.
KNOTS = (0.0, 0.2, 0.5)
EDGE = 0.3


@dataclass(frozen=True)
class Design:
    """graphs: 3 x regions x regions, the edges at each of `KNOTS`. After the last, they stay as they are."""

    graphs: np.ndarray
    hubs: np.ndarray

    def precision(self, z: float) -> np.ndarray:
        """The stimulus-locked precision matrix, with a unit diagonal, at a time in [0, 1]."""
        shares = [np.interp(z, KNOTS, knot) for knot in np.eye(len(KNOTS))]
        edges = EDGE * np.tensordot(shares, self.graphs, 1)
        return np.eye(len(edges)) + edges / (abs(np.linalg.eigvalsh(edges)[0]) + 0.1)


@dataclass(frozen=True)
class Simulation:
    """data: subjects x frames x regions. z: each frame's time in [0, 1], increasing."""

    data: np.ndarray
    z: np.ndarray
    design: Design


def draw_design(rng: np.random.Generator, regions: int, degree: int, null: bool = False) -> Design:
    """Two rounds of (regions - 2) / 4 random edges, then two hubs.

    Each hub gains `degree` + 1 edges. Under the `null` it gains only enough to have `degree`,
    and no region ever has more.
    """
    if not 2 <= degree <= regions / 3:
        raise ValueError(f"degree must be from 2 to a third of the {regions} regions, not {degree}.")
    graph = np.zeros((regions, regions), dtype=bool)
    graphs = []
    for _ in range(2):
        for _ in range((regions - 2) // 4):
            can_gain_edge = graph.sum(axis=1) < min(degree, 4)
            candidates = np.argwhere(np.triu(~graph & np.outer(can_gain_edge, can_gain_edge), 1))
            j, k = candidates[rng.integers(len(candidates))]
            graph[j, k] = graph[k, j] = True
        graphs.append(graph.copy())
    hubs = rng.choice(regions, 2, replace=False)
    for hub in hubs:
        candidates = np.setdiff1d(np.flatnonzero(~graph[hub] & (graph.sum(axis=1) < degree)), hubs)
        new_edges = degree - graph[hub].sum() if null else degree + 1
        partners = rng.permutation(candidates)[:new_edges]
        graph[hub, partners] = graph[partners, hub] = True
    return Design(np.array([*graphs, graph]), np.sort(hubs))


def simulate(
    rng: np.random.Generator,
    frames: int = 945,
    regions: int = 172,
    degree: int = 10,
    *,
    null: bool = False,
    subjects: int = 2,
    noise: float = 1.0,
    lag_one: float = 0.0,
    even: bool = False,
) -> Simulation:
    """One data set: a signal that all subjects share, plus each one's own correlated noise.

    noise: scales the subjects' noise covariances. The paper lowers it for its Table 1, by a factor
        that it does not state.
    lag_one: the autocorrelation of signal and noise. The paper's frames are independent.
    even: space the frames evenly, as a scanner does. The paper draws their times at random.
    """
    design = draw_design(rng, regions, degree, null)
    z = np.linspace(0, 1, frames) if even else np.sort(rng.random(frames))
    signal = autocorrelated(rng, (frames, regions), lag_one)
    # A Cholesky factor changes smoothly with time, so the signal keeps its autocorrelation.
    changing = int(np.searchsorted(z, KNOTS[-1]))
    for rows in [*(slice(frame, frame + 1) for frame in range(changing)), slice(changing, None)]:
        if len(z[rows]):
            factor = np.linalg.cholesky(design.precision(z[rows][0]))
            signal[rows] = np.linalg.solve(factor.T, signal[rows].T).T
    data = np.empty((subjects, frames, regions))
    for subject in range(subjects):
        bumps = rng.standard_normal((10, regions))
        factor = np.linalg.cholesky(0.3 + 0.7 * np.eye(regions) + bumps.T @ bumps)
        data[subject] = signal + np.sqrt(noise) * autocorrelated(rng, (frames, regions), lag_one) @ factor.T
    return Simulation(data, z, design)


def edge_rates(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The true and false positive rates of an estimate's non-zero entries, off the diagonal."""
    estimated = edges_of(estimate) != 0
    true = edges_of(truth) != 0
    return float(estimated[true].mean()), float(estimated[~true].mean())
