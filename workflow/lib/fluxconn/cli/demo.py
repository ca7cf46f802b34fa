"""fluxconn demo."""

import argparse

from fluxconn.cli.run import run
from fluxconn.demo.study import write_demo


def main(arguments: argparse.Namespace) -> int:
    return run(write_demo(arguments.folder), arguments.flags)
