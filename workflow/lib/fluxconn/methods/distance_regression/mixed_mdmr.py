"""Mixed MDMR (McArtor 2017): a random intercept for each person, fitted to each eigenvector."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.methods.distance_regression.chi_square_sum import upper_tail
from fluxconn.methods.distance_regression.mdmr import person_means

# Values of log(1 + most scans x the intercepts' variance over the residual's).
_GRID = np.concatenate([np.arange(0, 4, 0.25), np.arange(4, 21.0)])
_GOLDEN = (np.sqrt(5) - 1) / 2
# Golden sections, which narrow a step of the grid to a millionth.
_REFINEMENTS = 30


def mixed_p(
    values: np.ndarray, vectors: np.ndarray, terms: Sequence[np.ndarray], counts: np.ndarray
) -> np.ndarray:
    """Each term's p, from the eigenvalues and eigenvectors of the Gower matrix."""
    kept = np.abs(values) > 1e-10 * np.abs(values).max()
    weights = values[kept] / values[kept].sum()
    statistics = weights @ wald(vectors[:, kept], terms, counts)
    return np.array(
        [upper_tail(weights, term.shape[1], value) for term, value in zip(terms, statistics, strict=True)]
    )


def wald(responses: np.ndarray, terms: Sequence[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """Responses x terms: Wald's chi-square in each response's own model, fitted by maximum likelihood."""
    model = _RandomIntercepts(responses, np.hstack(terms), counts)
    # With one scan a person, the intercepts cannot be told from the residual.
    best = model.best() if counts.max() > 1 else np.zeros(responses.shape[1])
    products, slopes, squares = model.fit(best)
    covariance = np.linalg.inv(products) * (squares / len(responses))[:, None, None]
    statistics = []
    start = 1
    for term in terms:
        columns = slice(start, start + term.shape[1])
        scaled = np.linalg.solve(covariance[:, columns, columns], slopes[:, columns, None])[..., 0]
        statistics.append((scaled * slopes[:, columns]).sum(axis=1))
        start = columns.stop
    return np.column_stack(statistics)


class _RandomIntercepts:
    """Cross-products within people, and of the means of the people who have each number of scans."""

    def __init__(self, responses: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> None:
        design = np.column_stack([np.ones(len(columns)), standardise(columns)])
        x = person_means(design, counts)
        y = person_means(responses, counts)
        self._counts, self._people = np.unique(counts, return_counts=True)
        strata = [(design - x.repeat(counts, axis=0), responses - y.repeat(counts, axis=0))]
        strata += [(x[counts == count], y[counts == count]) for count in self._counts]
        self._xx = np.array([x.T @ x for x, _ in strata])
        self._xy = np.array([y.T @ x for x, y in strata])
        self._yy = np.array([(y**2).sum(axis=0) for _, y in strata])

    def _inflation(self, point: np.ndarray) -> np.ndarray:
        return 1 + np.outer(self._counts, np.expm1(point)) / self._counts[-1]

    def fit(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each response at its own point: X'WX, the coefficients, and the weighted residual squares."""
        weights = np.vstack([np.ones(len(point)), self._counts[:, None] / self._inflation(point)])
        xx = np.einsum("sr,sab->rab", weights, self._xx)
        xy = np.einsum("sr,sra->ra", weights, self._xy)
        slopes = np.linalg.solve(xx, xy[..., None])[..., 0]
        yy = (weights * self._yy).sum(axis=0)
        return xx, slopes, np.maximum(yy - (slopes * xy).sum(axis=1), 1e-14 * yy)

    def deviance(self, point: np.ndarray) -> np.ndarray:
        scans = self._people @ self._counts
        return scans * np.log(self.fit(point)[2]) + self._people @ np.log(self._inflation(point))

    def best(self) -> np.ndarray:
        """A grid, since the likelihood can have two peaks, and then golden sections."""
        nearest = np.argmin([self.deviance(np.full(self._yy.shape[1], point)) for point in _GRID], axis=0)
        near = _GRID[np.maximum(nearest - 1, 0)]
        far = _GRID[np.minimum(nearest + 1, len(_GRID) - 1)]
        best = far + _GOLDEN * (near - far)
        lowest = self.deviance(best)
        for _ in range(_REFINEMENTS):
            trial = near + _GOLDEN * (far - near)
            deviance = self.deviance(trial)
            better = deviance < lowest
            near, far = np.where(better, best, trial), np.where(better, far, near)
            best = np.where(better, trial, best)
            lowest = np.minimum(deviance, lowest)
        return best
