"""The tables, summary and arrays of pooled_states."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.methods.pooled_states import text
from fluxconn.methods.pooled_states.controls import controls
from fluxconn.methods.pooled_states.held_out import ESTIMATES
from fluxconn.methods.pooled_states.model import as_arrays
from fluxconn.plugin import Result, Table
from fluxconn.plugin.arrays import edges_of, to_correlation
from fluxconn.plugin.findings import report_stability, report_state_effects, report_states
from fluxconn.plugin.measures import StatePath, split_half_stability

if TYPE_CHECKING:
    from fluxconn.methods.pooled_states.method import PooledStates


_MOST_OWN_VALUES = 50_000_000


def report(method: "PooledStates", result: Result) -> None:
    cohort, model, paths, networks = method.cohort, method.model, method.paths, method.networks
    states = len(model.states)
    if method.learnt:
        result.findings.append(text.applied(states, len(cohort.subjects)))
        result.description = text.application(model, paths)
        result.summary["states_by_round"] = [states]
    else:
        _report_search(method, result)
    if not paths.converged:
        method.warn(text.UNSETTLED)
    result.summary |= {
        "states": states,
        "converged": paths.converged,
        "temperature": model.temperature,
        "switch_rate": model.rate * (states > 1),
        "shrinkage_frames": networks.shrinkage,
        "individuality": networks.individuality,
        "covariate_gain": paths.covariate_gain,
    }
    stored = as_arrays(model) | {"covariances": networks.covariances, "tr": np.array(method.tr)}
    result.arrays |= {f"model_{name}": values for name, values in stored.items()}
    result.arrays["states"] = to_correlation(networks.covariances)
    shares = method.shares(method.run_labels)
    occupancy = pd.DataFrame(shares, columns=[f"occupancy_{state + 1}" for state in range(states)])
    occupancy.insert(0, "subject", cohort.subjects)
    result.tables["occupancy"] = Table(occupancy, "The share of each subject's frames in each state.", False)
    if shares.size * len(cohort.regions) ** 2 / 2 <= _MOST_OWN_VALUES:
        own = np.array([edges_of(method.own_states(subject)) for subject in range(len(shares))])
        result.arrays["own_states"] = np.where(shares[:, :, None] > 0, own, np.nan)
    else:
        method.warn(text.too_many_own(_MOST_OWN_VALUES))
    state_paths = [
        StatePath.of(series := cohort.series(run), series.frames, labels)
        for run, labels in zip(cohort.runs, method.run_labels, strict=True)
    ]
    if method.tests_covariates and states > 1:
        tested = method.tested_paths
        checks = controls(model, method.tested_series, method.owners, tested, method.rng("controls"))
        report_state_effects(method, result, tested, states, checks)
    report_states(method, result, state_paths, states)
    if not method.learnt:
        _report_evidence(method, result)
    if (scores := method.checked("held out")) and len(scores["likelihood"]):
        _report_held_out(result, scores["likelihood"], states)


def _report_search(method: "PooledStates", result: Result) -> None:
    cohort, model, evidence, asked = method.cohort, method.model, method.evidence, method.settings.states
    states, tr = len(model.states), method.tr
    result.findings.append(text.headline(states, bool(asked), len(cohort.subjects), evidence, tr))
    if len(model.variances) == method.settings.components < len(cohort.regions):
        result.findings.append(text.coverage(model))
    if states > 1 and not evidence.changes:
        method.warn(text.arbitrary(states))
    elif states > 1 and not (evidence.ladder[:, 1] > evidence.ladder[:, 2]).any():
        method.warn(text.FAINT)
    if asked and states < asked:
        method.warn(text.fewer(states, asked))
    result.description = text.description(model, method.paths, evidence, bool(asked))
    result.summary |= {
        "change_detected": evidence.changes,
        "detectable_change": evidence.visible,
        "states_by_round": [*evidence.ladder[::-1, 0].astype(int).tolist(), states],
    }


def _report_evidence(method: "PooledStates", result: Result) -> None:
    ladder, spectrum = method.evidence.ladder, method.evidence.spectrum
    if len(ladder) > 1:
        steps = np.diff(ladder, axis=0)
        scores = {"states": ladder[1:, 0].astype(int), "gain": steps[:, 1], "threshold": steps[:, 2]}
    else:
        numbers = np.arange(len(spectrum)) + 2
        scores = {"states": numbers, "shared_change": spectrum, "threshold": np.ones_like(spectrum)}
    halves = method.checked("stability")
    stability = split_half_stability(*halves["patterns"]) if halves else np.array([np.nan])
    report_stability(result, stability, pd.DataFrame(scores))
    if halves:
        result.tables["state_stability"].caption = text.STABILITY


def _report_held_out(result: Result, scores: np.ndarray, states: int) -> None:
    scores = np.column_stack([np.zeros(len(scores)), scores])
    gains = scores - scores[:, [1 + ESTIMATES.index("static")]]
    table = pd.DataFrame(
        {
            "estimate": ["zero", *ESTIMATES],
            "log_likelihood": scores.mean(axis=0),
            "over_static": gains.mean(axis=0),
            "subjects_above_static": (gains > 0).sum(axis=0),
        }
    )
    result.tables["held_out"] = Table(
        table,
        "A hidden frame's mean log-likelihood, in nats above that under no correlation. Higher is better.",
    )
    result.summary["held_out"] = means = dict(zip(table["estimate"], table["log_likelihood"], strict=True))
    result.findings.append(text.held_out(means, len(scores), states))
