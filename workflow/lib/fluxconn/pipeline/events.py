"""What happens to jobs, as Snakemake's records of it give it, and its way to the command. Private."""

import json
import os
import sys
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable
    from logging import LogRecord

FORWARD = "FLUXCONN_EVENTS"
"""Set for a Snakemake whose standard error `fluxconn run` reads."""

_MARK = "\x1efluxconn "
_MOST_CAUSES = 5


class Event(NamedTuple):
    """`job` is "RULE/NAME". The kinds, and the `texts` of each:

    planned: the number of jobs. started, finished: nothing. failed: the executor's message, if any.
    causes: the job's own account of its failure. error: a fault of Snakemake's. log: its log files.
    """

    kind: str
    job: str = ""
    texts: tuple[str, ...] = ()


def send(event: Event) -> None:
    os.write(2, f"{_MARK}{json.dumps(event)}\n".encode())


def send_causes(rule: str, name: str, causes: list[str]) -> None:
    """A job also stores these, unless the disk is full."""
    if FORWARD in os.environ:
        send(Event("causes", f"{rule}/{name}", tuple(causes[:_MOST_CAUSES])))
    print(*(f"error: {cause}" for cause in causes[:_MOST_CAUSES]), sep="\n", file=sys.stderr)


def received(line: str) -> tuple[str, Event | None]:
    """A line of Snakemake's standard error, as its own text and the event at its end."""
    text, _, sent = line.partition(_MARK)
    try:
        kind, job, texts = json.loads(sent)
    except ValueError:
        return text, None
    return text, Event(kind, job, tuple(texts))


def listen(jobs: dict[str, str], tell: "Callable[[Event], None]") -> None:
    """Inside Snakemake. `jobs` gives each job of ours by the path of its log."""
    from snakemake.logging import logger

    running: dict[int, str] = {}

    def pass_on(record: "LogRecord") -> bool:
        fields = vars(record)
        kind = getattr(fields.get("event"), "name", "")
        if kind in ("JOB_INFO", "JOB_ERROR") and fields["log"] and (job := jobs.get(str(fields["log"][0]))):
            running[fields["jobid"]] = job
            message = (fields["rule_msg"],) if fields["rule_msg"] else ()
            tell(Event("started", job) if kind == "JOB_INFO" else Event("failed", job, message))
        elif kind == "JOB_FINISHED" and fields["job_id"] in running:
            tell(Event("finished", running.pop(fields["job_id"])))
        elif kind == "RUN_INFO" and "total" in fields["stats"]:
            # The rule `all` only names the targets.
            job_count = fields["stats"]["total"] - fields["stats"].get("all", 0)
            tell(Event("planned", texts=(str(job_count),)))
        elif kind == "ERROR":
            tell(Event("error", texts=(record.getMessage(),)))
        return True

    logger.addFilter(pass_on)
