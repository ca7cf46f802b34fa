"""Inference over subjects for one region's coefficients: a bootstrap, and each one's own estimates.

Results are views x kinds x the other regions.
"""

import numpy as np

from fluxconn.methods.slr.coupling import KINDS, logistic, probability_differences, views
from fluxconn.methods.slr.transitions import Transitions
from fluxconn.plugin import Arrays
from fluxconn.solvers.logistic_path import fit_weighted

# Far below the noise in any gradient, yet enough to keep a separated fit finite.
_LIGHT_PENALTY = 0.1


def bootstrap_region(transitions: Transitions, region: int, fit: Arrays, weights: np.ndarray) -> Arrays:
    """Refit the pooled model of `fit_region`, with its penalties, under resamples x subjects `weights`."""
    refits, converged = zip(
        *(
            fit_weighted(transitions.regression(region, state), penalty, weights, start)
            for state, (penalty, start) in enumerate(zip(fit["pooled_penalty"], fit["pooled"], strict=True))
        ),
        strict=True,
    )
    draws = views(probability_differences(np.array(refits)))
    return {"selected": (draws != 0).mean(axis=1), "converged": np.all(converged)}


def subject_estimates(transitions: Transitions, region: int) -> np.ndarray:
    """Subjects x views x kinds x sources: each subject's differences in probability, to first order.

    Each is one Newton step, on that subject's frames, from an all but unpenalised fit to everyone. Unlike
    a lasso fit to each group, it is not shrunk by an amount that depends on the group's size. The fit
    never sees the groups, so subjects that are exchangeable give estimates that are.
    """
    estimates = []
    for state in (0, 1):
        data = transitions.regression(region, state)
        pooled = fit_weighted(data, np.full(data.width - 1, _LIGHT_PENALTY))[0][0]
        hessian = data.hessian(pooled) + _LIGHT_PENALTY * np.eye(data.width)
        frames = np.bincount(data.groups, minlength=transitions.subject_count)
        scores = data.scores(pooled, len(frames)) * (data.rows / np.maximum(frames, 1))[:, None]
        steps = np.linalg.solve(hessian, scores.T).T
        alone = logistic(pooled[0])
        with_source = logistic(pooled[0] + pooled[1:])
        change = with_source * (1 - with_source) * (steps[:, :1] + steps[:, 1:])
        change -= alone * (1 - alone) * steps[:, :1]
        estimates.append(probability_differences(pooled) + change.reshape(len(frames), len(KINDS), -1))
    return views(np.array(estimates)).swapaxes(0, 1)
