"""The smallest change of coupling that the test would have detected, found by planting changes."""

from dataclasses import replace

import numpy as np

from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.methods.pooled_states.blocks import LENGTHS
from fluxconn.methods.pooled_states.detection import largest_eigenvalues
from fluxconn.methods.pooled_states.frames import Components, Frames, principal_axes, scatter
from fluxconn.methods.pooled_states.learning import Evidence
from fluxconn.methods.pooled_states.search import Search
from fluxconn.stats.surrogates import phase_randomised

VISIT = LENGTHS[-1]
"""The frames in each visit to a planted state."""

PLANTINGS = 5
"""A size counts as detectable if it is detected in this many surrogate cohorts in a row."""

_STEP = 1.25
# A study that could not see correlations change by this much has no useful limit.
_LARGEST = 0.5


def detectable_change(frames: Frames, evidence: Evidence, components: int, rng: np.random.Generator) -> float:
    """The root mean square difference between two states' correlations that was always detected.

    NaN where people have several runs: what they study is then mostly a difference between runs, in some of
    them, of which such a figure says nothing.
    """
    if frames.several_runs_each:
        return np.nan
    size = max(evidence.rough_detectable, 1e-3)
    while size < _LARGEST:
        planted = []
        for _ in range(PLANTINGS):
            surrogate, difference = _with_change(frames, size, rng)
            if not _is_detected(surrogate, evidence.limits, components, rng):
                break
            planted.append(difference)
        else:
            return max(planted)
        size *= _STEP
    return np.nan


def _with_change(frames: Frames, size: float, rng: np.random.Generator) -> tuple[Frames, float]:
    """Surrogates of the runs in two alternating states, and the difference between their correlations.

    The states mix the cohort's principal components in opposite ways, drawn at random.
    """
    variances, axes = principal_axes(frames.values, frames.values.shape[1])
    loadings = axes * np.sqrt(variances)
    mixing = rng.normal(size=(len(variances),) * 2)
    mixing += mixing.T
    # Each state's covariance moves by twice the mixing, and the two move in opposite directions.
    mixing *= size / (4 * _root_mean_square(loadings @ mixing @ loadings.T))
    shift = (axes / np.sqrt(variances)) @ mixing @ loadings.T
    runs = []
    for run in frames.runs:
        values = next(phase_randomised(frames.values[run], rng))
        side = (np.arange(len(values)) + rng.integers(2 * VISIT)) // VISIT % 2 * 2 - 1
        runs.append(values + side[:, None] * (values @ shift))
    covariance, identity = scatter(frames.values) / len(frames.values), np.eye(len(shift))
    first, second = (
        to_correlation(each.T @ covariance @ each) for each in (identity + shift, identity - shift)
    )
    return replace(frames, values=np.vstack(runs).astype(np.float32)), _root_mean_square(first - second)


def _is_detected(frames: Frames, limits: np.ndarray, components: int, rng: np.random.Generator) -> bool:
    space = Components.of(frames, components)
    projected = space.project(frames)
    eigenvalues = largest_eigenvalues(projected, Search(projected).values, space.variances, rng, False)
    return bool((eigenvalues > limits).any())


def _root_mean_square(matrix: np.ndarray) -> float:
    return float(np.sqrt(np.mean(edges_of(matrix) ** 2)))
