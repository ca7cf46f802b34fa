"""The linear effect of nuisance variables, learnt from some rows and taken out of all."""

import numpy as np

# A direction this much weaker than the strongest is an exact dependence, as among sites' indicators.
_DEPENDENT = 1e-9


def nuisance_basis(nuisance: np.ndarray, train: np.ndarray) -> np.ndarray:
    """From rows x nuisance variables to rows x combinations of them and of a constant.

    The combinations are orthonormal in the training rows. So `basis[train].T @ values[train]` are the
    coefficients of least squares, and `basis` times those is the fit, for any row.
    """
    constant = np.full((len(nuisance), 1), len(train) ** -0.5)
    varying = nuisance[:, np.ptp(nuisance[train], axis=0) > 0]
    if not varying.shape[1]:
        return constant
    standardised = (varying - varying[train].mean(axis=0)) / varying[train].std(axis=0)
    _, strengths, directions = np.linalg.svd(standardised[train], full_matrices=False)
    independent = strengths > _DEPENDENT * strengths[0]
    return np.hstack([constant, standardised @ directions[independent].T / strengths[independent]])


def without_nuisance(values: np.ndarray, basis: np.ndarray, train: np.ndarray | slice) -> np.ndarray:
    """Rows x anything, less the mean and the nuisance's effect in the training rows of `nuisance_basis`."""
    fit = basis @ (basis[train].T @ values[train])
    return np.asarray(np.subtract(values, fit, out=fit))
