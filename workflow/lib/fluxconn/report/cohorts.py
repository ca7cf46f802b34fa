"""What the page says of each cohort."""

from typing import Any

import pandas as pd

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.core.references import cited
from fluxconn.core.sample import flow_in_words
from fluxconn.core.wording import count, listing
from fluxconn.files.tsv import read_tsv
from fluxconn.report import motion
from fluxconn.report.processing import processing_text
from fluxconn.report.quality import quality_section
from fluxconn.report.tables import table_view
from fluxconn.results import layout
from fluxconn.results.study import Study

_MOST_GAPS, _SHOWN_IDS = 30, 20


def cohort_section(study: Study, name: str) -> dict[str, Any]:
    cohort, config = study.provenance["cohorts"][name], study.provenance["config"]
    config = config["cohorts"][name] if name else config
    runs = _rows_of(name, study.runs).assign(
        label=[str(RunId(*run["id"])) for run in cohort["runs"]], stem=[run["stem"] for run in cohort["runs"]]
    )
    flow = _rows_of(name, read_tsv(study._folder / layout.SAMPLE_FLOW, study.provenance["flow_text_columns"]))
    kept, excluded = runs[runs["status"] == "ok"], runs[runs["status"] != "ok"]
    entities = [entity for entity in ENTITIES if runs[entity].any()]
    quality = quality_section(study, name, runs)

    credit = [config["credit"]] if config["credit"] else []
    overview = _overview(kept, cohort, "")
    processing, citations = processing_text(config, cohort)
    description = [flow_in_words(flow), _overview(kept, cohort, cited(credit)), *processing]
    if quality["has_qcfc"]:
        citations.append(motion.CITATION)
        description.append(
            "The effect of head motion was assessed by correlating each edge with mean framewise "
            f"displacement across participants{cited([motion.CITATION])}."
        )
    return {
        "name": name,
        "credit": config["credit"],
        "citations": credit + citations,
        "found": runs["subject"].nunique(),
        "subjects": kept["subject"].nunique(),
        "kept_runs": len(kept),
        "regions": len(cohort["regions"]["name"]),
        "flow": flow.to_dict("records"),
        "overview": overview,
        "covariates": cohort.get("covariates", []),
        "description": " ".join(filter(None, description)),
        "quality": quality,
        "warnings": cohort["warnings"],
        "gaps": _gaps(runs[runs["subject"].isin(kept["subject"])]),
        "excluded": table_view(excluded[[*entities, "reason"]], layout.RUNS),
        "runs": table_view(
            runs[[*entities, "tr", "frames", "frames_kept", "status"]].dropna(axis=1, how="all"), layout.RUNS
        ),
    }


def _rows_of(cohort: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["cohort"] == cohort] if cohort else table


def _span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.6g}" for value in (values.min(), values.max())))


def _overview(kept: pd.DataFrame, cohort: dict[str, Any], source: str) -> str:
    """`source`: the citation of the data, in brackets."""
    kind = "region time series" if cohort["has_series"] else "ready-made connectivity matrices"
    text = (
        f"The data{source} were {kind} for {count(len(kept), 'run')} of "
        f"{count(kept['subject'].nunique(), 'participant')}, with "
        f"{count(len(cohort['regions']['name']), 'region')}."
    )
    if kept["frames_kept"].notna().any():
        tr = f", at a TR of {_span(kept['tr'])} s" if kept["tr"].notna().any() else ""
        text += f" Runs had {_span(kept['frames_kept'])} usable frames{tr}."
    return text


def _gaps(runs: pd.DataFrame) -> list[str]:
    """A sentence for each session, task and run that some subjects lack."""
    subjects = set(runs["subject"])
    gaps = []
    for labels, alike in runs.groupby(["session", "task", "run"]):
        lacking = sorted(subjects - set(alike["subject"]))
        if lacking:
            names = listing(lacking, _SHOWN_IDS)
            gaps.append(f"{count(len(lacking), 'subject')} with no {RunId('', *labels)}: {names}.")
    return gaps[:_MOST_GAPS]
