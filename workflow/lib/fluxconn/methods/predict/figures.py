"""The figures of predict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import column_words, p_text
from fluxconn.figures import plots
from fluxconn.figures.people import each_person
from fluxconn.methods._features.figures import feature_figure
from fluxconn.methods.predict import text
from fluxconn.methods.predict.procedure import CrossValidation, Procedure, class_name

_PANEL_INCHES = (3.0, 2.6)
_STABLE_SHARE = 0.9
# Beyond these numbers, labels would overlap.
_MOST_NUMBERED_CLASSES = 8
_MOST_DRAWN_SITES = 40


def every(procedure: Procedure, result: Result) -> Iterator[Figure]:
    if text.score_key(procedure) not in result.summary:
        yield _unscored(procedure, result)
        return
    if procedure.classes:
        yield _roc_and_confusion(procedure, result)
    yield _predictions(procedure, result)
    if "sites" in result.tables and len(result.tables["sites"].data) <= _MOST_DRAWN_SITES:
        yield _sites(procedure, result)
    if isinstance(procedure, CrossValidation):
        yield _pattern(procedure, result)


def _pooled_score(procedure: Procedure, result: Result) -> str:
    score = text.score(procedure, result)
    return f"{score}, pooled" if "sites" in result.tables else score


def _roc_and_confusion(procedure: Procedure, result: Result) -> Figure:
    figure, (curves, matrix) = plots.panels(2, 2, (3.0, 2.9))
    roc, summary, classes = result.tables["roc"].data, result.summary, procedure.classes
    curves.plot([0, 1], [0, 1], color=plots.GREY, linewidth=0.6, linestyle=":")
    for colour, (level, curve) in zip(
        plots.colours(len(classes)), roc.groupby("class", sort=False), strict=False
    ):
        curves.plot(1 - curve["specificity"], curve["sensitivity"], color=colour, label=class_name(level))
    if len(classes) == 2:
        curves.scatter(1 - summary["specificity"], summary["sensitivity"], 22, "black", zorder=3)
        caption = (
            f"The ROC curve for {class_name(classes[1])}, in people whom the model had not seen. The point "
            "is the cut that was learnt in training."
        )
    else:
        curves.legend(loc="lower right", fontsize="small")
        caption = "Each class's ROC curve against the rest, in people whom the model had not seen."
    curves.set(xlabel="1 - specificity", ylabel="Sensitivity", aspect="equal")
    curves.set_title(_pooled_score(procedure, result))
    _draw_confusion(matrix, procedure, result)
    matrix.set_title(f"Balanced accuracy {summary['balanced_accuracy']:.0%}")
    return Figure("roc", figure, f"{caption} Beside it, the confusion matrix.", roc)


def _draw_confusion(axes: Axes, procedure: Procedure, result: Result) -> None:
    confusion, size = result.tables["confusion"].data, len(procedure.classes)
    counts, shares = (confusion[column].to_numpy().reshape(size, size) for column in ("rows", "share"))
    image = axes.imshow(100 * shares, cmap="Blues", vmin=0, vmax=100)
    plots.colour_bar(image, [axes], "Share of the observed class (%)")
    if size <= _MOST_NUMBERED_CLASSES:
        for (row, column), number in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.55 else "black"
            axes.text(column, row, str(number), ha="center", va="center", color=colour)
    names = [plots.shortened(class_name(level), 18) for level in procedure.classes]
    axes.set_xticks(range(size), names, rotation=90 if size > 2 else 0)
    axes.set_yticks(range(size), names)
    axes.set(
        xlabel=f"Predicted {column_words(procedure.target)}",
        ylabel=f"Observed {column_words(procedure.target)}",
    )


def _predictions(procedure: Procedure, result: Result) -> Figure:
    table, classes, target = result.tables["predictions"].data, procedure.classes, procedure.target
    is_tested = "statistics" in result.arrays
    figure, panels = plots.panels(2 if is_tested else 1, 2, _PANEL_INCHES)
    observed = pd.Categorical(table["observed"], classes) if classes else table["observed"]
    if len(classes) > 2:
        values = [row[f"score_{row['observed']}"] for row in table.to_dict("records")]
        label = "Score for the observed class"
    else:
        values = table["predicted"]
        label = f"Score for {class_name(classes[1])}" if classes else f"Predicted {target}"
    each_person(panels[0], values, observed, label, f"Observed {column_words(target)}", table["subject"])
    panels[0].set_title(_pooled_score(procedure, result))
    caption = "Predicted against observed, for people whom the model had not seen."
    if is_tested:
        statistics = result.arrays["statistics"]
        panels[1].hist(statistics[1:], 30, color=plots.GREY, label="Permuted")
        panels[1].axvline(statistics[0], color=plots.COLOURS[1], label="Observed")
        adjusted = ", adjusted" if "r_adjusted" in result.summary else ""
        panels[1].set(xlabel=f"r of prediction and target{adjusted}", ylabel="Permutations")
        panels[1].set_title(f"p = {p_text(result.summary['p_perm'])}")
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower right", ncols=2)
        caption += " Beside it, the same procedure on permuted targets."
    return Figure("predictions", figure, caption, table)


def _sites(procedure: Procedure, result: Result) -> Figure:
    table, key, summary = result.tables["sites"].data, text.score_key(procedure), result.summary
    scored = table.dropna(subset=key)
    figure, (axes,) = plots.panels(1, 1, (3.6, 1.1 + 0.2 * len(scored)))
    places = np.arange(len(scored))
    axes.hlines(places, scored["ci_low"], scored["ci_high"], color=plots.COLOURS[0])
    axes.scatter(scored[key], places, 16, plots.COLOURS[0], zorder=3)
    axes.hlines(len(scored), summary[f"{key}_within_low"], summary[f"{key}_within_high"], color="black")
    axes.scatter(summary[f"{key}_within"], len(scored), 24, "black", marker="D", zorder=3)
    axes.axvline(0.5 if procedure.classes else 0, color=plots.GREY, linewidth=0.6, linestyle=":")
    names = [
        f"{plots.shortened(site, 18)} ({rows})"
        for site, rows in zip(scored["site"], scored["rows"], strict=True)
    ]
    axes.set_yticks(range(len(scored) + 1), [*names, "Within all"])
    axes.set(xlabel=f"{text.score_name(procedure)}, with its 95% interval", ylim=(len(scored) + 0.6, -0.6))
    caption = (
        "The score within each site or block whose people differ in the target. The dotted line is chance."
    )
    return Figure("sites", figure, caption, table)


def _unscored(procedure: Procedure, result: Result) -> Figure:
    table = result.tables["predictions"].data
    figure, (axes,) = plots.panels(1, 1, _PANEL_INCHES)
    if procedure.classes:
        sizes = [np.sum(table["predicted_class"] == level) for level in procedure.classes]
        axes.bar([class_name(level) for level in procedure.classes], sizes, color=plots.COLOURS[0])
    else:
        axes.hist(table["predicted"], 20, color=plots.COLOURS[0])
    axes.set(
        xlabel=f"Predicted {column_words(procedure.target)}",
        ylabel="Runs" if procedure.rows.by_run else "People",
    )
    return Figure("predictions", figure, "The stored model's predictions.", table)


def _pattern(procedure: CrossValidation, result: Result) -> Figure:
    table, target = result.tables["weights"].data, procedure.target
    by_title = {target: table}
    if procedure.classes:
        by_title = {f"{target} = {class_name(level)}": rows for level, rows in table.groupby("class")}
    by_title = {title: rows.sort_index() for title, rows in by_title.items()}
    values = {title: rows["pattern"].to_numpy() for title, rows in by_title.items()}
    caption = "Each feature's correlation with the model's output, averaged over the training folds."
    marked = None
    if procedure.settings.model == "cpm":
        marked = {title: rows["stability"].to_numpy() >= _STABLE_SHARE for title, rows in by_title.items()}
        caption += f" Those that are marked were selected in at least {_STABLE_SHARE:.0%} of the folds."
    if procedure.settings.permutations and not text.is_predicted(result):
        caption += " The model did no better than chance, so this may be noise."
    return feature_figure("weights", caption, procedure.about, values, "Pattern (r)", marked)
