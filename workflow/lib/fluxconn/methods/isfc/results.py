"""The tables and summary of isfc."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edge_names, edges_of
from fluxconn.core.finding import LEVEL
from fluxconn.core.tested import Tested
from fluxconn.methods._viewers import text as viewers
from fluxconn.methods._viewers.sharing import Sharing
from fluxconn.methods.isfc import text
from fluxconn.methods.isfc.model import family_wise_p
from fluxconn.methods.isfc.settings import IsfcSettings
from fluxconn.plugin import Arrays, Cohort, Result, Table


def result(cohort: Cohort, settings: IsfcSettings, whole: Arrays, windows: Sequence[Arrays]) -> Result:
    sharing = Sharing(**{field.name: whole[f"sharing_{field.name}"] for field in fields(Sharing)})
    width = float(whole["width"])
    estimate = whole["estimate"]
    edges = edge_names(cohort.regions).assign(
        estimate=edges_of(estimate), z=whole["z"], p_fwe=family_wise_p(whole["z"], whole["maxima"], width)
    )
    regions = pd.DataFrame({"region": cohort.regions["name"], "isc": estimate.diagonal(), "z": sharing.z})
    regions["p_fwe"] = np.minimum(len(regions) * sharing.p, 1)
    outcome = Result(
        summary={
            "stimuli": len(whole["films"]),
            "edges": int((edges["p_fwe"] <= LEVEL).sum()),
            "regions": int((regions["p_fwe"] <= LEVEL).sum()),
            "median_isc": float(regions["isc"].median()),
            "lags": len(whole["maxima"]),
            "smallest_possible_p": width / (width + len(whole["maxima"])),
        },
        tables={
            "edges": Table(
                edges.sort_values("z", key=lambda z: -z.abs(), kind="stable", ignore_index=True),
                "The correlation of one region in a viewer with the other region in the rest, over the "
                "whole stimulus.",
            ),
            "regions": Table(regions, "Each region's inter-subject correlation."),
            "subjects": viewers.viewer_table(cohort, sharing),
        },
        arrays={"isfc": estimate},
    )
    if windows:
        _add_windows(outcome, cohort, windows)
    outcome.findings = list(text.findings(outcome, cohort))
    outcome.tests = [_edge_test(outcome, cohort)]
    outcome.finding = outcome.tests[0].finding(outcome.findings[0], cautions=list(text.too_short(outcome)))
    outcome.description = text.description(outcome, cohort, settings)
    outcome.warnings = [
        *viewers.assumptions(cohort),
        *viewers.out_of_step(cohort, sharing),
        *text.warnings(outcome, settings),
    ]
    return outcome


def _edge_test(outcome: Result, cohort: Cohort) -> Tested:
    """Of edges with equal p, the one with the largest z leads, as in the table."""
    edges = outcome.tables["edges"].data
    test = Tested.of(
        viewers.QUESTION,
        edges.assign(subjects=len(cohort.subjects), unit="r"),
        features=edges["region_a"] + " -- " + edges["region_b"],
        null="stationary",
    )
    return replace(test, least_p=outcome.summary["smallest_possible_p"])


def _add_windows(outcome: Result, cohort: Cohort, windows: Sequence[Arrays]) -> None:
    draws = max(len(window["maxima"]) for window in windows)
    maxima = np.max([np.resize(window["maxima"], draws) for window in windows], axis=0)
    width = float(np.mean([window["width"] for window in windows]))
    estimates = np.array([window["estimate"] for window in windows])
    names = edge_names(cohort.regions)
    times = pd.DataFrame(
        [(str(window["film"]), float(window["time"])) for window in windows], columns=["stimulus", "time"]
    )
    passed = []
    for (stimulus, time), window in zip(times.to_numpy(), windows, strict=True):
        p = family_wise_p(window["z"], maxima, width)
        table = names.assign(estimate=window["estimate"], z=window["z"], p_fwe=p)[p <= LEVEL]
        passed.append(table.assign(stimulus=stimulus, time=time)[[*times, *table]])
    times = times.assign(edges=list(map(len, passed)), mean_size=np.abs(estimates).mean(axis=1))
    outcome.tables |= {
        "times": Table(
            times, "The middle of each window (s), its edges found, and the mean size of all its edges."
        ),
        "edges_over_time": Table(
            pd.concat(passed, ignore_index=True),
            "The edges found in each window, corrected over edges and windows.",
        ),
    }
    outcome.arrays["over_time"] = estimates
    outcome.summary["windows"] = len(windows)
