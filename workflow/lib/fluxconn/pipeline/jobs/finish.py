"""Combines an analysis's shards, and writes its tables, figures and summary."""

import re
import warnings
from collections.abc import Iterator

import matplotlib as mpl

from fluxconn.core.screen import show_from_job
from fluxconn.figures import plots, surface
from fluxconn.figures.saving import drawing
from fluxconn.findings.conclusion import mark_as_simulated
from fluxconn.findings.demographics import factor_labels
from fluxconn.pipeline.engine.sample import add_sample
from fluxconn.pipeline.engine.spec import AnalysisSpec, open_method
from fluxconn.pipeline.engine.stages import finish, plain_array
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.plugin import Method, Result
from fluxconn.results import layout
from fluxconn.results.paths import relative
from fluxconn.results.results import FigureFiles, replacing

_MISSING_GLYPH = r"Glyph \d+ .*missing from"
_MISSING_GLYPHS = (
    "The figures' font lacks some letters of your labels, which the PNG files show as boxes. The SVG files "
    "and the tables have them."
)


def finish_analysis(task: Task) -> None:
    spec = AnalysisSpec(**task.spec)
    method, cohort_warnings, outputs = open_method(spec, task.root)
    stage_warnings = [warning for stage in outputs for warning in stage.warnings()]
    result = finish(method, cohort_warnings + stage_warnings)
    cohort = method.cohort
    add_sample(result, cohort)
    if spec.simulated:
        mark_as_simulated(result)
    result.arrays = {name: plain_array(name, array) for name, array in result.arrays.items()}
    result.warnings = relative(result.warnings, task.root)
    head = {"method": spec.method, "settings": relative(method._settings_that_ran(), task.root)}
    citations = [method.citations] if isinstance(method.citations, str) else method.citations
    about = {
        "key": spec.key,
        "title": spec.title,
        "citations": [*citations, *result.citations],
        "cohort": spec.cohort,
        "regions": cohort.regions.to_dict("list"),
        "covariates": cohort.covariates.to_dict("list"),
        "groups": factor_labels(cohort),
        "levels": cohort.levels,
    }
    mpl.use("agg")
    cortex = surface.using(lambda: _cortex(spec.regions["name"]))
    with plots.style(), cortex, replacing(task.root / layout.ANALYSES / spec.name) as writer:
        writer.write(result, _figures(method, result), cohort.runs, head, about, spec.file_labels)


def _cortex(names: list[str]) -> surface.Cortex | None:
    from fluxconn.signal.parcellate.cortex import cortex_of

    return cortex_of(names)


def _figures(method: Method, result: Result) -> Iterator[FigureFiles]:
    """Lazy even if `draw` is not, so that nothing is drawn before the tables are stored."""
    for figure in method.draw(result):
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", _MISSING_GLYPH)
            files = FigureFiles.of(drawing(figure))
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(message)
            if re.match(_MISSING_GLYPH, message) and _MISSING_GLYPHS not in result.warnings:
                result.warnings.append(_MISSING_GLYPHS)
                show_from_job(f"warning: {_MISSING_GLYPHS}")
        yield files
