"""The scores and tables of predict."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.methods._features.results import start_result
from fluxconn.methods.predict import text
from fluxconn.methods.predict.task import Task
from fluxconn.plugin import Result, Table
from fluxconn.plugin.stats import p_values

if TYPE_CHECKING:
    from fluxconn.methods.predict.method import Predict


def result_of(method: "Predict") -> Result:
    task, (repeats, folds), (rows, width) = method.task, method.splits, method.task.coded.shape
    # Each prediction is a departure from its training mean. That mean falls where the test fold's rises,
    # which would pull r below 0, so the one mean of all rows stands in for it in the table and in r.
    predicted, nuisance, centres = np.zeros((3, repeats, rows, width))
    null = np.zeros((rows, method.settings.permutations * width))
    evidence = np.zeros((rows, len(task.classes)))
    numbers, weights, patterns = np.zeros((repeats, rows), dtype=int), [], []
    for unit, output in enumerate(method.outputs("folds")):
        own = unit // folds, output["rows"]
        predicted[own] = output["predicted"]
        nuisance[own] = output["nuisance"]
        centres[own] = output["centre"]
        numbers[own] = unit % folds + 1
        null[output["rows"]] += output["null"]
        evidence[output["rows"]] += output["evidence"]
        weights.append(output["weights"])
        patterns.append(output["pattern"])
    mean, name = predicted.mean(axis=0), "auc" if task.classes else "r"

    result = start_result(method, method.settings.export)
    each = [_score(task, own) for own in predicted]
    result.summary |= {
        "subjects": len(set(task.design.people)),
        "runs": len(task.runs),
        name: _score(task, mean),
        f"{name}_repeats": each,
        "p_perm": None,
    }
    statistics = _correlations(task.adjusted(np.hstack([mean, null])), task.adjusted(method.targets))
    statistics = statistics.reshape(-1, width).mean(axis=1)
    if task.nuisance.shape[1]:
        result.summary |= {
            f"{name}_nuisance": _score(task, nuisance.mean(axis=0)),
            f"{name}_combined": _score(task, mean + nuisance.mean(axis=0)),
            "r_adjusted": float(statistics[0]),
        }
    table = _predictions(method, mean, evidence).assign(fold=numbers[0])
    if task.classes:
        right = table["observed"] == table["predicted_class"]
        result.summary["balanced_accuracy"] = float(right.groupby(table["observed"]).mean().mean())
    else:
        errors, plain = (task.coded - own.mean(axis=0) for own in (predicted + centres, centres))
        result.summary |= {"mae": np.abs(errors).mean(), "r2": 1 - np.sum(errors**2) / np.sum(plain**2)}
    if method.settings.permutations:
        result.summary["p_perm"] = float(p_values(statistics[:1], statistics[1:, None])[0])
        result.nulls = {task.target: statistics}
        result.arrays["statistics"] = statistics

    score = {"covariate": task.target, "measure": name, "estimate": result.summary[name]}
    tables = {
        "effects": pd.DataFrame([score | {"p_perm": result.summary["p_perm"] or np.nan}]),
        "predictions": table,
        "weights": _weights(method, np.array(weights), np.array(patterns)),
    }
    if len(sites := np.unique(task.sites)) > 1:
        members = {site: task.sites == site for site in sites}
        scores = [(site, flags.sum(), _score(task, mean, flags)) for site, flags in members.items()]
        tables["sites"] = pd.DataFrame(scores, columns=["site", "rows", name])
    shown = {key: Table(own, text.CAPTIONS[key], key != "effects") for key, own in tables.items()}
    result.tables = shown | result.tables
    result.findings = text.findings(method, result)
    result.description += text.description(method)
    result.citations += text.citations(method)
    result.warnings += text.cautions(method, result)
    return result


def _correlations(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of each two columns. A model that says the same of everyone scores 0."""
    predicted, observed = predicted - predicted.mean(axis=0), observed - observed.mean(axis=0)
    lengths = np.linalg.norm(predicted, axis=0) * np.linalg.norm(observed, axis=0)
    return np.sum(predicted * observed, axis=0) / np.where(lengths > 0, lengths, np.inf)


def _score(task: Task, predicted: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
    """r, or the area under the ROC curve: with several classes, the mean of each one's against the rest."""
    from sklearn.metrics import roc_auc_score

    observed, predicted = task.coded[rows], predicted[rows]
    varies = np.ptp(observed, axis=0) > 0
    if not varies.any():
        return np.nan
    if not task.classes:
        return float(_correlations(predicted, observed)[0])
    return float(
        np.mean([roc_auc_score(observed[:, own], predicted[:, own]) for own in np.flatnonzero(varies)])
    )


def _predictions(method: "Predict", departures: np.ndarray, evidence: np.ndarray) -> pd.DataFrame:
    task = method.task
    table = pd.DataFrame([method.cohort.runs[run].id for run in task.runs[task.first]])
    table = table if task.by_run else table[["subject"]]
    predicted = departures + task.coded.mean(axis=0)
    table = table.assign(observed=task.observed, predicted=predicted[:, 0])
    if len(task.classes) == 2:
        return table.assign(predicted_class=np.array(task.classes)[evidence.argmax(axis=1)])
    if task.classes:
        chosen = np.array(task.classes)[evidence.argmax(axis=1)]
        scores = {f"score_{level}": own for level, own in zip(task.classes, predicted.T, strict=True)}
        return table.assign(predicted=chosen, predicted_class=chosen, **scores)
    return table


def _weights(method: "Predict", weights: np.ndarray, patterns: np.ndarray) -> pd.DataFrame:
    """From folds x features x columns, those that carry most first. The index is the feature's."""
    mean, classes, tables = weights.mean(axis=0), method.task.classes, []
    stability = np.mean(weights * mean > 0, axis=0)
    for column, level in enumerate(classes[-weights.shape[2] :] or [None]):
        table = method.measurer.names.assign(
            pattern=patterns[..., column].mean(axis=0), weight=mean[:, column], stability=stability[:, column]
        )
        tables.append(table if level is None else table.assign(**{"class": level}))
    table = pd.concat(tables)
    carried = table["pattern"].abs() * (table["stability"] if method.settings.model == "cpm" else 1)
    return table.iloc[np.argsort(-carried.to_numpy(), kind="stable")]
