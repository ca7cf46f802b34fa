"""The tables of group_test."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.methods._features.results import start_result
from fluxconn.methods.group_test import text
from fluxconn.plugin import Result, Table
from fluxconn.plugin.findings import report_effects
from fluxconn.plugin.stats import p_against

if TYPE_CHECKING:
    from fluxconn.methods.group_test.method import GroupTest

_STRONGEST = 10
_COMPONENT_COLUMNS = {"covariate": "str", "component": int, "sign": "str", "edges": int, "regions": int}


def result_of(method: "GroupTest") -> Result:
    settings, measurer = method.settings, method.measurer
    result = start_result(method, settings.export)
    if not settings.covariates:
        result.findings = [text.untested(method)]
        return result
    effects, terms = method.effects, method.effects.design.terms
    table = report_effects(result, effects, measurer.names, None, measurer.about.subject)
    result.nulls = effects.overall()
    if measurer.kind == "edge" and settings.permutations:
        table, components = _network_tests(method, table)
        result.tables["components"] = Table(components, text.components_caption(method))
        result.description += text.network_description(method)
        result.citations += text.NETWORK_CITATIONS[: 1 + settings.threshold_free]
    ranked = table.dropna(subset="F").sort_values(["p_fwe", "F"], ascending=[True, False], kind="stable")
    shown = [name for name in text.SHOWN if name in table and table[name].notna().any()]
    strongest = ranked.groupby("covariate", sort=False).head(_STRONGEST)[shown]
    result.tables = {
        "strongest": Table(strongest, f"The {_STRONGEST} strongest rows of `effects` for each covariate."),
        **result.tables,
        "effects": Table(table, result.tables["effects"].caption, show=False),
    }
    result.summary["significant"] = dict(
        zip(terms, (effects.p_fwe <= 0.05).sum(axis=1).tolist(), strict=True)
    )
    result.findings = text.findings(method, result)
    result.warnings += text.cautions(method)
    return result


def _network_tests(method: "GroupTest", table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effects with each edge's component and threshold-free test, and the components."""
    hooked, ends = method.effects.hooked, np.array(np.triu_indices(len(method.cohort.regions), 1))
    rows, columns = [], []
    for term, statistics in zip(method.effects.design.terms, method.test.observed, strict=True):
        network, heights = method.network_statistic(term), method.heights(term, statistics)
        labels = network.components(heights)
        sizes, own = np.bincount(labels)[1:], pd.DataFrame({"component": labels})
        for number, p in enumerate(_over_terms(sizes, term, hooked, 0), 1):
            sign = "positive" if heights[labels == number][0] > 0 else "negative"
            regions = len(np.unique(ends[:, labels == number]))
            rows.append((term, number, sign * (method.test.df(term)[0] == 1), sizes[number - 1], regions, p))
        if method.settings.threshold_free:
            own["tfnbs"] = scores = network.enhanced(heights)
            own["p_tfnbs"] = _over_terms(scores, term, hooked, 1)
        columns.append(own)
    components = pd.DataFrame(rows, columns=[*_COMPONENT_COLUMNS, "p_fwe"])
    table = table.assign(**pd.concat(columns, ignore_index=True))
    return table, components.astype(_COMPONENT_COLUMNS | {"p_fwe": float})


def _over_terms(observed: np.ndarray, term: str, hooked: dict[str, np.ndarray], column: int) -> np.ndarray:
    """Family-wise p over all terms. Their nulls differ, so each is scaled by its own mean."""
    scales = {name: max(own[..., column].mean(), 1e-9) for name, own in hooked.items()}
    largest = np.max([own[..., column] / scales[name] for name, own in hooked.items()], axis=0)
    return p_against(observed / scales[term], largest)
