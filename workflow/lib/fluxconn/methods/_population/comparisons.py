"""The tests of covariates, subgroups and sessions, as tables and sentences."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from fluxconn.plugin import Result, Table
from fluxconn.plugin.arrays import edge_names
from fluxconn.plugin.measures import DENSITY
from fluxconn.plugin.stats import Design, PermutationTest, p_against
from fluxconn.plugin.text import count, listing, p_text

Streams = Callable[..., np.random.Generator]


def subgroup_test(
    measures: pd.DataFrame, labels: np.ndarray, people: Design, draws: int, rng: Streams
) -> pd.DataFrame:
    """Each column of subjects x measures, between each pair of subgroups, by t with pooled variance.

    `labels` must come from other frames than the measures: subgroups differ in whatever made them.
    """
    names, tables, maxima = np.unique(labels), [], []
    for first, second in combinations(names, 2):
        # With the second as the reference, the first's indicator is the difference between the two.
        table = pd.DataFrame({str(name): 1.0 * (labels == name) for name in names if name != second})
        others = list(table.columns.drop(str(first)))
        design = replace(people, table=table, covariates=[str(first)], adjust=others, blocks=None)
        effects = PermutationTest(measures.to_numpy(), design, draws, rng).run()
        pair = {"measure": measures.columns, "subgroup_a": first + 1, "subgroup_b": second + 1}
        numbers = {
            "difference": effects.estimate,
            "t": effects.t,
            "p_perm": effects.p,
            "p_fwe": effects.strength,
        }
        tables.append(pd.DataFrame(pair | {name: own[0] for name, own in numbers.items()}))
        maxima.append(effects.strongest[..., 0])
    table = pd.concat(tables).sort_index(kind="stable", ignore_index=True)
    table["p_fwe"] = p_against(table["p_fwe"].to_numpy(), np.max(maxima, axis=0))
    return table.fillna({"difference": 0, "t": 0, "p_perm": 1, "p_fwe": 1})


def paired_test(
    differences: np.ndarray, families: np.ndarray | None, draws: int, rng: Streams
) -> pd.DataFrame:
    """Whether each column of subjects x edges has mean 0. The rows cannot be pooled estimates."""
    people, later = np.divmod(np.arange(2 * len(differences)), 2)
    design = Design(
        pd.DataFrame({"later": later}),
        people,
        ["later"],
        families=None if families is None else families[people],
    )
    effects = PermutationTest(differences[people] * later[:, None], design, draws, rng).run()
    numbers = {"difference": effects.estimate, "t": effects.t, "p_perm": effects.p, "p_fwe": effects.p_fwe}
    return pd.DataFrame({name: own[0] for name, own in numbers.items()})


def report_covariates(result: Result, table: pd.DataFrame, screened: bool) -> None:
    result.tables["covariates"] = Table(
        table,
        "Each covariate, given the others, against a fit that used none of them. `explained` is its share of "
        "the variance between subjects; `kept` says whether the main fit was given it.",
    )
    related = table[table["p_fwe"] <= 0.05]
    stated = [f"{row.covariate} (corrected p = {p_text(row.p_fwe)})" for row in related.itertuples()]
    if stated:
        result.findings.append(f"The networks are related to {listing(stated)}.")
    elif table["F"].any():
        least = p_text(table["p_fwe"].min())
        result.findings.append(
            "There is no evidence of a link between a covariate and the networks "
            f"(least corrected p = {least})."
        )
    else:
        result.findings.append(
            "The subjects' fitted states do not differ, so there is nothing to relate the covariates to. "
            "distance_regression tests stable differences between people."
        )
    result.summary["kept_covariates"] = kept = table["covariate"][table["kept"]].tolist()
    entered = f"; those with p <= 0.05 ({listing(kept) or 'none'}) entered the main fit" if screened else ""
    result.description += (
        " Covariates were tested against a fit made without them, "
        f"by a pseudo-F with permutations and sign flips{entered}."
    )


def report_subgroups(
    result: Result,
    measures: pd.DataFrame,
    labels: np.ndarray,
    main: np.ndarray,
    people: Design,
    draws: int,
    rng: Streams,
) -> None:
    """`labels` are the subgroups of the half fit, and `main` those of the main fit."""
    tests = subgroup_test(measures, labels, people, draws, rng)
    result.tables["graph_tests"] = Table(
        tests,
        "Subgroups found in the first half of each run, compared on the second half (a minus b). p_fwe is "
        "corrected over the rows.",
    )
    result.tables["graph_measures"] = Table(
        measures.assign(subgroup=labels + 1).reset_index(),
        "Each subject's measures in the second halves, and subgroup in the first halves.",
        show=False,
    )
    result.summary["half_fit_agreement"] = agreement = float(np.mean(labels == main))
    result.findings.append(
        f"The first halves of the runs put {agreement:.0%} of subjects in the same subgroup as the whole "
        f"runs. On the second halves, those subgroups differ in {(tests['p_fwe'] <= 0.05).sum()} of "
        f"{count(len(tests), 'comparison')} of path length and clustering (least corrected p = "
        f"{p_text(tests['p_fwe'].min())})."
    )
    result.description += (
        " To compare subgroups, they were found again from the first half of each run. Path length and "
        "clustering coefficient were measured on each subject's own second half, in binary graphs of "
        f"{DENSITY:.0%} density, and compared by {draws:,} permutations and sign flips with a maximum-t "
        "correction."
    )


def report_sessions(
    result: Result,
    differences: np.ndarray,
    families: np.ndarray | None,
    sessions: Sequence[str],
    regions: pd.DataFrame,
    partial: bool,
    draws: int,
    rng: Streams,
) -> None:
    kind = "partial correlation" if partial else "correlation"
    table = edge_names(regions).join(paired_test(differences, families, draws, rng))
    result.tables["session_edges"] = Table(
        table.sort_values("t", key=np.abs, ascending=False, kind="stable"),
        f"Each edge's {kind} (Fisher's z) in session {sessions[1]} minus that in session {sessions[0]}. "
        "p_fwe is corrected over edges.",
    )
    changed = table["difference"][table["p_fwe"] <= 0.05]
    result.summary["changed_edges"] = len(changed)
    result.findings.append(
        f"From session {sessions[0]} to {sessions[1]}, {(changed > 0).sum()} of "
        f"{count(len(table), 'edge')} rise and {(changed < 0).sum()} fall, in "
        f"{count(len(differences), 'subject')} (corrected p <= 0.05)."
    )
    result.description += (
        f" Each edge's {kind} over a session, from each subject's own frames, was compared between "
        f"sessions by a paired t with {draws:,} sign flips and a maximum-t correction."
    )
