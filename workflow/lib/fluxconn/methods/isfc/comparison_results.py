"""The tables, finding and methods text of isfc's test of covariates."""

import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Result, Table
from fluxconn.findings.effect_words import answer, further_sentences
from fluxconn.findings.effects import add_test, finding_of
from fluxconn.methods.isfc.comparison import MEAN, MEAN_SHARE, Comparison
from fluxconn.plugin import Cohort
from fluxconn.stats.runner import ModelTest

_WIENS = (
    "Wiens BL (2003). A fixed sequence Bonferroni procedure for testing multiple endpoints. Pharmaceutical "
    "Statistics 2:211-215."
)


def add_comparison(result: Result, comparison: Comparison, cohort: Cohort) -> None:
    """Put the test of covariates ahead of what the result says of the stimulus, and make it the finding."""
    mean = comparison.mean
    local = comparison.local
    leading, other = (local, mean) if local.p() <= LEVEL < mean.p() else (mean, local)
    result.finding = finding_of(leading).with_cautions(finding_of(other).cautions)
    terms = leading.leading_order()
    sentences = [answer(test, term) for term in terms for test in (leading, other)]
    sentences += [
        text for term in terms for test in (leading, other) for text in further_sentences(test, term)
    ]
    result.findings = sentences + result.findings
    result.tests.insert(0, comparison)

    mean_part = _as_result(mean)
    local_part = _as_result(local)
    result.tables = _tables(mean_part.tables, local_part.tables) | result.tables
    result.tables["features"] = _run_table(comparison, cohort)
    passed = (comparison.rows["p"] <= LEVEL).groupby(comparison.rows["covariate"], sort=False).sum()
    result.summary["significant"] = {term: int(number) for term, number in passed.items()}
    result.description += _measure_description(local) + local_part.description
    result.citations += local_part.citations
    if local.effects.permutations:
        result.description += (
            f" The mean over regions was tested in the same way, with {MEAN_SHARE:.0%} of the error rate. "
            f"The {local.features.noun}s had the rest, or all of it if the mean passed for every term "
            "(Wiens 2003)."
        )
        result.citations.append(_WIENS)


def _as_result(test: ModelTest) -> Result:
    part = Result()
    add_test(part, test)
    return part


def _tables(mean: dict[str, Table], local: dict[str, Table]) -> dict[str, Table]:
    """The regions' or edges' tables, each with the rows of the mean on top."""
    tables = {}
    for name, table in local.items():
        columns = table.data.columns
        mean_rows = mean.get(name, mean["effects"]).data
        rows = pd.concat([mean_rows[mean_rows.columns.intersection(columns)], table.data], ignore_index=True)
        caption = f"{table.caption} The {MEAN} comes first."
        tables[name] = Table(rows[columns], caption, table.show)
    return tables


def _run_table(comparison: Comparison, cohort: Cohort) -> Table:
    parts = [pd.DataFrame([run.id for run in cohort.runs])]
    for test in (comparison.mean, comparison.local):
        assert test.measured is not None
        # A table of runs x edges would be larger than all the rest.
        if test.features.noun != "edge":
            parts.append(pd.DataFrame(test.measured.values, columns=test.features.names))
    caption = "What was tested: each run's pseudo-value of the mean correlation between two viewers."
    return Table(pd.concat(parts, axis=1), caption, show=False)


def _measure_description(local: ModelTest) -> str:
    return (
        f" For the test of covariates, each run was compared, in each {local.features.noun}, with the mean "
        "of all other participants' runs of its stimulus, whatever their covariates. Its products with that "
        "mean were centred frame by frame, so that censoring would not bias them, and expressed as "
        "jackknife pseudo-values of the mean correlation between two viewers."
    )
