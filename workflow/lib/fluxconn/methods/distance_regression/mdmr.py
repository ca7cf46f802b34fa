"""Multivariate distance matrix regression (Anderson 2001; McArtor, Lubke and Bergeman 2017).

`terms` are the covariates' columns, rows x 1 for a number and rows x (levels - 1) for a category. Each is
tested given an intercept and the others, so the choice of contrasts does not matter.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fluxconn.methods.distance_regression.chi_square_sum import upper_tail
from fluxconn.stats.permutation import p_values

_BATCH_VALUES = 1_000_000


def gower(distances: np.ndarray) -> np.ndarray:
    """-J (D * D) J / 2: the inner products of centred points that lie at these distances."""
    inner = np.square(distances, dtype=float)
    inner *= -0.5
    means = inner.mean(axis=0)
    inner -= means
    inner -= (means - means.mean())[:, None]
    return inner


def person_means(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From a row for each scan, with each person's `counts` scans together, to a row for each person."""
    return np.add.reduceat(rows, np.cumsum(counts) - counts, axis=0) / counts[:, None]


def pseudo_r2(inner: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """The share of the total sum of squares that each term explains beyond the others."""
    return np.array([_trace(inner, tested_basis) for _, tested_basis in _bases(terms)]) / np.trace(inner)


def analytic_p(inner: np.ndarray, values: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """Each term's p if rows are independent. values: all eigenvalues of `inner`, negative ones too."""
    p = []
    for others, tested_basis in _bases(terms):
        explained = _trace(inner, tested_basis)
        ratio = explained / max(np.trace(inner) - _trace(inner, others) - explained, 1e-14 * values.max())
        df = [tested_basis.shape[1], len(inner) - tested_basis.shape[1] - others.shape[1]]
        p.append(upper_tail(np.concatenate([values, -ratio * values]), np.repeat(df, len(values))))
    return np.array(p)


def row_permutation_p(inner: np.ndarray, terms: Sequence[np.ndarray], orders: np.ndarray) -> np.ndarray:
    """The published test, which permutes whole rows of the design. It needs independent rows."""
    orders = np.vstack([np.arange(len(inner)), orders])
    total = np.trace(inner)
    ratios = np.empty((len(orders), len(terms)))
    for column, (others, tested_basis) in enumerate(_bases(terms)):
        for draws, moved in _permuted_batches(np.hstack([others, tested_basis]), orders):
            squares = np.einsum("dcr,dcr->dc", _times(moved, inner), moved)
            ratios[draws, column] = _ratio(
                squares[:, others.shape[1] :].sum(axis=1), total - squares.sum(axis=1), total
            )
    return p_values(ratios[0], ratios[1:])


def _permuted_batches(columns: np.ndarray, orders: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Batches of draws x columns x rows."""
    batch = max(1, _BATCH_VALUES // columns.size)
    for start in range(0, len(orders), batch):
        draws = slice(start, start + batch)
        yield draws, np.ascontiguousarray(columns[orders[draws]].transpose(0, 2, 1))


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As one matrix product, which is far quicker than one for each draw."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _ratio(explained: np.ndarray, residual: np.ndarray, total: float) -> np.ndarray:
    return explained / np.maximum(residual, 1e-14 * abs(total))


def _bases(terms: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each term, orthonormal columns for the intercept and the other terms, and for what it adds."""
    bases = []
    for tested, term in enumerate(terms):
        others = np.full((len(term), 1), len(term) ** -0.5)
        for other in [*terms[:tested], *terms[tested + 1 :]]:
            others = np.hstack([others, added(other, others)])
        bases.append((others, added(term, others)))
    return bases


def added(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Orthonormal columns for what these add to an intercept and an orthonormal basis."""
    centred = columns - columns.mean(axis=0)
    varies = np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    centred = centred[:, varies] / np.linalg.norm(centred[:, varies], axis=0)
    vectors, values, _ = np.linalg.svd(centred - basis @ (basis.T @ centred), full_matrices=False)
    return vectors[:, values > 1e-9]


def _trace(inner: np.ndarray, basis: np.ndarray) -> float:
    return float(np.vdot(inner @ basis, basis))
