"""How each column that an analysis uses was understood, for `check` and the report."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from fluxconn.core.errors import InputError
from fluxconn.core.levels import Levels
from fluxconn.core.method import Needs
from fluxconn.core.rules import comparisons, parse_rule
from fluxconn.core.terms import columns_of
from fluxconn.inputs.people import covariates, review
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun


def review_columns(needs: Needs, cohort: PlannedCohort, levels: Levels) -> list[str]:
    """Enters each column's summary in the cohort, and returns a sentence for each likely mistake."""
    people = cohort.participants
    if people is None:
        return []
    runs = [planned.run.id for planned in cohort.expected]
    in_model = columns_of([*needs.covariates, *needs.adjust], people.header)
    blocks = [needs.blocks] if needs.blocks else []
    doubts = []
    for name in dict.fromkeys([*blocks, *in_model]):
        # A column that cannot be read is the analysis's error, unless it comes from the runs themselves.
        with suppress(InputError):
            read = covariates.covariate if name in in_model and name not in levels else covariates.labels
            values = read(people, name, runs)
            if name in levels:
                values = list(levels.labelled(name, values))
            else:
                doubts += review.doubts(people, name, values, runs)
            cohort.covariates[name] = review.summary(
                values, runs, levels.order(name)[0] if name in levels else None
            )
    return doubts


def review_rules(
    rules: Mapping[str, str], cohort: PlannedCohort, expected: Sequence[PlannedRun]
) -> list[str]:
    """A sentence for each likely mistake in a column that a rule names. `expected`: the runs that it keeps.

    A misspelt category excludes someone by mistake, and a code such as 999 keeps someone by mistake.
    """
    people = cohort.participants
    if people is None:
        return []
    compared = (comparison for text in rules.values() for comparison in comparisons(parse_rule(text)))
    doubts = []
    for name in dict.fromkeys(column for comparison in compared for column in comparison.columns):
        with suppress(InputError):  # A quality measure is no column, and IDs are no covariate.
            runs = [planned.run.id for planned in cohort.included]
            values = covariates.covariate(people, name, runs)
            if not any(isinstance(value, str) for value in values):
                runs = [planned.run.id for planned in expected]
                values = covariates.covariate(people, name, runs)
            doubts += review.doubts(people, name, values, runs)
    return doubts
