"""The TR that the config gives each run: one for all, or by a column of the participants table."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

from fluxconn.config.input import Input, plausible_tr
from fluxconn.core.data import ENTITIES, PREFIXES, Run, RunId
from fluxconn.core.errors import InputError, about
from fluxconn.core.wording import listing
from fluxconn.inputs.people.covariates import covariate, labels
from fluxconn.inputs.people.participant_tables import read_people
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.people.subject_ids import match_labels

_NAME_OF_A_TR = re.compile(r"(tr|repetition[ _]?time)([ _]?\(?s(ec(onds)?)?\)?)?", re.IGNORECASE)


def configured_trs(settings: Input, runs: Sequence[RunId]) -> dict[RunId, float | None]:
    """`input.tr` serves the runs for which `tr_column` gives none."""
    column = settings.tr_column
    if column is None:
        return dict.fromkeys(runs, settings.tr)
    try:
        find = _by_label if settings.tr_values else _in_column
        trs = list(find(settings, column, runs))
    except InputError as error:
        raise InputError(*(about("tr_column", problem) for problem in error.problems)) from None
    return {run: tr or settings.tr for run, tr in zip(runs, trs, strict=True)}


def _people(settings: Input, runs: Sequence[RunId]) -> Participants:
    people = read_people(settings, runs)
    if people is None:
        raise InputError(
            f"needs input.participants, unless it is one of {listing(ENTITIES)}, with tr_values."
        )
    return people


def _in_column(settings: Input, column: str, runs: Sequence[RunId]) -> Iterator[float | None]:
    for run, value in zip(runs, covariate(_people(settings, runs), column, runs), strict=True):
        if value is not None and not (isinstance(value, float) and plausible_tr(value)):
            shown = value if isinstance(value, str) else f"{value:g}"
            raise InputError(
                f'"{column}" is {shown} for {run}, which is no TR in seconds. '
                "Give the TR of each of its values as input.tr_values."
            )
        yield value


def _by_label(settings: Input, column: str, runs: Sequence[RunId]) -> Iterator[float | None]:
    run_labels: Sequence[object] = (
        [getattr(run, column) for run in runs]
        if column in ENTITIES
        else labels(_people(settings, runs), column, runs)
    )
    distinct = [str(label) for label in dict.fromkeys(run_labels) if label]
    trs = {
        label: tr
        for key, tr in reversed(settings.tr_values.items())
        for label in distinct
        if "*" in key and fnmatchcase(label.casefold(), key.casefold())
    }
    prefix = PREFIXES.get(column, column)
    trs |= {
        label: settings.tr_values[key]
        for key, label in match_labels(settings.tr_values, distinct, prefix).items()
    }
    if (lacking := [label for label in distinct if label not in trs]) and settings.tr is None:
        raise InputError(f'input.tr_values has no TR for the {column} "{listing(lacking)}".')
    if not trs:
        raise InputError(
            f'"{column}" has none of the values in input.tr_values. It has: {listing(distinct)}.'
        )
    return (trs.get(str(label)) for label in run_labels)


def column_of_trs(people: Participants, runs: Sequence[RunId]) -> str | None:
    """The column that is named as a TR, if it gives a plausible one in seconds for every run."""
    for column in filter(_NAME_OF_A_TR.fullmatch, people.header):
        with suppress(InputError):
            if all(isinstance(tr, float) and plausible_tr(tr) for tr in covariate(people, column, runs)):
                return column
    return None


def unused_tr_column(settings: Input, people: Participants, runs: Sequence[Run]) -> Iterator[str]:
    """A sentence if the table has TRs that are not those in use."""
    for column in () if settings.tr_column else filter(_NAME_OF_A_TR.fullmatch, people.header):
        with suppress(InputError):
            values = covariate(people, column, [run.id for run in runs])
            differing = [
                run.id
                for run, tr in zip(runs, values, strict=True)
                if isinstance(tr, float)
                and not any(math.isclose(tr, run.tr * unit, rel_tol=0.01) for unit in (1, 1000))
            ]
            if differing:
                yield (
                    f'The column "{column}" gives TRs that are not used, for {listing(differing, 3)}. To use '
                    f"them, set input.tr_column: {column}."
                )
