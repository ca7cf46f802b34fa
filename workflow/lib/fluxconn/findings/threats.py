"""What in a design could give a false finding, or none at all, each with the setting that answers it."""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run
from fluxconn.core.method import Needs
from fluxconn.core.wording import listing
from fluxconn.stats.design import Design
from fluxconn.stats.engine import association
from fluxconn.stats.term import FEWEST_TO_FLIP

_LEVEL = 0.01
_DRAWS = 1000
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
    if not needs.covariates:
        return []
    people = [run.id.subject for run in runs]
    design = Design(cohort._columns, people, needs.covariates, needs.adjust, **cohort._labels)
    found = list(_codes(design.table))
    if problems := design.problems():
        return found + problems
    found += _confounds(design, runs, cohort.sites, settings)
    for term in design.terms:
        found += _too_few(design, term)
    return found


def _codes(table: pd.DataFrame) -> Iterator[str]:
    for name, column in table.select_dtypes("number").items():
        values = np.unique(column)
        if len(values) < 3 or (values % 1).any() or len(values) > len(column) / 2:
            continue
        counted = values[0] in (0, 1) and np.ptp(values) < min(len(values) + 2, _MOST_CODES)
        if _NAME_OF_CATEGORIES.search(str(name)) or (counted and not _NAME_OF_AMOUNTS.search(str(name))):
            yield (
                f'"{name}" holds {len(values)} whole numbers, from {values[0]:g} to {values[-1]:g}. They '
                "are used as amounts. If they are codes, list it under input.participants.categorical."
            )


def _confounds(
    design: Design, runs: Sequence[Run], sites: Sequence[str] | None, settings: Container[str]
) -> Iterator[str]:
    def remedy(column: str, setting: str = "adjust") -> str:
        return f"add {column} to `{setting if setting in settings else 'covariates'}`"

    frames, kept = np.array([(run.frames, run.kept) for run in runs], dtype=float).T
    lost = remedy("frames_kept")
    with_frames = design.table.assign(frames_kept=kept)
    if replace(design, table=with_frames, adjust=[*design.adjust, "frames_kept"]).problems():
        # A covariate fixes the number of frames, so no model can part the two.
        lost = "cut the runs to one length"
        lost += ", as `frames` does unless it is `all`" * ("frames" in settings)
    measured = {
        "head motion (mean_fd)": ([run.mean_fd for run in runs], "mean_fd", " mm", remedy("mean_fd")),
        "the share of frames kept": (100 * kept / np.maximum(frames, 1), "frames_kept", "%", lost),
        "run length": (frames, "frames_kept", " frames", lost),
        "the TR": ([run.tr for run in runs], "", " s", f"{remedy('the site', 'blocks')}, or `select` one TR"),
    }
    for words, (values, column, unit, answer) in measured.items():
        numbers = np.asarray(values, dtype=float)
        for term, p in association(design, numbers[:, None]).items() if column not in design.table else ():
            if p <= _LEVEL:
                yield (
                    f'"{term}" goes with {words}{_how(design, term, numbers, unit)}, which can pass for an '
                    f"effect of it. To allow for that, {answer}."
                )
    if sites is not None:
        for term, p in association(design, pd.get_dummies(list(sites)).to_numpy(dtype=float)).items():
            is_site = term in design.table and design.table[term].groupby(list(sites)).nunique().max() == 1
            if p <= _LEVEL and not (is_site and design.table[term].nunique() == len(set(sites))):
                answer = f"To allow for that, {remedy('the site column', 'blocks')}."
                yield f'"{term}" goes with the site, which can pass for an effect of it. ' + (
                    "Each site has one value of it, so not even `blocks` can part them."
                    if is_site
                    else answer
                )


def _how(design: Design, term: str, values: np.ndarray, unit: str) -> str:
    if term not in design.table:
        return ""
    column = design.table[term]
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        return f" (r = {column.corr(pd.Series(values)):.2f})"
    means = pd.Series(values).groupby(column).mean()
    return f" ({listing((f'{level}: {mean:.4g}{unit}' for level, mean in means.items()), 6)})"


def _too_few(design: Design, name: str) -> Iterator[str]:
    term = design._term(name)
    own = term.whole.own
    if len(own) < 200 or design.blocks is not None or design.families is not None:
        for draws in (_DRAWS // 5, _DRAWS):  # The few settle most designs.
            moved = term.permuted(term.whole, term.orders(np.random.default_rng(0), draws))
            if not (alike := (((moved @ own) ** 2).sum(axis=(1, 2)) > own.shape[1] - 1e-9).mean()):
                break
        if alike > 0.025:
            limits = [
                f"`{key}`" for key in ("blocks", "families", "twins") if getattr(design, key) is not None
            ]
            yield (
                f'"{name}" has only about {1 / alike:.0f} distinct permutations, so its p cannot fall below '
                f"{alike:.2g}, whatever `permutations` is. It needs more subjects"
                + (f", or a looser {' or '.join(limits)}." if limits else ".")
            )
    if name in design.table and not pd.api.types.is_float_dtype(column := design.table[name]):
        sizes = pd.Series(design.person).groupby(column.to_numpy()).nunique()
        if alone := list(sizes.index[sizes == 1]):
            yield (
                f'"{name}" has only one subject with {listing(alone)}, whose own traits cannot be told from '
                "an effect. Merge that level with another, or leave the subject out with input.exclude."
            )
    if term.within:
        columns = design._columns[name]
        share = (term.whole.residuals(columns) ** 2).sum() / ((columns - columns.mean(axis=0)) ** 2).sum()
        if share < 0.05:
            yield (
                f'"{name}" differs between some people\'s runs, so it is tested within people, where only '
                f"{share:.1%} of its variance lies. To compare people, `select` one session."
            )
        if not term.flips and term.informative < FEWEST_TO_FLIP:
            yield (
                f'"{name}" varies within too few people or families ({term.informative}) for a finding '
                "to hold beyond them. It needs more subjects."
            )
