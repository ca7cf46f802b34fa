"""How each column that an analysis uses was understood, for `check` and the report."""

from contextlib import suppress

from fluxconn.core.errors import InputError
from fluxconn.core.groups import columns_of
from fluxconn.inputs.people import covariates, review
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.plugin import Needs


def review_columns(needs: Needs, cohort: PlannedCohort) -> list[str]:
    """Enters each column's summary in the cohort, and returns a sentence for each likely mistake."""
    people, runs = cohort.participants, [planned.run.id for planned in cohort.included]
    if people is None:
        return []
    terms = columns_of([*needs.covariates, *needs.adjust], people.header)
    readers = dict.fromkeys(filter(None, [needs.blocks]), covariates.labels)
    doubts = []
    for name, read in (readers | dict.fromkeys(terms, covariates.covariate)).items():
        # A column that cannot be read is the analysis's error, unless it comes from the runs themselves.
        with suppress(InputError):
            values = read(people, name, runs)
            cohort.covariates[name] = review.summary(values, runs)
            doubts += review.doubts(people, name, values, runs)
    return doubts
