"""idPMAC: a mixture over subjects for each row of each frame's precision matrix (Kundu et al., eq. 3)."""

import numpy as np

from fluxconn.methods._population import mixture
from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.panel import Panel
from fluxconn.methods.idpmac import kernels

TOLERANCE = 1e-3


class State:
    """Everything that EM updates. The array shapes are in `kernels.update_subjects`."""

    def __init__(self, panel: Panel, design: np.ndarray, components: int, per_frame: bool) -> None:
        self.panel, self.design = panel, design
        self.values = np.ascontiguousarray(panel.values.transpose(2, 1, 0))
        frames, subjects, size = self.values.shape
        labels = mixture.first_clusters(self._gram(), components)
        members = np.eye(components)[labels]
        self.coefficients, self.log_weights = mixture.first_weights(design, members * size, frames, per_frame)

        self.packed = np.empty((frames, subjects, size, size), dtype=np.float32)
        self.diagonals = np.empty((frames, subjects, size), dtype=np.float32)
        self.atoms = np.empty((frames, components, size, size), dtype=np.float32)
        self.log_determinant = 0.0
        for t, (start, stop) in enumerate(zip(*panel.window_bounds(mixture.FIRST_WINDOW), strict=True)):
            for component in range(components):
                own = labels == component
                rows = self.values[start:stop, own].reshape(-1, size)
                covariance = rows.T @ rows / max(panel.observed[own, start:stop].sum(), 1)
                covariance = covariance + kernels.ALPHA * np.eye(size)
                precision = np.linalg.inv(covariance)
                self.packed[t, own] = np.triu(precision, 1) + np.tril(covariance)
                self.diagonals[t, own] = np.diag(precision)
                self.atoms[t, component] = precision - np.diag(np.diag(precision))
                self.log_determinant += panel.observed[own, t].sum() * np.linalg.slogdet(precision)[1]

    def step(self, penalty: float) -> float:
        """One pass of EM. Returns how far the off-diagonal entries moved (RMS)."""
        mass, counts = np.zeros(self.atoms.shape[:3]), np.zeros_like(self.log_weights)
        rise, moved = kernels.update_subjects(*self._arrays(), mass, counts)
        kernels.smooth_atoms(self.atoms, mass, penalty * self.panel.linked)
        mixture.update_weights(self.design, counts, self.coefficients, self.log_weights)
        self.log_determinant += rise
        size = self.values.shape[2]
        return float(np.sqrt(moved / (self.panel.observed.sum() * size * (size - 1) / 2)))

    def assess(self) -> tuple[float, np.ndarray]:
        """The log density of the data and the matrices, and each row's component (subjects x rest)."""
        frames, subjects, size = self.values.shape
        labels = np.full((subjects, frames, size), -1, dtype=np.int8)
        density = kernels.assess(*self._arrays(), labels) + self.log_determinant / 2
        return density, labels.reshape(subjects, -1)

    def write_correlations(self, out: np.ndarray) -> None:
        """Fill subjects x frames x edges."""
        first, second = np.triu_indices(self.values.shape[2], 1)
        for t, packed in enumerate(self.packed):
            spread = np.sqrt(np.einsum("irr->ir", packed))
            out[:, t] = packed[:, second, first] / (spread[:, first] * spread[:, second])

    def converge(self, penalty: float, most_passes: int) -> tuple[int, bool]:
        """Run EM at one penalty. Returns the passes made, and whether it settled."""
        before = 0.0
        for done in range(1, most_passes + 1):
            moved = self.step(penalty)
            # After a change of penalty the moves start small and grow, so they must also be shrinking.
            if done > 2 and moved <= min(TOLERANCE, before):
                return done, True
            before = moved
        return most_passes, False

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.values, self.panel.observed, self.packed, self.diagonals, self.atoms, self.log_weights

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
    price, best, passes = np.log(panel.observed.sum()), np.inf, 0
    size = len(panel.values)
    # Half precision would not keep a nearly singular matrix positive definite.
    correlations = np.empty((*panel.observed.shape, size * (size - 1) // 2), dtype=np.float32)
    # Each edge is in the atoms of both its regions, so each copy bears half the penalty and half the price.
    for value in mixture.penalty_grid(panel, components) / 2:
        done, settled = state.converge(value, most_passes)
        passes += done
        density, labels = state.assess()
        bic = price * mixture.pieces(np.moveaxis(state.atoms, 0, -1)) / 2 - 2 * density
        if bic >= best:
            break
        best, chosen, penalty, converged = bic, labels, value, settled
        state.write_correlations(correlations)
    agreement = np.zeros((len(chosen),) * 2)
    mixture.add_agreement(chosen, agreement)
    similarity = mixture.share_of_frames(agreement, panel, size)
    empty = mixture.empty_components(chosen, components)
    return MixtureFit(correlations, similarity, *map(np.atleast_1d, (penalty, passes, converged, empty)))
