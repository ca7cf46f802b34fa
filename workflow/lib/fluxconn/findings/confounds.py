"""What goes with a tested covariate and can pass for its effect: motion, lost frames, the TR and the site."""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxconn.core.data import Run
from fluxconn.core.finding import Caution, Weight
from fluxconn.core.wording import listing
from fluxconn.stats.design import Design
from fluxconn.stats.least_squares import LeastSquares, association

_LEVEL = 0.01
"""Stricter than a finding's, since every covariate is held against five confounds."""
_LEAST_R = 0.1
"""A weaker link accounts for under 1% of the variance, however sure a large cohort makes it."""
_NAME_OF_SITES = re.compile(r"site|scanner|cent(er|re)", re.IGNORECASE)


class _Confound(NamedTuple):
    """column: the covariate that allows for it, if there is one."""

    words: str
    values: np.ndarray
    unit: str
    column: str
    remedy: str


def confounds(
    design: Design, runs: Sequence[Run], sites: Sequence[str] | None, settings: Container[str]
) -> Iterator[Caution]:
    """Each with the setting that answers it. settings: the method's, by name."""
    for confound in _measured(design, runs, settings):
        if confound.column in design.table:
            continue
        for row, term in enumerate(design.terms):
            if (link := _link(design, row, confound)) is not None:
                yield Caution(
                    f'"{term}" goes with {confound.words}{link}, which can pass for an effect of it. '
                    f"To allow for that, {confound.remedy}.",
                    Weight.SERIOUS,
                    term,
                )
    if sites is not None:
        yield from _sites(design, sites, settings)


def _add(column: str, setting: str, settings: Container[str]) -> str:
    return f"add {column} to `{setting if setting in settings else 'covariates'}`"


def _measured(design: Design, runs: Sequence[Run], settings: Container[str]) -> list[_Confound]:
    frames, kept, motion, tr = np.array(
        [(run.frames, run.kept, run.mean_fd, run.tr) for run in runs], float
    ).T
    for_frames = _add("frames_kept", "adjust", settings)
    with_frames = replace(
        design, table=design.table.assign(frames_kept=kept), adjust=[*design.adjust, "frames_kept"]
    )
    if with_frames.problems():
        # A covariate fixes the number of frames, so no model can part the two.
        for_frames = "cut the runs to one length"
        if "frames" in settings:
            for_frames += ", as `frames` does unless it is `all`"
    share_kept = 100 * kept / np.maximum(frames, 1)
    return [
        _Confound("head motion (mean_fd)", motion, " mm", "mean_fd", _add("mean_fd", "adjust", settings)),
        _Confound("the share of frames kept", share_kept, "%", "frames_kept", for_frames),
        _Confound("run length", frames, " frames", "frames_kept", for_frames),
        _Confound("the TR", tr, " s", "", f"{_add('the site', 'blocks', settings)}, or `select` one TR"),
    ]


def _link(design: Design, row: int, confound: _Confound) -> str | None:
    """The size of a term's link with the confound, in brackets; None if it is slight, or could be chance."""
    term, fits = design.terms[row], LeastSquares(confound.values[:, None], design)
    if not fits.groups[row] or fits.strength[row, 0] < -np.log10(_LEVEL):
        return None
    group = fits.groups[row][0]
    _, values, residuals = next(fits.residuals(design._term(term), group.fit, group.features))
    # The test is given the other terms and the blocks, which may leave next to nothing of the confound.
    if abs(group.r[0]) * residuals.std() < _LEAST_R * values.std():
        return None
    if term not in design.table:
        return ""
    column, given = design.table[term], ", given the rest of the model"
    if design._is_number(term) and column.nunique() > 2:
        alone = not group.fit.nuisance.shape[1] and design.blocks is None
        return f" (r = {group.r[0]:.2f}{'' if alone else given})"
    means = pd.Series(confound.values).groupby(column.to_numpy()).mean()[design._levels_of(term)]
    if group.fit.slope is not None:
        difference = float(group.fit.slope @ residuals[:, 0])
        if not (means.iloc[1] - means.iloc[0]) / difference > 0.5:  # The plain means would hide it.
            return f" ({design.contrast(term)}: {difference:+.3g}{confound.unit}{given})"
    return f" ({listing((f'{level}: {mean:.4g}{confound.unit}' for level, mean in means.items()), 6)})"


def _sites(design: Design, sites: Sequence[str], settings: Container[str]) -> Iterator[Caution]:
    for term, p in association(design, pd.get_dummies(list(sites)).to_numpy(dtype=float)).items():
        opening = f'"{term}" goes with the site, which can pass for an effect of it.'
        if not _fixed_by(sites, design, term):
            if p <= _LEVEL:
                remedy = (
                    "name the site column as `site`"
                    if "site" in settings
                    else _add("the site column", "blocks", settings)
                )
                yield Caution(f"{opening} To allow for that, {remedy}.", Weight.SERIOUS, term)
        elif not (
            _NAME_OF_SITES.search(term) or design._is_block(term) or list(design.table[term]) == list(sites)
        ):
            ending = "Each site has one value of it, so not even `blocks` can part them."
            # Sites that are permuted whole, as families are, give a valid test.
            weight = Weight.VOIDS if design.families is None else Weight.SERIOUS
            yield Caution(f"{opening} {ending}", weight, term)


def _fixed_by(sites: Sequence[str], design: Design, term: str) -> bool:
    """Whether each site has one value of the term. A site for each person says nothing of that kind."""
    if term not in design.table or 2 * len(set(sites)) > design.person.max() + 1:
        return False
    return bool(design.table[term].groupby(list(sites)).nunique().max() == 1)
