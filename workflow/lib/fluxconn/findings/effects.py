"""Puts what the runner found into a result: its tables, its finding, and its part of the methods text."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Caution, Finding
from fluxconn.core.result import Result, Table
from fluxconn.core.wording import count, listing
from fluxconn.findings.effect_words import answer, further_sentences
from fluxconn.findings.effect_words import p_phrase as p_phrase
from fluxconn.findings.model_description import design_sentence as design_sentence
from fluxconn.findings.model_description import model_description, references_in
from fluxconn.stats.contrasts import MOST_LEVELS, factors_of_many_levels
from fluxconn.stats.effects import Effects
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import ModelTest

_MOST_ROWS_SHOWN = 50
_STRONGEST = 10
_SHOWN = ("estimate", "ci_low", "ci_high", "se", "d", "r", "t", "F", "q", "p_fwe", "p_tfnbs", "i2")


def report_test(
    result: Result, test: ModelTest, table: str = "effects", lead: bool = True, strongest: bool = False
) -> None:
    """Add the test, its tables, its sentences, its description and its cautions.

    table: the name of its table of effects. The further tables of another name than `effects` start with it.
    lead: whether it answers the analysis's question, and so makes `result.finding`.
    strongest: add the table of the clearest effects even where the whole is short enough to show.
    """
    finding, terms = finding_of(test), test.leading_order()
    if lead:
        result.finding = finding
    else:
        result.warnings += [caution.text for caution in finding.cautions]
    result.findings += [finding.sentence, *(answer(test, term) for term in terms[1:])]
    result.findings += [sentence for term in terms for sentence in further_sentences(test, term)]
    add_test(result, test, table, strongest)


def add_test(result: Result, test: ModelTest, table: str = "effects", strongest: bool = False) -> None:
    """The same with no finding and no sentences, for a method that words its own."""
    result.tests.append(test)
    prefix = "" if table == "effects" else f"{table}_"
    for name, made in _tables(test, strongest).items():
        result.tables[table if name == "effects" else prefix + name] = made
    description = model_description(test)
    result.description += description
    result.citations += [cited for cited in references_in(description) if cited not in result.citations]


def finding_of(test: ModelTest) -> Finding:
    """On the term that leads: an interaction if one was asked for, and else the clearest."""
    term = test.leading_order()[0]
    return test.finding(answer(test, term), term, list(_cautions(test)))


def report_effects(
    result: Result,
    effects: Effects,
    features: pd.DataFrame,
    names: Sequence[str] | None,
    subject: str,
    p: str = "p",
) -> pd.DataFrame:
    """Add the table `effects`, its findings, its part of the description, and its warnings. Returns it.

    features: a row for each feature, with the columns that name it.
    names: each feature in words, as in "the dwell time (s) in state 2". With None there are no findings.
    subject: all of them, as in "the states". p: what the table calls the uncorrected p.
    """
    described = Features(table=features, subject=subject, labels=names, p_column=p)
    measured = None if effects.values is None else Measured(effects.values, described)
    test = ModelTest.from_effects(effects, described, measured=measured)
    if names is not None:
        result.findings += [answer(test, term) for term in effects.design.terms]
    result.warnings += [caution.text for caution in _cautions(test)]
    add_test(result, test)
    result.tables.pop("strongest", None)
    result.tables["effects"].show = True
    result.nulls |= test.maxima
    return test.table


def _tables(test: ModelTest, strongest: bool) -> dict[str, Table]:
    tables, p, noun = {}, test.features.p_column, test.features.noun
    whole_shown = len(test.table) <= _MOST_ROWS_SHOWN
    if strongest or not whole_shown or test.features.labels is None:
        ranked = test.ranked().dropna(subset="F").groupby("covariate", sort=False).head(_STRONGEST)
        rows = test.table.iloc[ranked.index].assign(feature=ranked["feature"])
        numbers = [name for name in rows if name in (p, *_SHOWN) and rows[name].notna().any()]
        caption = f"The {_STRONGEST} clearest effects of each covariate."
        tables["strongest"] = Table(rows[["covariate", "feature", *numbers]], caption)
    caption = (
        f"Each covariate, given the others. `{p}` is by permutation, and cannot be under {test.least_p:.2g}; "
        "`q` is the false discovery rate within a covariate, and `p_fwe` is corrected over all rows. `d` is "
        "Cohen's d and `r` a partial correlation. The 95% intervals allow for unequal spreads, and are not "
        "corrected."
    )
    if np.nanmin(test.effects.q, initial=1) > LEVEL >= np.nanmin(test.effects.p_fwe, initial=1):
        caption += (
            f" That floor keeps every `q` above {LEVEL:g} here. Read `p_fwe`, which is the stricter claim."
        )
    if "p_fwe_alone" in test.table:
        caption += " `p_fwe_alone` leaves out the controls."
    tables["effects"] = Table(test.table, caption, show="strongest" not in tables)
    if test.overall is not None:
        caption = f"For each covariate, one test of all {noun}s together. It does not say which differ."
        tables["overall"] = Table(test.overall, caption)
    if test.contrasts is not None:
        caption = f"Each pair of levels, the clearest first. `p_fwe` is corrected over all pairs and {noun}s."
        clearest = test.contrasts.sort_values(["p_fwe", "F"], ascending=[True, False], kind="stable")
        tables["contrasts"] = Table(clearest.reset_index(drop=True), caption)
    if test.sites is not None:
        caption = (
            "Each site's own estimate, before harmonisation, of the effects that were found; for a covariate "
            "with none, of its clearest. It is empty where a site has too few participants, or only one "
            "group."
        )
        tables["sites"] = Table(test.sites, caption)
    if test.components is not None and test.measured and test.measured.edge_sets:
        caption = (
            f"Connected sets of edges of one sign with p < {test.measured.edge_sets.threshold:g}. `p_fwe` is "
            "that of the set's size, corrected over both signs and all covariates. The `effects` table gives "
            "each edge's set."
        )
        tables["components"] = Table(test.components, caption)
    return tables


def _cautions(test: ModelTest) -> Iterator[Caution]:
    effects, design, features = test.effects, test.design, test.features
    if robust := [term for term, flag in zip(design.terms, effects.robust, strict=True) if flag]:
        yield Caution(
            f"For {listing(robust)}, the ordinary standard errors are too small, as they are when groups "
            "differ in spread or participants in their response. The intervals, the p-values and the table's "
            "`se` allow for that, so its `t` is not `estimate` over `se`."
        )
    if (untested := np.isnan(effects.F).all(axis=0)).any():
        yield Caution(
            f"{untested.sum():,} of {count(len(untested), features.noun)} could not be tested, since too few "
            f"participants have a value or it is the same for all: {listing(features.names[untested], 6)}."
        )
    for name, levels in factors_of_many_levels(design).items():
        if len(levels) > MOST_LEVELS:
            yield Caution(
                f'"{name}" has {len(levels)} levels, and pairs are compared for at most {MOST_LEVELS}. '
                "To compare some, choose them with `include`."
            )
