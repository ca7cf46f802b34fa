"""idPAC: a mixture over subjects for each edge's correlation in each frame (Kundu et al., equations 1, 2)."""

from collections.abc import Sequence

import numpy as np

from fluxconn.methods._population import mixture
from fluxconn.methods._population.components import Weights, add_agreement
from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.panel import Panel
from fluxconn.methods.idpac import kernels
from fluxconn.solvers.compiled import aligned
from fluxconn.solvers.lanes import SINGLES

TOLERANCE = 1e-3
"""EM has settled when a pass moves gamma by less than this (RMS), which is far below its noise."""


class State:
    """Everything that EM updates for an edge, and its buffers. One serves many edges in turn."""

    def __init__(self, panel: Panel, design: np.ndarray, components: int, per_frame: bool) -> None:
        self.panel = panel
        self.design = design
        self._per_frame = per_frame
        subjects, frames = panel.observed.shape
        padded = frames + -frames % SINGLES
        self._data, self._assessed = aligned((2, 3, subjects, padded), np.float32)
        self._gamma, self._atoms = (aligned((rows, padded), np.float32) for rows in (subjects, components))
        self._buffers = aligned((components, padded), np.float32), aligned((3, padded), np.float32)
        self._sums = aligned((2, components, padded), np.float32)
        self._lasso = np.empty((2, frames)), np.empty((5, 2 * frames))
        self._bounds = panel.window_bounds(mixture.FIRST_WINDOW)
        self._data[2, :, :frames] = panel.observed
        self.gamma, self.atoms = self._gamma[:, :frames], self._atoms[:, :frames]

    def start(self, first: np.ndarray, second: np.ndarray) -> None:
        """Gamma from sliding windows; atoms and memberships from k-means on the subjects' whole courses."""
        components, frames = self.atoms.shape
        starts, stops = self._bounds
        data = self._data[:2, :, :frames]
        data[:] = (first - second) ** 2 / 2, (first + second) ** 2 / 2
        sums = np.zeros((2, len(first), frames + 1))
        np.cumsum(data, axis=2, dtype=float, out=sums[:, :, 1:])
        # Half a frame of no correlation keeps an empty window, and two identical regions, finite.
        windows = sums.take(stops, axis=2) - sums.take(starts, axis=2) + 0.5
        self.gamma[:] = np.log(windows[1] / windows[0]) / 2
        labels = mixture.first_clusters((self.gamma @ self.gamma.T).astype(float), components)
        self.atoms[:] = [self.gamma[labels == component].mean(axis=0) for component in range(components)]
        self.weights = Weights(self.design, np.eye(components)[labels], frames, self._per_frame)

    def converge(self, penalty: float, most_passes: int, tolerance: float = TOLERANCE) -> tuple[int, bool]:
        """Run EM until a pass moves gamma by under `tolerance` (RMS). Returns the passes, and if it did."""
        weights, penalties = self.weights, penalty * self.panel.linked
        arrays = (
            self._data,
            self._gamma,
            self._atoms,
            weights.logs,
            weights.counts,
            *self._buffers,
            self._sums,
        )

        def step() -> float:
            moved = kernels.update_subjects(*arrays)
            kernels.smooth_atoms(self._atoms, self._sums, penalties, *self._lasso)
            weights.update()
            return moved

        return mixture.settle(step, tolerance**2 * self.panel.observed.sum(), most_passes)

    def assess(self) -> tuple[float, np.ndarray]:
        """The log density of the data and gamma, and each frame's component (subjects x frames)."""
        kernels.assess(
            self._data, self._gamma, self._atoms, self.weights.logs, *self._buffers, self._assessed
        )
        terms, factors, labels = self._assessed
        density = float((terms + np.log(factors)).sum(dtype=float))
        return density, labels[:, : self.gamma.shape[1]].astype(np.int8)


def fit_idpac(
    panel: Panel,
    design: np.ndarray | None = None,
    components: int = 5,
    per_frame: bool = False,
    most_passes: int = 200,
    edges: Sequence[int] | np.ndarray | None = None,
) -> MixtureFit:
    """Fit each of `edges`, numbered as by `np.triu_indices` (default: all), on its own.

    design: subjects x columns, with its intercept. None gives the paper's BPMM-PC.
    per_frame: give the covariates new coefficients in every frame.
    """
    state = State(panel, mixture.check_mixture(panel, design, components), components, per_frame)
    pairs = np.transpose(np.triu_indices(len(panel.values), 1))
    pairs = pairs if edges is None else pairs[np.asarray(edges)]
    subjects, frames = panel.observed.shape
    grid = mixture.penalty_grid(panel, components)
    bic_penalty = np.log(panel.observed.sum())

    correlations = np.empty((len(pairs), subjects, frames), dtype=np.float16)
    agreement = np.zeros((subjects, subjects))
    penalty, passes, empty = np.zeros(len(pairs)), np.zeros(len(pairs), int), np.zeros(len(pairs), int)
    converged = np.zeros(len(pairs), dtype=bool)
    for edge, pair in enumerate(pairs):
        state.start(*panel.values[pair])
        best_bic = np.inf
        for value in grid:
            passes_made, settled = state.converge(value, most_passes)
            passes[edge] += passes_made
            density, labels = state.assess()
            bic = bic_penalty * mixture.pieces(state.atoms) - 2 * density
            if bic < best_bic:
                best_bic, best_labels, best_gamma = bic, labels, state.gamma.copy()
                penalty[edge] = value
                converged[edge] = settled
        correlations[edge] = np.tanh(best_gamma)
        add_agreement(best_labels, agreement)
        empty[edge] = mixture.empty_components(best_labels, components)
    similarity = mixture.share_of_frames(agreement, panel, len(pairs))
    return MixtureFit(correlations.transpose(1, 2, 0), similarity, penalty, passes, converged, empty)
