"""Every model's fit to one metric's distances."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from fluxconn.methods.distance_regression import distances, mdmr
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.jackknife import jackknife_se
from fluxconn.methods.distance_regression.mixed_mdmr import mixed_p
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, InputError
from fluxconn.solvers.pair_blocks import PairColumn, PairMatrix
from fluxconn.solvers.pair_reml import PairTask, least_squares, reml

COLUMNS = ("estimate", "se", "df", "p", "se_model", "ci_low", "ci_high")


def fit_models(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, metric: Metric, matrices: Sequence[PairMatrix]
) -> Arrays:
    """From each task's distances to each model's COLUMNS x tasks x covariates."""
    output: Arrays = {}
    for task, matrix in zip(tasks, matrices, strict=True):
        column = PairColumn(matrix, task.counts)
        if column.spread <= 1e-12 * column.largest:
            raise InputError(
                f"The {metric} distance is the same between all subjects, so it cannot be "
                "regressed. Are their files copies, or is jaccard_top too small for so few regions?"
            )
    if settings.pair_models:
        output |= _fit_pairs(tasks, settings, matrices)
    if settings.mdmr_models:
        output |= _fit_mdmr(tasks, settings, [distances.unlogged(metric, matrix[:]) for matrix in matrices])
    return output


def _fit_pairs(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, matrices: Sequence[PairMatrix]
) -> Arrays:
    scan_effects = settings.has_scan_effects
    tested = len(tasks[0].design.terms)
    columns: list[list[PairMatrix]] = [
        [*map(task.difference, task.slopes(scan_effects)), matrix]
        for task, matrix in zip(tasks, matrices, strict=True)
    ]
    pairs = [PairTask(task_columns, task.counts) for task, task_columns in zip(tasks, columns, strict=True)]
    output = {}
    for model in settings.pair_models:
        if model == "3m_bantor":
            slopes, ratios = reml(pairs)
            output["ratios"] = ratios
        else:
            slopes = least_squares(pairs, scan_effects=model == "f_test_sle")
            ratios = np.zeros(len(tasks))
        rows = []
        for task, task_columns, fit, ratio in zip(tasks, columns, slopes, ratios, strict=True):
            units = task.design.people if task.design.families is None else task.design.families
            clusters = pd.factorize(np.asarray(units)[np.cumsum(task.counts) - 1])[0]
            se = jackknife_se(task_columns, task.counts, clusters, ratio, model != "f_test")
            half_width = scipy.special.stdtrit(clusters.max(), 0.975) * se
            numbers = [
                fit.estimate,
                se,
                fit.df,
                fit.p,
                fit.se,
                fit.estimate - half_width,
                fit.estimate + half_width,
            ]
            rows.append(np.array(numbers)[:, :tested])
        output[model] = np.stack(rows, axis=1)
    return output


def _fit_mdmr(
    tasks: Sequence[TaskDesign], settings: DistanceSettings, matrices: Sequence[np.ndarray]
) -> Arrays:
    tested = len(tasks[0].design.terms)
    shape = (len(COLUMNS), len(tasks), tested)
    output = {model: np.full(shape, np.nan) for model in settings.mdmr_models}
    for position, (task, matrix) in enumerate(zip(tasks, matrices, strict=True)):
        inner = mdmr.gower(matrix)
        terms = task.terms()
        values, vectors = np.linalg.eigh(inner)
        for model in settings.mdmr_models:
            if model == "mdmr":
                p = mdmr.analytic_p(inner, values, terms)
            else:
                p = mixed_p(values, vectors, terms, task.counts)
            numbers = np.array([mdmr.pseudo_r2(inner, terms), [term.shape[1] for term in terms], p])
            columns = [COLUMNS.index(name) for name in ("estimate", "df", "p")]
            output[model][columns, position] = numbers[:, :tested]
    return output
