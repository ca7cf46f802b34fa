"""Multivariate distance matrix regression (Anderson 2001; McArtor, Lubke and Bergeman 2017).

`terms` are the covariates' columns, rows x 1 for a number and rows x (levels - 1) for a category. Each is
tested given an intercept and the others, so the choice of contrasts does not matter.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.inference.chi_square_sum import upper_tail
from fluxconn.inference.permutation import p_values

_BATCH_VALUES = 1_000_000


def gower(distances: np.ndarray) -> np.ndarray:
    """-J (D * D) J / 2: the inner products of centred points that lie at these distances."""
    return _centred(-(distances**2) / 2)


def person_means(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From a row for each scan, with each person's `counts` scans together, to a row for each person."""
    return np.add.reduceat(rows, np.cumsum(counts) - counts, axis=0) / counts[:, None]


def person_gower(inner: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The inner products of people's centroids."""
    return _centred(person_means(person_means(inner, counts).T, counts))


def pseudo_r2(inner: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """The share of the total sum of squares that each term explains beyond the others."""
    return np.array([_trace(inner, own) for _, own in _bases(terms)]) / np.trace(inner)


def analytic_p(inner: np.ndarray, values: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """Each term's p if rows are independent. values: all eigenvalues of `inner`, negative ones too."""
    p = []
    for others, own in _bases(terms):
        explained = _trace(inner, own)
        ratio = explained / max(np.trace(inner) - _trace(inner, others) - explained, 1e-14 * values.max())
        df = [own.shape[1], len(inner) - own.shape[1] - others.shape[1]]
        p.append(upper_tail(np.concatenate([values, -ratio * values]), np.repeat(df, len(values))))
    return np.array(p)


def row_permutation_p(inner: np.ndarray, terms: Sequence[np.ndarray], orders: np.ndarray) -> np.ndarray:
    """The published test, which permutes whole rows of the design. It needs independent rows."""
    orders = np.vstack([np.arange(len(inner)), orders])
    ratios = np.column_stack([_ratios(inner, others, own, orders) for others, own in _bases(terms)])
    return p_values(ratios[0], ratios[1:])


class PersonPermutation:
    """Pseudo-F on people's centroids, permuting the reduced model's residuals (Freedman and Lane 1983).

    inner: people x people. terms: each person's mean.
    """

    def __init__(self, inner: np.ndarray, terms: Sequence[np.ndarray]) -> None:
        self._tests = []
        for others, own in _bases(terms):
            half = inner - others @ (others.T @ inner)
            self._tests.append((half - (half @ others) @ others.T, others, own))

    def f(self, orders: np.ndarray) -> np.ndarray:
        """From draws x people to draws x terms; NaN for a term in which people do not differ."""
        f = np.full((len(orders), len(self._tests)), np.nan)
        for column, (residual, others, own) in enumerate(self._tests):
            if df := own.shape[1]:
                # Rows of the design move by the inverse, so that residuals move by the order itself.
                ratios = _ratios(residual, others, own, np.argsort(orders, axis=1))
                f[:, column] = ratios * (len(residual) - df - others.shape[1]) / df
        return f


def _ratios(inner: np.ndarray, others: np.ndarray, own: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """tr((H - H0) G) / tr((I - H) G) for each order of the design's rows."""
    # The first column is the intercept, which explains nothing of a centred matrix.
    basis, total = np.hstack([others[:, 1:], own]).T, np.trace(inner)
    batch = max(1, _BATCH_VALUES // basis.size)
    parts = []
    for start in range(0, len(orders), batch):
        moved = basis[:, orders[start : start + batch]].reshape(-1, len(inner))
        parts.append(np.einsum("dr,dr->d", moved @ inner, moved).reshape(len(basis), -1))
    squares = np.hstack(parts)
    return squares[-own.shape[1] :].sum(axis=0) / np.maximum(total - squares.sum(axis=0), 1e-14 * abs(total))


def _bases(terms: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each term, orthonormal columns for the intercept and the other terms, and for what it adds."""
    bases = []
    for tested, term in enumerate(terms):
        others = np.full((len(term), 1), len(term) ** -0.5)
        for other in [*terms[:tested], *terms[tested + 1 :]]:
            others = np.hstack([others, _added(other, others)])
        bases.append((others, _added(term, others)))
    return bases


def _added(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    varies = np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    centred = centred[:, varies] / np.linalg.norm(centred[:, varies], axis=0)
    vectors, values, _ = np.linalg.svd(centred - basis @ (basis.T @ centred), full_matrices=False)
    return vectors[:, values > 1e-9]


def _trace(inner: np.ndarray, basis: np.ndarray) -> float:
    return float(np.vdot(inner @ basis, basis))


def _centred(matrix: np.ndarray) -> np.ndarray:
    means = matrix.mean(axis=0)
    return matrix - means - means[:, None] + means.mean()
