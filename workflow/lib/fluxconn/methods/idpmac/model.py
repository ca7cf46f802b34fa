"""idPMAC: a mixture over subjects for each row of each frame's precision matrix (Kundu et al., eq. 3)."""

import numpy as np

from fluxconn.methods._population import mixture
from fluxconn.methods._population.components import Weights, add_agreement
from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.panel import Panel
from fluxconn.methods.idpmac import kernels
from fluxconn.solvers.compiled import aligned
from fluxconn.solvers.lanes import SINGLES

TOLERANCE = 1e-3
"""EM has settled when a pass moves the precisions by less than this (RMS), which is far below their noise."""

_BLOCK_VALUES = 2**19


class State:
    """Everything that EM updates. The array shapes are in `kernels.update_subjects`."""

    def __init__(self, panel: Panel, design: np.ndarray, components: int, per_frame: bool) -> None:
        self.panel, self.design = panel, design
        self.values = np.ascontiguousarray(panel.values.transpose(2, 1, 0))
        frames, subjects, size = self.values.shape
        labels = mixture.first_clusters(self._gram(), components)
        members = np.eye(components)[labels]
        self.weights = Weights(design, members * size, frames, per_frame)

        self.packed = np.empty((frames, subjects, size, size), dtype=np.float32)
        self.diagonals = np.empty((frames, subjects, size), dtype=np.float32)
        padded = size + -size % SINGLES
        self._atoms = aligned((frames, components, size, padded), np.float32)
        self._mass = aligned((frames, components, padded), np.float32)
        shapes = (
            (components, size, padded),
            (components, padded),
            (3, size, padded),
            (kernels.VECTORS, padded),
        )
        self._buffers = [aligned(shape, np.float32) for shape in shapes]
        self._lasso = np.empty((size, 2, frames)), np.empty((5, 2 * frames))
        self.atoms = self._atoms[..., :size].swapaxes(2, 3)
        self.log_determinant = 0.0
        for t, (start, stop) in enumerate(zip(*panel.window_bounds(mixture.FIRST_WINDOW), strict=True)):
            for component in range(components):
                in_component = labels == component
                rows = self.values[start:stop, in_component].reshape(-1, size)
                covariance = rows.T @ rows / max(panel.observed[in_component, start:stop].sum(), 1)
                covariance = covariance + kernels.ALPHA * np.eye(size)
                precision = np.linalg.inv(covariance)
                self.packed[t, in_component] = np.triu(precision, 1) + np.tril(covariance)
                self.diagonals[t, in_component] = np.diag(precision)
                self.atoms[t, component] = precision - np.diag(np.diag(precision))
                self.log_determinant += (
                    panel.observed[in_component, t].sum() * np.linalg.slogdet(precision)[1]
                )

    def step(self, penalty: float) -> float:
        """One pass of EM. Returns how far the off-diagonal entries moved (RMS)."""
        weights = self.weights
        by_subject = self.values, self.panel.observed, self.packed, self.diagonals
        self._mass[:] = weights.counts[:] = 0
        rise, moved = kernels.update_subjects(
            *by_subject, self._atoms, weights.logs, weights.counts, self._mass, *self._buffers
        )
        kernels.smooth_atoms(self._atoms, self._mass, penalty * self.panel.linked, *self._lasso)
        weights.update()
        self.log_determinant += rise
        size = self.values.shape[2]
        return float(np.sqrt(moved / (self.panel.observed.sum() * size * (size - 1) / 2)))

    def assess(self) -> tuple[float, np.ndarray]:
        """The log density of the data and the matrices, and each row's component (subjects x rest)."""
        frames, subjects, size = self.values.shape
        labels, density = np.empty((frames, subjects, size), dtype=np.int8), self.log_determinant / 2
        for block in np.array_split(np.arange(frames), min(1 + self.packed.size // _BLOCK_VALUES, frames)):
            rows = np.triu(self.packed[block], 1)
            rows += rows.swapaxes(2, 3)
            gaps = (rows - atom[:, None] for atom in self.atoms[block].swapaxes(0, 1))
            logs = np.array([np.einsum("tivw,tivw->tiv", gap, gap) for gap in gaps]) / (-2 * mixture.VARIANCE)
            logs = logs + self.weights.logs[block % len(self.weights.logs)].transpose(2, 0, 1)[..., None]
            y, seen = self.values[block], self.panel.observed.T[block, :, None] > 0
            fit = y * np.einsum("tivw,tiw->tiv", rows, y) + (y**2 + kernels.ALPHA) * self.diagonals[block]
            density += np.sum(np.logaddexp.reduce(logs) - fit / 2, where=seen)
            labels[block] = np.where(seen, logs.argmax(axis=0), -1)
        return density, labels.swapaxes(0, 1).reshape(subjects, -1)

    def write_correlations(self, out: np.ndarray) -> None:
        """Fill subjects x frames x edges."""
        first, second = np.triu_indices(self.values.shape[2], 1)
        for t, packed in enumerate(self.packed):
            spread = np.sqrt(np.einsum("irr->ir", packed))
            out[:, t] = packed[:, second, first] / (spread[:, first] * spread[:, second])

    def converge(self, penalty: float, most_passes: int) -> tuple[int, bool]:
        """Run EM at one penalty. Returns the passes made, and whether it settled."""
        return mixture.settle(lambda: self.step(penalty), TOLERANCE, most_passes)

    def _gram(self) -> np.ndarray:
        """Subjects' inner products, over the covariances of consecutive windows."""
        gram = np.zeros((len(self.design),) * 2)
        frames = len(self.values)
        for block in np.array_split(np.arange(frames), -(-frames // mixture.FIRST_WINDOW)):
            rows = self.values[block].transpose(1, 0, 2)
            sizes = np.maximum(self.panel.observed[:, block].sum(axis=1, keepdims=True), len(block) / 2)
            flat = (rows.transpose(0, 2, 1) @ rows).reshape(len(rows), -1) / sizes
            gram += flat @ flat.T
        return gram


def fit_idpmac(
    panel: Panel,
    design: np.ndarray | None = None,
    components: int = 5,
    per_frame: bool = False,
    most_passes: int = 200,
) -> MixtureFit:
    """Fit all regions at once.

    design: subjects x columns, with its intercept. None gives the paper's BPMM-PR.
    per_frame: give the covariates new coefficients in every frame.
    """
    state = State(panel, mixture.check_mixture(panel, design, components), components, per_frame)
    bic_penalty = np.log(panel.observed.sum())
    best_bic, passes = np.inf, 0
    size = len(panel.values)
    # Half precision would not keep a nearly singular matrix positive definite.
    correlations = np.empty((*panel.observed.shape, size * (size - 1) // 2), dtype=np.float32)
    # Each edge is in the atoms of both its regions, so each copy bears half of both penalties.
    for value in mixture.penalty_grid(panel, components) / 2:
        passes_made, settled = state.converge(value, most_passes)
        passes += passes_made
        density, labels = state.assess()
        bic = bic_penalty * mixture.pieces(np.moveaxis(state.atoms, 0, -1)) / 2 - 2 * density
        if bic >= best_bic:
            break
        best_bic, best_labels = bic, labels
        penalty, converged = value, settled
        state.write_correlations(correlations)
    agreement = np.zeros((len(best_labels),) * 2)
    add_agreement(best_labels, agreement)
    similarity = mixture.share_of_frames(agreement, panel, size)
    empty = mixture.empty_components(best_labels, components)
    return MixtureFit(correlations, similarity, *map(np.atleast_1d, (penalty, passes, converged, empty)))
