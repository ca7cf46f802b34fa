"""The flags that go on to Snakemake, understood as it will understand them."""

import io
import os
import re
import subprocess
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.core.project import PROJECT
from fluxconn.core.startup import USES_CONDA

_ONLY_CORES = re.compile(r"((-[cj] ?|--(cores|jobs)[ =])(\d+|all))?")
_ALL_CORES = ["--cores", "all"]
# With one of these Snakemake runs no job, and its own output is the answer.
_QUESTIONS = (
    *("archive", "cleanup_metadata", "conda_cleanup_envs", "conda_create_envs_only", "containerize", "d3dag"),
    *("dag", "delete_all_output", "delete_temp_output", "detailed_summary", "dryrun", "filegraph", "lint"),
    *("list_changes", "list_conda_envs", "list_input_changes", "list_params_changes", "list_rules"),
    *("list_target_rules", "list_untracked", "print_compilation", "rulegraph", "summary", "unlock"),
)
# A busy database answers within seconds. One that takes longer than this is of no use for following jobs.
_SACCT_SECONDS = 30


@dataclass(frozen=True)
class Flags:
    """words: for Snakemake.

    plain: they set the cores at most. here: jobs run on this machine, in this installation.
    remote: jobs run on other machines. again: every job is forced. question: no job will run.
    """

    words: list[str]
    plain: bool = True
    here: bool = True
    remote: bool = False
    again: bool = False
    question: bool = False
    verbose: bool = False
    slurm: bool = False


def understand(given: Sequence[str]) -> Flags:
    """All cores unless told otherwise, and the shipped profiles by their bare names."""
    words = _with_shipped_profiles(given)
    # Unless it is named, Snakemake prefers any `default` or `profiles/default` in the working folder.
    profile = ["--workflow-profile", str(PROJECT / "profiles" / "default")]
    if _ONLY_CORES.fullmatch(" ".join(words)) and "SNAKEMAKE_PROFILE" not in os.environ:
        return Flags([*profile, *(words or _ALL_CORES)])

    words = [*profile, *words]
    parsed = _parse(words)
    is_local = parsed.executor in (None, "local")
    only_reports = bool(parsed.report) and not parsed.report_after_run
    is_question = only_reports or parsed.executor == "dryrun" or any(map(vars(parsed).get, _QUESTIONS))
    deployments = {method.name for method in parsed.software_deployment_method or ()}
    if parsed.use_conda or "CONDA" in deployments:
        os.environ[USES_CONDA] = "1"
    if is_local and not parsed.cores and not parsed.jobs:
        words += _ALL_CORES
    is_slurm = parsed.executor == "slurm"
    if (
        is_slurm
        and not is_question
        and parsed.slurm_status_command != "squeue"
        and not _slurm_keeps_accounts()
    ):
        print("This Slurm keeps no accounts that sacct can read, so jobs are followed with squeue.")
        words += ["--slurm-status-command", "squeue"]
    return Flags(
        words,
        plain=False,
        here=is_local and not (deployments or parsed.use_conda),
        remote=not is_local,
        again=parsed.forceall,
        question=is_question,
        verbose=parsed.verbose,
        slurm=is_slurm,
    )


def _with_shipped_profiles(given: Sequence[str]) -> list[str]:
    words = []
    for word in given:
        words += word.split("=", 1) if word.startswith("--profile=") else [word]
    for position, word in enumerate(words[1:], 1):
        shipped = PROJECT / "workflow" / "profiles" / word
        if words[position - 1] == "--profile" and shipped.is_dir() and not Path(word).exists():
            words[position] = str(shipped)
    return words


def _parse(words: list[str]) -> Namespace:
    from snakemake.cli import parse_args

    try:
        with redirect_stderr(complaint := io.StringIO()):
            return parse_args(words)[1]
    except SystemExit as end:
        if end.code:
            raise InputError(complaint.getvalue().splitlines()[-1].split("error: ", 1)[-1]) from None
        sys.exit(0)  # It has printed its help or its version.


def _slurm_keeps_accounts() -> bool:
    """Without them sacct fails, and Snakemake would wait for ever to hear that a job has ended."""
    command = ["sacct", "--noheader", "--allocations", "--clusters", "all", "--starttime", "now"]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=_SACCT_SECONDS, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return answer.returncode == 0 and b"disabled" not in answer.stderr
