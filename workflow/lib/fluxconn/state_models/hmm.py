"""A Gaussian hidden Markov model, fitted by expectation-maximisation (Baum-Welch)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from pydantic import Field

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.core.state_model import StateModel
from fluxconn.measures.clustering import principal_axes

# Every start takes a few steps, which tell the good ones from the poor, and only the best goes on.
_TRIAL_STEPS, _MOST_STEPS = 15, 300
# In nats for each row: far below what tells one local optimum from another.
_CONVERGED = 1e-5
_CHECK_STARTS, _CHECK_STEPS = 2, 40
# A start with random paths has visits of this many rows, so that its states differ a little in covariance.
_FIRST_VISIT = 20


class GaussianHMM(StateModel):
    """A hidden Markov model in which each state has its own mean and full covariance."""

    name = "hmm"
    citations = (
        "Vidaurre D, Smith SM, Woolrich MW (2017). Brain network dynamics are hierarchically organized in "
        "time. PNAS 114:12827-12832.",
        "Rabiner LR (1989). A tutorial on hidden Markov models and selected applications in speech "
        "recognition. Proceedings of the IEEE 77:257-286.",
    )

    components: int = Field(
        25,
        ge=1,
        le=200,
        description="The leading principal components that are modelled. With many, the states tend to tell "
        "people apart.",
    )
    starts: int = Field(10, ge=1, le=1000, description="Random starts, of which the likeliest is kept.")

    def fit(self, runs: list[np.ndarray], states: int, rng: np.random.Generator) -> Arrays:
        return self._fit(runs, [states], self.starts, _MOST_STEPS, rng)[0]

    def project(self, rows: np.ndarray, fitted: Arrays) -> np.ndarray:
        return (rows - fitted["centre"]) @ fitted["axes"].T

    def decode(self, rows: np.ndarray, fitted: Arrays) -> np.ndarray:
        from fluxconn.solvers.markov_chain import viterbi

        log_densities = _log_densities(rows, fitted["means"], fitted["covariances"])
        return viterbi(log_densities, fitted["initial"], fitted["transitions"])

    def describe(self) -> str:
        return (
            "States were those of a hidden Markov model with a Gaussian mean and full covariance for each, "
            f"in up to {self.components} principal components. It was fitted by expectation-maximisation "
            f"(the best of {self.starts} starts), and decoded by the Viterbi algorithm. Each unbroken "
            "stretch was a sequence of its own."
        )

    def _refit(
        self, runs: list[np.ndarray], numbers: Sequence[int], rng: np.random.Generator
    ) -> list[Arrays]:
        return self._fit(runs, numbers, _CHECK_STARTS, _CHECK_STEPS, rng)

    def _fit(
        self,
        runs: list[np.ndarray],
        numbers: Sequence[int],
        starts: int,
        steps: int,
        rng: np.random.Generator,
    ) -> list[Arrays]:
        rows = np.vstack(runs)
        centre = rows.mean(axis=0, dtype=float)
        space = {
            "centre": centre,
            "axes": principal_axes(rows - centre.astype(rows.dtype), self.components, rng),
        }
        if len(rows) < max(numbers) or not len(space["axes"]):
            raise InputError(
                f"states: {len(rows)} rows that hardly differ cannot hold {max(numbers)} states."
            )
        sequences = Sequences(self.project(rows, space), np.array([len(run) for run in runs]))
        fits = []
        for states in numbers:
            firsts = (sequences.random_start(states, start % 2 == 0, rng) for start in range(starts))
            trials = [sequences.improve(chain, _TRIAL_STEPS) for chain in firsts]
            best, _ = max(trials, key=lambda trial: trial[1])
            best, _ = sequences.improve(best, steps)
            fits.append(space | sequences.commonest_first(best))
        return fits


@dataclass(frozen=True, eq=False)
class Chain:
    """initial: states. transitions: states x states. means: states x columns; covariances likewise."""

    initial: np.ndarray
    transitions: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True, eq=False)
class Sequences:
    """rows: rows x columns, of all sequences end to end. lengths: the rows in each."""

    rows: np.ndarray
    lengths: np.ndarray

    def improve(self, chain: Chain, steps: int) -> tuple[Chain, float]:
        """The chain after up to so many steps, and its log-likelihood before the last of them."""
        log_likelihood = -np.inf
        for _ in range(steps):
            previous = log_likelihood
            posteriors, counts, log_likelihood = self.expect(chain)
            chain = self.maximise(posteriors, counts)
            if abs(log_likelihood - previous) < _CONVERGED * len(self.rows):
                break
        return chain, log_likelihood

    def expect(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, float]:
        """Rows x states of chances, the expected count of each transition, and the log-likelihood."""
        from fluxconn.solvers.markov_chain import forward_backward

        log_densities = _log_densities(self.rows, chain.means, chain.covariances)
        return forward_backward(log_densities, self.lengths, chain.initial, chain.transitions)

    def maximise(self, posteriors: np.ndarray, counts: np.ndarray) -> Chain:
        """Each count gets one more, and each covariance one row of the pooled one, so that none collapses."""
        sizes = posteriors.sum(axis=0)
        means = posteriors.T @ self.rows / np.maximum(sizes, 1e-12)[:, None]
        covariances = []
        for weights, mean, size in zip(posteriors.T, means, sizes, strict=True):
            weighted = (self.rows - mean) * np.sqrt(weights)[:, None]
            covariances.append((weighted.T @ weighted + self.pooled_covariance) / (size + 1))
        firsts = 1 + posteriors[np.cumsum(self.lengths) - self.lengths].sum(axis=0)
        transitions = (1 + counts) / (1 + counts).sum(axis=1, keepdims=True)
        return Chain(firsts / firsts.sum(), transitions, means, np.array(covariances))

    def random_start(self, states: int, by_mean: bool, rng: np.random.Generator) -> Chain:
        """From the nearest of some random rows, which suits states that differ in mean; or random visits."""
        if by_mean:
            centres = self.rows[rng.choice(len(self.rows), states, replace=False)]
            labels = (self.rows @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        else:
            visits = np.arange(len(self.rows)) // _FIRST_VISIT
            labels = rng.integers(states, size=visits[-1] + 1)[visits]
        members = np.eye(states)[labels]
        has_successor = np.delete(np.arange(len(labels)), np.cumsum(self.lengths) - 1)
        return self.maximise(members, members[has_successor].T @ members[has_successor + 1])

    def commonest_first(self, chain: Chain) -> Arrays:
        order = np.argsort(-self.expect(chain)[0].sum(axis=0), kind="stable")
        arrays = {field.name: getattr(chain, field.name)[order] for field in fields(chain)}
        return arrays | {"transitions": arrays["transitions"][:, order]}

    @cached_property
    def pooled_covariance(self) -> np.ndarray:
        centred = self.rows - self.rows.mean(axis=0)
        return centred.T @ centred / len(centred)


def _log_densities(rows: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Rows x states."""
    roots = np.linalg.cholesky(covariances)
    log_determinants = 2 * np.log(np.einsum("scc->sc", roots)).sum(axis=1)
    squares = np.empty((len(rows), len(means)))
    for state, whitening in enumerate(np.linalg.inv(roots)):
        whitened = (rows - means[state]) @ whitening.T
        squares[:, state] = np.einsum("rc,rc->r", whitened, whitened)
    return -(squares + log_determinants + rows.shape[1] * np.log(2 * np.pi)) / 2
