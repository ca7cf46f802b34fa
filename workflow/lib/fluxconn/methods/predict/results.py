"""The scores and tables of predict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays, Run, run_table
from fluxconn.core.finding import Caution, Finding
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.methods.predict import scores, text
from fluxconn.methods.predict.procedure import Application, CrossValidation, Procedure
from fluxconn.methods.predict.scores import Score
from fluxconn.methods.predict.task import Task
from fluxconn.solvers.pair_blocks import row_blocks
from fluxconn.stats.permutation import p_values

_HIDDEN_TABLES = ("effects", "roc")


def add_cross_validation(
    result: Result,
    procedure: CrossValidation,
    runs: Sequence[Run],
    outputs: Sequence[Arrays],
    targets: np.ndarray,
) -> None:
    """runs: each row's first. outputs: of each fold, and last the final model. targets: with permutations."""
    task, repeats, folds = procedure.rows, procedure.repeats, procedure.folds
    rows, columns = task.coded.shape
    # Each prediction is a departure from its training mean. That mean falls where the test fold's rises,
    # which would pull r below 0, so the one mean of all rows stands in for it in the table and in r.
    by_repeat = np.zeros((repeats, rows, columns))
    from_nuisance, training_means = np.zeros((2, rows, columns))
    evidence = np.zeros((rows, len(task.classes)))
    with_null = np.zeros(targets.shape)
    first_folds, weights, patterns = np.zeros(rows, dtype=int), [], []
    for unit in range(repeats * folds):
        output, (repeat, fold) = outputs[unit], divmod(unit, folds)
        test = output["rows"]
        by_repeat[repeat, test] = output["predicted"]
        from_nuisance[test] += output["from_nuisance"] / repeats
        training_means[test] += output["training_mean"] / repeats
        evidence[test] += output["evidence"]
        with_null[test, columns:] += output["null"]
        if repeat == 0:
            first_folds[test] = fold + 1
        weights.append(output["weights"])
        patterns.append(output["pattern"])
    predicted, name = by_repeat.mean(axis=0), text.score_key(procedure)

    table = _predictions(procedure, runs, predicted + task.coded.mean(axis=0), evidence)
    tables = {"predictions": table.assign(fold=first_folds)}
    with_null[:, :columns] = predicted
    statistics = _statistics(task, with_null, targets)
    inflation = scores.cross_validation_inflation(statistics[0])
    tables |= _add_scores(result, procedure, task, predicted, training_means, evidence, statistics, inflation)
    result.summary[f"{name}_repeats"] = [_score(task, one_repeat).estimate for one_repeat in by_repeat]
    if task.nuisance.shape[1]:
        result.summary[f"{name}_nuisance"] = _score(task, from_nuisance).estimate
        result.summary[f"{name}_combined"] = _score(task, predicted + from_nuisance).estimate
    tables["weights"] = _weights(procedure, np.array(weights), np.array(patterns))
    result.arrays |= outputs[repeats * folds]
    _conclude(result, procedure, tables, [])


def add_application(
    result: Result,
    procedure: Application,
    runs: Sequence[Run],
    predicted: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """predicted: rows x the target's columns, as departures from the training mean."""
    rows, model = procedure.rows, procedure.model
    evidence = model.rule.evidence(predicted)
    tables = {"predictions": _predictions(procedure, runs, predicted + model.target_mean, evidence)}
    cautions = []
    if isinstance(rows, Task) and (problems := list(rows.problems())):
        cautions.append(Caution(f"The predictions were not scored: {problems[0].removeprefix('target: ')}"))
    elif isinstance(rows, Task):
        permutations = procedure.settings.permutations
        unchanged = np.tile(predicted, 1 + permutations)
        statistics = _statistics(rows, unchanged, rows.with_permutations(rng, permutations))
        means = np.tile(model.target_mean, (len(rows), 1))
        tables |= _add_scores(result, procedure, rows, predicted, means, evidence, statistics, inflation=1)
    _conclude(result, procedure, tables, cautions)


def _statistics(task: Task, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The adjusted correlation of prediction and target, in the data and then in each permutation.

    A class that nobody has adds a 0 to each.
    """
    columns = task.coded.shape[1]
    by_column = np.empty(targets.shape[1])
    for part in row_blocks(targets.shape[1], len(targets)):
        by_column[part] = scores.correlations(
            task.adjusted(predicted[:, part]), task.adjusted(targets[:, part])
        )
    return np.asarray(by_column.reshape(-1, columns).mean(axis=1))


def _score(
    task: Task,
    predicted: np.ndarray,
    inflation: float = 1,
    *,
    within_sites: bool = False,
    rows: np.ndarray | slice = slice(None),
) -> Score:
    strata = task.sites if within_sites else np.zeros(len(task))
    score = scores.auc_score if task.classes else scores.correlation_score
    return score(task.coded[rows], predicted[rows], task.groups[rows], strata[rows], inflation)


def _add_scores(
    result: Result,
    procedure: Procedure,
    task: Task,
    predicted: np.ndarray,
    training_means: np.ndarray,
    evidence: np.ndarray,
    statistics: np.ndarray,
    inflation: float,
) -> dict[str, pd.DataFrame]:
    """Fill in the summary and the test, and return the tables of scores."""
    name, sites = text.score_key(procedure), np.unique(task.sites)
    summary: dict[str, Any] = result.summary
    tables = {}
    pooled = quoted = _score(task, predicted, inflation)
    summary |= {name: pooled.estimate, f"{name}_low": pooled.low, f"{name}_high": pooled.high, "p_perm": None}
    effect = {"covariate": task.target, "measure": name, "estimate": pooled.estimate, "p_perm": np.nan}
    effect |= {"ci_low": pooled.low, "ci_high": pooled.high, "subjects": len(set(task.design.people))}
    if task.nuisance.shape[1]:
        summary["r_adjusted"] = float(statistics[0])
    if len(sites) > 1:
        quoted = _score(task, predicted, inflation, within_sites=True)
        within = {"within": quoted.estimate, "within_low": quoted.low, "within_high": quoted.high}
        summary |= {f"{name}_{key}": value for key, value in within.items()}
        effect |= within
        tables["sites"] = _site_scores(task, predicted, name, inflation)
    if task.classes:
        tables |= _add_classification(summary, task, predicted, evidence.argmax(axis=1))
    else:
        errors_of_mean = task.coded - training_means
        errors = errors_of_mean - predicted
        summary |= {"mae": np.abs(errors).mean(), "r2": 1 - np.sum(errors**2) / np.sum(errors_of_mean**2)}
        if len(sites) > 1:
            summary["mae_within"] = np.abs(scores.centred_within(errors, task.sites)).mean()
    if draws := len(statistics) - 1:
        summary["p_perm"] = effect["p_perm"] = float(p_values(statistics[:1], statistics[1:, None])[0])
        result.arrays["statistics"] = statistics
    as_quoted = effect | {"estimate": quoted.estimate, "ci_low": quoted.low, "ci_high": quoted.high}
    as_quoted |= {"feature": name, "unit": text.score_name(procedure)}
    maxima = {task.target: statistics} if draws else {}
    result.tests = [Tested.of("prediction", pd.DataFrame([as_quoted]), "p_perm", draws=draws, maxima=maxima)]
    return {"effects": pd.DataFrame([effect]), **tables}


def _site_scores(task: Task, predicted: np.ndarray, name: str, inflation: float) -> pd.DataFrame:
    rows = []
    for site in np.unique(task.sites):
        at_site = task.sites == site
        rows.append((site, at_site.sum(), *_score(task, predicted, inflation, rows=at_site)))
    return pd.DataFrame(rows, columns=["site", "rows", name, "ci_low", "ci_high"])


def _add_classification(
    summary: dict[str, Any], task: Task, predicted: np.ndarray, chosen: np.ndarray
) -> dict[str, pd.DataFrame]:
    """chosen: each row's predicted place in the classes. Returns the confusion matrix and the ROC curves."""
    classes = task.classes
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(counts, (task.labels, chosen), 1)
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=1, keepdims=True)
    recalls = np.diag(shares)
    summary |= {"balanced_accuracy": float(np.nanmean(recalls)), "accuracy": np.trace(counts) / counts.sum()}
    if len(classes) == 2:
        summary |= {"sensitivity": recalls[1], "specificity": recalls[0], "positive_class": classes[1]}
    else:
        false_alarms = (counts.sum(axis=0) - np.diag(counts)) / (counts.sum() - counts.sum(axis=1))
        summary |= {"sensitivity": float(np.nanmean(recalls)), "specificity": 1 - false_alarms.mean()}
    confusion = pd.MultiIndex.from_product([classes, classes], names=["observed", "predicted"]).to_frame(
        False
    )
    shown_scores = predicted + task.coded.mean(axis=0)
    curves = [
        scores.roc_curve(indicator, class_scores).assign(**{"class": level})
        for level, indicator, class_scores in zip(_scored(classes), task.coded.T, shown_scores.T, strict=True)
        if indicator.any()
    ]
    return {
        "confusion": confusion.assign(rows=counts.ravel(), share=shares.ravel()),
        "roc": pd.concat(curves, ignore_index=True),
    }


def _scored(classes: list[Any]) -> list[Any]:
    """The classes that have a column of scores."""
    return classes[1:] if len(classes) == 2 else classes


def _predictions(
    procedure: Procedure, runs: Sequence[Run], predicted: np.ndarray, evidence: np.ndarray
) -> pd.DataFrame:
    rows, classes = procedure.rows, procedure.classes
    table = run_table(runs)
    if not rows.by_run:
        table = table[["subject"]]
    if isinstance(rows, Task):
        table = table.assign(observed=rows.observed)
    table = table.assign(predicted=predicted[:, 0])
    if classes:
        table["predicted_class"] = np.array(classes)[evidence.argmax(axis=1)]
    if len(classes) > 2:
        by_class = {f"score_{level}": column for level, column in zip(classes, predicted.T, strict=True)}
        table = table.assign(predicted=table["predicted_class"], **by_class)
    return table


def _weights(procedure: CrossValidation, weights: np.ndarray, patterns: np.ndarray) -> pd.DataFrame:
    """From folds x features x columns, those that carry most first. The index is the feature's."""
    mean_weights, mean_patterns = weights.mean(axis=0), patterns.mean(axis=0)
    stability = np.mean(weights * mean_weights > 0, axis=0)
    tables = []
    for column, level in enumerate(_scored(procedure.classes) or [None]):
        table = procedure.about.names.assign(
            pattern=mean_patterns[:, column], weight=mean_weights[:, column], stability=stability[:, column]
        )
        tables.append(table if level is None else table.assign(**{"class": level}))
    table = pd.concat(tables)
    importance = table["pattern"].abs()
    if procedure.settings.model == "cpm":
        importance = importance * table["stability"]
    return table.iloc[np.argsort(-importance.to_numpy(), kind="stable")]


def _conclude(
    result: Result, procedure: Procedure, tables: dict[str, pd.DataFrame], cautions: list[Caution]
) -> None:
    """Add the tables, in the order of their captions, and all the words."""
    rows = procedure.rows
    result.summary |= {"subjects": len(set(rows.design.people)), "runs": len(rows.runs)}
    result.tables = {
        name: Table(tables[name], caption, show=name not in _HIDDEN_TABLES)
        for name, caption in text.captions(procedure).items()
        if name in tables
    } | result.tables
    result.findings = text.findings(procedure, result)
    cautions = [*cautions, *text.cautions(procedure, result)]
    if result.tests:
        finding = result.tests[0].finding(result.findings[0])
        if finding.verdict == "found" and not text.is_predicted(result):
            finding = replace(finding, verdict="no_evidence")
    else:
        finding = Finding("descriptive", result.findings[0], people=result.summary["subjects"])
    result.finding = finding.with_cautions(cautions)
    result.description += " " + text.description(procedure, result)
    result.citations += text.citations(procedure, result)
