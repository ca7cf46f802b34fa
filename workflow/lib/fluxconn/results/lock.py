"""Takes an output folder for one run at a time, unless that would overwrite someone's files."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.files.atomic import read_json
from fluxconn.results import layout
from fluxconn.results.ledger import Ledger


def top_ledger(output: Path) -> Ledger:
    """Of the files outside the analyses' folders. With no ledger, provenance.json vouches for them."""
    has_our_provenance = False
    if not (output / layout.TOP_LEDGER).exists():
        with suppress(OSError, ValueError, KeyError, TypeError):
            has_our_provenance = "fluxconn" in read_json(output / layout.PROVENANCE)["versions"]
    return Ledger(
        output, layout.TOP_LEDGER, [*layout.REPORTED, layout.ENGINE_LOG] if has_our_provenance else []
    )


def lock_output(output: Path) -> int:
    ledger = top_ledger(output)
    for name in layout.REPORTED:
        ledger.check(name)
    if not (output / layout.LOCK).exists() and not (output / layout.TOP_LEDGER).exists():
        for name in (layout.PLAN, layout.STUDY_SPEC, layout.MEMO):
            ledger.check(name)
    (output / layout.WORK).mkdir(parents=True, exist_ok=True)
    lock = os.open(output / layout.LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(lock)
            raise InputError(
                f"{output}: another run is still using this folder. Wait for it, or stop it."
            ) from None
        print(f"warning: {output} is on a file system without locks. Do not start a second run on it.")
    if not (output / layout.TOP_LEDGER).exists():
        ledger.seal()
    return lock
