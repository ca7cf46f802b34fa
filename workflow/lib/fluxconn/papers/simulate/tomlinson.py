"""The simulation of Tomlinson et al. (2023), as the authors' code runs it where that differs from the text.

A scan's time series are never drawn. Their scatter matrix is Wishart, and is drawn directly.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fluxconn.core.correlation import to_correlation

TASKS = 3
REPEATS = 4
NULL_COVARIATES = ("age", "sex")

# Three blocks of this many nodes can carry the signal.
_BLOCK = 15
_BLOCK_STARTS = (20, 110, 200)
_NODES = 268
# How much two of a person's scans correlate if they share a task, or a repeat.
_SAME_TASK = 0.7
_SAME_REPEAT = 0.3


@dataclass(frozen=True, eq=False)
class Background:
    """People x tasks x repeats x nodes x nodes: scatter matrices in which the three blocks are white noise.

    They do not depend on the signal or on the covariates, and are most of the cost.
    entries: people x edges, a random correlation matrix from which a block with no signal takes its value.
    """

    scatter: np.ndarray
    blocks: list[slice]
    entries: np.ndarray


def random_correlation(rng: np.random.Generator, nodes: int) -> np.ndarray:
    """A random rotation of very unequal variances, smoothed as by `cor.smooth` in R's psych package."""
    rotation = np.linalg.qr(rng.standard_normal((nodes, nodes)))[0]
    factor = rotation * np.sqrt(50 * rng.beta(0.075, 2, nodes))
    values, vectors = np.linalg.eigh(to_correlation(factor @ factor.T))
    factor = vectors * np.sqrt(np.where(values < 1e-6, 1e-4, values))
    return to_correlation(factor @ factor.T)


def draw_background(
    rng: np.random.Generator, people: int = 30, nodes: int = _NODES, frames: int = 2500
) -> Background:
    """With fewer than 268 nodes, the blocks shrink in proportion."""
    starts = [start * nodes // _NODES for start in _BLOCK_STARTS]
    blocks = [slice(start, start + max(2, round(_BLOCK * nodes / _NODES))) for start in starts]
    other_nodes = np.delete(np.arange(nodes), np.r_[tuple(blocks)])
    rest = np.ix_(other_nodes, other_nodes)
    lower = np.tril_indices(nodes, -1)
    scatter = np.empty((people, TASKS, REPEATS, nodes, nodes))
    for scan in scatter.reshape(-1, nodes, nodes):
        root = np.eye(nodes)
        root[rest] = np.linalg.cholesky(random_correlation(rng, nodes)[rest])
        bartlett = np.diag(np.sqrt(rng.chisquare(frames - 1 - np.arange(nodes))))
        bartlett[lower] = rng.standard_normal(len(lower[0]))
        factor = root @ bartlett
        scan[:] = factor @ factor.T
    entries = np.array([random_correlation(rng, nodes)[lower] for _ in range(people)])
    return Background(scatter, blocks, entries)


def draw_covariates(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Drawn again in the rare case that a coin puts fewer than two people on one side."""
    coins = rng.integers(2, size=(2, people))
    if min(coins.sum(axis=1).min(), (1 - coins).sum(axis=1).min()) < 2:
        return draw_covariates(rng, people)
    age, iq = rng.normal(100, 15, (2, people)).round()
    sex = np.where(coins[0], "male", "female")
    treatment = np.where(coins[1], "treatment", "placebo")
    return pd.DataFrame({"age": age, "sex": sex, "iq": iq, "treatment": treatment})


def block_correlations(
    rng: np.random.Generator, covariates: pd.DataFrame, entries: np.ndarray, signal: float
) -> np.ndarray:
    """People x tasks x repeats x blocks. Task t, from 1, has signal in its last t blocks."""
    shift = 0.15 * (covariates["iq"] - 100) + np.where(covariates["treatment"] == "treatment", 2, -2)
    shift = shift.to_numpy().clip(-5.95, 5.95)[:, None, None, None]
    same_task = np.kron(np.eye(TASKS), np.ones((REPEATS, REPEATS)))
    same_repeat = np.kron(np.ones((TASKS, TASKS)), np.eye(REPEATS))
    # The two shares sum to 1, which is the diagonal.
    covariance = _SAME_TASK * same_task + _SAME_REPEAT * same_repeat
    scores = rng.multivariate_normal(np.zeros(TASKS * REPEATS), covariance, (len(shift), 3), method="eigh")
    quantiles = special.ndtr(scores).transpose(0, 2, 1).reshape(len(shift), TASKS, REPEATS, 3)
    chance = np.abs([rng.choice(person_entries, quantiles.shape[1:]) for person_entries in entries])
    linked = (1 - signal) * chance + signal * special.betaincinv(7 + shift, 7 - shift, quantiles)
    has_signal = np.arange(3) >= 2 - np.arange(TASKS)[:, None, None]
    return np.where(has_signal, linked, special.betaincinv(5, 5, quantiles))


def simulate(
    rng: np.random.Generator, background: Background, signal: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Sample correlations, people x tasks x repeats x nodes x nodes, and new covariates. signal: 0 to 1."""
    covariates = draw_covariates(rng, len(background.scatter))
    within_block = block_correlations(rng, covariates, background.entries, signal)
    matrices = background.scatter.copy()
    for position, block in enumerate(background.blocks):
        size = block.stop - block.start
        r = within_block[..., position, None, None].clip(max=1 - 1e-6)
        # The symmetric square root of an equicorrelation matrix.
        root = np.sqrt(1 - r) * np.eye(size) + (np.sqrt(1 + (size - 1) * r) - np.sqrt(1 - r)) / size
        matrices[..., block, :] = root @ matrices[..., block, :]
        matrices[..., block] = matrices[..., block] @ root
    for scan in matrices.reshape(-1, *matrices.shape[-2:]):
        scan[:] = to_correlation(scan)
    return matrices, covariates
