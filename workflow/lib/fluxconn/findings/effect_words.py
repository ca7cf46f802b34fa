"""What the runner found, in sentences: the answer, then its size, then the evidence. Private."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.wording import capitalised, count, in_prose, listing, opening_column, p_phrase, p_text
from fluxconn.findings import term_words
from fluxconn.findings.networks import over_represented
from fluxconn.stats.runner import ModelTest

_MOST_LISTED = 4


def _p_words(test: ModelTest, p: float) -> str:
    if any(null.exact for null in test.effects.sampling) and p <= test.least_p * 1.001:
        return f"p = {p_text(p)}, the least that so few participants can give"
    return p_phrase(p, test.effects.permutations)


def answer(test: ModelTest, term: str) -> str:
    """A few sentences on one term, led by its clearest effect."""
    features, ranked = test.features, test.ranked(term).dropna(subset="F")
    if ranked.empty:
        cause = f"no {features.noun} varies, or too few participants have a value"
        return f"{opening_column(term)} was not tested: {cause}."
    best = int(ranked.index[0])
    row, feature = test.table.iloc[best], best % len(features.table)
    has_value = np.isfinite(test.measured.tested[:, feature]) if test.measured else None
    people = term_words.people_words(test.design, term, int(row["subjects"]), has_value)
    size, place = size_words(test, best), _place(test, feature)
    if np.isnan(row["p_fwe"]):
        return (
            f"With no permutations, {term} was not tested. Its largest effect was {place}: {size} ({people})."
        )
    passed = test.table.iloc[ranked.index[ranked["p"] <= LEVEL]]
    evidence = f"family-wise {_p_words(test, row['p_fwe'])}"
    every_test = int(test.rows["F"].notna().sum())
    # With several terms the correction covers more than this term's features, which the sentence counts.
    over_all_terms = f", corrected over {every_test:,} tests" if every_test > len(ranked) else ""
    if passed.empty:
        opening = _nothing_found(test, term, len(ranked))
        nearest = f"The nearest was {place}: {size}." if len(ranked) > 1 else f"The estimate was {size}."
        least = "least " if len(ranked) > 1 else ""
        sentences = [
            f"{opening} ({people}; {least}{evidence}{over_all_terms}).",
            *_pooled(test, term, False),
            nearest,
        ]
    elif features.labels is not None:
        sign = np.nan_to_num(row["t"])
        found = capitalised(term_words.claim(test.design, term, features.labels[feature], sign))
        among = f", corrected over {count(len(ranked), features.noun)}" if len(ranked) > 1 else ""
        sentences = [f"{found}: {size}.", f"That rests on {people} ({evidence}{over_all_terms or among})."]
        if others := [features.labels[index % len(features.table)] for index in passed.index[1:]]:
            listed = in_prose(others) if len(others) <= _MOST_LISTED else listing(others, _MOST_LISTED)
            sentences.append(f"An effect was also found in {listed}.")
    else:
        largest = "The clearest effect was" if len(passed) > 1 else "It was"
        sentences = [
            f"{_found_at(test, term, passed, len(ranked))} ({people}; family-wise p ≤ {LEVEL:g}).",
            f"{largest} {place}: {size}, {evidence}.",
        ]
    return " ".join([*sentences, *_pairs(test, term)])


def further_sentences(test: ModelTest, term: str) -> Iterator[str]:
    """On one term: the test of all features together, where the effects lie, and the sites."""
    if test.p(term) <= LEVEL:
        yield from _pooled(test, term, True)
        if test.features.regions is not None:
            rows = test.table[(test.table["covariate"] == term) & test.table["F"].notna()]
            yield from over_represented(term, rows, test.features.regions, test.features.noun)
    yield from _by_site(test, term)
    if test.components is not None:
        yield _edge_sets(test, test.components, term)


def size_words(test: ModelTest, position: int) -> str:
    """The effect in this row of the table, as in "-0.14 in Fisher's z (95% CI -0.19 to -0.09; d = -0.58)"."""
    row, design = test.table.iloc[position], test.design
    term, unit = row["covariate"], test.features.unit_of(position % len(test.features.table))
    if np.isnan(row["estimate"]):
        return f"F = {row['F']:.3g}"
    words = f"{row['estimate']:+.3g}"
    if unit:
        # "12 s" and "0.4 per minute", but "0.1 in Fisher's z".
        words += (
            f" {unit}" if len(unit) <= 2 or unit.startswith(("per ", "frames", "bits")) else f" in {unit}"
        )
    multiplied = design._factors(term)
    if len(multiplied) == 1 and design._is_number(multiplied[0].column):
        words += f" per unit of {term_words.factor_words(multiplied[0])}"
    else:
        words += f" for {row['contrast']}"
    details = [f"95% CI {row['ci_low']:.3g} to {row['ci_high']:.3g}"] if np.isfinite(row["ci_low"]) else []
    standardised = {"d": row["d"], "partial r": row["r"]}
    details += [f"{name} = {value:.2f}" for name, value in standardised.items() if np.isfinite(value)]
    return f"{words} ({'; '.join(details)})" if details else words


def _place(test: ModelTest, feature: int) -> str:
    features = test.features
    if features.labels is not None:
        return f"in {features.labels[feature]}"
    row = features.table.iloc[feature]
    for first, second in (("region_a", "region_b"), ("network_a", "network_b")):
        if row.get(first) and row.get(second):
            kind = "regions " if str(row[first]).isdigit() else ""
            return (
                f"within {row[first]}"
                if row[first] == row[second]
                else f"between {kind}{row[first]} and {row[second]}"
            )
    name = features.names[feature]
    return f"at {features.noun} {name}" if name.isdigit() else f"at {name}"


def _nothing_found(test: ModelTest, term: str, tested: int) -> str:
    features, design = test.features, test.design
    among = f"any of {count(tested, features.noun)}"
    if features.labels is None:
        subject, where = features.subject, f" at {among}"
    else:
        subject = features.labels[0] if len(features.labels) == 1 else f"{among} of {features.subject}"
        where = ""
    if term_words.is_interaction(design, term):
        return f"{capitalised(term_words.term_words(design, term))} is not established in {subject}{where}"
    return f"There is no evidence that {term_words.claim(design, term, subject)}{where}"


def _found_at(test: ModelTest, term: str, passed: pd.DataFrame, tested: int) -> str:
    positive, negative = int((passed["t"] > 0).sum()), int((passed["t"] < 0).sum())
    sign = 0 if positive and negative else positive - negative
    clause = capitalised(term_words.claim(test.design, term, test.features.subject, sign))
    sentence = f"{clause} at {len(passed):,} of {count(tested, test.features.noun)}"
    if positive and negative:
        sentence += f": {term_words.directions(test.design, term, positive, negative)}"
    return sentence


def _pooled(test: ModelTest, term: str, found: bool) -> Iterator[str]:
    """The overall test. Where no one feature passed, it is mentioned only if it says otherwise."""
    rows = test.table[test.table["covariate"] == term]
    if test.overall is not None and len(rows) > 1:
        p, nouns = test.overall.set_index("covariate").loc[term, "p"], f"{test.features.noun}s"
        named = term_words.short_words(test.design, term)
        if p <= LEVEL:
            opening = "Taken" if found else "But taken"
            yield f"{opening} together, the {nouns} are related to {named} (overall {_p_words(test, p)})."
        elif found and np.isfinite(p):
            yield f"One test of all {nouns} together finds no link with {named} (overall p = {p_text(p)})."
    if not found and (discoveries := int((rows["q"] <= LEVEL).sum())):
        yield f"At a false discovery rate of {LEVEL:g}, a looser standard, {discoveries:,} would pass."


def _pairs(test: ModelTest, term: str) -> Iterator[str]:
    if test.contrasts is None or (rows := test.contrasts[test.contrasts["covariate"] == term]).empty:
        return
    passed = rows[rows["p_fwe"] <= LEVEL].groupby("contrast", sort=False)["t"]
    if not len(passed):
        yield f"No pair of its levels differed after correction over the {rows['contrast'].nunique()} pairs."
        return
    described = []
    for contrast, t in passed:
        if len(test.features.table) == 1:
            pair = rows.loc[t.index[0]]
            details = f"95% CI {pair['ci_low']:.3g} to {pair['ci_high']:.3g}; p = {p_text(pair['p_fwe'])}"
            described.append(f"{contrast} was {pair['estimate']:+.3g} ({details})")
            continue
        signs = {"positive": int((t > 0).sum()), "negative": int((t < 0).sum())}
        ways = [f"{sign} in {count(number, test.features.noun)}" for sign, number in signs.items() if number]
        described.append(f"{contrast} was {in_prose(ways)}")
    rest = "; no other pair differed" if len(passed) < rows["contrast"].nunique() else ""
    yield f"Corrected over all pairs of levels, {'; '.join(described)}{rest}."


def _by_site(test: ModelTest, term: str) -> Iterator[str]:
    if test.sites is None or not test.p(term) <= LEVEL:
        return
    best = test.table.iloc[test.ranked(term).index[0]]
    rows = test.sites[test.sites["covariate"] == term]
    estimates = rows.loc[rows["feature"].isin(rows["feature"].iloc[:1]), "estimate"].dropna()
    if len(estimates) > 1:
        agreeing = int((estimates * best["estimate"] > 0).sum())
        yield (
            f"The clearest effect of {term} has the same sign at {agreeing} of the {len(estimates)} sites "
            f"that can estimate it (I² = {best['i2']:.0%}). It was picked for its size, so that is no "
            "replication."
        )


def _edge_sets(test: ModelTest, components: pd.DataFrame, term: str) -> str:
    sets = components[components["covariate"] == term]
    passed = sets[sets["p_fwe"] <= LEVEL]
    opening = f"For {term}, the network-based statistic finds"
    if len(passed):
        described = (
            f"{count(row.edges, f'{row.sign} edge'.strip())} among {row.regions} regions "
            f"({_p_words(test, row.p_fwe) if place == 0 else f'p = {p_text(row.p_fwe)}'})"
            for place, row in enumerate(passed.itertuples())
        )
        sentence = f"{opening} {count(len(passed), 'connected set')}: {listing(described, _MOST_LISTED)}. "
        sentence += "That is evidence about a set, and about no one edge in it."
    else:
        nearest = f" (the largest: {_p_words(test, sets['p_fwe'].min())})" if len(sets) else ""
        sentence = f"{opening} no connected set of edges beyond chance{nearest}."
    if "p_tfnbs" in test.table:
        marked = int((test.table.loc[test.table["covariate"] == term, "p_tfnbs"] <= LEVEL).sum())
        sentence += f" Its threshold-free form marks {count(marked, 'edge')}."
    return sentence
