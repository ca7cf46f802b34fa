"""The finding, tables, summary and arrays of pooled_states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.core.data import Arrays
from fluxconn.core.finding import Caution, Finding, Weight
from fluxconn.core.result import Result, Table
from fluxconn.findings.state_report import report_states_and_tests
from fluxconn.findings.states import FoundStates
from fluxconn.measures.clustering import split_half_stability
from fluxconn.measures.learnt_states import MODEL
from fluxconn.measures.state_names import name_states
from fluxconn.measures.states import StateCounts
from fluxconn.methods.pooled_states import text
from fluxconn.methods.pooled_states.cohort_paths import CohortPaths
from fluxconn.methods.pooled_states.detection import LEVEL
from fluxconn.methods.pooled_states.fit import Fit
from fluxconn.methods.pooled_states.held_out import ESTIMATES
from fluxconn.methods.pooled_states.learning import Evidence
from fluxconn.methods.pooled_states.settings import PooledSettings
from fluxconn.stats.rearrangements import Streams
from fluxconn.stats.runner import ModelTest

# States are reported if either of two tests passes, so each one's p is doubled (Bonferroni).
_TESTS = 2

MOST_PERSONAL_VALUES = 50_000_000
"""The most values in `own_states`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFit(Fit):
    """All that the stages found.

    sample: the places in `cohort.subjects` of those who were fitted.
    checks: what each check returned, by name.
    """

    cohort: Cohort
    settings: PooledSettings
    tr: float
    sample: Sequence[int] | np.ndarray
    everyone: CohortPaths
    checks: Mapping[str, Arrays]

    @property
    def is_sampled(self) -> bool:
        return len(self.sample) < len(self.cohort.subjects)

    @cached_property
    def found(self) -> FoundStates:
        """As the layer that all methods with states share takes them."""
        names = None
        if self.model.activity:
            shares = StateCounts.of(self.everyone.by_run, self.states).occupancy
            names = name_states(self.activity, shares, self.cohort.regions)
        halves = self.checks["stability"].get("patterns")
        return FoundStates(
            cohort=self.cohort,
            paths=self.everyone.by_run,
            patterns=to_correlation(self.networks.covariances),
            given_names=names,
            within_run_p=self._within_run_p,
            within_run_test=text.within_run_test(len(self.sample) if self.is_sampled else None),
            stability=None if halves is None else split_half_stability(*halves),
            stability_caption=text.STABILITY,
            evidence=self.evidence and _evidence_table(self.evidence),
            mean_removed=not self.model.by_run,
        )

    @cached_property
    def p_by_kind(self) -> dict[str, float]:
        """Whether the states differ in each way. Empty unless a test showed the states themselves."""
        if self.evidence is None or self.states == 1:
            return {}
        other = float(self.checks["differences"].get("p", np.nan))
        if self.model.activity:
            coupling = self.evidence.coupling_p if self.model.uses_coupling else other
            activity = self.evidence.activity_p
            return {"activity": activity, "coupling": coupling} if activity < LEVEL else {}
        coupling = min(self.evidence.coupling_p, self.evidence.within_run_p)
        return {"activity": other, "coupling": coupling} if coupling < LEVEL else {}

    @property
    def differ_in(self) -> list[str]:
        return [kind for kind, p in self.p_by_kind.items() if p < LEVEL]

    @property
    def detectable(self) -> float:
        return float(self.checks["sensitivity"].get("detectable", np.nan))

    @property
    def _within_run_p(self) -> float | None:
        """Of the test that goes with the states. With one state, of the clearer of the two."""
        if self.evidence is None:
            return None
        activity, coupling = self.evidence.activity_p, self.evidence.within_run_p
        if self.states == 1:
            return min(_TESTS * float(np.fmin(activity, coupling)), 1.0)
        return min(_TESTS * (activity if self.model.activity else coupling), 1.0)


def report(result: Result, fit: PooledFit, test: ModelTest | None, rng: Streams) -> None:
    """test: of the covariates against the states, if there is one."""
    if fit.evidence:
        _report_search(result, fit, fit.evidence)
    else:
        result.findings.append(text.applied(fit.states, len(fit.cohort.subjects)))
        result.description = text.application(fit.model, fit.paths, fit.is_sampled)
        result.summary["states_by_round"] = [fit.states]
    _add_model(result, fit)
    _report_sample(result, fit)
    if len(scores := fit.checks["held out"].get("likelihood", np.empty(0))):
        _report_held_out(result, scores, fit.states)
    report_states_and_tests(result, fit.found, test, rng)
    assert result.finding is not None
    result.finding = _reworded(result, result.finding, fit, test is not None).with_cautions(_cautions(fit))


def add_own_states(result: Result, fit: PooledFit, networks_of: Callable[[int], np.ndarray]) -> bool:
    """Returns whether they were few enough to store. networks_of: gives a subject's states x edges."""
    visited, regions = fit.everyone.occupancy() > 0, len(fit.cohort.regions)
    if visited.size * regions**2 / 2 > MOST_PERSONAL_VALUES:
        return False
    edges = np.empty((*visited.shape, regions * (regions - 1) // 2), dtype=np.float32)
    for subject in range(len(edges)):
        edges[subject] = networks_of(subject)
    edges[~visited] = np.nan
    result.arrays["own_states"] = edges
    return True


def _report_sample(result: Result, fit: PooledFit) -> None:
    result.summary["fitted_subjects"] = len(fit.sample)
    if not fit.is_sampled:
        return
    sizes, learnt = (len(fit.sample), len(fit.cohort.subjects)), fit.evidence is not None
    result.description += f" {text.sampling(*sizes, learnt)}"
    if learnt:
        result.findings.append(text.sampled(*sizes, fit.states))
    subjects = [fit.cohort.subjects[place] for place in fit.sample]
    result.tables["fitted_subjects"] = Table(
        pd.DataFrame({"subject": subjects}), "The random sample of participants that was fitted.", False
    )


def _reworded(result: Result, finding: Finding, fit: PooledFit, has_test: bool) -> Finding:
    """The shared finding, with what only this method knows. `result.findings` opens with its sentence."""
    if fit.evidence is None:
        return finding
    if fit.states == 1:
        asked, people = fit.settings.states == 1, len(fit.sample)
        result.findings[0] = text.one_state(asked, people, fit.evidence, fit.detectable, fit.tr)
        if fit.evidence.changes:
            return replace(finding, verdict="descriptive", sentence=result.findings[0], people=people)
        p = fit.found.within_run_p
        return replace(finding, verdict="no_evidence", sentence=result.findings[0], p=p, people=people)
    sentences = [text.differences(fit.p_by_kind, fit.differ_in)] if fit.differ_in else []
    addition = " ".join([*sentences, text.number_of_states(bool(fit.settings.states))])
    if has_test or finding.verdict != "found":
        result.findings.append(addition)
        return finding
    result.findings[0] = f"{finding.sentence} {addition}"
    return replace(finding, sentence=result.findings[0])


def _cautions(fit: PooledFit) -> Iterator[Caution]:
    evidence, asked = fit.evidence, fit.settings.states
    if fit.model.by_run and evidence:
        yield Caution(text.MIRROR_IMAGES)
    if not fit.paths.converged:
        yield Caution(text.UNSETTLED)
    if asked and fit.states < asked:
        yield Caution(text.fewer(fit.states, asked))
    if evidence and fit.states > 1:
        _, gains, thresholds = evidence.ladder.T
        if not evidence.changes:
            yield Caution(text.may_be_noise(fit.states), Weight.SERIOUS)
        elif not (gains > thresholds).any():
            yield Caution(text.FAINT, Weight.SERIOUS)


def _report_search(result: Result, fit: PooledFit, evidence: Evidence) -> None:
    components = fit.settings.components
    if components < len(fit.cohort.regions) and evidence.covered.mean() < 0.999:
        result.findings.append(text.coverage(components, evidence.covered))
    result.description = text.description(
        fit.model, fit.paths, evidence, bool(fit.settings.states), fit.is_sampled
    )
    result.summary |= {
        "change_detected": evidence.changes,
        "detectable_change": None if np.isnan(fit.detectable) else fit.detectable,
        "states_by_round": [*evidence.ladder[::-1, 0].astype(int).tolist(), fit.states],
        "states_differ_in": fit.differ_in,
    }
    if fit.p_by_kind:
        patterns = {"activity": fit.activity, "coupling": edges_of(to_correlation(fit.networks.covariances))}
        sizes = [np.sqrt(2 * patterns[kind].var(axis=0, ddof=1).mean()) for kind in fit.p_by_kind]
        result.tables["state_differences"] = Table(
            pd.DataFrame(
                {"kind": list(fit.p_by_kind), "difference": sizes, "p": list(fit.p_by_kind.values())}
            ),
            "How two states typically differ (root mean square): in a region's mean activity, in standard "
            f"deviations, and in an edge's correlation. A kind counts if p, which is not corrected for the "
            f"two, is under {LEVEL}. States also differ by chance in "
            "whatever was used to find them, so that size is inflated.",
        )


def _add_model(result: Result, fit: PooledFit) -> None:
    model, networks = fit.model, fit.networks
    result.summary |= {
        "states": fit.states,
        "converged": fit.paths.converged,
        "temperature": model.temperature,
        "switch_rate": model.rate if fit.states > 1 else 0.0,
        "shrinkage_frames": networks.shrinkage,
        "individuality": networks.individuality,
        "covariate_gain": fit.paths.covariate_gain,
    }
    stored = model.arrays() | {"covariances": networks.covariances, "tr": np.array(fit.tr)}
    result.arrays |= {MODEL + name: values for name, values in stored.items()}
    result.arrays["activity"] = fit.activity
    columns = [f"occupancy_{state + 1}" for state in range(fit.states)]
    occupancy = pd.DataFrame(fit.everyone.occupancy(), columns=columns)
    occupancy.insert(0, "subject", fit.cohort.subjects)
    result.tables["occupancy"] = Table(occupancy, "The share of each subject's frames in each state.", False)


def _evidence_table(evidence: Evidence) -> pd.DataFrame:
    if len(evidence.ladder) > 1:
        _, gains, thresholds = np.diff(evidence.ladder, axis=0).T
        return pd.DataFrame(
            {"states": evidence.ladder[1:, 0].astype(int), "gain": gains, "threshold": thresholds}
        )
    numbers = np.arange(len(evidence.spectrum)) + 2
    return pd.DataFrame({"states": numbers, "shared_change": evidence.spectrum, "threshold": 1.0})


def _report_held_out(result: Result, likelihoods: np.ndarray, states: int) -> None:
    """likelihoods: subjects x `ESTIMATES`."""
    names = ["zero", *ESTIMATES]
    scores = np.column_stack([np.zeros(len(likelihoods)), likelihoods])
    gains = scores - scores[:, [names.index("static")]]
    table = pd.DataFrame(
        {
            "estimate": names,
            "log_likelihood": scores.mean(axis=0),
            "over_static": gains.mean(axis=0),
            "subjects_above_static": (gains > 0).sum(axis=0),
        }
    )
    result.tables["held_out"] = Table(
        table,
        "A hidden frame's mean log-likelihood, in nats above that under no correlation. Higher is better.",
    )
    means = dict(zip(names, table["log_likelihood"], strict=True))
    result.summary["held_out"] = means
    result.findings.append(text.held_out(means, len(scores), states))
