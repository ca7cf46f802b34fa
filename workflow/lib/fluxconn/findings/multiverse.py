"""What held over the combinations of an analysis's settings."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.numbered import Numbered
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, in_prose, listing, p_text
from fluxconn.findings.matching import Matching
from fluxconn.stats.joint import joint_p

_SIZES = ("estimate", "se", "t", "F", "ci_low", "ci_high", "d", "subjects")
_MOST_LISTED = 4
_CITATION = (
    "Simonsohn U, Simmons JP, Nelson LD (2020). Specification curve analysis. Nature Human Behaviour "
    "4:1208-1214."
)


@dataclass(frozen=True)
class Outcome:
    """What is kept of one combination's result.

    rows: one for each covariate, on its clearest effect; with no covariate, one of the summary's numbers.
    passed: covariate, feature and estimate of all that reached 0.05.
    maxima, least_p: as in `Tested`.
    numbered, all_rows: the result's own, and then all of its test's rows.
    """

    labels: Mapping[str, str | float]
    rows: list[dict[str, Any]]
    passed: pd.DataFrame
    maxima: Mapping[str, np.ndarray]
    least_p: float
    numbered: Numbered | None
    all_rows: pd.DataFrame

    @classmethod
    def of(cls, labels: Mapping[str, str | float], result: Result) -> Self:
        test = main_test(result)
        rows = [_clearest(test, covariate) for covariate in test.covariates]
        if not any(row["covariate"] for row in rows):
            numbers = {key: value for key, value in result.summary.items() if isinstance(value, Real)}
            row = rows[0] if rows else {"covariate": "", "p": np.nan}
            rows = [row | {key: value for key, value in numbers.items() if key not in row}]
        passed = test.rows.loc[test.rows["p"] <= LEVEL, ["covariate", "feature", "estimate"]]
        all_rows = test.rows if result.numbered else test.rows[:0]
        return cls(labels, rows, passed, test.maxima or result.nulls, test.least_p, result.numbered, all_rows)


def main_test(result: Result) -> Tested:
    """The test of covariates that the finding rests on; or else the first of covariates, or of any kind."""
    of_covariates = [test for test in result.tests if any(test.covariates)]
    finding = result.finding
    behind_finding = [test for test in of_covariates if finding and test.p(finding.covariate) == finding.p]
    return [*behind_finding, *of_covariates, *result.tests, Tested.of("", pd.DataFrame({"p_fwe": []}))][0]


def _clearest(test: Tested, covariate: str) -> dict[str, Any]:
    ranked = test.ranked(covariate)
    best = ranked.iloc[0]
    # A test of covariates always has these columns, so that the table's do not depend on the data.
    sizes = {name: best[name] for name in _SIZES if covariate or pd.notna(best[name])}
    passed = (ranked["p"] <= LEVEL).sum()
    return {"covariate": covariate, "effect": best["feature"], **sizes, "p": best["p"], "significant": passed}


def report_multiverse(first: Result, outcomes: Sequence[Outcome]) -> Result:
    """The first combination's result, headed by the tables and findings about all of them."""
    table, numbers, how = _every_combination(outcomes)
    joint = _joint(table)
    settings = list(outcomes[0].labels)
    first_choice = listing(f"{name}: {label}" for name, label in outcomes[0].labels.items())
    matching = _matching(outcomes)
    tables = _tables(table, joint, _held(outcomes, matching), how) | (matching.tables() if matching else {})
    for name, first_table in first.tables.items():
        if name not in tables:
            tables[name] = copy(first_table)
            tables[name].caption += f" With {first_choice}."

    choices = "; ".join(f"{name} ({listing(table[name].unique(), 50)})" for name in settings)
    description = (
        f"{first.description} The analysis was repeated under all {len(outcomes)} combinations of {choices}."
    )
    if len(joint):
        description += f" One test covered them all (Simonsohn et al. 2020), {how}."

    sentences = list(_sentences(table, joint, settings, how)) or [_untested(numbers, settings)]
    sentences += matching.sentences() if matching else []
    tests, finding = [], Finding("descriptive", sentences[0])
    if len(joint):
        test = Tested.of(
            "all combinations", numbers.assign(p_fwe=table["p_fwe"]), features=numbers["effect"], null="other"
        )
        tests = [replace(test, least_p=max(outcome.least_p for outcome in outcomes))]
        finding = tests[0].finding(sentences[0], joint["covariate"].iloc[0])
    if first.findings:
        sentences.append(f"What follows is from the first combination ({first_choice}). {first.findings[0]}")
    concluded = (
        {"verdict": first.finding.verdict, "finding": first.finding.as_json()} if first.finding else {}
    )
    summary = {
        key: value for key, value in first.summary.items() if key not in concluded or value != concluded[key]
    }
    summary |= {
        "combinations": len(outcomes),
        "p_joint": dict(zip(joint["covariate"], joint["p"], strict=True)),
    }
    return replace(
        first,
        findings=[*sentences, *first.findings[1:]],
        finding=finding,
        tests=tests,
        summary=summary,
        tables=tables,
        description=description.strip(),
        citations=[*first.citations, _CITATION],
        warnings=[],
    )


def _every_combination(outcomes: Sequence[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The table `multiverse`, its columns that are no settings, and how its `p_fwe` was corrected."""
    choices, rows, maxima = [], [], []
    for number, outcome in enumerate(outcomes, 1):
        for row in outcome.rows:
            choices.append({"combination": number, **outcome.labels})
            rows.append(row)
            if pd.notna(row["p"]):
                maxima.append(outcome.maxima.get(row["covariate"]))
    table, numbers = pd.DataFrame(choices), pd.DataFrame(rows)
    table = table.join(numbers.rename(columns={name: f"{name}_found" for name in table}))
    p = numbers["p"].dropna()
    drawn = [draws for draws in maxima if draws is not None and np.shape(draws)[-1] > 1]
    share_draws = len(drawn) == len(maxima) > 0
    corrected = joint_p(drawn) if share_draws else np.minimum(p * len(outcomes), 1)
    table["p_fwe"] = np.maximum(p, corrected)
    return table, numbers, "from the same permutations" if share_draws else "by Bonferroni's bound"


def _joint(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each covariate, the clearest first."""
    rows = [
        (
            covariate,
            len(tested),
            (tested["p"] <= LEVEL).sum(),
            (tested["p_fwe"] <= LEVEL).sum(),
            tested["p_fwe"].min(),
        )
        for covariate, tested in table.dropna(subset="p").groupby("covariate", sort=False)
    ]
    columns = ["covariate", "combinations", "held", "held_corrected", "p"]
    return pd.DataFrame(rows, columns=columns).sort_values("p", kind="stable")


def _matching(outcomes: Sequence[Outcome]) -> Matching | None:
    numbered = [outcome.numbered for outcome in outcomes if outcome.numbered]
    if len(numbered) < len(outcomes):
        return None
    return Matching(
        [outcome.labels for outcome in outcomes], numbered, [outcome.all_rows for outcome in outcomes]
    )


def _tables(table: pd.DataFrame, joint: pd.DataFrame, held: pd.DataFrame, how: str) -> dict[str, Table]:
    caption = (
        "Each combination's clearest effect. `p` is what that analysis gives alone, and `significant` counts "
        f"its effects at {LEVEL:g}. `p_fwe` is also corrected over the combinations, {how}."
    )
    tables = {"multiverse": Table(table, caption)}
    if len(joint):
        caption = (
            f"In how many combinations each covariate reached {LEVEL:g}, and the one test over them all."
        )
        tables["joint"] = Table(joint, caption)
    if len(held):
        tables["held"] = Table(held, f"In how many combinations each effect reached {LEVEL:g}.")
    return tables


def _held(outcomes: Sequence[Outcome], matching: Matching | None) -> pd.DataFrame:
    passed = pd.concat([outcome.passed for outcome in outcomes]).rename(columns={"feature": "effect"})
    if matching and len(matching.effects):
        passed = matching.effects[matching.effects["p"] <= LEVEL]
    flags = passed.assign(held=1, positive=passed["estimate"] > 0, negative=passed["estimate"] < 0)
    counts = flags.groupby(["covariate", "effect"], as_index=False)[["held", "positive", "negative"]].sum()
    return counts.sort_values("held", ascending=False, kind="stable")


def _sentences(table: pd.DataFrame, joint: pd.DataFrame, settings: Sequence[str], how: str) -> Iterator[str]:
    for row in joint.itertuples():
        subject = f"An effect of {row.covariate}" if row.covariate else "An effect"
        verdict = ""
        if row.p <= LEVEL:
            verdict = ", and survives correction"
        elif row.held:
            verdict = ", but not after correction"
        sentence = (
            f"{subject} held in {row.held} of {count(row.combinations, 'combination')} of "
            f"{in_prose(settings)}"
            f"{verdict} (one test over them all, {how}: p = {p_text(row.p)})."
        )
        tested = table[(table["covariate"] == row.covariate) & table["p"].notna()]
        ever_held = {
            name: (tested["p"] <= LEVEL).groupby(tested[name], sort=False).any() for name in settings
        }
        never = [f"{name}: {level}" for name, held in ever_held.items() for level in held.index[~held]]
        if row.held and never:
            sentence += f" It never held with {', nor with '.join(never[:_MOST_LISTED])}."
        yield sentence


def _untested(numbers: pd.DataFrame, settings: Sequence[str]) -> str:
    numbers = numbers.select_dtypes("number")
    varying = numbers.loc[:, numbers.nunique() > 1]
    ranges = [f"{name} from {values.min():.3g} to {values.max():.3g}" for name, values in varying.items()]
    outcome = f"gave {listing(ranges, _MOST_LISTED)}" if ranges else "gave the same summary"
    return f"The combinations of {in_prose(settings)} {outcome}. Nothing was tested across them."
