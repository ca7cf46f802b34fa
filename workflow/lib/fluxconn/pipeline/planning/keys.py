"""Hashes that change whenever a result could.

Nothing here guesses what a job will run. A fit's key has every file of fluxconn that does not only present,
and the version of every numerical library. What a job reads beyond its key, it records (`jobs/reads.py`).
"""

import hashlib
import json
from functools import cache

from fluxconn.pipeline.jobs import software
from fluxconn.pipeline.jobs.reads import ReadRecords


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def fitting_key() -> str:
    """Of the software behind series and fits."""
    versions = software.planned_versions()
    numerical = [versions[name] for name in versions if name not in software.DRAWING_LIBRARIES]
    return _key_with_code(tuple(numerical), presenting=False)


def software_key() -> str:
    """Of all the software, with that which draws."""
    return _key_with_code(tuple(software.planned_versions().values()), presenting=True)


@cache
def _key_with_code(versions: tuple[str | None, ...], presenting: bool) -> str:
    files = software.library_files().items()
    return key_of(versions, [file for file in files if presenting or not software.only_presents(file[0])])


def unspent(key: str, records: ReadRecords) -> str:
    """The key itself, or the first of its successors for which no file that was read has since changed."""
    while not records.still_hold(key):
        key = key_of(key, "again")
    return key
