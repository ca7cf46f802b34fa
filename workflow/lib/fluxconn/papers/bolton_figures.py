"""The figures of the Bolton study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays
from fluxconn.figures import plots
from fluxconn.plugin import Figure

_RIVALS = {
    "coactivation_similarity": ("glasso", "ppa"),
    "purity": ("glasso", "ppa"),
    "causal_similarity": ("mar", "csd"),
    "sensitivity": ("mar", "csd"),
    "specificity": ("mar", "csd"),
}


def draw(table: pd.DataFrame, examples: Arrays) -> Iterator[Figure]:
    for number in "235":
        matrices = {name: matrix for name, matrix in examples.items() if name.startswith(number)}
        if matrices:
            yield _matrices(number, matrices)
    if "noise" in table:
        yield _grid(table.dropna(subset="noise").astype({"noise": int, "subjects": int}))


def _matrices(number: str, matrices: Arrays) -> Figure:
    """Names are panel/method/kind. Each estimate follows its truth."""
    kinds = ["coactivation", "causal", "at_baseline", "when_active"]
    names = sorted(
        (name.split("/") for name in matrices), key=lambda fields: (fields[0], kinds.index(fields[2]))
    )
    figure, axes = plots.panels(len(names), 5 if number == "5" else 4, (2.2, 2.6))
    for panel, (part, method, kind) in zip(axes, names, strict=True):
        matrix = matrices[f"{part}/{method}/{kind}"]
        largest = np.abs(matrix).max()
        image = panel.imshow(matrix / (largest or 1), cmap=plots.SIGNED, vmin=-1, vmax=1)
        panel.set_title(f"{part}: {method}, {kind.replace('_', ' ')}", fontsize=8.5)
        panel.set(xticks=[], yticks=[], xlabel=f"largest: {largest:.2g}")
    figure.colorbar(image, ax=axes, label="Share of the panel's largest", shrink=min(0.8, 4 / len(names)))
    figure.supxlabel("Target region", fontsize=9)
    figure.supylabel("Source region", fontsize=9)
    return Figure(f"figure{number}", figure, "The truth and the estimates, in the first replicate.")


def _grid(table: pd.DataFrame) -> Figure:
    cells = [(measure, method) for measure, rivals in _RIVALS.items() for method in ("slr", *rivals)]
    figure, axes = plots.panels(len(cells), 3, (3.0, 2.2))
    for panel, (measure, method) in zip(axes, cells, strict=True):
        scores = table[(table["measure"] == measure) & (table["method"] == method)]
        values = scores.pivot(index="noise", columns="subjects", values="measured")
        image = panel.imshow(values, vmin=0, vmax=1, aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            colour = "black" if value > 0.6 else "white"
            panel.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=6.5, color=colour)
        panel.set_xticks(range(values.shape[1]), values.columns)
        panel.set_yticks(range(values.shape[0]), values.index)
        panel.set_title(f"{method}: {measure.replace('_', ' ')}")
    figure.colorbar(image, ax=axes, label="Score", shrink=0.3)
    figure.supxlabel("Training subjects", fontsize=9)
    figure.supylabel("Noise variance", fontsize=9)
    return Figure("figure4", figure, "Each method's mean score, by noise and number of subjects.")
