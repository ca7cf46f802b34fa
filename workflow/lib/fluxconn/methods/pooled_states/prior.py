"""Covariates in the prior on states."""

import numpy as np

from fluxconn.solvers import multinomial

# The first is so large that the covariates have no effect, which is what the others must beat.
_RIDGES = (1e9, 100.0, 10.0, 1.0, 0.1)
_INTERCEPT_RIDGE = 0.1
_FOLDS = 10
_NEWTON_STEPS = 20


def covariate_prior(visits: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, float]:
    """Each subject's chances of entering each state, as predicted from other subjects' visits.

    visits: subjects x states. design: subjects x columns, with the intercept first.
    The ridge is the one that predicts best. Also returns its log-likelihood over that with no covariates.
    """
    fold = np.arange(len(visits)) % _FOLDS
    predictions = []
    for strength in _RIDGES:
        ridge = np.array([_INTERCEPT_RIDGE, *[strength] * (design.shape[1] - 1)])
        logs = np.empty_like(visits)
        for number in np.unique(fold):
            held_out = fold == number
            coefficients = np.zeros((visits.shape[1] - 1, design.shape[1]))
            multinomial.improve(design[~held_out], visits[~held_out], coefficients, ridge, _NEWTON_STEPS)
            logs[held_out] = multinomial.log_probabilities(design[held_out], coefficients)
        predictions.append(logs)
    scores = np.array([np.sum(visits * logs) for logs in predictions])
    return np.exp(predictions[np.argmax(scores)]), float(scores.max() - scores[0])
