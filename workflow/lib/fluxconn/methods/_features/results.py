"""What every method of features reports about them."""

from fluxconn.core.data import run_table
from fluxconn.core.exports import COMPACT_FROM_RUNS, CompactConnectomes, RowTable
from fluxconn.core.result import Connectomes, Result
from fluxconn.methods._features import text
from fluxconn.methods._features.method import FeatureMethod
from fluxconn.methods._features.settings import Export

# Measured. As text a value takes a dozen bytes, and a connectome has each edge twice.
_COMPACT_BYTES, _TEXT_BYTES = 4, 12
_COMPACT_SECONDS, _TEXT_SECONDS = 1e-8, 1.3e-7
_FILE_SECONDS = 1e-3


def start_result(method: FeatureMethod, export: Export) -> Result:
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
        compact = _is_compact(method, export)
        names, caption = measurer.names["feature"].to_list(), f"A row for each run. {measurer.about.label}."
        result.tables["features"] = RowTable(
            run_table(cohort.runs), names, method.run_features, caption, compact
        )
        result.connectomes = _connectomes(method, compact)
    return result


def export_costs(method: FeatureMethod, export: Export) -> tuple[float, float]:
    """The seconds and the bytes that writing the features and the connectomes takes."""
    runs, cells = len(method.cohort.runs), len(method.cohort.regions) ** 2
    if not export:
        return 0, 0
    if _is_compact(method, export):
        values = runs * (method.measurer.feature_count + cells / 2)
        return _COMPACT_SECONDS * values, _COMPACT_BYTES * values
    values = runs * (method.measurer.feature_count + cells)
    return _TEXT_SECONDS * values + 2 * runs * _FILE_SECONDS, _TEXT_BYTES * values


def _is_compact(method: FeatureMethod, export: Export) -> bool:
    return export == "compact" or (export is True and len(method.cohort.runs) >= COMPACT_FROM_RUNS)


def _connectomes(method: FeatureMethod, compact: bool) -> Connectomes:
    cohort, estimator = method.cohort, method.estimator
    rows = {run.label: row for row, run in enumerate(cohort.runs)}
    connectomes = Connectomes(
        "pearsoncorrelation" if estimator.name == "pearson" else estimator.name,
        estimator.describe() if cohort.has_series else "A ready-made matrix.",
        list(cohort.regions["name"]),
        lambda run: method.connectome(rows[run.label]),
    )
    if compact:
        return CompactConnectomes(**vars(connectomes), edges_and_diagonal=method.edges_and_diagonal)
    return connectomes
