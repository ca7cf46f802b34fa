"""The sentences of group_test."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.plugin import Result
from fluxconn.plugin.findings import p_phrase
from fluxconn.plugin.text import count, listing, p_text

if TYPE_CHECKING:
    from fluxconn.methods.group_test.method import GroupTest

SHOWN = ("covariate", "feature", "estimate", "se", "t", "F", "p", "q", "p_fwe", "p_tfnbs")
NETWORK_CITATIONS = [
    "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: identifying differences in brain "
    "networks. NeuroImage 53:1197-1207.",
    "Baggio HC, et al. (2018). Statistical inference in brain graphs using threshold-free network-based "
    "statistics. Human Brain Mapping 39:2289-2302.",
]


def untested(method: "GroupTest") -> str:
    measured = count(len(method.measurer.names), method.measurer.about.noun)
    return f"Measured {measured} in {count(len(method.cohort.runs), 'run')}. Name `covariates` to test them."


def findings(method: "GroupTest", result: Result) -> list[str]:
    """A sentence for each covariate, the clearest first, and then those on sets of edges."""
    by_term = dict(list(result.tables["effects"].data.groupby("covariate", sort=False)))
    terms = sorted(by_term, key=lambda term: np.nan_to_num(by_term[term]["p_fwe"].min(), nan=2))
    sentences = [_finding(method, result, str(term), by_term[term]) for term in terms]
    if "components" in result.tables:
        sentences += [_sets(method, result, str(term), by_term[term]) for term in terms]
    return sentences


def _finding(method: "GroupTest", result: Result, term: str, table: pd.DataFrame) -> str:
    measurer, draws = method.measurer, method.settings.permutations
    subject, noun, tested = measurer.about.subject, measurer.about.noun, table.dropna(subset="F")
    if tested.empty:
        return f"{term} was not tested: no {noun} varies."
    best = tested.sort_values(["p_fwe", "F"], ascending=[True, False]).iloc[0]
    size = f"F = {best['F']:.3g}"
    if np.isfinite(best["t"]):
        size = f"{best['estimate']:+.3g} ({best['contrast']}), t = {best['t']:.3g}"
    people = f"{count(best['subjects'], 'subject')}, compared {best['compared']}"
    if not draws:
        return f"The {noun} most related to {term} is {best['feature']}: {size} ({people}; no permutations)."
    passed, among = tested[tested["p_fwe"] <= 0.05], count(len(tested), noun)
    if passed.empty:
        discoveries, sets = int((tested["q"] <= 0.05).sum()), result.tables.get("components")
        connected = sets is not None and (sets.data["p_fwe"][sets.data["covariate"] == term] <= 0.05).any()
        return (
            f"{term} is related to a connected set of edges, by the network-based statistic. "
            * bool(connected)
            + f"No single {noun} is related to {term} after family-wise correction over {among}"
            + f", though {discoveries:,} pass a false discovery rate of 0.05" * bool(discoveries)
            + f" ({people}). The nearest is {best['feature']}: {size}, {p_phrase(best['p_fwe'], draws)}."
        )
    signs, up, down = "", (passed["t"] > 0).sum(), (passed["t"] < 0).sum()
    if np.isfinite(best["t"]) and len(passed) > 1:
        signs = f" ({up:,} positive, {down:,} negative)"
        column = method.effects.design.table.get(term)
        if column is not None and column.dtype.kind != "f":
            signs = f" ({up:,} higher in {column.max()}, {down:,} lower)"
    return (
        f"{term} is related to {subject} in {len(passed):,} of {among}{signs}{_where(method, passed)} "
        f"({people}; family-wise p ≤ 0.05, {draws:,} permutations). "
        f"The strongest is {best['feature']}: {size}."
    )


def _where(method: "GroupTest", passed: pd.DataFrame) -> str:
    """The network that most of these features touch."""
    networks = method.cohort.regions.drop_duplicates("name").set_index("name")["network"]
    ends = [passed[end].map(networks).fillna("") for end in ("region_a", "region_b")]
    touched = pd.concat([ends[0], ends[1][ends[1] != ends[0]]]).loc[lambda own: own != ""].value_counts()
    if touched.empty or len(passed) < 2 or networks.nunique() < 2:
        return ""
    return f", most often in the {touched.index[0]} network, which has part in {touched.iloc[0]:,}"


def _sets(method: "GroupTest", result: Result, term: str, table: pd.DataFrame) -> str:
    components = result.tables["components"].data
    own, draws = components[components["covariate"] == term], method.settings.permutations
    passed = own[own["p_fwe"] <= 0.05]
    opening = f"For {term}, the network-based statistic finds"
    if len(passed):
        sets = (
            f"{count(row.edges, f'{row.sign} edge'.strip())} among {row.regions} regions "
            f"({p_phrase(row.p_fwe, draws) if place == 0 else f'p = {p_text(row.p_fwe)}'})"
            for place, row in enumerate(passed.itertuples())
        )
        sentence = f"{opening} {count(len(passed), 'connected set')}: {listing(sets, 4)}. "
        sentence += "That is evidence about a set, and about no one edge in it."
    else:
        nearest = f" (the largest: {p_phrase(own['p_fwe'].min(), draws)})" if len(own) else ""
        sentence = f"{opening} no connected set of edges beyond chance{nearest}."
    if "p_tfnbs" in table:
        sentence += f" Its threshold-free form marks {count(int((table['p_tfnbs'] <= 0.05).sum()), 'edge')}."
    return sentence


def components_caption(method: "GroupTest") -> str:
    return (
        f"Connected sets of edges of one sign with p < {method.settings.threshold:g}. `p_fwe` is that of the "
        "set's size, corrected over both signs and all covariates. The `effects` table gives each edge's set."
    )


def network_description(method: "GroupTest") -> str:
    free = (
        " Its threshold-free form (Baggio et al. 2018) had E = 0.4, H = 3 and steps of 0.1."
        * method.settings.threshold_free
    )
    return (
        " From the same draws, the network-based statistic (Zalesky et al. 2010) tested the number of edges "
        f"in each component of one sign at a two-sided p < {method.settings.threshold:g}.{free}"
    )


def cautions(method: "GroupTest") -> Iterator[str]:
    effects, names = method.effects, method.measurer.names["feature"]
    design, people = effects.design, np.asarray(effects.design.people)
    if (skipped := np.isnan(effects.F).all(axis=0)).any():
        yield f"Not tested, being constant or missing: {listing(names[skipped])}."
    for term in design.terms:
        if term in design.table and (
            design.table[term].dtype.kind != "f" or design.table[term].nunique() == 2
        ):
            members = pd.Series(people).groupby(design.table[term].to_numpy()).unique()
            for level, own in members[members.map(len) == 1].items():
                yield (
                    f'Only one subject ({own[0]}) has {term} = "{level}", so that class says nothing about a '
                    "group. Check the value, or leave the subject out."
                )
    draws = method.settings.permutations
    if draws and np.nanmin(effects.q, initial=1) > 0.05 >= np.nanmin(effects.p_fwe, initial=1):
        yield (
            f"No `q` reaches 0.05: {draws:,} permutations cannot bring `p` below {1 / (draws + 1):.2g}. "
            "Read `p_fwe`, which is the stricter claim."
        )
