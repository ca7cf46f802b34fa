"""How well pooled states, a static network and a sliding window predict frames that none of them saw."""

from collections.abc import Callable

import numpy as np

from fluxconn.methods.pooled_states.frames import Frames, scatter, squared_norms
from fluxconn.methods.pooled_states.networks import fit_networks
from fluxconn.methods.pooled_states.states import RIDGE, angular_log_likelihood, whiten

ESTIMATES = ("cohort static", "static", "sliding window", "pooled states")

# Of every 50 frames, 10 are hidden. The middle 4 are scored, so that no seen frame is next to a scored one.
_PERIOD, _HIDDEN, _GUARD = 50, 10, 3
_WINDOW = 41
_OWN_SHARES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
_WINDOW_SHARES = np.array([0.01, 0.03, 0.1, 0.2, 0.4, 0.7])


def held_out_likelihood(
    frames: Frames, decode: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Subjects x ESTIMATES: the mean log-likelihood of a hidden frame, over that under no correlation.

    decode: from flags of the seen rows, their states. A subject with no room for a hidden block has no row.
    The rivals are shrunk, the static network to the cohort's and the window to the static one, by whatever
    amounts do best on the hidden frames themselves.
    """
    blocks = [run.start + _hidden_blocks(run.stop - run.start, rng) for run in frames.runs]
    run_of = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    hidden, seen = np.vstack(blocks), np.ones(len(frames.values), dtype=bool)
    seen[hidden] = False
    values = frames.values.copy()
    for run in frames.runs:
        training = values[run][seen[run]]
        values[run] = (values[run] - training.mean(axis=0)) / (training.std(axis=0) + np.float32(1e-6))
    train, rows = Frames(values, frames.owner, frames.elapsed).rows(seen), np.flatnonzero(seen)
    labels = decode(seen)
    networks, identity = fit_networks(train, labels, labels.max() + 1), np.eye(values.shape[1])
    cohort = scatter(train.values) / len(rows) + RIDGE * identity
    blocks_of = [np.flatnonzero(frames.owner[hidden[:, 0]] == one) for one in range(len(frames.subjects))]

    def score(chosen: np.ndarray, covariance: np.ndarray) -> float:
        return float(angular_log_likelihood(values[hidden[chosen, _GUARD:-_GUARD].ravel()], covariance).sum())

    def statics(own: slice, shares: tuple[float, ...]) -> list[np.ndarray]:
        departure = scatter(train.values[own]) / (own.stop - own.start) - cohort
        return [cohort + share * departure for share in shares]

    people = list(zip(train.subjects, blocks_of, strict=True))
    static = np.array([[score(mine, one) for one in statics(own, _OWN_SHARES)] for own, mine in people])
    best = int(static.sum(axis=0).argmax())
    windows, pooled = np.zeros((len(people), len(_WINDOW_SHARES))), np.zeros(len(people))
    for subject, (own, mine) in enumerate(people):
        offset = frames.subjects[subject].start
        white, level = whiten(values[frames.subjects[subject]], statics(own, (_OWN_SHARES[best],))[0])
        for block in mine:
            near = rows[train.runs[run_of[block]]]
            near = near[np.argsort(np.abs(near - hidden[block].mean()), kind="stable")[:_WINDOW]]
            windows[subject] += _window_scores(
                white[near - offset], white[hidden[block, _GUARD:-_GUARD] - offset], level
            )
        states = networks.own(subject, train.values[own] * networks.weights[own, None], labels[own])
        after = np.searchsorted(rows, hidden[mine, 0])
        pairs, which = np.unique(np.sort(labels[[after - 1, after]].T), axis=0, return_inverse=True)
        pooled[subject] = sum(
            score(mine[which == n], states[pair].mean(axis=0)) for n, pair in enumerate(pairs)
        )

    common, zero = (np.array([score(mine, one) for mine in blocks_of]) for one in (cohort, identity))
    totals = np.column_stack([common, static[:, best], windows[:, windows.sum(axis=0).argmax()], pooled])
    scored = np.array(list(map(len, blocks_of))) * (_HIDDEN - 2 * _GUARD)
    return (totals - zero[:, None])[scored > 0] / scored[scored > 0, None]


def _window_scores(window: np.ndarray, scored: np.ndarray, level: float) -> np.ndarray:
    """The scored rows' log-likelihood at each of the window's shares, by Woodbury's identity.

    Both are whitened by the static network, whose half log determinant is `level`.
    """
    regions, odds = window.shape[1], _WINDOW_SHARES / (1 - _WINDOW_SHARES) / len(window)
    spread, axes = np.linalg.eigh(scatter(window.T))
    stretch = 1 + odds[:, None] * spread
    lengths = squared_norms(scored) - (odds[:, None] / stretch) @ (axes.T @ (window @ scored.T)) ** 2
    logs = -regions / 2 * np.log(np.maximum(lengths, 1e-20)).sum(axis=1)
    return logs - len(scored) * (level + np.log(stretch).sum(axis=1) / 2)


def _hidden_blocks(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Blocks x rows, with a seen row on each side of every block."""
    if rows < _HIDDEN + 2:
        return np.empty((0, _HIDDEN), dtype=int)
    first = rng.integers(1, min(_PERIOD, rows - _HIDDEN))
    return np.arange(first, rows - _HIDDEN, _PERIOD)[:, None] + np.arange(_HIDDEN)
