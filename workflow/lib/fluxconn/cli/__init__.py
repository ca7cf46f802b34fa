"""The `fluxconn` command. Private."""

import argparse
import io
import os
import sys
from importlib import import_module
from pathlib import Path

from fluxconn import __version__
from fluxconn.core import startup
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines

__all__: list[str] = []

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
    trial = command(
        "calibrate",
        "Measure each analysis's false-positive rate and power on your own series.",
        _PASSES_FLAGS,
    )
    trial.add_argument("config", type=Path)
    trial.add_argument("--studies", type=int, default=200, metavar="N", help="null studies; default: 200")
    trial.add_argument("--minutes", type=float, default=4, help="the time for each test; default: 4")
    trial.add_argument("--only", action="append", default=[], metavar="ANALYSIS", help="default: all")
    league = command(
        "compare", "Rank every estimator by how well its states follow known conditions.", _PASSES_FLAGS
    )
    league.add_argument("config", type=Path)
    league.add_argument("--states", type=int, metavar="N", help="default: the number of conditions")
    league.add_argument("--only", action="append", default=[], metavar="ESTIMATOR", help="default: all")
    league.add_argument("--cohort", metavar="NAME", help="where the config has several")
    init = command("init", "Recognise a folder of data, and write a config for it.")
    init.add_argument("folder", type=Path)
    init.add_argument("--output", type=Path, default=Path("config.yaml"), help="default: config.yaml")
    fetch = command("fetch", "Get a study's atlases now, for machines with no network.")
    fetch.add_argument("config", type=Path)
    command("methods", "List the methods, or one method's settings.").add_argument("name", nargs="?")
    again = command("reproduce", "Rerun a paper's simulation study.", _PASSES_FLAGS)
    again.add_argument("paper", choices=["kundu", "tan", "tomlinson", "bolton"])
    again.add_argument("--output", type=Path, required=True, metavar="DIR")
    again.add_argument("--quick", action="store_true", help="a small study that only shows the code working")
    again.add_argument("--replicates", type=int, metavar="N", help="default: the paper's number")
    again.add_argument(
        "--only", action="append", default=[], metavar="PATTERN", help="run only these parts; * is a wildcard"
    )
    return parser


def main(argv: list[str] | None = None) -> int:
    """Each command is the `main` of the module of its name."""
    if argv is not None:
        return _carry_out(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For users' names, in an ASCII locale.
    if sys.argv[1:2] not in (["run"], ["check"]):
        startup.collect_less()
        return _carry_out(sys.argv[1:])
    # These two compute nothing themselves.
    status = startup.skip_teardown()
    startup.collect_less(computing=False)
    os.environ.update(startup.ONE_THREAD)
    # Pydantic would look for them in every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    startup.keep_freed_memory()
    status.append(_carry_out(sys.argv[1:]))
    return status[0]


def _carry_out(argv: list[str]) -> int:
    parser = _parser()
    own = len(argv)
    if argv[:1] in (["run"], ["demo"]) and not {"-h", "--help"} & set(argv):
        # Ours come first: in `demo --cores 2`, the 2 is no folder.
        theirs = [word.startswith("-") and [argv[0], word] != ["demo", "--simulated"] for word in argv]
        own = [*theirs, True].index(True)
    if argv[:1] in (["reproduce"], ["calibrate"], ["compare"]):
        arguments, flags = parser.parse_known_args(argv)
    else:
        arguments, flags = parser.parse_args(argv[:own]), argv[own:]
    arguments.flags = flags
    try:
        return import_module(f"fluxconn.cli.{arguments.command}").main(arguments)
    except InputError as error:
        show_lines("error", error.problems, most=sys.maxsize if arguments.command == "check" else 30)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        return 130
