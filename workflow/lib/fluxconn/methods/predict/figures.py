"""The figures of predict."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fluxconn.methods._features.figures import feature_figure
from fluxconn.methods.predict import text
from fluxconn.plugin import Figure, Result, plots
from fluxconn.plugin.text import p_text

if TYPE_CHECKING:
    from fluxconn.methods.predict.method import Predict


def every(method: "Predict", result: Result) -> Iterator[Figure]:
    yield _predictions(method, result)
    table, target = result.tables["weights"].data, method.task.target
    parts = (
        {f"{target} = {key}": own for key, own in table.groupby("class")}
        if "class" in table
        else {target: table}
    )
    values = {title: own["pattern"].sort_index().to_numpy() for title, own in parts.items()}
    caption = "Each feature's correlation with the model's output, averaged over the training folds."
    marked = None
    if method.settings.model == "cpm":
        marked = {title: own["stability"].sort_index().to_numpy() >= 0.9 for title, own in parts.items()}
        caption += " Those that are marked were selected in at least 90% of the folds."
    if method.settings.permutations and not text.is_predicted(result):
        caption += " The model did no better than chance, so this may be noise."
    yield feature_figure("weights", caption, method.measurer.about, values, "Pattern (r)", marked)


def _predictions(method: "Predict", result: Result) -> Figure:
    task, table, tested = method.task, result.tables["predictions"].data, "statistics" in result.arrays
    figure, panels = plots.panels(1 + tested, 2, (3.0, 2.6))
    if len(task.classes) > 2:
        counts = table.groupby(["observed", "predicted"]).size().unstack()
        counts = counts.reindex(index=task.classes, columns=task.classes).fillna(0)
        plots.colour_bar(panels[0].imshow(counts, cmap="Blues", vmin=0), panels[:1], "Rows")
        panels[0].set_xticks(range(len(counts)), task.classes, rotation=90)
        panels[0].set_yticks(range(len(counts)), task.classes)
        panels[0].set(xlabel=f"Predicted {task.target}", ylabel=f"Observed {task.target}")
    else:
        label = f"Score for {task.classes[1]}" if task.classes else f"Predicted {task.target}"
        observed = f"Observed {task.target}"
        plots.each_person(panels[0], table["predicted"], table["observed"], label, observed, table["subject"])
    panels[0].set_title(text.score(method, result))
    caption = "Predicted against observed, for people whom the model had not seen."
    if tested:
        statistics = result.arrays["statistics"]
        panels[1].hist(statistics[1:], 30, color=plots.GREY, label="Permuted")
        panels[1].axvline(statistics[0], color=plots.COLOURS[1], label="Observed")
        adjusted = ", adjusted" * bool(task.nuisance.shape[1])
        panels[1].set(xlabel=f"r of prediction and target{adjusted}", ylabel="Permutations")
        panels[1].set_title(f"p = {p_text(result.summary['p_perm'])}")
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower right", ncols=2)
        caption += " Beside it, the same procedure on permuted targets."
    return Figure("predictions", figure, caption, table)
