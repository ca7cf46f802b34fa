"""Gathers a study's stored results into one self-contained page."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import jinja2
from markupsafe import Markup, escape

from fluxconn.core.errors import Failure
from fluxconn.core.wording import count
from fluxconn.report.analyses import analysis_section
from fluxconn.report.cohorts import cohort_section
from fluxconn.report.downloads import embedded_files
from fluxconn.report.figures import FigureView, embed
from fluxconn.report.tables import SHOWN_ROWS
from fluxconn.report.viewer import runs_with_networks
from fluxconn.results import layout
from fluxconn.results.study import Study

# Over all the analyses' tables. With the limits on figures, viewers and files, it keeps the page under 10 MB.
_MOST_ROWS = 2000
_SOFTWARE = (
    "Mölder F, et al. (2021). Sustainable data analysis with Snakemake. F1000Research 10:33.",
    "Harris CR, et al. (2020). Array programming with NumPy. Nature 585:357-362.",
    "Virtanen P, et al. (2020). SciPy 1.0. Nature Methods 17:261-272.",
)


def render(study: Study, failures: Sequence[Failure]) -> str:
    """The page's HTML. It saves the figures and tables of quality too."""
    provenance = study.provenance
    cohorts = [cohort_section(study, name) for name in provenance["cohorts"]]
    viewers = sum(bool(runs_with_networks(analysis)) for analysis in study.values())
    shown_tables = sum(
        table["show"] for analysis in study.values() for table in analysis.summary["about"]["tables"].values()
    )
    rows = min(SHOWN_ROWS, _MOST_ROWS // max(shown_tables, 1) + 1)
    analyses = [analysis_section(name, study, viewers, rows) for name in study]
    for cohort in cohorts:
        cohort["table_one"] = _table_one(cohort["name"], analyses)
    illustrated = [*analyses, *(cohort["quality"] for cohort in cohorts)]
    figures = [figure for section in illustrated for figure in section["figures"]]
    embed(figures)
    citations = [citation for section in (*cohorts, *analyses) for citation in section["citations"]]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fluxconn.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = _prose
    environment.globals["count"] = count
    environment.globals["files"] = embedded_files(study._folder, _offered_files(cohorts, analyses, figures))
    today = date.today()
    return environment.get_template("report.html").render(
        title=provenance["config"].get("title") or "fluxconn report",
        date=f"{today.day} {today:%B %Y}",
        cohorts=cohorts,
        analyses=analyses,
        unfinished=[name for name in provenance["analyses"] if name not in study],
        failures=failures,
        versions=provenance["versions"],
        seed=provenance["config"]["seed"],
        citations=list(dict.fromkeys([*citations, *_SOFTWARE])),
    )


def _table_one(cohort: str, analyses: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """That of the cohort's first analysis with the most participants."""
    of_cohort = [analysis for analysis in analyses if analysis["cohort"] == cohort]
    for analysis in sorted(of_cohort, key=lambda analysis: -analysis["subjects"]):
        for table in analysis["sample_tables"]:
            if table["file"] == "demographics.tsv":
                return dict(table, analysis=analysis["name"])
    return None


def _offered_files(
    cohorts: Sequence[dict[str, Any]], analyses: Sequence[dict[str, Any]], figures: Sequence[FigureView]
) -> Iterator[str]:
    """The paths of the files that the page names. A figure's picture is on the page already."""
    yield from (layout.RUNS, layout.SAMPLE_FLOW)
    for cohort in cohorts:
        yield from cohort["quality"]["files"]
    for analysis in analyses:
        yield from (table["path"] for table in (*analysis["sample_tables"], *analysis["tables"]))
    for figure in figures:
        yield from (path for kind, path in figure.files.items() if kind != "PNG")


def _prose(sentence: str) -> Markup:
    """Escaped, with `settings` as code, and no break of the line within "p = 0.01"."""
    text = re.sub(r"`([^`\n]{1,80})`", r"<code>\1</code>", str(escape(sentence)))
    return Markup(re.sub(r"\b\w [=≤] -?[\d.]+", r'<span class="whole">\g<0></span>', text))
