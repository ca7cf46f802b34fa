"""The tables and summary of isfc."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from fluxconn.methods._viewers import text as viewers
from fluxconn.methods._viewers.sharing import Sharing
from fluxconn.methods.isfc import text
from fluxconn.methods.isfc.model import family_wise_p
from fluxconn.methods.isfc.settings import IsfcSettings
from fluxconn.plugin import Arrays, Cohort, Result, Table
from fluxconn.plugin.arrays import edge_names, edges_of


def result(cohort: Cohort, settings: IsfcSettings, whole: Arrays, windows: Sequence[Arrays]) -> Result:
    sharing = Sharing(**{field.name: whole[f"sharing_{field.name}"] for field in fields(Sharing)})
    width, estimate = float(whole["width"]), whole["estimate"]
    edges = edge_names(cohort.regions).assign(
        estimate=edges_of(estimate), z=whole["z"], p_fwe=family_wise_p(whole["z"], whole["maxima"], width)
    )
    regions = pd.DataFrame({"region": cohort.regions["name"], "isc": estimate.diagonal(), "z": sharing.z})
    regions["p_fwe"] = np.minimum(len(regions) * sharing.p, 1)
    found = Result(
        summary={
            "stimuli": len(whole["films"]),
            "edges": int((edges["p_fwe"] <= 0.05).sum()),
            "regions": int((regions["p_fwe"] <= 0.05).sum()),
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
        _add_windows(found, cohort, windows)
    found.findings = list(text.findings(found, cohort))
    found.description = text.description(found, cohort, settings)
    found.warnings = [
        *viewers.assumptions(cohort),
        *viewers.out_of_step(cohort, sharing),
        *text.warnings(found, settings),
    ]
    return found


def _add_windows(found: Result, cohort: Cohort, windows: Sequence[Arrays]) -> None:
    draws = max(len(own["maxima"]) for own in windows)
    maxima = np.max([np.resize(own["maxima"], draws) for own in windows], axis=0)
    width = float(np.mean([own["width"] for own in windows]))
    estimates, names = np.array([own["estimate"] for own in windows]), edge_names(cohort.regions)
    times = pd.DataFrame(
        [(str(own["film"]), float(own["time"])) for own in windows], columns=["stimulus", "time"]
    )
    passed = []
    for (stimulus, time), own in zip(times.to_numpy(), windows, strict=True):
        p = family_wise_p(own["z"], maxima, width)
        table = names.assign(estimate=own["estimate"], z=own["z"], p_fwe=p)[p <= 0.05]
        passed.append(table.assign(stimulus=stimulus, time=time)[[*times, *table]])
    times = times.assign(edges=list(map(len, passed)), mean_size=np.abs(estimates).mean(axis=1))
    found.tables |= {
        "times": Table(
            times, "The middle of each window (s), its edges found, and the mean size of all its edges."
        ),
        "edges_over_time": Table(
            pd.concat(passed, ignore_index=True),
            "The edges found in each window, corrected over edges and windows.",
        ),
    }
    found.arrays["over_time"] = estimates
    found.summary["windows"] = len(windows)
