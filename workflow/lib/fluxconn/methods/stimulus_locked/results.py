"""The tables and summary of a finished analysis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.finding import Finding, Verdict
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count
from fluxconn.methods._viewers import text as viewers
from fluxconn.methods.stimulus_locked import nodes, text
from fluxconn.methods.stimulus_locked.hubs import NetworkTest
from fluxconn.methods.stimulus_locked.multiplier import critical_value
from fluxconn.methods.stimulus_locked.settings import StimulusLockedSettings
from fluxconn.methods.stimulus_locked.survey import Survey
from fluxconn.methods.stimulus_locked.tuning import CrossValidation
from fluxconn.plugin import Cohort, Result, Table


def assemble(
    cohort: Cohort,
    settings: StimulusLockedSettings,
    surveyed: Survey,
    validation: CrossValidation | None,
    test: NetworkTest | None,
) -> Result:
    """`test` is None if too few regions share a signal to have a network."""
    regions = nodes.table(cohort.regions, surveyed.labels, settings.nodes)
    degree = max(1, len(regions) // 10) if settings.degree is None else settings.degree
    names = regions["name"].to_numpy(dtype=str)
    result = Result(arrays={"times": surveyed.times, "regions": names[surveyed.analysed]})
    _add_edges_and_hubs(result, surveyed, test, degree, settings.alpha)
    _add_properties(result, surveyed, test, settings)
    _add_sharing(result, cohort, names, surveyed)
    if settings.nodes != "regions":
        members = pd.DataFrame(
            {"region": cohort.regions["name"], "node": np.append(names, "")[surveyed.labels]}
        )
        result.tables["nodes"] = Table(members, "The node that each region belongs to.", show=False)
    if len(surveyed.films) > 1:
        stimuli = pd.DataFrame({"stimulus": surveyed.films, "start": surveyed.starts})
        result.tables["stimuli"] = Table(stimuli, "The stimuli lie end to end. Each starts at this time (s).")
    if test:
        _add_tuning(result, surveyed, validation, test, settings)
    result.findings = list(text.findings(result, settings, len(regions), len(cohort.subjects)))
    if test:
        _add_finding(result, test, settings, len(cohort.subjects))
        result.citations.append(text.CLIME)
    else:
        # With no network, no edge can pass.
        result.tests = [Tested.of(viewers.QUESTION, pd.DataFrame({"p_fwe": [1.0]}), null="stationary")]
        result.finding = Finding("no_evidence", result.findings[0], people=len(cohort.subjects))
    result.description = text.description(result.summary, surveyed, settings, cohort)
    result.warnings = list(text.warnings(cohort, names, surveyed, settings, test))
    return result


def _add_finding(result: Result, test: NetworkTest, settings: StimulusLockedSettings, subjects: int) -> None:
    """The finding is on the edges. Each is represented by the time at which its statistic is largest."""
    names = result.arrays["regions"]
    first, second = np.triu_indices(len(names), 1)
    by_time = test.statistic[:, first, second]
    peak_time = by_time.argmax(axis=0)
    statistic = by_time.max(axis=0)
    edges = pd.DataFrame(
        {
            "feature": [f"{a} -- {b}" for a, b in zip(names[first], names[second], strict=True)],
            "estimate": result.arrays["estimate"][peak_time, first, second],
            "unit": "precision",
            "subjects": subjects,
            "p_fwe": test.p(statistic),
        }
    )
    largest_first = edges.iloc[np.argsort(-statistic, kind="stable")]
    tested = Tested.of(viewers.QUESTION, largest_first, null="stationary", draws=settings.draws)
    result.tests = [tested]
    # The verdict follows the user's `alpha`, as the table of edges does.
    verdict: Verdict = "found" if result.summary["edges"] else "no_evidence"
    result.finding = replace(tested.finding(result.findings[0]), verdict=verdict)


def _add_edges_and_hubs(
    result: Result, surveyed: Survey, test: NetworkTest | None, degree: int, alpha: float
) -> None:
    times = surveyed.times
    names = result.arrays["regions"]
    shape = (len(times), len(names), len(names))
    if test:
        rejected = test.rejected(alpha)
        hub_p = test.hub_p(degree)
        statistic = test.statistic
        estimate = np.array([point.estimate for point in test.points])
        precision = np.array([point.precision for point in test.points])
        untested = ~np.array([point.tested for point in test.points])
    else:
        rejected = np.zeros(shape, dtype=bool)
        hub_p = np.ones(shape[:2])
        statistic = np.zeros(shape)
        estimate = precision = np.full(shape, np.nan)
        untested = np.ones(shape[:2], dtype=bool)
    degrees = rejected.sum(axis=2)
    result.arrays |= {
        "precision": precision.astype(np.float32),
        "estimate": estimate.astype(np.float32),
        "statistic": statistic.astype(np.float32),
        "degree": degrees,
    }

    passed = np.nonzero(np.triu(rejected))
    edges = pd.DataFrame(
        {
            "time": times[passed[0]],
            "region_a": names[passed[1]],
            "region_b": names[passed[2]],
            "estimate": estimate[passed],
            "statistic": statistic[passed],
            "p_fwe": test.p(statistic[passed]) if test else np.empty(0),
        }
    )
    hub_times, hub_regions = np.nonzero(degrees > degree)
    hubs = pd.DataFrame(
        {
            "time": times[hub_times],
            "region": names[hub_regions],
            "degree": degrees[hub_times, hub_regions],
            "p_fwe": hub_p[hub_times, hub_regions],
        }
    )
    by_time = pd.DataFrame(
        {
            "time": times,
            "scene": surveyed.scenes,
            "coverage": surveyed.coverage,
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
    p = float(hub_p.min(initial=1))
    highest_degree = int(degrees.max(initial=0))
    result.summary |= {
        "reject": highest_degree > degree,
        "p": p,
        "max_degree": highest_degree,
        "degree": degree,
        "hubs": hub_names,
        "edges": len(edges),
        "regions": len(names),
        "times": len(times),
    }


def _add_properties(
    result: Result, surveyed: Survey, test: NetworkTest | None, settings: StimulusLockedSettings
) -> None:
    rows: list[dict[str, Any]] = []
    for number, name in enumerate(settings.properties()):
        by_time = test.property_p(number) if test else np.ones(len(surveyed.times))
        result.tables["times"].data[f"p_{name}"] = by_time
        claim = text.CLAIMS[name].format(getattr(settings, name))
        p = float(by_time.min())
        times = int((by_time <= settings.alpha).sum())
        rows.append({"property": name, "claim": claim, "p": p, "reject": times > 0, "times": times})
    if rows:
        result.tables["properties"] = Table(
            pd.DataFrame(rows), "Step-down tests on the regions analysed. Each is a family of its own."
        )
        result.summary["properties"] = {
            row["property"]: {"p": row["p"], "reject": row["reject"]} for row in rows
        }


def _add_sharing(result: Result, cohort: Cohort, names: np.ndarray, surveyed: Survey) -> None:
    sharing = surveyed.sharing
    if sharing is None:
        return
    regions = {"region": names, "isc": sharing.isc, "z": sharing.z, "analysed": surveyed.analysed}
    result.tables |= {
        "isc": Table(pd.DataFrame(regions), "Each region's inter-subject correlation.", show=False),
        "subjects": viewers.viewer_table(cohort, sharing),
    }
    result.arrays["isfc"] = surveyed.isfc.astype(np.float32)
    result.summary["median_isc"] = float(np.median(sharing.isc))


def _add_tuning(
    result: Result,
    surveyed: Survey,
    validation: CrossValidation | None,
    test: NetworkTest,
    settings: StimulusLockedSettings,
) -> None:
    tuning = surveyed.tuning
    assert tuning is not None
    result.summary |= {
        "critical_value": critical_value(test.maxima, settings.alpha),
        "bandwidth": tuning.bandwidth * surveyed.clock.span,
        "lambda": test.penalty,
        "lambda_scale": test.penalty / tuning.unit,
        "prewhitening": float(surveyed.prewhitening),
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
