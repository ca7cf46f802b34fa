"""The test in the result of a plugin that declares none: read from its tables, as docs/plugins.md says."""

import numpy as np
import pandas as pd

from fluxconn.core.exports import RowTable
from fluxconn.core.result import Result
from fluxconn.core.tested import Tested

_P_COLUMNS = ("p_fwe", "p_perm", "p")
"""The most corrected first."""
_NAMING = ("measure", "metric", "task", "region_a", "region_b")


def read_test(result: Result) -> Tested | None:
    """From the first table with a covariate and a p, or else one with a corrected p, or else the summary."""
    tables = {name: table.data for name, table in result.tables.items() if not isinstance(table, RowTable)}
    tables = {name: table for name, table in tables.items() if len(table) and _p_column(table)}
    chosen = [name for name in ("effects", *tables) if name in tables and "covariate" in tables[name]]
    chosen += [name for name, table in tables.items() if "p_fwe" in table]
    if chosen:
        table = tables[chosen[0]]
    else:
        table = pd.DataFrame([{name: result.summary[name] for name in _P_COLUMNS if name in result.summary}])
    if not (p := _p_column(table)):
        return None
    if "model" in table:  # Each model is a family of its own.
        table = table[table["model"] == table["model"].iloc[0]]
    numbers = table.select_dtypes("number").assign(covariate=table.get("covariate", ""))
    return Tested.of("covariates", numbers, p, _feature_names(table), maxima=result.nulls)


def _p_column(table: pd.DataFrame) -> str | None:
    numbers = table.select_dtypes("number")
    present = [name for name in _P_COLUMNS if name in numbers]
    return next((name for name in present if numbers[name].notna().any()), present[0] if present else None)


def _feature_names(table: pd.DataFrame) -> pd.Series:
    names = pd.Series("", table.index)
    for column in ["feature"] if "feature" in table else [name for name in _NAMING if name in table]:
        part = table[column].fillna("").astype(str)
        joint = np.where((names == "") | (part == ""), "", " -- " if column == "region_b" else ", ")
        names = names + joint + part
    return names
