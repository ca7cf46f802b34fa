"""Gathers a study's stored results into one self-contained page."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from fluxconn.core.errors import Failure
from fluxconn.core.wording import count
from fluxconn.findings.calibration import calibration_warnings
from fluxconn.report.cohorts import cohort_section
from fluxconn.report.figures import embed, figure_views
from fluxconn.report.slider import first_with_networks, slider_data
from fluxconn.report.tables import SHOWN_ROWS, table_view
from fluxconn.results import layout
from fluxconn.results.study import Study

# Over all the analyses' tables. With the room for figures and sliders, it keeps the page under 10 MB.
_MOST_ROWS = 2000
_SENTENCE_END = re.compile(r"(?<=[\w)%]\.) (?=[A-Z])")
_SOFTWARE = (
    "Mölder F, et al. (2021). Sustainable data analysis with Snakemake. F1000Research 10:33.",
    "Harris CR, et al. (2020). Array programming with NumPy. Nature 585:357-362.",
    "Virtanen P, et al. (2020). SciPy 1.0. Nature Methods 17:261-272.",
)


def render(study: Study, failures: Sequence[Failure]) -> str:
    provenance = study.provenance
    cohorts = [cohort_section(study, name) for name in provenance["cohorts"]]
    sliders = sum(first_with_networks(analysis) is not None for analysis in study.values())
    tables = sum(own["show"] for name in study for own in study[name].summary["about"]["tables"].values())
    rows = min(SHOWN_ROWS, _MOST_ROWS // max(tables, 1) + 1)
    analyses = [_analysis_section(name, study, sliders, rows) for name in study]
    illustrated = [*analyses, *(cohort["quality"] for cohort in cohorts if cohort["quality"])]
    embed([figure for section in illustrated for figure in section["figures"]])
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
    return environment.get_template("report.html").render(
        cohorts=cohorts,
        analyses=analyses,
        unfinished=[name for name in provenance["analyses"] if name not in study],
        failures=failures,
        versions=provenance["versions"],
        seed=provenance["config"]["seed"],
        citations=list(dict.fromkeys([*citations, *_SOFTWARE])),
    )


def _prose(sentence: str) -> Markup:
    """Escaped, with `settings` as code, and no break of the line within "p = 0.01"."""
    text = re.sub(r"`([\w.: -]+)`", r"<code>\1</code>", str(escape(sentence)))
    return Markup(re.sub(r"\b\w [=≤] -?[\d.]+", r'<span class="whole">\g<0></span>', text))


def _analysis_section(name: str, study: Study, sliders: int, rows: int) -> dict[str, Any]:
    analysis = study[name]
    summary, about = analysis.summary, analysis.summary["about"]
    link = quote(f"{layout.ANALYSES}/{name}")
    tables = [
        table_view(analysis._table(table, rows if own["show"] else 0), own["rows"])
        | {"caption": own["caption"], "file": f"{table}.tsv", "link": f"{link}/{quote(table)}.tsv"}
        for table, own in about["tables"].items()
    ]
    calibration = study.provenance["analyses"][name]
    folded = {
        "finding": len(summary["findings"]) - 1,
        "figure": len(about["figures"]) - 1,
        "table": len(tables),
    }
    return {
        "name": name,
        "folded": ", ".join(
            [*(count(number, kind) for kind, number in folded.items() if number > 0), "settings"]
        ),
        "link": link,
        "headline": summary["findings"] and _SENTENCE_END.split(summary["findings"][0], maxsplit=1),
        "calibration": calibration.get("calibration"),
        "warnings": calibration_warnings(calibration.get("calibration_tests", ())) + summary["warnings"],
        "figures": figure_views(analysis._folder, f"{layout.ANALYSES}/{name}", about["figures"]),
        "tables": tables,
        "slider": slider_data(analysis, sliders),
        "subjects": len({run["id"][0] for run in about["runs"]}),
        "runs": len(about["runs"]),
        "regions": len(about["regions"]["name"]),
        **{key: summary[key] for key in ("method", "settings", "findings")},
        **{key: about[key] for key in ("title", "cohort", "description", "citations")},
    }
