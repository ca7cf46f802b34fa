"""The test of covariates against how people move among states, with its controls."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.finding import LEVEL, Caution, Finding, Weight
from fluxconn.core.method import Method
from fluxconn.core.result import Figure, Result, Table
from fluxconn.core.wording import capitalised, in_prose, p_text
from fluxconn.findings import term_words
from fluxconn.findings.effect_words import answer, further_sentences, size_words
from fluxconn.findings.effects import add_test, finding_of
from fluxconn.findings.states import FoundStates, whole_runs_sentence
from fluxconn.measures.state_family import DEFAULT_KINDS, Family, StateMeasure
from fluxconn.measures.states import StateCounts, StatePath, crossing_exposure, fair_measures, ratio
from fluxconn.stats.controls import Control
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import ModelTest, Runner

QUESTION = "covariates against the states"
BEYOND_COPIES = (
    "after removing each run's mean and subtracting from each measure its value in stationary surrogates, "
    "which had the run's static connectivity, spectra and gaps"
)

# Real series are never quite stationary, and a static change alters how their fluctuations show. In real
# rest, up to about a tenth of a purely static effect on occupancy survived the subtraction of surrogates.
# So more than that must survive.
_STATIC_LEAK = 0.1
_STATIC_WORDS = (
    f"{BEYOND_COPIES}; more than {_STATIC_LEAK:.0%} of the effect had to remain (one-sided, and corrected "
    "over the effects that had passed)"
)
_MEASURE_WORDS = {
    "occupancy": "the occupancy of the states (the share of time spent in each)",
    "dwell": "the dwell time in each state (the mean length of a visit)",
    "switch_rate": "the rate of switching between states",
    "transitions": "the probabilities of transitions between states",
    "entropy": "the entropy of the sequence of states",
}
# The name of the side control, whose column is p_fwe_dynamic.
_DYNAMIC = "dynamic"
# A control applies if its sign of bias goes with the term at this p. No p is above 1.
_ALWAYS = 1.0
_OCCUPANCY_LINKED = 0.1


def measured_states(
    found: FoundStates,
    declared: Sequence[str],
    centred_labels: Sequence[np.ndarray],
    with_mean_labels: Sequence[np.ndarray] | None = None,
    paths: Sequence[StatePath] | None = None,
    visit_labels: Sequence[np.ndarray] | None = None,
) -> Measured:
    """What the runner tests. The states must have been found without the covariates.

    declared: the setting `measures`.
    centred_labels: for each run, what `surrogate_labels` gives.
    with_mean_labels: each run's states with no person's mean removed, if one was removed for `paths`.
    paths: the paths to test, if not those of `found`.
    visit_labels: like `centred_labels`, for every measure but occupancy, if those break up long visits.
    """
    paths, family = found.paths if paths is None else paths, Family.of(declared, found.states)

    def scores(labels: Sequence[np.ndarray]) -> np.ndarray:
        """labels: for each run; or for each run in one version, then in the next, and so on."""
        relabelled = zip(cycle(paths), labels, strict=False)
        return family.scores([replace(path, labels=run_labels) for path, run_labels in relabelled])

    def less_surrogates(labels: Sequence[np.ndarray]) -> np.ndarray:
        # A score's scale comes from all the paths that are scored together, and must be the same for both.
        versions = list(zip(*labels, strict=True))
        real, *surrogates = np.split(
            scores([path for version in versions for path in version]), len(versions)
        )
        return beyond_copies(real, surrogates)

    @cache
    def beyond_surrogates() -> np.ndarray:
        excess = less_surrogates(centred_labels)
        if visit_labels is not None and not family.only_occupancy:
            is_occupancy = [measure.kind == "occupancy" for measure in family.measures]
            excess = np.where(is_occupancy, excess, less_surrogates(visit_labels))
        return excess - _STATIC_LEAK * family.scores(paths)

    rows_seen = np.array([[len(path.frames)] for path in paths], dtype=float)
    static = Control(_STATIC_WORDS, beyond_surrogates, rows_seen, _ALWAYS, confirms=True)
    lost_frames = []
    if with_mean_labels is not None:
        # A mean from a short or broken run is a poor one, and removing it biases the measures.
        with_mean = cache(lambda: scores(with_mean_labels))
        lost_frames.append(Control("with no participant's mean removed", with_mean, rows_seen, LEVEL))
    controls = lost_frames if family.only_occupancy else [static, *lost_frames]
    measured = _measured(found.cohort, paths, family, found.labels, controls)
    return replace(measured, side_controls={_DYNAMIC: [static, *lost_frames]})


def report_state_tests(result: Result, found: FoundStates, test: ModelTest) -> Finding:
    """Add the test of `measured_states`, and all its sentences but the finding's own, which is returned."""
    _add_test(result, test, found.cohort)
    leading, *others = test.leading_order()
    result.findings += [_answer(test, term) for term in others]
    result.findings += [sentence for term in (leading, *others) for sentence in further_sentences(test, term)]
    cautions = [*_sign_cautions(test), *_static_cautions(test)]
    if found.sources.sorted_by:
        weight = Weight.SERIOUS if _only_occupancy(test) else Weight.VOIDS
        cautions.append(Caution(whole_runs_sentence(found), weight))
    return replace(finding_of(test), sentence=_answer(test, leading), figure="effects").with_cautions(
        cautions
    )


def state_features(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Runs x scores: of occupancy and dwell time in each state, then of the switch rate. None is a time."""
    return fair_measures(StateCounts.of([path], states) for path in paths)


def beyond_copies(features: np.ndarray, copies: Sequence[np.ndarray]) -> np.ndarray:
    """Runs x features, less their mean in the runs' stationary surrogates. `copies` has an array for each."""
    return features - ratio(np.nansum(copies, axis=0), np.isfinite(copies).sum(axis=0))


def occupancy_control(paths: Sequence[StatePath], states: int, within: bool | None = None) -> Control:
    """`state_features` given each run's occupancy, as a mean network near a state lengthens its visits."""
    counts = [StateCounts.of([path], states) for path in paths]
    return Control(
        "given each run's occupancy",
        cache(lambda: fair_measures(counts, crossing_exposure(paths, states))),
        np.array([run.occupancy for run in counts]),
        _OCCUPANCY_LINKED,
        within,
    )


def report_state_effects(
    method: Method, result: Result, paths: Sequence[StatePath], states: int, controls: Sequence[Control]
) -> None:
    """Test a method's `covariates`, and add the table `effects`. The states must be found without them.

    controls: versions of `state_features` in which an effect must also hold.
    """
    labels = [f"state {state + 1}" for state in range(states)]
    measured = _measured(method.cohort, paths, Family.of(DEFAULT_KINDS, states), labels, controls)
    test = Runner.of(method).test(measured)
    _add_test(result, test, method.cohort)
    result.tables["effects"].data["p_fwe_alone"] = (test.alone or test.effects).p_fwe.ravel()
    result.findings += [_answer(test, term) for term in test.design.terms]
    result.warnings += [caution.text for caution in (*finding_of(test).cautions, *_sign_cautions(test))]


def draw_state_effects(result: Result, cohort: Cohort) -> Iterator[Figure]:
    """Each person's values behind each term's clearest effects, with any interaction first."""
    from fluxconn.figures.effects import model_figures

    for test in result.tests:
        if isinstance(test, ModelTest) and test.question == QUESTION:
            # The values are drawn without the controls, so the clearest are chosen without them too.
            uncontrolled = replace(test, rows=test.rows.assign(p=(test.alone or test.effects).p_fwe.ravel()))
            for figure in model_figures(uncontrolled):
                yield replace(figure, name="effects") if figure.name == "people" else figure


def _measured(
    cohort: Cohort,
    paths: Sequence[StatePath],
    family: Family,
    state_labels: Sequence[str],
    controls: Sequence[Control],
) -> Measured:
    timed = not np.isnan(cohort.runs[0].tr)
    features = Features(
        table=pd.DataFrame({"measure": family.names}),
        subject="the states",
        labels=[measure.label(state_labels) for measure in family.measures],
        unit=[measure.unit(timed) for measure in family.measures],
        question=QUESTION,
        p_column="p_perm",
    )
    values = family.values([StateCounts.of([path], family.states) for path in paths])
    return Measured(values, features, None if family.only_occupancy else family.scores(paths), controls)


def _only_occupancy(test: ModelTest) -> bool:
    return all(StateMeasure.named(name).kind == "occupancy" for name in test.features.names)


def _add_test(result: Result, test: ModelTest, cohort: Cohort) -> None:
    kinds = {StateMeasure.named(name).kind for name in test.features.names}
    measures = in_prose(words for kind, words in _MEASURE_WORDS.items() if kind in kinds)
    result.description += f" For each run we measured {measures}."
    add_test(result, test)
    assert test.measured is not None
    runs = pd.DataFrame([run.id for run in cohort.runs])
    values = pd.DataFrame(test.measured.values, columns=test.features.names)
    result.tables["tested_measures"] = Table(runs.join(values), "Each run's measures, in their units.", False)
    counted = {"dwell": "dwell time", "switch_rate": "the switching rate", "transitions": "transitions"}
    if by_counts := [words for kind, words in counted.items() if kind in kinds]:
        result.description += (
            f" So that lost frames cause no bias, {in_prose(by_counts)} were tested by each run's changes of "
            "state less those expected in the time observed, as in a log-rank test. Estimates and intervals "
            "are those of the measures themselves."
        )
    if "entropy" in kinds:
        result.description += (
            " Entropy was that of the next state given the present one, and was tested in blocks with as "
            "many steps as the shortest run."
        )
    if _DYNAMIC not in test.side_effects:
        return
    result.tables["effects"].caption += " `p_fwe_dynamic` also rules out a difference in static connectivity"
    if _only_occupancy(test):
        result.tables["effects"].caption += ", which `p_fwe` of occupancy alone does not."
        result.description += (
            " To see whether static connectivity could explain an effect, the test was repeated "
            f"{_STATIC_WORDS}."
        )
    else:
        result.tables["effects"].caption += ", as `p_fwe` does here."


def _answer(test: ModelTest, term: str) -> str:
    """The runner's sentences on one term, and whether a static difference could explain them."""
    if (position := _passed_only_alone(test, term)) is not None:
        return _explained_by_controls(test, term, position)
    sentences = answer(test, term)
    if not (test.p(term) <= LEVEL and _DYNAMIC in test.side_effects):
        return sentences
    best = test.table.iloc[test.ranked(term).index[0]]
    # With several effects, the sentences end on the others.
    effect = "it" if (test.ranked(term)["p"] <= LEVEL).sum() == 1 else "the clearest effect"
    if best["p_fwe_dynamic"] <= LEVEL:
        return (
            f"{sentences} A difference in static connectivity does not explain {effect}: it holds beyond "
            "stationary surrogates of each run."
        )
    return (
        f"{sentences} A difference in static connectivity could explain {effect}: it does not hold beyond "
        "stationary surrogates of each run, so it is no evidence about dynamics."
    )


def _passed_only_alone(test: ModelTest, term: str) -> int | None:
    """The row of the term's clearest effect without the controls, if they alone keep it from a finding."""
    if test.p(term) <= LEVEL or "p_fwe_alone" not in test.table:
        return None
    rows = test.table[(test.table["covariate"] == term) & (test.table["p_fwe_alone"] <= LEVEL)]
    return (
        int(rows.sort_values(["p_fwe_alone", "F"], ascending=[True, False]).index[0]) if len(rows) else None
    )


def _explained_by_controls(test: ModelTest, term: str, position: int) -> str:
    row, design, labels = test.table.iloc[position], test.design, test.features.labels or []
    people = term_words.people_words(design, term, int(row["subjects"]), None)
    claim = term_words.claim(design, term, labels[position % len(labels)], np.nan_to_num(row["t"]))
    causes = "lost frames" if _only_occupancy(test) else "static connectivity or in lost frames"
    return (
        f"There is no evidence about dynamics for {term_words.term_words(design, term)} ({people}; least "
        f"family-wise p = {p_text(test.p(term))}). {capitalised(claim)}: {size_words(test, position)}. But "
        f"that passes only without the controls (`p_fwe_alone`), so a difference in {causes} could explain "
        "it."
    )


def _static_cautions(test: ModelTest) -> Iterator[Caution]:
    passed = test.table[test.table["p_fwe"] <= LEVEL]
    for term, rows in passed.groupby("covariate", sort=False):
        if not (rows["p_fwe_dynamic"] <= LEVEL).all():
            text = (
                f"Occupancy also follows static connectivity, and that could explain an effect of {term}. "
                "To see whether it differs, test the same runs with `group_test`."
            )
            yield Caution(text, Weight.SERIOUS, str(term))


def _sign_cautions(test: ModelTest) -> Iterator[Caution]:
    table = test.table
    opposed = table[(table["p_fwe"] <= LEVEL) & (table["estimate"] * table["t"] < 0)]
    for row in opposed.itertuples():
        text = (
            f"For {row.covariate}, the estimate of {row.measure} and its test differ in sign. The test "
            "allows for the time observed in each run and the estimate does not, so take the direction from "
            "`t`."
        )
        yield Caution(text, Weight.SERIOUS, str(row.covariate))
