"""The tables and summary of an analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.methods.slr import networks, text
from fluxconn.methods.slr.coupling import KINDS, TRANSITIONS, VIEWS, views
from fluxconn.methods.slr.study import Study
from fluxconn.methods.slr.subjects import SETS
from fluxconn.plugin import Result, Table


def result(study: Study) -> Result:
    arrays = {"lambdas": study.fit.lambdas, "held_out_gain": study.fit.held_out}
    for name in study.couplings.keys() - {"pooled"}:
        arrays[f"{name}_coactivation"] = study.couplings[name].coactivation
        arrays[f"{name}_causal"] = study.couplings[name].causal
    return Result(
        nulls=study.nulls,
        findings=list(text.findings(study)),
        summary=_summary(study),
        tables=dict(_tables(study)),
        arrays=dict(sorted(arrays.items())),
        description=" ".join(text.description(study)),
        citations=[text.TIME_REVERSAL] + [text.TOTAL_ACTIVATION] * study.settings.deconvolve,
        warnings=list(text.warnings(study)),
    )


def _summary(study: Study) -> dict[str, Any]:
    def plain(value: float) -> float | None:
        return None if np.isnan(value) else value

    summary: dict[str, Any] = {
        "subjects": {name: int((study.sets == k).sum()) for k, name in enumerate(SETS)},
        "frames_per_parameter": study.frames_per_parameter,
        "median_xi": float(np.median(study.fit.xi)),
        "median_lambda": float(np.median(study.fit.chosen_lambda)),
        "networks": study.network_count,
        "cutoff": study.cutoff,
        "edges": int(np.count_nonzero(study.graphs["pooled"])),
        "lagged_pairs": int((study.lagged_p_fwe <= 0.05).sum()),
        "causal_coactivation_correlation": plain(study.mirroring),
        "validation": {k: plain(v) for k, v in study.validation.items()} if study.validation else None,
    }
    if study.settings.group:
        p = study.group_table["p_fwe"]
        summary["groups"] = {"differing": int((p <= 0.05).sum()), "smallest_p_fwe": float(p.min())}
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

    if study.settings.covariates:
        caption = "Each covariate, given the others, against each coefficient."
        yield "covariates", Table(study.covariate_table, caption)
    if study.settings.group:
        yield "group_differences", Table(study.group_table, "Each coefficient, group b minus group a.")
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
