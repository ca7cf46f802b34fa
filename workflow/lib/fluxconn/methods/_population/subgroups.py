"""Subgroups that were found in the first half of each run, compared on the second half."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, p_text
from fluxconn.measures.graphs import DENSITY
from fluxconn.stats.contrasts import Contrasts, Pair
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner

_SUBGROUP = "subgroup"


class _SubgroupPairs(Contrasts):
    """Every pair of subgroups, however few or many there are, as the first minus the second."""

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        names = sorted(set(self.table[_SUBGROUP]), key=int)
        return {f"{a} minus {b}": Pair(_SUBGROUP, reference=b, level=a) for a, b in combinations(names, 2)}


def subgroup_test(measures: pd.DataFrame, labels: np.ndarray, people: Runner) -> pd.DataFrame:
    """Each column of subjects x measures, between each pair of subgroups, as one family.

    labels: from 0. They must come from other frames than the measures: subgroups differ in what made them.
    people: a runner whose design has a row for each subject. Only its families are kept.
    """
    table = pd.DataFrame({_SUBGROUP: (labels + 1).astype(str)})
    design = replace(people.design, table=table, covariates=[_SUBGROUP], adjust=(), blocks=None, levels={})
    pairs = _SubgroupPairs.in_design(design)
    assert isinstance(pairs, _SubgroupPairs)
    features = Features(table=pd.DataFrame({"measure": measures.columns}), subject="the graphs")
    effects = Runner(pairs, people.permutations, people.rng).effects(Measured(measures.to_numpy(), features))
    numbers = [(int(pair.level), int(pair.reference)) for pair in pairs.pairs.values()]
    rows = features.table.merge(pd.DataFrame(numbers, columns=["subgroup_a", "subgroup_b"]), how="cross")
    columns = {"difference": effects.estimate, "t": effects.t, "p_perm": effects.p, "p_fwe": effects.p_fwe}
    rows = rows.assign(**{name: by_pair.T.ravel() for name, by_pair in columns.items()})
    return rows.fillna({"difference": 0, "t": 0, "p_perm": 1, "p_fwe": 1})


def report_subgroups(
    result: Result, measures: pd.DataFrame, labels: np.ndarray, main_labels: np.ndarray, people: Runner
) -> None:
    """labels: the subgroups of the half fit. main_labels: those of the main fit."""
    tests = subgroup_test(measures, labels, people)
    names = [f"{row.measure}, {row.subgroup_a} minus {row.subgroup_b}" for row in tests.itertuples()]
    typed = tests.assign(estimate=tests["difference"])
    result.tests.append(
        Tested.of("subgroups", typed, features=names, null="other", draws=people.permutations)
    )
    result.tables["graph_tests"] = Table(
        tests,
        "Subgroups found in the first half of each run, compared on the second half (a minus b). p_fwe is "
        "corrected over the rows.",
    )
    result.tables["graph_measures"] = Table(
        measures.assign(subgroup=labels + 1).reset_index(),
        "Each participant's measures in the second halves, and subgroup in the first halves.",
        show=False,
    )
    agreement = float(np.mean(labels == main_labels))
    result.summary["half_fit_agreement"] = agreement
    result.findings.append(
        f"The first halves of the runs put {agreement:.0%} of participants in the same subgroup as the whole "
        f"runs. On the second halves, those subgroups differ in {(tests['p_fwe'] <= LEVEL).sum()} of "
        f"{count(len(tests), 'comparison')} of path length and clustering (least family-wise p = "
        f"{p_text(tests['p_fwe'].min())})."
    )
    result.description += (
        " To compare subgroups, they were found again from the first half of each run. Path length and "
        "clustering coefficient were measured on each participant's own second half, in binary graphs of "
        f"{DENSITY:.0%} density, and compared by up to {people.permutations:,} permutations and sign flips, "
        "corrected by the maximum statistic."
    )
