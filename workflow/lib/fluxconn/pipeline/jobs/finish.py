"""Combines an analysis's shards, and writes its tables, figures and summary."""

from collections.abc import Iterator

import matplotlib as mpl

from fluxconn.figures import plots, surface
from fluxconn.figures.saving import drawing
from fluxconn.findings.demographics import factor_labels
from fluxconn.pipeline.engine.sample import add_sample
from fluxconn.pipeline.engine.spec import AnalysisSpec, open_method
from fluxconn.pipeline.engine.stages import finish, plain_array
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.plugin import Method, Result
from fluxconn.results import layout
from fluxconn.results.paths import relative
from fluxconn.results.results import FigureFiles, replacing


def finish_analysis(task: Task) -> None:
    spec = AnalysisSpec(**task.spec)
    method, warnings, outputs = open_method(spec, task.root)
    result = finish(method, [*warnings, *(warning for stage in outputs for warning in stage.warnings())])
    add_sample(result, method.cohort)
    result.arrays = {name: plain_array(name, array) for name, array in result.arrays.items()}
    cohort = method.cohort
    cited = [method.citations] if isinstance(method.citations, str) else method.citations
    settings = method.settings.model_dump(mode="json", by_alias=True)
    head = {"method": spec.method, "settings": relative(settings, task.root)}
    result.warnings = relative(result.warnings, task.root)
    about = {
        "key": spec.key,
        "title": spec.title,
        "citations": [*cited, *result.citations],
        "cohort": spec.cohort,
        "regions": cohort.regions.to_dict("list"),
        "covariates": cohort.covariates.to_dict("list"),
        "groups": factor_labels(cohort),
        "levels": cohort.levels,
    }
    mpl.use("agg")
    cortex = surface.using(lambda: _cortex(spec.regions["name"]))
    with plots.style(), cortex, replacing(task.root / layout.ANALYSES / spec.name) as writer:
        writer.write(result, _figures(method, result), cohort.runs, head, about)


def _cortex(names: list[str]) -> surface.Cortex | None:
    from fluxconn.signal.parcellate.cortex import cortex_of

    return cortex_of(names)


def _figures(method: Method, result: Result) -> Iterator[FigureFiles]:
    """Lazy even if `draw` is not, so that nothing is drawn before the tables are stored."""
    for figure in method.draw(result):
        yield FigureFiles.of(drawing(figure))
