"""`python -m snakemake`, started early so that it makes its imports while the study is planned.

Its one argument is a socket's descriptor. The output folder's lock comes over that, to be held until the end,
and then Snakemake's arguments and environment as JSON.
"""

import json
import os
import socket
import sys
import threading
from importlib import import_module

from fluxconn.core.startup import collect_less


def main() -> None:
    collect_less(computing=False)
    snakemake = import_module("snakemake.cli")
    with socket.socket(fileno=int(sys.argv[1])) as connection, connection.makefile("rb") as stream:
        _, descriptors, _, _ = socket.recv_fds(connection, 1, 1)
        if not descriptors:
            sys.exit(1)
        arguments, environment = json.load(stream)
    sys.argv[1:] = arguments
    os.environ.clear()
    os.environ.update(environment)
    try:
        snakemake.main()
    finally:
        # Snakemake has returned. Python would wait a second for any timer that is still pending.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


if __name__ == "__main__":
    main()
