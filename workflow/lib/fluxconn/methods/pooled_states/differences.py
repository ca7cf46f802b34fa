"""Whether states that were found by their activity also differ in coupling, and the reverse.

Each test uses what the paths did not see, and asks whether people agree on how the states differ in it.
"""

from dataclasses import replace

import numpy as np

from fluxconn.methods.pooled_states.activity import removal_matrix
from fluxconn.methods.pooled_states.frames import Components, Frames, directions, principal_axes
from fluxconn.methods.pooled_states.model import Model
from fluxconn.stats.agreement import agreement, sign_flips
from fluxconn.stats.permutation import p_values

DRAWS = 999
# The leading components hold the large networks, and more would mostly add noise to the sum over pairs.
_COMPONENTS = 20


def activity_p(frames: Frames, labels: np.ndarray, rng: np.random.Generator) -> float:
    """For paths of coupling. They are the same if a person's series changes sign, so this test is exact."""
    variances, axes = principal_axes(frames.values, _COMPONENTS)
    values = frames.values @ (axes / np.sqrt(variances))
    members = np.eye(labels.max() + 1)[labels]
    return _p_of_agreement([members[rows].T @ values[rows] for rows in frames.subjects], frames, rng)


def coupling_p(model: Model, frames: Frames, labels: np.ndarray, rng: np.random.Generator) -> float:
    """For paths of activity, without the directions that gave them. NaN if under two others are left."""
    assert model.filters is not None and model.activity is not None
    removal = removal_matrix(frames, model.filters, model.activity)
    rest = replace(frames, values=frames.values @ removal.astype(np.float32))
    if len(principal_axes(rest.values, 2)[0]) < 2:
        return np.nan
    values = directions(Components.of(rest, _COMPONENTS).project(rest).values)
    members = np.eye(labels.max() + 1)[labels]
    # Centred in each run, the weights compare a state only with the other states of the same run.
    weights = members - frames.run_means(members)[frames.run]
    scatters = [(values[rows].T * weights[rows].T[:, None]) @ values[rows] for rows in frames.subjects]
    return _p_of_agreement(scatters, frames, rng)


def _p_of_agreement(sums: list[np.ndarray], frames: Frames, rng: np.random.Generator) -> float:
    """sums: for each subject, over their frames."""
    vectors = np.reshape(sums, (len(sums), -1)) / np.sqrt(np.bincount(frames.subject))[:, None]
    statistics = agreement(vectors @ vectors.T, sign_flips(len(vectors), DRAWS, rng))
    return float(p_values(statistics[:1], statistics[1:, None])[0])
