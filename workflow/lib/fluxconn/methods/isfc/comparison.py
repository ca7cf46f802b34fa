"""The test of covariates against how closely each run follows the other viewers.

A state or a trait often changes the shared response throughout the brain, by a little everywhere. The mean
over regions shows that long before any one region does, so it is tested too. The two tests share one
family-wise error rate, by the fallback procedure of Wiens (2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from fluxconn.core.correlation import edge_names
from fluxconn.core.data import Arrays
from fluxconn.core.tested import Tested
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import ModelTest, Runner

MEAN_SHARE = 0.8
"""The share of the error rate that goes to the mean over regions.

The regions' threshold is already corrected for their number, so a smaller share raises it little.
"""

MEAN = "mean over regions"
_SUBJECT = "correlation with the other viewers"
_NAMING_STIMULI = {"task", "session", "run"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Tested):
    """The tests of the mean over regions, and of each region or edge. Their `p_fwe` covers both."""

    mean: ModelTest
    local: ModelTest


def with_stimuli(design: Design, stimulus: np.ndarray) -> Design:
    """The design, adjusted for which stimulus each run had, unless it already names the stimuli.

    Stimuli differ in how much response they evoke, and not everyone need have had the same ones.
    """
    if len(set(stimulus)) == 1 or _NAMING_STIMULI & set(design.table):
        return design
    column = "stimulus"
    while column in design.table:
        column += "_shown"
    return replace(design, table=design.table.assign(**{column: stimulus}), adjust=[*design.adjust, column])


def local_features(values: np.ndarray, regions: pd.DataFrame, kind: str) -> Measured:
    """values: runs x regions, or runs x edges. kind: the setting `features`."""
    if kind == "regions":
        table = pd.DataFrame({"feature": regions["name"]})
        return Measured(values, Features(table=table, subject=_SUBJECT, noun="region", unit="correlation"))
    table = edge_names(regions)
    table.insert(0, "feature", table["region_a"] + " -- " + table["region_b"])
    return Measured(
        values, Features(table=table, subject=_SUBJECT, noun="edge", unit="correlation", regions=regions)
    )


def compare(
    runner: Runner, mean: np.ndarray, local: Measured, local_draws: Sequence[Arrays] | None = None
) -> Comparison:
    """mean: each run's, over regions. local_draws: the outputs of the runner's stage, if it had one."""
    features = Features(
        table=pd.DataFrame({"feature": [MEAN]}),
        subject=_SUBJECT,
        labels=[f"the mean {_SUBJECT}"],
        unit="correlation",
    )
    mean_alone = runner.test(Measured(mean[:, None], features))
    local_alone = runner.test(local, local_draws)
    mean_test = _with_share(mean_alone, MEAN_SHARE)
    local_test = _with_share(local_alone, 1 - MEAN_SHARE, inherits_from=mean_test)
    return Comparison(
        question=mean_test.question,
        rows=pd.concat([mean_test.rows, local_test.rows], ignore_index=True),
        least_p=mean_test.least_p,
        maxima={
            term: _joint_maxima(mean_alone.maxima[term], local_alone.maxima[term])
            for term in mean_test.maxima
        },
        mean=mean_test,
        local=local_test,
    )


def _with_share(test: ModelTest, share: float, inherits_from: ModelTest | None = None) -> ModelTest:
    """The test with `p_fwe` for this share of the error rate.

    It gets the whole rate once every row of the test that it `inherits_from` has passed.
    """

    def corrected(p: np.ndarray | pd.Series | float, earlier: pd.DataFrame | None) -> np.ndarray:
        with_share = np.minimum(np.asarray(p) / share, 1)
        if earlier is None:
            return with_share
        return np.minimum(with_share, np.maximum(p, earlier["p_fwe"].fillna(1).max()))

    earlier_table = inherits_from.table if inherits_from else None
    p_fwe = corrected(test.effects.p_fwe, earlier_table)
    contrasts = test.contrasts
    if contrasts is not None:
        earlier_contrasts = inherits_from.contrasts if inherits_from else None
        contrasts = contrasts.assign(p_fwe=corrected(contrasts["p_fwe"], earlier_contrasts))
    return replace(
        test,
        effects=replace(test.effects, p_fwe=p_fwe),
        table=test.table.assign(p_fwe=p_fwe.ravel()),
        rows=test.rows.assign(p=p_fwe.ravel()),
        contrasts=contrasts,
        least_p=float(corrected(test.least_p, earlier_table)),
    )


def _joint_maxima(mean: np.ndarray, local: np.ndarray) -> np.ndarray:
    """One statistic from two, each nulls x (1 + draws): minus the lesser of their weighted ranks."""
    mean_ranks, local_ranks = (scipy.stats.rankdata(-maxima, "max", axis=-1) for maxima in (mean, local))
    return -np.minimum(mean_ranks / MEAN_SHARE, local_ranks / (1 - MEAN_SHARE))
