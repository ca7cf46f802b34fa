"""Writes runs.tsv, sample_flow.tsv, provenance.json and the report, whether or not every job succeeded."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fluxconn import __version__
from fluxconn.core.errors import Failure
from fluxconn.files.atomic import write_json, write_text
from fluxconn.files.tsv import text_columns, write_tsv
from fluxconn.pipeline.jobs.reads import has_records
from fluxconn.pipeline.jobs.runner import Task
from fluxconn.pipeline.jobs.sample_tables import sample_tables
from fluxconn.pipeline.jobs.software import version_of
from fluxconn.report.page import render
from fluxconn.results import layout
from fluxconn.results.lock import top_ledger
from fluxconn.results.paths import relative
from fluxconn.results.results import set_aside_stale
from fluxconn.results.study import load


def write_report(task: Task) -> None:
    write_outputs(task.root, task.spec, [])


def write_outputs(root: Path, spec: dict[str, Any], failures: Sequence[Failure]) -> None:
    ledger = top_ledger(root)
    failures = [Failure(*relative(failure, root)) for failure in failures]
    set_aside_stale(root, _current_keys(root, spec))
    causes = [cause for failure in failures for cause in failure.causes]
    runs, flow = sample_tables(root, spec["cohorts"], causes)
    write_tsv(ledger.claim(layout.RUNS), runs)
    write_tsv(ledger.claim(layout.SAMPLE_FLOW), flow)
    head = {"format_version": layout.FORMAT, "versions": _versions(spec["versions"])}
    body = {key: spec[key] for key in ("config", "inputs", "analyses", "cohorts")}
    # The criteria hold values of the participants, and runs.tsv has their outcome.
    body["cohorts"] = {
        name: {key: value for key, value in cohort.items() if key != "criteria"}
        for name, cohort in spec["cohorts"].items()
    }
    text = {"runs_text_columns": text_columns(runs), "flow_text_columns": text_columns(flow)}
    write_json(ledger.claim(layout.PROVENANCE), head | body | text, indent=1)
    page = render(load(root), failures)
    write_text(ledger.claim(layout.REPORT), page)
    ledger.seal()


def _current_keys(root: Path, spec: dict[str, Any]) -> dict[str, str]:
    """A plugin's result counts only with the record of what it read, which is lost if .work is deleted."""
    keys = {name: analysis["key"] for name, analysis in spec["analyses"].items()}
    return {
        name: key for name, key in keys.items() if name not in spec["with_plugins"] or has_records(root, key)
    }


def _versions(planned: dict[str, str | None]) -> dict[str, str | None]:
    """The planned ones computed every current result: they are in its key, and each job checks them."""
    return {"fluxconn": __version__, **planned, "snakemake": version_of("snakemake")}
