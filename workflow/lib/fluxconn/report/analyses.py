"""What the page says of each analysis."""

import re
from typing import Any

import pandas as pd

from fluxconn.core.references import with_citations
from fluxconn.core.rule_words import rule_in_words
from fluxconn.core.wording import count
from fluxconn.findings.calibration import calibration_warnings
from fluxconn.report.figures import figure_views
from fluxconn.report.tables import SHOWN_ROWS, table_view
from fluxconn.report.viewer import viewer_data
from fluxconn.results import layout
from fluxconn.results.study import Analysis, Study

_SENTENCE_END = re.compile(r"(?<=[\w)%]\.) (?=[A-Z])")
_VERDICTS = {
    "found": "Found",
    "no_evidence": "No evidence",
    "not_interpretable": "Not interpretable",
    "descriptive": "Descriptive",
}
_LONGEST_SUBSET = 120
_SAMPLE_TABLES = ("sample_flow", "demographics")
# Every weighty caution is on the first screen, and lighter ones fill up to this many.
_SHOWN_CAUTIONS = 2
# A note that lists runs or participants is never on the first screen.
_LIST_OF_IDS = re.compile(r"\bsub-\S+, sub-")


def analysis_section(name: str, study: Study, viewers: int, rows: int) -> dict[str, Any]:
    """viewers: how many analyses have networks to show. rows: the most to show of each table."""
    analysis = study[name]
    summary, about = analysis.summary, analysis.summary["about"]
    place = f"{layout.ANALYSES}/{name}"
    tables = {}
    for table, stored in about["tables"].items():
        shown_rows = SHOWN_ROWS if table in _SAMPLE_TABLES else rows
        data = analysis._table(table, shown_rows) if stored["show"] else pd.DataFrame()
        file = f"{table}/" if stored.get("compact") else f"{table}.tsv"
        view = table_view(data, f"{place}/{file}", stored["rows"])
        tables[table] = view | {"caption": stored["caption"], "file": file}
    folded = {
        "finding": len(summary["findings"]) - 1,
        "figure": len(about["figures"]) - 1,
        "table": len(tables),
    }
    calibration = study.provenance["analyses"][name]
    headline = summary["findings"][0] if summary["findings"] else ""
    cautions = _cautions(summary, calibration_warnings(calibration.get("calibration_tests", ())), headline)
    weighty = sum(caution["weight"] != "note" for caution in cautions)
    without_ids = sum(not _is_note_with_ids(caution) for caution in cautions)
    # The figure that shows the finding goes beside it.
    leading = (summary.get("finding") or {}).get("figure")
    figures = dict(sorted(about["figures"].items(), key=lambda figure: figure[0] != leading))
    return {
        "name": name,
        "place": place,
        "subset": _subset(study.provenance["config"]["analyses"][name], analysis),
        "verdict": summary.get("verdict") if summary.get("verdict") in list(_VERDICTS) else None,
        "verdict_words": _VERDICTS.get(str(summary.get("verdict"))),
        "headline": _SENTENCE_END.split(headline, maxsplit=1) if headline else [],
        "cautions": cautions,
        "shown_cautions": max(weighty, min(without_ids, _SHOWN_CAUTIONS)),
        "folded": ", ".join(
            [*(count(number, kind) for kind, number in folded.items() if number > 0), "settings"]
        ),
        "calibration": calibration.get("calibration"),
        "figures": figure_views(study._folder, place, figures),
        "sample_tables": [tables[table] for table in _SAMPLE_TABLES if table in tables],
        "tables": [view for table, view in tables.items() if table not in _SAMPLE_TABLES],
        "viewer": viewer_data(study, analysis, viewers),
        "subjects": len({run["id"][0] for run in about["runs"]}),
        "runs": len({tuple(run["id"]) for run in about["runs"]}),
        "regions": len(about["regions"]["name"]),
        "description": with_citations(about["description"], about["citations"]),
        **{key: summary[key] for key in ("method", "settings", "findings")},
        **{key: about[key] for key in ("title", "cohort", "citations")},
    }


def _subset(config: dict[str, Any], analysis: Analysis) -> str:
    """Which runs the analysis chose, as in "only where drug was psilocybin". Empty if it took all."""
    selected = config.get("select") or {}
    clauses = [
        f"{key} was {' or '.join(selected[key])}" for key in ("session", "task", "run") if selected.get(key)
    ]
    if "sample_flow" in analysis.summary["about"]["tables"]:
        flow = analysis.table("sample_flow")
        if "condition" in flow:
            clauses += map(rule_in_words, filter(None, flow["condition"].dropna()))
    words = " and ".join(clauses)
    if len(words) > _LONGEST_SUBSET:
        return "a subset, described in the methods"
    return words and f"only where {words}"


def _cautions(summary: dict[str, Any], of_calibration: list[str], headline: str) -> list[dict[str, str]]:
    """Each one's text and weight, the weightiest first. One that the headline states is not repeated."""
    finding = summary.get("finding")
    stated = finding.get("cautions", []) if isinstance(finding, dict) else []
    weights = {caution["text"]: caution["weight"] for caution in stated} | dict.fromkeys(
        of_calibration, "serious"
    )
    weights |= {text: "note" for text in summary["warnings"] if text not in weights}
    cautions = [{"text": text, "weight": weight} for text, weight in weights.items() if text not in headline]
    order = ["voids", "serious", "note"]
    return sorted(cautions, key=lambda caution: (order.index(caution["weight"]), _is_note_with_ids(caution)))


def _is_note_with_ids(caution: dict[str, str]) -> bool:
    return caution["weight"] == "note" and bool(_LIST_OF_IDS.search(caution["text"]))
