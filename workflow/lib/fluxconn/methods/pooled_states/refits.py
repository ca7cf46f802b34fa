"""Fits to parts of the data, which check the main one. Their frames are of regions."""

import numpy as np

from fluxconn.methods.pooled_states import activity
from fluxconn.methods.pooled_states.activity_search import best_fit
from fluxconn.methods.pooled_states.blocks import LENGTHS, Blocks, block_of_rows
from fluxconn.methods.pooled_states.coupling import find_again
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.joint import fit_with_activity, refit_jointly
from fluxconn.methods.pooled_states.model import Model
from fluxconn.methods.pooled_states.search import Search

FEWEST_TO_SPLIT = 4
"""Each half needs two subjects, since a state must be shared."""


def labels_from(model: Model, frames: Frames, labels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The states of the flagged rows, with states, maps and paths fitted to those rows alone.

    The main fit's `labels` are only where the search starts.
    """
    start = np.unique(labels[kept], return_inverse=True)[1]
    if start.max() == 0:
        return start
    search = None
    if model.activity is None or model.uses_coupling:
        search = Search(model.project(frames).rows(kept))
        search.temperature, search.rate = model.temperature, model.rate
        if model.activity is None:
            return search.starting_from(start).refine(8).labels
    return refit_jointly(model.slow(frames.rows(kept)), start, model.activity, search).labels


def half_patterns(model: Model, frames: Frames, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """3 x states x blocks: how far each block of the cohort resembles each state's departure from the mean.

    First for the main fit, then for a fresh search in each half of the subjects.
    """
    states = len(model.states)
    in_first_half = np.isin(frames.subject, rng.permutation(len(frames.subjects))[::2])
    projected = model.project(frames)
    fits = [(np.ones(len(labels), dtype=bool), labels)]
    for half in (in_first_half, ~in_first_half):
        if model.activity:
            fits.append((half, _activity_labels(model, frames.rows(half), rng)))
        else:
            fits.append((half, find_again(projected.rows(half), model.variances, rng, states).labels))

    patterns = []
    if model.activity is None or model.uses_coupling:
        # A block that is longer than a visit would blend the states.
        visit = len(labels) / frames.visits(labels, states).sum()
        length = LENGTHS[-1] if visit > LENGTHS[-1] else LENGTHS[0]
        blocks = Blocks(projected, Search(projected).values, model.variances, length)
        patterns.append(_resemblance(frames, blocks.block, blocks.features, fits, states))
    if model.activity:
        means = activity.block_means(model.slow(frames))
        patterns.append(_resemblance(frames, block_of_rows(frames, activity.BLOCK), means, fits, states))
    # Where there are two kinds, they count equally.
    return np.concatenate([kind / (np.linalg.norm(kind[0]) + 1e-30) for kind in patterns], axis=2)


def _activity_labels(model: Model, frames: Frames, rng: np.random.Generator) -> np.ndarray:
    assert model.activity is not None
    states, temperature = len(model.states), model.activity.temperature
    components = len(model.variances) + states - 1
    filters = activity.slow_filters(frames, max(components, len(model.activity.covariance)))
    if not model.uses_coupling:
        return best_fit(activity.filtered(frames, filters), states, temperature, rng).labels
    joint = fit_with_activity(frames, filters, temperature, states, states, components, rng)
    return joint.paths.labels if joint else np.zeros(len(frames.values), dtype=int)


def _resemblance(
    frames: Frames,
    block: np.ndarray,
    features: np.ndarray,
    fits: list[tuple[np.ndarray, np.ndarray]],
    states: int,
) -> np.ndarray:
    """Fits x states x blocks. block: each row's. fits: flags of the rows that each has, and their labels."""
    members = np.zeros((len(fits), states, len(features)), dtype=np.float32)
    for fit_members, (flags, labels) in zip(members, fits, strict=True):
        np.add.at(fit_members, (labels, block[flags]), 1)
    resemblance = members @ features @ features.T
    # A state resembles the noise of the subjects that it came from, so each one's part is left out.
    for rows in frames.subjects:
        blocks = slice(block[rows.start], block[rows.stop - 1] + 1)
        resemblance[..., blocks] -= members[..., blocks] @ features[blocks] @ features[blocks].T
    return resemblance
