"""States that fill whole runs: when they are a study's tasks, and when an artefact.

No two runs of a person have quite the same network. Once the person's mean is removed, each run lies on the
far side of it from the others, and clustering calls the two sides states. It does so as readily in stationary
surrogates, and in the runs of two strangers. Such states are real only if they follow the kind of run.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.methods.pooled_states.frames import Frames

# States fill whole runs if fewer than this share of the runs ever switch.
_FEW_SWITCH = 0.25
# They follow the kind of run if it removes this share of the errors in guessing a run's state.
_FOLLOWS_KIND = 0.5


def are_mirror_images(frames: Frames, labels: np.ndarray, kinds: Sequence[np.ndarray] | None) -> bool:
    """Whether the states only tell each person's runs from each other.

    kinds: ways to sort the runs, such as by task, each with a number from 0 for each row. Left out: a run's
        place among its subject's.
    """
    if not frames.several_runs_each or labels.max() == 0:
        return False
    counts = frames.runs_apart().counts(labels, labels.max() + 1)
    if np.mean(np.count_nonzero(counts, axis=1) > 1) >= _FEW_SWITCH:
        return False
    if kinds is None:
        first_runs = frames.run[[rows.start for rows in frames.subjects]]
        kinds = [frames.run - first_runs[frames.subject]]
    first_rows = [run.start for run in frames.runs]
    return all(_errors_removed(counts, kind[first_rows]) < _FOLLOWS_KIND for kind in kinds)


def _errors_removed(counts: np.ndarray, kinds: np.ndarray) -> float:
    """Goodman and Kruskal's lambda, with each run guessed from the other runs of its kind.

    counts: runs x states, of rows. kinds: each run's.
    """
    by_kind = np.zeros((kinds.max() + 1, counts.shape[1]))
    np.add.at(by_kind, kinds, counts)
    others = by_kind[kinds] - counts
    commonest = counts.sum(axis=0).argmax()
    guesses = np.where(others.any(axis=1), others.argmax(axis=1), commonest)
    errors = counts.sum() - counts[np.arange(len(counts)), guesses].sum()
    return float(1 - errors / max(counts.sum() - counts[:, commonest].sum(), 1))
