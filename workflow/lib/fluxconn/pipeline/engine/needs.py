"""Holds a cohort against what a method needs."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError
from fluxconn.core.method import Method, Needs
from fluxconn.core.wording import count, listing


def check_method(method: Method) -> None:
    """Raise every unmet need at once; if there is none, the method's own objections."""
    problems = list(_unmet(method.needs(method.settings), method.cohort, method.name))
    problems = problems or list(method.check())
    if problems:
        raise InputError(*problems)


def _unmet(needs: Needs, cohort: Cohort, name: str) -> Iterator[str]:
    if len(cohort.subjects) < max(needs.subjects, 1):
        yield f"{name} needs at least {count(needs.subjects, 'subject')}, and has {len(cohort.subjects)}."
    if not cohort.runs:
        return
    if len(cohort.regions) < needs.regions:
        yield f"{name} needs at least {needs.regions} usable regions, and has {len(cohort.regions)}."
    if cohort.has_series:
        yield from _unmet_timing(needs, cohort, name)
    elif needs.series or needs.preparation:
        yield f"{name} needs time series, but the input is ready-made matrices."
    if needs.one_run and len(cohort.runs) > len(cohort.subjects):
        runs = max(map(cohort.runs_of, cohort.subjects), key=len)
        yield (
            f"{name} needs one run for each subject, but has {listing(run.id for run in runs)}. "
            "Choose among them with `select`."
        )
    subjects = [run.id.subject for run in cohort.runs]
    for column, values in cohort.run_covariates.items():
        values_per_subject = values.groupby(subjects).nunique()
        if values.nunique() < 2:
            yield f'covariates: "{column}" is {values.iloc[0]} for everyone.'
        elif values_per_subject.max() > 1 and not needs.varying_covariates:
            yield (
                f'covariates: "{column}" differs between the runs of subject '
                f"{values_per_subject.idxmax()}, "
                f"and {name} needs one value for each subject. Choose one session with `select`."
            )


def _unmet_timing(needs: Needs, cohort: Cohort, name: str) -> Iterator[str]:
    if any(np.isnan(run.tr) for run in cohort.runs):
        if needs.tr or needs.same_tr:
            yield f"{name} needs the TR, which the files do not give. Set input.tr, in seconds."
    elif needs.same_tr and (kinds := _differences(cohort.runs, lambda run: f"{run.tr:.4g} s")):
        yield f"{name} needs the same TR in every run, but has {kinds}."
    if needs.same_length and (kinds := _differences(cohort.runs, lambda run: f"{run.frames} frames")):
        yield f"{name} needs runs of equal length, but has {kinds}."


def _differences(runs: Sequence[Run], describe: Callable[[Run], str]) -> str:
    examples = {describe(run): run.id for run in reversed(runs)}
    return listing((f"{value} ({run})" for value, run in examples.items()), 5) if len(examples) > 1 else ""
