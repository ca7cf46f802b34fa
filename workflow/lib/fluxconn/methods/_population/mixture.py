"""What idPAC and idPMAC share: their start, their penalties and their result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluxconn.methods._population.panel import Panel
from fluxconn.solvers import group_fused_lasso as group

VARIANCE = 0.1
"""Of each mixture component. It is fixed, since its joint mode with the subjects' own values is near zero."""

FIRST_WINDOW = 41
"""The sliding window from which the authors' code starts, in frames."""

# The values of lambda that BIC chooses from, in units of the square root of a component's frames in a run.
_PENALTY_STEPS = np.array([0.2, 0.4, 0.8, 1.6])
# The start only has to be rough, so the power iteration and k-means each get few steps.
_START_STEPS = 10
# The criterion for H takes this as the noise's standard deviation in every edge, whatever H is.
_CRITERION_NOISE = 0.1


@dataclass(frozen=True, eq=False)
class MixtureFit:
    """The estimates of a set of edges, and how EM went for each separate fit among them.

    correlations: subjects x frames x edges. A frame that was not observed has no meaning.
    similarity: subjects x subjects: the share of frames, and of edges or regions, in the same component.
    penalty, passes, converged, empty: for each fit, lambda as BIC chose it; the passes of EM over all
        lambdas; whether EM settled at the chosen one; and its components with under half a subject in them.
    """

    correlations: np.ndarray
    similarity: np.ndarray
    penalty: np.ndarray
    passes: np.ndarray
    converged: np.ndarray
    empty: np.ndarray


def check_mixture(panel: Panel, design: np.ndarray | None, components: int) -> np.ndarray:
    """The design to use, with an intercept alone standing in for none."""
    subjects = len(panel.observed)
    if not 1 <= components <= subjects:
        raise ValueError(f"{components} components cannot be fitted to {subjects} subjects.")
    design = np.ones((subjects, 1)) if design is None else np.array(design, dtype=float, order="C")
    if design.ndim != 2 or len(design) != subjects or not np.isfinite(design).all():
        raise ValueError("The design needs a row of finite values for each subject.")
    return design


def penalty_grid(panel: Panel, components: int) -> np.ndarray:
    """Rising values of lambda. At the last, an atom that does not change is nearly always fitted flat."""
    runs = 1 + np.count_nonzero(panel.linked == 0)
    return _PENALTY_STEPS * np.sqrt(panel.observed.sum() / runs / components)


def first_clusters(gram: np.ndarray, components: int) -> np.ndarray:
    """K-means labels from subjects' inner products, started from slices along their first principal axis."""
    gram = gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()
    axis = gram[np.argmax(np.diag(gram))]
    for _ in range(_START_STEPS):
        axis = gram @ axis / (np.abs(axis).max() + 1e-300)
    labels = np.argsort(np.argsort(axis, kind="stable")) * components // len(gram)
    for _ in range(_START_STEPS):
        members = labels[:, None] == np.arange(components)
        members = members / members.sum(axis=0)
        with_centres = gram @ members
        nearest = np.argmin((members * with_centres).sum(axis=0) - 2 * with_centres, axis=1)
        if (nearest == labels).all() or len(np.unique(nearest)) < components:
            break
        labels = nearest
    return labels


def settle(step: Callable[[], float], tolerance: float, most_passes: int) -> tuple[int, bool]:
    """Repeat a pass of EM until it moves by no more than `tolerance`. Returns the passes, and if it did."""
    last_move = 0.0
    for passes in range(1, most_passes + 1):
        moved = step()
        # After a change of penalty the moves start small and grow, so they must also be shrinking.
        if passes > 2 and moved <= min(tolerance, last_move):
            return passes, True
        last_move = moved
    return most_passes, False


def share_of_frames(agreement: np.ndarray, panel: Panel, units: int) -> np.ndarray:
    """Counts of agreement as shares. Two subjects with no frame in common get the mean of the rest."""
    common = panel.observed.astype(float) @ panel.observed.T * units
    return np.where(common > 0, agreement / np.maximum(common, 1), agreement.sum() / common.sum())


def pieces(atoms: np.ndarray) -> int:
    """The fused lasso's degrees of freedom: constant stretches along the last axis."""
    return int(np.count_nonzero(np.diff(atoms, axis=-1)) + atoms[..., 0].size)


def empty_components(labels: np.ndarray, components: int) -> int:
    """How many components hold less than half of one subject's labels (subjects x anything)."""
    counts = np.bincount(labels[labels >= 0], minlength=components)
    return int(np.count_nonzero(counts < counts.sum() / len(labels) / 2))


def inner_products(correlations: np.ndarray, panel: Panel) -> np.ndarray:
    """Subjects x subjects, of the estimates' departures from each frame's mean. Unobserved ones are 0."""
    gram = np.zeros((len(correlations),) * 2)
    for frame, seen in enumerate(panel.observed.T[:, :, None]):
        values = correlations[:, frame] * seen
        values -= seen * values.sum(axis=0) / max(seen.sum(), 1)
        gram += values @ values.T
    return gram


def segmentation_cost(correlations: np.ndarray, panel: Panel) -> float:
    """The paper's criterion for H: the least value of equation 5, averaged over subjects."""
    costs = []
    for by_frame, seen in zip(correlations, panel.observed > 0, strict=True):
        estimate = by_frame[seen].astype(float)
        penalty = _CRITERION_NOISE * np.sqrt(estimate.shape[1]) * group.gap_weights(len(estimate))
        costs.append(group.objective(estimate, group.group_fused_lasso(estimate, penalty), penalty))
    return float(np.mean(costs))
