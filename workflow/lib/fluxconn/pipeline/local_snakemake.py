"""`python -m snakemake` for jobs on this machine. Its Slurm plugin imports pandas, which only Slurm needs.

Its one argument is a socket's descriptor. The output folder's lock comes over that, to be held until the end,
and then Snakemake's arguments and environment as JSON.
"""

import json
import os
import socket
import sys
from importlib import import_module
from types import ModuleType


class _Unloaded(ModuleType):
    """Stands in for a module until its first use."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


if __name__ == "__main__":
    from fluxconn.core.startup import collect_less

    collect_less(computing=False)
    stand_in = sys.modules["pandas"] = _Unloaded("pandas")
    # An optional solver of the scheduler that we do not use. It would import numpy.
    sys.modules["highspy"] = None  # type: ignore[assignment]
    cli = import_module("snakemake.cli")
    if sys.modules["pandas"] is stand_in:
        # Snakemake itself imports it only if it is installed, to record any table that is a job's parameter.
        sys.modules["pandas"] = None  # type: ignore[assignment]
    with socket.socket(fileno=int(sys.argv[1])) as line, line.makefile("rb") as stream:
        if not socket.recv_fds(line, 1, 1)[1]:
            sys.exit(1)
        sys.argv[1:], environment = json.load(stream)
    os.environ.clear()
    os.environ.update(environment)
    cli.main()
