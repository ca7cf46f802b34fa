"""Where things lie under the output folder. Paths here are relative to it."""

import re

FORMAT = 3
"""The version of everything that `fluxconn.load` reads. See docs/outputs.md before changing any of it."""

REPORT = "report.html"
RUNS = "runs.tsv"
SAMPLE_FLOW = "sample_flow.tsv"
PROVENANCE = "provenance.json"
ANALYSES = "analyses"
SUPERSEDED = "superseded"
SERIES = "series"
QUALITY = "quality"
LOGS = "logs"
WORK = ".work"
PLAN = f"{WORK}/plan.json"
STUDY_SPEC = f"{WORK}/study.json"
MEMO = f"{WORK}/inputs.json"
READS = f"{WORK}/reads"
SPECS = f"{WORK}/specs"
PREPARED = f"{WORK}/prepared"
CACHE = f"{WORK}/cache"
LOCK = f"{WORK}/lock"
TOP_LEDGER = f"{WORK}/files"
ENGINE_LOG = f"{LOGS}/snakemake.log"
REPORTED = (REPORT, RUNS, SAMPLE_FLOW, PROVENANCE)

KEYED_FILE = re.compile(r".+\.[0-9a-f]{16}\.(npz|json|done|log)")
"""Only files named like this, and named by an earlier plan, are ever tidied away."""


def job_name(label: object, key: str) -> str:
    """Safe in a path and in a shell. The label is for people; the key makes it unique."""
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '_', str(label))[:80]}.{key}"


def stem(folder: str, label: object, key: str) -> str:
    """A path without its extension."""
    return f"{folder}/{job_name(label, key)}"


def job_output(rule: str, job: str) -> str:
    return f"{WORK}/{rule}/{job}.{'npz' if rule == 'shard' else 'done'}"


def job_failure(rule: str, job: str) -> str:
    """Why the job last failed, as a list of sentences."""
    return f"{WORK}/{rule}/{job}.json"


def job_log(rule: str, job: str) -> str:
    return f"{LOGS}/{rule}/{job}.log"
