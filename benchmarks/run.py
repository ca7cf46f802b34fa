"""Runs benchmarks, and writes what each prints into its section of docs/benchmarks.md.

A script's docstring gives the section's heading and its method. One that fails keeps its earlier section.
"""

import argparse
import ast
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
FIRST = ["biobank", "growth", "estimates", "autism", "predict", "group_test", "commands"]
HEAD = """# Benchmarks

`make benchmarks` measures all of this and writes this page. `python benchmarks/run.py NAME` does one section,
and `--quick` only shows that a script works. A peer that is not installed is skipped: `make peers` installs
those from PyPI.

Unless a table says otherwise, times are CPU seconds (user and system) on one thread, with the peer measured
in the same run. Library versions are those of `envs/pins.txt`.
"""


def scripts():
    names = {path.stem for path in HERE.glob("*.py")} - {"harness", "run", "steps", "cohorts"}
    return [name for name in FIRST if name in names] + sorted(names - {*FIRST})


def hardware():
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def section(name, printed):
    heading, _, method = ast.get_docstring(ast.parse((HERE / f"{name}.py").read_text())).partition("\n")
    printed = (
        printed.strip() if "|" in printed or "skipped" in printed else f"```text\n{printed.strip()}\n```"
    )
    parts = [
        f"## {heading.rstrip('.')}",
        printed,
        method.strip(),
        f"`benchmarks/{name}.py`, on {hardware()}.",
    ]
    return re.sub(r"\n{3,}", "\n\n", "\n\n".join(filter(None, parts))) + "\n"


def write(name, printed):
    found = re.findall(r"^<!-- (\w+) -->\n(.*?)(?=^<!-- |\Z)", PAGE.read_text(), re.MULTILINE | re.DOTALL)
    sections = dict(found) | {name: section(name, printed)}
    kept = [f"<!-- {own} -->\n{sections[own].strip()}\n" for own in scripts() if own in sections]
    absent = ", ".join(f"`{own}.py`" for own in scripts() if own not in sections)
    PAGE.write_text(
        "\n".join([HEAD + f"Not on this page until they are next run: {absent}.\n" * bool(absent), *kept])
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(scripts())}")
    parser.add_argument("--quick", action="store_true", help="small sizes; the page is left alone")
    parser.add_argument("--from", dest="saved", type=Path, help="take NAME's output from this file")
    options, failed = parser.parse_args(), []
    if unknown := {*options.names} - {*scripts()}:
        parser.error(f"no benchmark {', '.join(unknown)}")
    if options.saved:
        (name,) = options.names
        return write(name, options.saved.read_text())
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for name in options.names or scripts():
        print(f"== {name}", flush=True)
        command = [sys.executable, HERE / f"{name}.py", *["--quick"] * options.quick]
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=False)
        print(done.stdout, flush=True)
        if done.returncode:
            failed.append(name)
        elif not options.quick:
            write(name, done.stdout)
    return f"Failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
