"""The tables and summary of a finished analysis."""

from typing import Any

import numpy as np
import pandas as pd

from fluxconn.methods._viewers import text as viewers
from fluxconn.methods.stimulus_locked import nodes, text
from fluxconn.methods.stimulus_locked.hubs import NetworkTest
from fluxconn.methods.stimulus_locked.multiplier import critical_value
from fluxconn.methods.stimulus_locked.settings import StimulusLockedSettings
from fluxconn.methods.stimulus_locked.survey import Survey
from fluxconn.methods.stimulus_locked.tuning import CrossValidation
from fluxconn.plugin import Cohort, Result, Table
from fluxconn.plugin.text import count


def assemble(
    cohort: Cohort,
    settings: StimulusLockedSettings,
    found: Survey,
    validation: CrossValidation | None,
    test: NetworkTest | None,
) -> Result:
    """`test` is None if too few regions share a signal to have a network."""
    regions = nodes.table(cohort.regions, found.labels, settings.nodes)
    degree = max(1, len(regions) // 10) if settings.degree is None else settings.degree
    names = regions["name"].to_numpy(dtype=str)
    result = Result(arrays={"times": found.times, "regions": names[found.analysed]})
    _add_edges_and_hubs(result, found, test, degree, settings.alpha)
    _add_properties(result, found, test, settings)
    _add_sharing(result, cohort, names, found)
    if settings.nodes != "regions":
        members = pd.DataFrame({"region": cohort.regions["name"], "node": np.append(names, "")[found.labels]})
        result.tables["nodes"] = Table(members, "The node that each region belongs to.", show=False)
    if len(found.films) > 1:
        stimuli = pd.DataFrame({"stimulus": found.films, "start": found.starts})
        result.tables["stimuli"] = Table(stimuli, "The stimuli lie end to end. Each starts at this time (s).")
    if test:
        _add_tuning(result, found, validation, test, settings)
    result.findings = list(text.findings(result, settings, len(regions), len(cohort.subjects)))
    result.description = text.description(result.summary, found, settings, len(cohort.subjects))
    result.warnings = list(text.warnings(cohort, names, found, settings, test))
    return result


def _add_edges_and_hubs(
    result: Result, found: Survey, test: NetworkTest | None, degree: int, alpha: float
) -> None:
    times, names = found.times, result.arrays["regions"]
    shape = (len(times), len(names), len(names))
    rejected = test.rejected(alpha) if test else np.zeros(shape, dtype=bool)
    hub_p = test.hub_p(degree) if test else np.ones(shape[:2])
    statistic = test.statistic if test else np.zeros(shape)
    estimate, precision = (
        np.array([getattr(point, name) for point in test.points]) if test else np.full(shape, np.nan)
        for name in ("estimate", "precision")
    )
    untested = ~np.array([point.tested for point in test.points]) if test else np.ones(shape[:2], dtype=bool)
    degrees = rejected.sum(axis=2)
    result.arrays |= {
        "precision": precision.astype(np.float32),
        "estimate": estimate.astype(np.float32),
        "statistic": statistic.astype(np.float32),
        "degree": degrees,
    }

    at = np.nonzero(np.triu(rejected))
    edges = pd.DataFrame(
        {
            "time": times[at[0]],
            "region_a": names[at[1]],
            "region_b": names[at[2]],
            "estimate": estimate[at],
            "statistic": statistic[at],
            "p_fwe": test.p(statistic[at]) if test else np.empty(0),
        }
    )
    when, who = np.nonzero(degrees > degree)
    hubs = pd.DataFrame(
        {"time": times[when], "region": names[who], "degree": degrees[when, who], "p_fwe": hub_p[when, who]}
    )
    by_time = pd.DataFrame(
        {
            "time": times,
            "scene": found.scenes,
            "coverage": found.coverage,
            "edges": degrees.sum(axis=1) // 2,
            "max_degree": degrees.max(axis=1, initial=0),
            "hubs": (degrees > degree).sum(axis=1),
            "p_fwe": hub_p.min(axis=1, initial=1),
            "untested": untested.sum(axis=1),
        }
    )
    result.tables |= {
        "hubs": Table(hubs, f"Regions with more than {count(degree, 'edge')}, at each time (s)."),
        "edges": Table(
            edges,
            "The edges found at each time (s). The estimate is an entry of the precision matrix: "
            "a negative one is a positive partial correlation.",
        ),
        "times": Table(by_time, "Each time (s): the share of frames in its kernel, and the test for a hub."),
    }
    hub_names = [str(name) for name in hubs.sort_values("p_fwe", kind="stable")["region"].unique()]
    p, most = float(hub_p.min(initial=1)), int(degrees.max(initial=0))
    result.summary |= {
        "reject": most > degree,
        "p": p,
        "max_degree": most,
        "degree": degree,
        "hubs": hub_names,
        "edges": len(edges),
        "regions": len(names),
        "times": len(times),
    }


def _add_properties(
    result: Result, found: Survey, test: NetworkTest | None, settings: StimulusLockedSettings
) -> None:
    rows: list[dict[str, Any]] = []
    for number, name in enumerate(settings.properties()):
        by_time = test.property_p(number) if test else np.ones(len(found.times))
        result.tables["times"].data[f"p_{name}"] = by_time
        claim, p = text.CLAIMS[name].format(getattr(settings, name)), float(by_time.min())
        times = int((by_time <= settings.alpha).sum())
        rows.append({"property": name, "claim": claim, "p": p, "reject": times > 0, "times": times})
    if rows:
        result.tables["properties"] = Table(
            pd.DataFrame(rows), "Step-down tests on the regions analysed. Each is a family of its own."
        )
        result.summary["properties"] = {
            row["property"]: {"p": row["p"], "reject": row["reject"]} for row in rows
        }


def _add_sharing(result: Result, cohort: Cohort, names: np.ndarray, found: Survey) -> None:
    if (sharing := found.sharing) is None:
        return
    regions = {"region": names, "isc": sharing.isc, "z": sharing.z, "analysed": found.analysed}
    result.tables |= {
        "isc": Table(pd.DataFrame(regions), "Each region's inter-subject correlation.", show=False),
        "subjects": viewers.viewer_table(cohort, sharing),
    }
    result.arrays["isfc"] = found.isfc.astype(np.float32)
    result.summary["median_isc"] = float(np.median(sharing.isc))


def _add_tuning(
    result: Result,
    found: Survey,
    validation: CrossValidation | None,
    test: NetworkTest,
    settings: StimulusLockedSettings,
) -> None:
    tuning = found.tuning
    assert tuning is not None
    result.summary |= {
        "critical_value": critical_value(test.maxima, settings.alpha),
        "bandwidth": tuning.bandwidth * found.clock.span,
        "lambda": test.penalty,
        "lambda_scale": test.penalty / tuning.unit,
        "prewhitening": float(found.memory),
        "noise_level": tuning.noise,
        "block_frames": tuning.block if settings.multipliers == "dependent" else 1,
    }
    if validation:
        curve = {
            "lambda_scale": validation.lambdas / tuning.unit,
            "lambda": validation.lambdas,
            "error": validation.mean,
            "se": validation.se,
            "eligible": validation.lambdas <= tuning.noise,
        }
        result.tables["cross_validation"] = Table(
            pd.DataFrame(curve), "The cross-validation curve.", show=False
        )
