"""What ridge regression and connectome-based predictive modelling both take and give.

Targets are rows x columns, and each column is predicted by itself. A permutation is one more column, which
costs little: the folds, and all that is done to the features, do not depend on the target.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.folds import Fold
from fluxconn.methods.predict.nuisance import nuisance_basis, without_nuisance


@dataclass(frozen=True)
class Problem:
    """One fold's regression.

    features: for all rows, adjusted as the training rows taught.
    targets: training rows x columns, less their mean and the nuisance's effect.
    nuisance: training rows x nuisance variables.
    inner: folds within the training rows, which number those from 0.
    observed_columns: how many of the first columns are the real target, and not its permutations.
    """

    features: FeatureRows
    targets: np.ndarray
    nuisance: np.ndarray
    fold: Fold
    inner: list[Fold]
    observed_columns: int

    def within(self, inner: Fold) -> tuple[np.ndarray, np.ndarray]:
        """The nuisance's basis and the targets, adjusted afresh from an inner fold's training rows."""
        basis = nuisance_basis(self.nuisance, inner.train)
        return basis, without_nuisance(self.targets, basis, inner.train)


class Fit(NamedTuple):
    """Predictions are departures from the training rows' mean.

    predicted: test rows x all columns.
    weights: features x observed columns.
    inner_predicted: the inner folds' test rows, one fold after another, x observed columns.
    """

    predicted: np.ndarray
    weights: np.ndarray
    inner_predicted: np.ndarray


def activation_pattern(features: FeatureRows, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Features x columns: each centred feature's correlation with the model's output (Haufe et al. 2014)."""
    products = np.zeros(weights.shape)
    feature_squares, output_squares = np.zeros(len(weights)), np.zeros(weights.shape[1])
    for _, block in features.blocks(rows):
        output = block @ weights.astype(block.dtype)
        products += block.T @ output
        feature_squares += np.einsum("rf,rf->f", block, block)
        output_squares += np.einsum("rc,rc->c", output, output)
    lengths = np.sqrt(np.outer(feature_squares, output_squares))
    return products / np.where(lengths > 0, lengths, np.inf)
