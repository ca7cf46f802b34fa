"""Every model's fit to one metric's distances."""

from collections.abc import Sequence

import numpy as np

from fluxconn.methods.distance_regression import distances, mdmr
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.mixed_mdmr import mixed_p
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, InputError
from fluxconn.solvers.pair_reml import PairTask, least_squares, pair_means, reml


def fit_models(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, metric: Metric, measured: Arrays
) -> Arrays:
    """For each model, (estimate, se, df, p) x tasks x covariates."""
    matrices = [measured[f"task{position}"] for position in range(len(tasks))]
    output = {}
    for position, (task, matrix) in enumerate(zip(tasks, matrices, strict=True)):
        output[f"means{position}"] = means = pair_means(matrix, task.counts)
        if np.ptp(means[np.triu_indices(len(means), 1)]) <= 1e-12 * np.abs(means).max():
            raise InputError(
                f"The {metric} distance is the same between all subjects, so it cannot be "
                "regressed. Are their files copies, or is jaccard_top too small for so few regions?"
            )
    if settings.pair_models:
        output |= _fit_pairs(tasks, settings, matrices)
    if settings.mdmr_models:
        output |= _fit_mdmr(tasks, settings, [distances.unlogged(metric, own) for own in matrices])
    return output


def _fit_pairs(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, matrices: Sequence[np.ndarray]
) -> Arrays:
    output = {}
    pairs = [
        PairTask([*task.differences(), matrix], task.counts)
        for task, matrix in zip(tasks, matrices, strict=True)
    ]
    for model in settings.pair_models:
        if model == "3m_bantor":
            slopes, output["ratios"] = reml(pairs)
        else:
            slopes = least_squares(pairs, scan_effects=model == "f_test_sle")
        output[model] = np.array([(own.estimate, own.se, own.df, own.p) for own in slopes]).transpose(1, 0, 2)
    return output


def _fit_mdmr(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, matrices: Sequence[np.ndarray]
) -> Arrays:
    shape = (4, len(tasks), len(settings.covariates))
    output = {model: np.full(shape, np.nan) for model in settings.mdmr_models}
    for position, (task, matrix) in enumerate(zip(tasks, matrices, strict=True)):
        inner, terms = mdmr.gower(matrix), task.terms()
        values, vectors = np.linalg.eigh(inner)
        output[f"centroids{position}"] = mdmr.person_gower(inner, task.counts)
        for model in settings.mdmr_models:
            estimate, _, df, p = output[model][:, position]
            estimate[:], df[:] = mdmr.pseudo_r2(inner, terms), [term.shape[1] for term in terms]
            if model == "mdmr":
                p[:] = mdmr.analytic_p(inner, values, terms)
            else:
                p[:] = mixed_p(values, vectors, terms, task.counts)
    return output
