"""What in a design could give a false finding, or none at all, each with the setting that answers it."""

import re
from collections.abc import Container, Iterator, Sequence

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run
from fluxconn.core.finding import LEVEL, Caution, Weight
from fluxconn.core.method import Needs
from fluxconn.core.wording import count, listing
from fluxconn.findings.confounds import confounds
from fluxconn.stats.design import Design
from fluxconn.stats.term import FEWEST_TO_FLIP, Term

_TRIAL_DRAWS = (200, 1000)
"""To count distinct permutations. The few settle most designs."""
_MANY_ROWS = 200
"""So many people, if they are free to swap, have permutations enough."""
_LEAST_SHARE_WITHIN = 0.05
_MOST_CODES = 12
_NAME_OF_CATEGORIES = re.compile(
    r"(^|_|\b)(site|scanner|cent(er|re)|group|dx|diagnosis|race|ethnicity|cohort|batch|condition)(_?id|\b|_)",
    re.IGNORECASE,
)
_NAME_OF_AMOUNTS = re.compile(
    r"(^|_|\b)(age|years?|score|total|dose|iq|count|frames_kept)(_|\b)", re.IGNORECASE
)


def threats(cohort: Cohort, needs: Needs, settings: Container[str], runs: Sequence[Run]) -> list[str]:
    """A sentence for each. settings: the method's, by name. runs: as cleaning leaves them."""
    return [caution.text for caution in design_cautions(cohort, needs, settings, runs)]


def design_cautions(
    cohort: Cohort, needs: Needs, settings: Container[str], runs: Sequence[Run]
) -> list[Caution]:
    """The same, with their weights."""
    if not needs.covariates:
        return []
    design = Design.of(cohort, needs)
    cautions = list(_codes_taken_as_amounts(design.table))
    if problems := design.problems():
        return cautions + [Caution(problem, Weight.SERIOUS) for problem in problems]
    cautions += confounds(design, runs, cohort.sites, settings)
    for term in design.terms:
        cautions += _too_few_permutations(design, term)
        cautions += _levels_of_one_person(design, term)
        cautions += _within_people(design, term) if design.within(term) else ()
    return [
        *cautions,
        *_terms_that_add_nothing(design),
        *_empty_cells(design),
        *_blocks_of_one(design, needs),
        *_blocks_of_one_level(design, needs),
    ]


def _codes_taken_as_amounts(table: pd.DataFrame) -> Iterator[Caution]:
    for name, column in table.select_dtypes("number").items():
        values = np.unique(column)
        if len(values) < 3 or (values % 1).any() or len(values) > len(column) / 2:
            continue
        counted = values[0] in (0, 1) and np.ptp(values) < min(len(values) + 2, _MOST_CODES)
        if _NAME_OF_CATEGORIES.search(str(name)) or (counted and not _NAME_OF_AMOUNTS.search(str(name))):
            yield Caution(
                f'"{name}" holds {len(values)} whole numbers, from {values[0]:g} to {values[-1]:g}. They '
                "are used as amounts. If they are codes, list it under input.participants.categorical.",
                Weight.SERIOUS,
            )


def _too_few_permutations(design: Design, name: str) -> Iterator[Caution]:
    term = design._term(name)
    if len(term.cells) >= _MANY_ROWS and design.blocks is None and design.families is None:
        return
    for draws in _TRIAL_DRAWS:
        if not (least_p := term.repeats_data(term.orders(np.random.default_rng(0), draws)).mean()):
            return
    if least_p > LEVEL / 2:
        limits = [f"`{key}`" for key in ("blocks", "families", "twins") if getattr(design, key) is not None]
        looser = f", or a looser {' or '.join(limits)}" if limits else ""
        yield Caution(
            f'"{name}" has only about {1 / least_p:.0f} distinct permutations, so its p cannot fall below '
            f"{least_p:.2g}, whatever `permutations` is. It needs more subjects{looser}.",
            Weight.SERIOUS,
            name,
        )


def _levels_of_one_person(design: Design, name: str) -> Iterator[Caution]:
    if name not in design.table or (design._is_number(name) and design.table[name].nunique() > 2):
        return
    members = pd.Series(np.asarray(design.people)).groupby(design.table[name].to_numpy()).unique()
    if alone := [f"{level} ({people[0]})" for level, people in members.items() if len(people) == 1]:
        yield Caution(
            f'"{name}" has only one subject with {listing(alone)}, whose own traits cannot be told from an '
            "effect. Check the value, merge that level with another, or leave the subject out with "
            "`include`.",
            Weight.VOIDS if len(members) == 2 else Weight.SERIOUS,
            name,
        )


def _within_people(design: Design, name: str) -> Iterator[Caution]:
    term, columns = design._term(name), design._columns[name]
    share = (term.whole.residuals(columns) ** 2).sum() / ((columns - columns.mean(axis=0)) ** 2).sum()
    compared, everyone = term.people_in(term.whole), design.person.max() + 1
    if share < _LEAST_SHARE_WITHIN and name in design.table:
        yield Caution(
            f'"{name}" differs between the runs of {count(compared, "participant")}, so it is tested within '
            f"them, where only {share:.1%} of its variance lies. To use the differences between people too, "
            f"test `between({name})` and `within({name})`.",
            Weight.SERIOUS,
            name,
        )
    elif compared < everyone:
        yield Caution(
            f'{everyone - compared:,} of {count(everyone, "participant")} lack a second value of "{name}", '
            f"as after a missed visit, so its test rests on the other {compared:,}."
        )
    if not term.flips and term.informative < FEWEST_TO_FLIP:
        yield Caution(
            f'"{name}" varies within too few people or families ({term.informative}) for a finding '
            "to hold beyond them. It needs more subjects.",
            Weight.SERIOUS,
            name,
        )


def _terms_that_add_nothing(design: Design) -> Iterator[Caution]:
    """A term of `adjust` that the model cannot fit. The tests stand, but no term goes without a word."""
    cells = pd.factorize(np.asarray(design.blocks))[0] if design.blocks is not None else None
    for place, name in enumerate(design.adjusted):
        columns = design._columns[name]
        if not np.ptp(columns, axis=0).any():
            yield Caution(f'adjust: "{name}" is the same for every run, so it adds nothing to the model.')
        elif not design._is_block(name) and not _adds_to(
            columns, design._stacked(design.adjusted[:place]), cells
        ):
            earlier = [*design.adjusted[:place], *(["the blocks"] if cells is not None else [])]
            yield Caution(
                f'adjust: "{name}" is determined by {listing(earlier)}, so it adds nothing to the model.'
            )


def _adds_to(columns: np.ndarray, earlier: np.ndarray, cells: np.ndarray | None) -> bool:
    rows = np.arange(len(columns))
    cells = np.zeros_like(rows) if cells is None else cells
    return bool(Term(columns, earlier, cells, rows, rows, None).whole.tested.shape[1])


def _empty_cells(design: Design) -> Iterator[Caution]:
    for name in [*design.terms, *design.adjusted]:
        if empty := design._empty_cells(name):
            yield Caution(f'Nobody has {listing(empty, 4)}, so "{name}" rests on the other combinations.')


def _blocks_of_one(design: Design, needs: Needs) -> Iterator[Caution]:
    if design.blocks is None or all(map(design.within, design.terms)):
        return
    sizes = pd.Series(design.person).groupby(np.asarray(design.blocks)).nunique()
    if alone := list(sizes.index[sizes == 1]):
        yield Caution(
            f"Only one participant has {needs.blocks} {listing(alone, 6)}. A participant with nobody to be "
            "compared with there does not bear on the result."
        )


def _blocks_of_one_level(design: Design, needs: Needs) -> Iterator[Caution]:
    """Blocks of several people, all of whom have the same level of a tested category."""
    if design.blocks is None:
        return
    blocks = np.asarray(design.blocks)
    sizes = pd.Series(design.person).groupby(blocks).nunique()
    for term in design.terms:
        is_category = term in design.table and not (
            design._is_number(term) and design.table[term].nunique() > 2
        )
        if not is_category or design.within(term) or design._is_block(term):
            continue
        uniform = sizes[(design.table[term].groupby(blocks).nunique() == 1) & (sizes > 1)]
        if len(uniform):
            yield Caution(
                f"Everyone with {needs.blocks} {listing(uniform.index, 6)} has the same {term} as the others "
                f"there. So {count(int(uniform.sum()), 'participant')} are counted in the sample, but are "
                "not compared with another group."
            )
