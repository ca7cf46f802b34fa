"""The `fluxconn` command. Private."""

import argparse
import io
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from fluxconn import __version__
from fluxconn.core import startup
from fluxconn.core.errors import InputError
from fluxconn.core.screen import MOST_LINES, show_lines

__all__: list[str] = []

# A shell gives this, plus the signal's number, as the status of a command that a signal ended.
_ENDED_BY_SIGNAL = 128
_RUN_JOBS = (["run"], ["demo"], ["calibrate"], ["compare"], ["reproduce"])
_PASSES_FLAGS = (
    "Further flags go to Snakemake, such as --cores 4, --dry-run, --profile slurm and --sdm conda."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fluxconn", description="From a cohort's fMRI to group-level results on brain networks."
    )
    parser.add_argument("--version", action="version", version=f"fluxconn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, epilog=epilog, allow_abbrev=False)

    command("run", "Run the study in a config.", _PASSES_FLAGS).add_argument("config", type=Path)
    demo = command("demo", "Write the demo's config and data to a folder, and run it.", _PASSES_FLAGS)
    demo.add_argument("folder", type=Path, nargs="?", help="default: demo, or demo/simulated")
    demo.add_argument(
        "--simulated", action="store_true", help="simulated cohorts with planted effects instead"
    )
    check = command("check", "Summarise the runs and covariates, and list every problem, computing nothing.")
    check.add_argument("config", type=Path)
    check.add_argument("--runs", action="store_true", help="list every run and its file")
    check.add_argument("--steps", action="store_true", help="list every step's jobs, time and memory")
    calibrate = command(
        "calibrate",
        "Measure each analysis's false-positive rate and power on your own series.",
        _PASSES_FLAGS,
    )
    calibrate.add_argument("config", type=Path)
    calibrate.add_argument("--studies", type=int, default=200, metavar="N", help="null studies; default: 200")
    calibrate.add_argument("--minutes", type=float, default=4, help="the time for each test; default: 4")
    calibrate.add_argument("--only", action="append", default=[], metavar="ANALYSIS", help="default: all")
    compare = command(
        "compare", "Rank every estimator by how well its states follow known conditions.", _PASSES_FLAGS
    )
    compare.add_argument("config", type=Path)
    compare.add_argument("--states", type=int, metavar="N", help="default: the number of conditions")
    compare.add_argument("--only", action="append", default=[], metavar="ESTIMATOR", help="default: all")
    compare.add_argument("--cohort", metavar="NAME", help="where the config has several")
    init = command("init", "Recognise a folder of data, and write a config for it.")
    init.add_argument("folder", type=Path)
    init.add_argument("--output", type=Path, default=Path("config.yaml"), help="default: config.yaml")
    fetch = command("fetch", "Get a study's atlases now, for machines with no network.")
    fetch.add_argument("config", type=Path)
    command("methods", "List the methods, or one method's settings.").add_argument("name", nargs="?")
    reproduce = command("reproduce", "Rerun a paper's simulation study.", _PASSES_FLAGS)
    reproduce.add_argument("paper", choices=["kundu", "tan", "tomlinson", "bolton"])
    reproduce.add_argument("--output", type=Path, required=True, metavar="DIR")
    reproduce.add_argument(
        "--quick", action="store_true", help="a small study that only shows the code working"
    )
    reproduce.add_argument("--replicates", type=int, metavar="N", help="default: the paper's number")
    reproduce.add_argument(
        "--only", action="append", default=[], metavar="PATTERN", help="run only these parts; * is a wildcard"
    )
    return parser


def main(argv: list[str] | None = None) -> int:
    """Each command is the `main` of the module of its name."""
    if argv is not None:
        return _carry_out(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For users' names, in an ASCII locale.
    arguments = sys.argv[1:]
    if arguments[:1] in _RUN_JOBS:
        from fluxconn.core.caches import move_cache_if_read_only

        move_cache_if_read_only()
    if arguments[:1] not in (["run"], ["check"]):
        startup.collect_less()
        return _until_output_closes(arguments)
    # These two compute nothing themselves.
    status = startup.skip_teardown()
    startup.collect_less(computing=False)
    os.environ.update(startup.ONE_THREAD)
    # Pydantic would look for them in every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    startup.keep_freed_memory()
    status.append(_until_output_closes(arguments))
    return status[0]


def _until_output_closes(argv: list[str]) -> int:
    """A reader such as `head` may have had enough. The command then ends without a word, as others do."""
    try:
        try:
            return _carry_out(argv)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes both once more as it exits.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return _ENDED_BY_SIGNAL + signal.SIGPIPE


def _carry_out(argv: list[str]) -> int:
    arguments = _parse(argv)
    try:
        return import_module(f"fluxconn.cli.{arguments.command}").main(arguments)
    except InputError as error:
        show_lines("error", error.problems, most=sys.maxsize if arguments.command == "check" else MOST_LINES)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        return _ENDED_BY_SIGNAL + signal.SIGINT
    except OSError as error:
        if error.filename is None:
            raise
        show_lines("error", [f"{error.filename}: {error.strerror}."])
        return 1


def _parse(argv: list[str]) -> argparse.Namespace:
    """Its `flags` are those for Snakemake."""
    parser = _parser()
    if argv[:1] in (["reproduce"], ["calibrate"], ["compare"]):
        arguments, flags = parser.parse_known_args(argv)
    else:
        first_flag = _first_snakemake_flag(argv)
        arguments, flags = parser.parse_args(argv[:first_flag]), argv[first_flag:]
    arguments.flags = flags
    return arguments


def _first_snakemake_flag(argv: list[str]) -> int:
    """Our own arguments come before it: in `demo --cores 2`, the 2 is no folder."""
    if argv[:1] in (["run"], ["demo"]) and not {"-h", "--help"} & set(argv):
        for position, word in enumerate(argv):
            if word.startswith("-") and [argv[0], word] != ["demo", "--simulated"]:
                return position
    return len(argv)
