"""One test, for each term, of whether the features differ at all. Private.

The statistic is the variance that the term explains, summed over the features' principal components. A
component counts by its eigenvalue e as e / (e + the mean eigenvalue): a ridge kernel. Unweighted, the few
large components in which connectomes differ, such as their overall strength, would drown the rest.
The weights are made without the tested term, so the permutations stay valid.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.stats.effects import p_against_sampled
from fluxconn.stats.least_squares import LeastSquares
from fluxconn.stats.rearrangements import Rearrangements, Streams
from fluxconn.stats.term import Term

MOST_COMPONENTS = 2000
"""With more rows and features than this, the features are first summed into so many, with random signs.
That keeps the cost in step with the cohort."""
_TIE = 1e-5


class OverallTest:
    """It makes the same draws as a PermutationTest with the same `rng`."""

    def __init__(self, fits: LeastSquares, permutations: int, rng: Streams) -> None:
        self._fits, self._rng = fits, rng
        self._terms = [fits.design._term(name) for name in fits.design.terms]
        self._draws = Rearrangements(self._terms, permutations, rng)

    def block(self, number: int) -> Arrays:
        """null: nulls x draws x terms. observed: for each term, so that `p` need not read the features."""
        null = np.empty((2, self._draws.sizes[number], len(self._terms)))
        for row, (term, components) in enumerate(zip(self._terms, self._components, strict=True)):
            fit = term.whole
            null[:, :, row] = _explained(term.permuted(fit, self._draws.orders(term, number)), components)
            if term.flips:
                flipped = term.flipped(fit, self._draws.signs(term, number))
                variances = fit.spread((components**2).sum(axis=1, dtype=float))
                null[1, :, row] = _explained(fit.as_variable(flipped, variances), components)
        observed = [
            _explained(term.whole.tested.T[None], components).item() if components.any() else np.nan
            for term, components in zip(self._terms, self._components, strict=True)
        ]
        return {"null": null, "observed": np.array(observed)}

    def p(self, blocks: Sequence[Arrays]) -> np.ndarray:
        """For each term, from every block in order. NaN where no feature varies."""
        null = np.concatenate([block["null"] for block in blocks], axis=1)
        observed, p = blocks[0]["observed"] * (1 - _TIE), np.full(len(self._terms), np.nan)
        for row in np.flatnonzero(np.isfinite(observed)):
            p[row] = p_against_sampled(observed[[row]], null[..., row], self._draws.sampling).item()
        return p

    @cached_property
    def _components(self) -> list[np.ndarray]:
        """For each term, its rows x weighted components."""
        return [self._weighted_components(row, term) for row, term in enumerate(self._terms)]

    def _weighted_components(self, row: int, term: Term) -> np.ndarray:
        rows, features = len(term.cells), self._fits.shape[1]
        if rows <= min(features, MOST_COMPONENTS):
            products = sum(
                (unit @ unit.T for _, unit in self._standardised(row, term)), np.zeros((rows, rows))
            )
            eigenvalues, vectors = _principal_axes(products)
            scores = vectors * np.sqrt(eigenvalues)
        else:
            narrow = self._narrowed(row, term)
            eigenvalues, vectors = _principal_axes(narrow.T @ narrow)
            scores = narrow @ vectors.astype(np.float32)
        if not len(eigenvalues):
            return np.zeros((rows, 1), np.float32)
        return (scores / np.sqrt(eigenvalues + eigenvalues.mean())).astype(np.float32)

    def _standardised(self, row: int, term: Term) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some features' positions, and rows x what the other terms leave: at length 1, 0 for no value."""
        for group in self._fits.groups[row]:
            for positions, _, residuals in self._fits.residuals(term, group.fit, group.features):
                unit = np.zeros((len(term.cells), len(positions)), np.float32)
                unit[group.fit.present] = residuals / np.linalg.norm(residuals, axis=0)
                yield positions, unit

    def _narrowed(self, row: int, term: Term) -> np.ndarray:
        """Rows x the standardised features, summed with random signs if they are too many."""
        features, rng = self._fits.shape[1], self._rng("overall", 0)
        width = min(features, MOST_COMPONENTS)
        sums, signs = rng.permutation(features) % width, rng.choice(np.array([-1, 1], np.float32), features)
        narrow = np.zeros((width, len(term.cells)), np.float32)
        for positions, unit in self._standardised(row, term):
            for position, column in zip(positions, unit.T, strict=True):
                narrow[sums[position]] += signs[position] * column
        return narrow.T


def _principal_axes(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that are more than rounding, and their vectors."""
    eigenvalues, vectors = np.linalg.eigh(products.astype(float))
    held = eigenvalues > 1e-6 * eigenvalues[-1]
    return eigenvalues[held], vectors[:, held]


def _explained(columns: np.ndarray, components: np.ndarray) -> np.ndarray:
    """For each draw of draws x orthonormal columns x rows."""
    projections = columns.reshape(-1, len(components)).astype(np.float32) @ components
    return (projections**2).sum(axis=1, dtype=float).reshape(len(columns), -1).sum(axis=1)
