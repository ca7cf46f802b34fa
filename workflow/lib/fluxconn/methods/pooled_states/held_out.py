"""How well pooled states, a static network and a sliding window predict frames that none of them saw."""

from collections.abc import Callable

import numpy as np

from fluxconn.methods.pooled_states.covariances import RIDGE, angular_log_likelihood, whiten
from fluxconn.methods.pooled_states.frames import Frames, scatter, squared_norms
from fluxconn.methods.pooled_states.networks import fit_networks

ESTIMATES = ("cohort static", "static", "sliding window", "pooled states")

# Of every 50 frames, 10 are hidden. The middle 4 are scored, so that no seen frame is next to a scored one.
_PERIOD, _HIDDEN, _GUARD = 50, 10, 3
# The width with which the code of Kundu et al. (2021) starts.
_WINDOW = 41
# The weights that are tried: of a subject's network beside the cohort's, and of a window beside that.
_SUBJECT_SHARES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
_WINDOW_SHARES = np.array([0.01, 0.03, 0.1, 0.2, 0.4, 0.7])


def held_out_likelihood(
    frames: Frames, decode: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Subjects x ESTIMATES: the mean log-likelihood of a hidden frame, over that under no correlation.

    decode: from flags of the seen rows, their states. A subject with too few frames to hide any has no row.
    The rivals are shrunk, the static network to the cohort's and the window to the static one, by whatever
    amounts do best on the hidden frames themselves.
    """
    split = _Split(frames, rng)
    labels = decode(split.seen)
    subjects = range(len(frames.subjects))
    static = np.array(
        [
            [split.score(subject, split.static(subject, share)) for share in _SUBJECT_SHARES]
            for subject in subjects
        ]
    )
    best = int(static.sum(axis=0).argmax())
    windows = np.array([split.window_scores(subject, _SUBJECT_SHARES[best]) for subject in subjects])
    totals = np.column_stack(
        [
            [split.score(subject, split.cohort) for subject in subjects],
            static[:, best],
            windows[:, windows.sum(axis=0).argmax()],
            split.state_scores(labels),
        ]
    )
    uncorrelated = np.array([split.score(subject, np.eye(len(split.cohort))) for subject in subjects])
    scored = np.array(list(map(len, split.blocks_of))) * (_HIDDEN - 2 * _GUARD)
    return (totals - uncorrelated[:, None])[scored > 0] / scored[scored > 0, None]


class _Split:
    """A cohort's frames, standardised by the seen ones.

    hidden: blocks x rows. blocks_of: each subject's, as places in `hidden`. training: the seen frames.
    cohort: their covariance.
    """

    def __init__(self, frames: Frames, rng: np.random.Generator) -> None:
        self.frames = frames
        self.hidden = np.vstack(
            [run.start + _hidden_blocks(run.stop - run.start, rng) for run in frames.runs]
        )
        self.seen = np.ones(len(frames.values), dtype=bool)
        self.seen[self.hidden] = False
        self.seen_rows = np.flatnonzero(self.seen)
        self.values = frames.values.copy()
        for run in frames.runs:
            seen = self.values[run][self.seen[run]]
            self.values[run] = (self.values[run] - seen.mean(axis=0)) / (seen.std(axis=0) + np.float32(1e-6))
        self.training = Frames(self.values, frames.subject, frames.elapsed).rows(self.seen)
        identity = np.eye(self.values.shape[1])
        self.cohort = scatter(self.training.values) / len(self.seen_rows) + RIDGE * identity
        block_subjects = frames.subject[self.hidden[:, 0]]
        self.blocks_of = [
            np.flatnonzero(block_subjects == subject) for subject in range(len(frames.subjects))
        ]

    def static(self, subject: int, share: float) -> np.ndarray:
        rows = self.training.subjects[subject]
        covariance = scatter(self.training.values[rows]) / (rows.stop - rows.start)
        return self.cohort + share * (covariance - self.cohort)

    def score(self, subject: int, covariance: np.ndarray) -> float:
        return self._score_blocks(self.blocks_of[subject], covariance)

    def window_scores(self, subject: int, share: float) -> np.ndarray:
        """For each of `_WINDOW_SHARES`. A block's window is the seen frames of its run that lie nearest."""
        rows = self.frames.subjects[subject]
        white, half_log_determinant = whiten(self.values[rows], self.static(subject, share))
        scores = np.zeros(len(_WINDOW_SHARES))
        for block in self.hidden[self.blocks_of[subject]]:
            in_run = self.seen_rows[self.training.runs[self.frames.run[block[0]]]]
            window = in_run[np.argsort(np.abs(in_run - block.mean()), kind="stable")[:_WINDOW]]
            scored = block[_GUARD:-_GUARD]
            scores += _window_scores(
                white[window - rows.start], white[scored - rows.start], half_log_determinant
            )
        return scores

    def state_scores(self, labels: np.ndarray) -> np.ndarray:
        """For each subject. A block is predicted by the mean of the states just before and after it."""
        networks = fit_networks(self.training, labels, labels.max() + 1)
        scores = np.zeros(len(self.blocks_of))
        for subject, (rows, blocks) in enumerate(zip(self.training.subjects, self.blocks_of, strict=True)):
            states = networks.personal(subject, self.training.values[rows], labels[rows], rows)
            after = np.searchsorted(self.seen_rows, self.hidden[blocks, 0])
            pairs, pair_of = np.unique(np.sort(labels[[after - 1, after]].T), axis=0, return_inverse=True)
            for number, pair in enumerate(pairs):
                scores[subject] += self._score_blocks(blocks[pair_of == number], states[pair].mean(axis=0))
        return scores

    def _score_blocks(self, blocks: np.ndarray, covariance: np.ndarray) -> float:
        scored = self.hidden[blocks, _GUARD:-_GUARD].ravel()
        return float(angular_log_likelihood(self.values[scored], covariance).sum())


def _window_scores(window: np.ndarray, scored: np.ndarray, half_log_determinant: float) -> np.ndarray:
    """The scored rows' log-likelihood at each of the window's shares, by Woodbury's identity.

    Both are whitened by the static network, which has this `half_log_determinant`.
    """
    regions, odds = window.shape[1], _WINDOW_SHARES / (1 - _WINDOW_SHARES) / len(window)
    eigenvalues, axes = np.linalg.eigh(scatter(window.T))
    stretch = 1 + odds[:, None] * eigenvalues
    distances = squared_norms(scored) - (odds[:, None] / stretch) @ (axes.T @ (window @ scored.T)) ** 2
    logs = -regions / 2 * np.log(np.maximum(distances, 1e-20)).sum(axis=1)
    return logs - len(scored) * (half_log_determinant + np.log(stretch).sum(axis=1) / 2)


def _hidden_blocks(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Blocks x rows, with a seen row on each side of every block."""
    if rows < _HIDDEN + 2:
        return np.empty((0, _HIDDEN), dtype=int)
    first = rng.integers(1, min(_PERIOD, rows - _HIDDEN))
    return np.arange(first, rows - _HIDDEN, _PERIOD)[:, None] + np.arange(_HIDDEN)
