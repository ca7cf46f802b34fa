"""A table's first rows, as the page shows and sorts them."""

from typing import Any

import pandas as pd

SHOWN_ROWS = 100
_SHOWN_COLUMNS = 20


def table_view(table: pd.DataFrame, path: str, total_rows: int | None = None) -> dict[str, Any]:
    """`path`: the whole table's file, under the output folder. A cell is its text, and a number's value."""
    shown = table.iloc[:SHOWN_ROWS, :_SHOWN_COLUMNS]
    return {
        "path": path,
        "columns": [str(name) for name in shown],
        "rows": [[_cell(value) for value in row] for row in shown.astype(object).itertuples(index=False)],
        "total": len(table) if total_rows is None else total_rows,
        "hidden_columns": table.shape[1] - shown.shape[1],
    }


def _cell(value: Any) -> tuple[str, float | None]:
    if pd.isna(value):
        return "", None
    if isinstance(value, bool | str):
        return str(value), None
    text = f"{value:.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"
    return text, float(f"{value:.9g}")
