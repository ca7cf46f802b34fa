"""What every method of features reports about them."""

import pandas as pd

from fluxconn.core.data import run_table
from fluxconn.core.result import Connectomes, Result, Table
from fluxconn.methods._features import text
from fluxconn.methods._features.method import FeatureMethod


def start_result(method: FeatureMethod, export: bool) -> Result:
    """A result with the counts and the methods text; with `export`, the features and connectomes."""
    measurer, cohort = method.measurer, method.cohort
    result = Result(
        summary={"subjects": len(cohort.subjects), "runs": len(cohort.runs), "features": len(measurer.names)},
        description=text.description(
            measurer.plugin, cohort.has_series, measurer.window_seconds, method.block_sizes
        ),
        citations=text.citations(measurer.plugin),
        warnings=text.cautions(measurer.plugin, cohort.runs, method.block_frames),
    )
    if export:
        values = pd.DataFrame(method.features, columns=measurer.names["feature"].to_list(), copy=False)
        table = pd.concat([run_table(cohort.runs), values], axis=1)
        result.tables["features"] = Table(table, f"A row for each run. {measurer.about.label}.", show=False)
        result.connectomes = _connectomes(method)
    return result


def _connectomes(method: FeatureMethod) -> Connectomes:
    cohort, estimator = method.cohort, method.estimator
    rows = {run.label: row for row, run in enumerate(cohort.runs)}
    return Connectomes(
        "pearsoncorrelation" if estimator.name == "pearson" else estimator.name,
        estimator.describe() if cohort.has_series else "A ready-made matrix.",
        list(cohort.regions["name"]),
        lambda run: method.connectome(rows[run.label]),
    )
