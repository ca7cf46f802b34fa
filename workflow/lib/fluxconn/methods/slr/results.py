"""The tables and summary of an analysis."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.tested import Tested
from fluxconn.findings.effects import report_test
from fluxconn.findings.model_description import model_description, references_in
from fluxconn.methods.slr import networks, text
from fluxconn.methods.slr.coupling import KINDS, TRANSITIONS, VIEWS, views
from fluxconn.methods.slr.groups import coefficient_names
from fluxconn.methods.slr.study import Study
from fluxconn.methods.slr.subjects import SETS
from fluxconn.plugin import Result, Table
from fluxconn.stats.runner import ModelTest


def result(study: Study) -> Result:
    arrays = {"lambdas": study.fit.lambdas, "held_out_gain": study.fit.held_out}
    for name in study.couplings.keys() - {"pooled"}:
        arrays[f"{name}_coactivation"] = study.couplings[name].coactivation
        arrays[f"{name}_causal"] = study.couplings[name].causal
    outcome = Result(
        summary=_summary(study),
        arrays=dict(sorted(arrays.items())),
        description=" ".join(text.description(study)),
        warnings=list(text.warnings(study)),
    )
    if text.lags_were_tested(study):
        outcome.citations.append(text.TIME_REVERSAL)
    if study.settings.deconvolve:
        outcome.citations.append(text.TOTAL_ACTIVATION)
    if study.test and study.settings.group:
        _add_group_test(outcome, study, study.test)
    elif study.test:
        _add_covariates(outcome, study.test)
    _add_lagged_test(outcome, study)
    outcome.findings += text.about_the_fit(study)
    outcome.tables |= _tables(study)
    return outcome


def _add_covariates(outcome: Result, test: ModelTest) -> None:
    report_test(outcome, test)
    clearest_first = test.table.sort_values(["p_fwe", "F"], ascending=[True, False], ignore_index=True)
    caption = "The table `effects`, with the clearest first."
    outcome.tables["covariates"] = Table(clearest_first.drop(columns="feature"), caption, show=False)


def _add_group_test(outcome: Result, study: Study, weighted: ModelTest) -> None:
    """The runner tested noise-weighted values. The sizes that are reported are those of the groups' means."""
    table = study.group_table
    outcome.tables["group_differences"] = Table(table, "Each coefficient, group b minus group a.")
    rows = table.assign(
        covariate=study.settings.group,
        estimate=table["difference"],
        unit="probability",
        subjects=len(study.sets),
    )
    test = Tested.of("covariates", rows, features=coefficient_names(table), maxima=weighted.maxima)
    test = replace(test, least_p=weighted.least_p)
    outcome.tests.append(test)
    outcome.finding = test.finding(text.group_sentence(study, test), study.settings.group)
    outcome.findings.append(outcome.finding.sentence)
    description = model_description(weighted)
    outcome.description += description
    outcome.citations += references_in(description)


def _add_lagged_test(outcome: Result, study: Study) -> None:
    """It makes the finding, unless covariates do."""
    sentence = text.lagged_sentence(study)
    outcome.findings.append(sentence)
    if not text.lags_were_tested(study):
        outcome.finding = outcome.finding or Finding("descriptive", text.networks_sentence(study))
        return
    table = study.lagged_table
    rows = table.assign(
        estimate=table["effect"],
        ci_low=table["low"],
        ci_high=table["high"],
        unit="probability",
        subjects=len(study.sets),
    )
    pairs = table["source"] + " before " + table["target"]
    test = Tested.of("lagged coupling", rows, features=pairs, null="other", draws=study.settings.permutations)
    outcome.tests.append(test)
    outcome.finding = outcome.finding or test.finding(sentence)


def _summary(study: Study) -> dict[str, Any]:
    def or_none(value: float) -> float | None:
        return None if np.isnan(value) else value

    summary: dict[str, Any] = {
        "subjects": {name: int((study.sets == k).sum()) for k, name in enumerate(SETS)},
        "frames_per_parameter": study.frames_per_parameter,
        "median_xi": float(np.median(study.fit.xi)),
        "median_lambda": float(np.median(study.fit.chosen_lambda)),
        "networks": study.network_count,
        "cutoff": study.cutoff,
        "edges": int(np.count_nonzero(study.graphs["pooled"])),
        "lagged_pairs": int((study.lagged_p_fwe <= LEVEL).sum()),
        "causal_coactivation_correlation": or_none(study.mirroring),
        "validation": {k: or_none(v) for k, v in study.validation.items()} if study.validation else None,
    }
    if study.settings.group:
        p = study.group_table["p_fwe"]
        summary["groups"] = {"differing": int((p <= LEVEL).sum()), "smallest_p_fwe": float(p.min())}
    return summary


def _tables(study: Study) -> Iterator[tuple[str, Table]]:
    caption = (
        "Does the source predict the target's next frame? `estimate` is the paper's causal coupling; "
        "`effect` is the unpenalised coupling less its value with time reversed, with a 95% interval."
    )
    yield "lagged", Table(study.lagged_table, caption)

    regions = pd.DataFrame({"region": study.names, "network": study.labels + 1})
    for state, transition in enumerate(TRANSITIONS):
        regions[f"xi_{transition}"] = study.fit.xi[:, state]
        regions[f"lambda_{transition}"] = study.fit.chosen_lambda[:, state]
    caption = "Each region's network, and the penalties chosen for its two transitions."
    yield "regions", Table(regions, caption)

    graphs = {"weight" if name == "pooled" else name: graph for name, graph in study.graphs.items()}
    graphs["at_baseline"], graphs["when_active"] = networks.state_graphs(study.fit.pooled, study.labels)
    source, target = np.nonzero(np.any(list(graphs.values()), axis=0))
    edges = pd.DataFrame({"source": source + 1, "target": target + 1})
    edges = edges.assign(**{name: graph[source, target] for name, graph in graphs.items()})
    caption = (
        "Median lagged coupling between networks; positive predicts more activity. The weight is from all "
        "subjects; the last two columns are by the target's state."
    )
    yield "graph", Table(edges.sort_values("weight", key=lambda w: -w.abs(), kind="stable"), caption)

    if study.bootstrap:
        caption = "How often each `estimate` is not 0 in resamples; and each `effect`, with its 95% interval."
        yield "bootstrap", Table(study.bootstrap_table, caption, show=False)
    sets = pd.DataFrame({"subject": study.cohort.subjects, "set": np.array(SETS)[study.sets]})
    yield "subjects", Table(sets.assign(frame_pairs=study.pairs), "Each subject's set.", show=False)

    for view, matrices in zip(VIEWS, views(study.fit.pooled.differences), strict=True):
        meaning = (
            "Onset minus offset" if view == "combined" else f"The change in the probability of an {view}"
        )
        for kind, matrix in zip(KINDS, matrices, strict=True):
            table = pd.DataFrame(matrix, columns=study.names)
            table.insert(0, "region", study.names, allow_duplicates=True)
            when = "in the same frame" if kind == "coactivation" else "a frame before"
            caption = f"{meaning}, for the column's region when the row's is active {when}."
            yield kind if view == "combined" else f"{kind}_{view}", Table(table, caption, show=False)
