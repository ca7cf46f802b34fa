"""What the studies' figures share."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def curves(panel: Axes, table: pd.DataFrame, along: str) -> None:
    """Each method's measured values against a field of the setting, with standard errors."""
    for method, rows in table.astype({along: float}).sort_values(along).groupby("method"):
        panel.errorbar(
            rows[along], rows["measured"], rows["se"].fillna(0), marker="o", ms=3, label=str(method)
        )


def legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """One legend above the figure, with each label of its panels once."""
    handles: dict[str, Artist] = {}
    for panel in axes:
        handles |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), list(handles), loc="outside upper center", ncols=min(len(handles), 8))
