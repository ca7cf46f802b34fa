"""What a family of tests found, in the one form that findings, `vary` and `calibrate` read. Private."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Caution, EffectSize, Finding

Null = Literal["relabelled", "stationary", "other"]

_WORDS = ("covariate", "feature", "unit")
_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "t", "F", "d", "subjects")


@dataclass(frozen=True, eq=False, kw_only=True)
class Tested:
    """Tests that were corrected together. The runner returns one; for another statistic, use `of`.

    question: completes "the test of", as in "covariates" or "change over time".
    rows: one for each test. Text: covariate (empty if there is none), feature and unit. Numbers, NaN where
        they do not exist: estimate, se, ci_low, ci_high, t, F, d, subjects, and `p`, which is corrected.
    null: what would make the null true, which tells `calibrate` how to check the test: the covariates
        `relabelled`; the series made `stationary` and unrelated to each other; or something `other`.
    least_p: the smallest p that the draws could have given.
    maxima: for each covariate, [kinds of null x] the family's largest statistic in the data and then in each
        draw. `vary` makes one test of these.
    """

    question: str
    rows: pd.DataFrame
    null: Null = "relabelled"
    least_p: float = 0.0
    maxima: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        question: str,
        table: pd.DataFrame,
        p: str = "p_fwe",
        features: Sequence[str] | pd.Series | str | None = None,
        *,
        null: Null = "relabelled",
        draws: int | None = None,
        maxima: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        """From the table that the user gets. Its columns that are named as those of `rows` are taken over.

        p: its column of corrected p-values. features: each row's name, unless it has a column `feature`.
        """
        rows = standard_rows(table if features is None else table.assign(feature=np.asarray(features)), p)
        least_p = 1 / (draws + 1) if draws else 0.0
        return cls(question=question, rows=rows, null=null, least_p=least_p, maxima=maxima or {})

    @property
    def covariates(self) -> list[str]:
        return list(self.rows["covariate"].unique())

    def ranked(self, covariate: str | None = None) -> pd.DataFrame:
        """The rows, or one covariate's, from the clearest down. Those with no p come last."""
        rows = self.rows if covariate is None else self.rows[self.rows["covariate"] == covariate]
        size = rows["F"].fillna(rows["t"] ** 2).fillna(-1)
        return rows.iloc[np.lexsort((-size, rows["p"].fillna(2)))]

    def p(self, covariate: str | None = None) -> float:
        """The least corrected p, of all or of one covariate; NaN if nothing was tested."""
        rows = self.rows if covariate is None else self.rows[self.rows["covariate"] == covariate]
        return float(rows["p"].min())

    def finding(
        self, sentence: str, covariate: str | None = None, cautions: Sequence[Caution] = ()
    ) -> Finding:
        """The finding whose numbers are those of the clearest row, of all or of one covariate."""
        ranked = self.ranked(covariate)
        if ranked.empty:
            return Finding("descriptive", sentence, covariate=covariate).with_cautions(cautions)
        best = ranked.iloc[0]
        estimate, low, high, d, p, people = (
            None if pd.isna(best[name]) else float(best[name])
            for name in ("estimate", "ci_low", "ci_high", "d", "p", "subjects")
        )
        finding = Finding(
            verdict="descriptive" if p is None else "found" if p <= LEVEL else "no_evidence",
            sentence=sentence,
            effect=None if estimate is None else EffectSize(estimate, best["unit"], low, high, d),
            p=p,
            people=None if people is None else int(people),
            covariate=best["covariate"] or None,
            feature=best["feature"] or None,
        )
        return finding.with_cautions(cautions)


def standard_rows(table: pd.DataFrame, p: str) -> pd.DataFrame:
    """The columns of `Tested.rows`, from a table that has any of them. p: its column of corrected p."""
    words = table.reindex(columns=list(_WORDS)).astype("str").fillna("")
    numbers = table.reindex(columns=list(_NUMBERS)).astype(float)
    return pd.concat([words, numbers], axis=1).assign(p=table[p].astype(float)).reset_index(drop=True)
