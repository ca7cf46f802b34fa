"""What every method with states reports: what they are, whether they come and go, and whether they repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.finding import LEVEL, Caution, Finding, Weight
from fluxconn.core.method import Method
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import count, in_prose, listing, p_text
from fluxconn.findings.state_tables import add_condition_tables, add_path_tables, paths_of_runs
from fluxconn.measures.state_names import name_states
from fluxconn.measures.state_sources import MOSTLY, StateSources
from fluxconn.measures.states import StateCounts, StatePath

# Below this cosine, two versions of a state share less than a quarter of their variance.
_UNSTABLE = 0.5
# Two seeds that reach one solution still differ in a few rows at the borders between states.
_SAME_STATES = 0.9
CENTRES_CAPTION = (
    "How alike each state is when found in two halves of the people: the cosine of its two departures from "
    "the mean network. 1 is the same state, and 0 an unrelated one."
)
_SOURCE_SUBJECTS = {
    "person": "participant identity",
    "run": "the run",
    "task": "the task",
    "site": "the site",
    "motion": "head motion",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundStates:
    """What a method found, whatever its model.

    paths: one for each of the cohort's runs.
    patterns: states x regions, or states x regions x regions. NaN for a state that was never visited.
    given_names: for each state, a name to use instead of the one that its pattern suggests, or "".
    within_run_p: of a test that the states come and go within runs, which no difference between whole runs
        can pass. None if none was made. within_run_test: what it was, as in "against stationary surrogates".
    stability: for each state, from `split_half_stability`. evidence: a column `states`, and scores.
    seed_agreement: the share of rows that got the same state from another seed.
    applied: the states were given, and may have been learnt from these very runs.
    mean_removed: each person's mean was removed. advice: a sentence on how to stop states telling people.
    of_phases: the patterns are LEiDA's, in which regions of one sign are in phase.
    """

    cohort: Cohort
    paths: Sequence[StatePath]
    patterns: np.ndarray
    given_names: Sequence[str] | None = None
    within_run_p: float | None = None
    within_run_test: str = "against stationary surrogates"
    stability: np.ndarray | None = None
    stability_caption: str = CENTRES_CAPTION
    evidence: pd.DataFrame | None = None
    seed_agreement: float | None = None
    applied: bool = False
    mean_removed: bool = False
    advice: str = ""
    of_phases: bool = False

    @property
    def states(self) -> int:
        return len(self.patterns)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each state's share of all the time."""
        return StateCounts.of(self.paths, self.states).occupancy

    @cached_property
    def names(self) -> list[str]:
        suggested = name_states(self.patterns, self.shares, self.cohort.regions, self.of_phases)
        given = self.given_names or [""] * self.states
        return [name or fallback for name, fallback in zip(given, suggested, strict=True)]

    @property
    def labels(self) -> list[str]:
        """As in "state 2 (Default+)"."""
        return [f"state {number} ({name})" for number, name in enumerate(self.names, start=1)]

    @cached_property
    def sources(self) -> StateSources:
        return StateSources.of(self.cohort, self.paths)


def report_found_states(result: Result, found: FoundStates) -> Finding:
    """Add the tables, the summary and the lesser findings. The finding on the states is only returned.

    Its verdict is `found` if they come and go within runs, and `not_interpretable` if they sort whole runs.
    """
    result.arrays["states"] = found.patterns
    add_path_tables(result, found.cohort, found.paths, found.states)
    shares = result.summary["mean_occupancy"]
    names = pd.DataFrame({"state": np.arange(found.states) + 1, "name": found.names, "occupancy": shares})
    result.tables["state_names"] = Table(
        names, "Each state, named by the networks that stand out in it, with its mean share of the time."
    )
    _add_sources(result, found.sources)
    result.summary["state_names"] = found.names
    if found.within_run_p is not None:
        result.summary["within_run_p"] = found.within_run_p
    if found.seed_agreement is not None:
        result.summary["seed_agreement"] = found.seed_agreement
    cautions = _stability_tables(result, found.stability, found.evidence, found.stability_caption)
    if found.states > 1:
        result.findings.append(_occupancy_sentence(found, shares))
    if found.states == 1:
        return Finding("descriptive", "There is one state.").with_cautions(cautions)
    if found.sources.shares:
        result.findings.append(_sources_sentence(found.sources))
    # The finding itself says if they sort whole runs. The caution is then needed only for its advice.
    if found.advice or not found.sources.sorted_by:
        cautions += [Caution(text, Weight.SERIOUS) for text in _mostly_told(found.sources, found.advice)]
    return _states_finding(found).with_cautions([*cautions, *_other_cautions(found)])


def whole_runs_sentence(found: FoundStates) -> str:
    """For states whose `sources` are `sorted_by` something."""
    sources = found.sources
    source = sources.sorted_by or "run"
    sorted_things = {"person": "people", "run": "whole runs", "task": "whole runs by task", "site": "sites"}
    sentence = (
        f"The {found.states} states sort {sorted_things[source]}, and are no evidence of change within runs: "
        f"{sources.runs - sources.switching:,} of {count(sources.runs, 'run')} never switch, and "
        f"{_SOURCE_SUBJECTS[source]} explains {sources.shares.get(source, sources.run_share):.0%} of the "
        "variation in states."
    )
    if source == "run" and found.mean_removed:
        return (
            f"{sentence} Removing a person's mean makes their runs mirror each other, which can create such "
            "states."
        )
    return sentence


def _states_finding(found: FoundStates) -> Finding:
    sources, p, people = found.sources, found.within_run_p, len(found.cohort.subjects)
    evidence = "" if p is None else f"{count(people, 'participant')}; p = {p_text(p)} {found.within_run_test}"
    if sources.sorted_by:
        sentence = whole_runs_sentence(found)
        if p is not None and p <= LEVEL:
            sentence += (
                f" Runs do change within themselves ({evidence}), but these states show little of that."
            )
        elif p is not None:
            sentence += f" A test of change within runs found none ({evidence})."
        return Finding("not_interpretable", sentence, p=p, people=people)
    switching = f"{sources.switching:,} of {count(sources.runs, 'run')} switch between them"
    if p is None:
        sentence = (
            f"The runs were divided among {found.states} states, and {switching}. A model finds states in "
            "any data, and it was not tested whether these come and go more than by chance."
        )
        return Finding("descriptive", sentence, people=people)
    if p <= LEVEL:
        claim = f"{found.states} states come and go within runs"
        if found.applied:
            claim = f"Unless they were learnt from these runs, the {claim}"
        sentence = f"{claim} ({evidence}), and {switching}."
        return Finding("found", sentence, p=p, people=people)
    sentence = (
        f"There is no evidence that the {found.states} states come and go within runs more than by chance "
        f"({evidence}). {switching}, but a model finds states in any data."
    )
    return Finding("no_evidence", sentence, p=p, people=people)


def _occupancy_sentence(found: FoundStates, shares: Sequence[float]) -> str:
    parts = [f"{share:.0%} in {label}" for share, label in zip(shares, found.labels, strict=True)]
    sentence = f"The time was spent {listing(parts, 8)}."
    if found.stability is None or np.isnan(found.stability).all():
        return sentence
    return (
        f"{sentence} {(found.stability >= _UNSTABLE).sum()} of the states appear in both halves of the "
        f"people (stability {found.stability.min():.2f} to {found.stability.max():.2f})."
    )


def _other_cautions(found: FoundStates) -> Iterator[Caution]:
    unused = np.flatnonzero(found.shares == 0)
    if len(unused):
        yield Caution(f"No run was ever in state {listing(unused + 1, 50)}.")
    if found.seed_agreement is not None and found.seed_agreement < _SAME_STATES:
        yield Caution(
            f"Another seed gave other states: only {found.seed_agreement:.0%} of the frames or windows kept "
            "theirs. Trust only what holds with other values of `seed`. Fewer `states` may repeat better.",
            Weight.SERIOUS,
        )


def _add_sources(result: Result, sources: StateSources) -> None:
    result.summary["states_explained_by"] = sources.shares
    result.summary["runs_that_switch"] = sources.switching / sources.runs


def _sources_sentence(sources: StateSources) -> str:
    (first, first_share), *others = sources.shares.items()
    opening = f"{_SOURCE_SUBJECTS[first].capitalize()} explains {first_share:.0%} of the variation in states"
    return "; ".join([opening, *(f"{_SOURCE_SUBJECTS[name]}, {share:.0%}" for name, share in others)]) + "."


def _mostly_told(sources: StateSources, advice: str) -> Iterator[str]:
    told = {
        "person": ("who the person is", advice),
        "site": ("the site", advice),
        "motion": ("head motion", "Stricter censoring may help."),
    }
    if sources.shares.get("person", 0) <= MOSTLY:
        told["run"] = ("which run it is", "")
    for name, (words, remedy) in told.items():
        if (share := sources.shares.get(name, 0)) > MOSTLY:
            warning = f"The states mostly tell {words} ({share:.0%}), and not how networks change."
            yield f"{warning} {remedy}".strip()


def _stability_tables(
    result: Result, stability: np.ndarray | None, evidence: pd.DataFrame | None, caption: str
) -> list[Caution]:
    if evidence is not None:
        result.tables["state_evidence"] = Table(
            evidence, "The evidence for each number of states.", show=False
        )
    if stability is None or np.isnan(stability).all():
        return []
    table = pd.DataFrame({"state": np.arange(len(stability)) + 1, "stability": stability})
    result.tables["state_stability"] = Table(table, caption)
    unstable = np.flatnonzero(stability < _UNSTABLE)
    if not len(unstable):
        return []
    text = (
        f"Two halves of the people do not agree on {'states' if len(unstable) > 1 else 'state'} "
        f"{in_prose(unstable + 1)} (stability under {_UNSTABLE}). Do not interpret such a state's pattern; "
        "fewer `states` may repeat better."
    )
    return [Caution(text)]


def report_states(method: Method, result: Result, paths: Sequence[StatePath], states: int) -> None:
    """Add the tables, summary, findings and warnings. `paths` has one for each of the cohort's runs."""
    cohort = method.cohort
    add_path_tables(result, cohort, paths, states)
    labels = [f"state {state + 1}" for state in range(states)]
    if of_conditions := add_condition_tables(result, cohort, paths, labels, lambda *key: method.rng(*key)):
        result.findings.append(of_conditions.sentence)
    sources = StateSources.of(cohort, paths)
    _add_sources(result, sources)
    if sources.shares and states > 1:
        result.findings.append(_sources_sentence(sources))
        removes_means = getattr(method.settings, "remove_person_mean", True)
        for warning in _mostly_told(sources, "" if removes_means else "Set `remove_person_mean: true`."):
            method.warn(warning)


def report_stability(result: Result, stability: np.ndarray, evidence: pd.DataFrame) -> None:
    """stability: for each state, from `split_half_stability`. evidence: a column `states`, and scores."""
    cautions = _stability_tables(result, stability, evidence, CENTRES_CAPTION)
    result.warnings += [caution.text for caution in cautions]


def draw_states(result: Result, cohort: Cohort) -> Iterator[Figure]:
    """The figures of paths, measures and stability, from the tables in `result`."""
    from fluxconn.figures import paths, state_groups, states

    tables = {name: table.data for name, table in result.tables.items()}
    timed = not np.isnan(cohort.runs[0].tr)
    if "state_paths" in tables:
        yield paths.path_figure(tables["state_paths"], cohort)
    else:
        with_rows = list(compress(cohort.runs, map(np.any, result.arrays["state_paths"])))
        yield paths.figure_of_runs(with_rows, partial(paths_of_runs, result, cohort), cohort)
    if "condition_tests" in tables:
        yield states.condition_figure(tables["condition_tests"])
    yield states.measure_figure(tables["state_measures"], result.arrays["transitions"], timed)
    if len(result.arrays["transitions"]) > 1:
        yield from state_groups.group_figures(
            tables["run_measures"], tables.get("condition_measures"), cohort
        )
    evidence = tables.get("state_evidence")
    if evidence is not None and evidence.drop(columns="states").notna().any(axis=None):
        stability = tables.get("state_stability")
        chosen = len(result.arrays["transitions"] if stability is None else stability)
        yield states.evidence_figure(evidence, chosen, stability)
