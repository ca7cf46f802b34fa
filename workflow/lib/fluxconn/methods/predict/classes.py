"""From a regression's scores to classes, with every class counting equally however rare it is.

A score for a class's indicator is shrunk towards that class's share, by an amount that depends on how well
it is predicted. So no fixed cut parts the classes. The cut is learnt from scores that were held out within
the training fold.
"""

from typing import NamedTuple

import numpy as np

# The scores of all classes sum to nearly 0. This share of their variance keeps their covariance invertible.
_RIDGE = 0.01


class ClassRule(NamedTuple):
    """A linear rule. slopes: score columns x classes. offsets: one for each class."""

    slopes: np.ndarray
    offsets: np.ndarray

    def evidence(self, scores: np.ndarray) -> np.ndarray:
        """From rows x score columns to rows x classes. A row's class is that with the most."""
        return scores @ self.slopes + self.offsets


def class_rule(scores: np.ndarray, labels: np.ndarray, classes: int) -> ClassRule:
    """The rule for held-out rows x score columns, whose `labels` number the classes from 0.

    Two classes share one column, which is cut midway between their means. More are told apart by linear
    discriminant analysis with equal priors. A class without a row is given the mean of all rows.
    With no classes, the rule gives no evidence.
    """
    if not classes:
        return ClassRule(np.empty((scores.shape[1], 0)), np.empty(0))
    means = np.tile(scores.mean(axis=0), (classes, 1))
    for label in np.unique(labels):
        means[label] = scores[labels == label].mean(axis=0)
    if classes == 2:
        return ClassRule(np.array([[0.0, 1.0]]), np.array([0.0, -means.mean()]))
    residuals = scores - means[labels]
    covariance = residuals.T @ residuals / len(scores)
    covariance += _RIDGE * scores.var(axis=0).mean() * np.eye(classes)
    slopes = np.linalg.pinv(covariance, hermitian=True) @ means.T
    return ClassRule(slopes, -np.sum(means.T * slopes, axis=0) / 2)
