"""The list of built-in atlases (resources/atlases.yaml), and getting their files."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from fluxconn.core.errors import InputError
from fluxconn.core.project import PROJECT
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs import download

FILE = PROJECT / "resources" / "atlases.yaml"
WITH_SUBCORTEX = "+subcortex"
_SCHAEFER = re.compile(r"schaefer([1-9]00|1000)(?:_(7|17))?")


@cache
def _catalog() -> dict[str, Any]:
    return yaml.safe_load(FILE.read_text(encoding="utf-8"))


def entry(name: str) -> dict[str, Any]:
    """A built-in atlas's title, number of regions, space, citations and sources.

    `kind` is its key in the list. Schaefer's has `networks` too, and NAME+subcortex has `cortex`.
    """
    atlases = _catalog()["atlases"]
    if name.endswith(WITH_SUBCORTEX):
        cortex = entry(name.removesuffix(WITH_SUBCORTEX))
        subcortex = atlases["subcortex"]
        if not cortex.get("cortex_only"):
            raise InputError(f'"{name.removesuffix(WITH_SUBCORTEX)}" has subcortical regions of its own.')
        return cortex | {
            "title": f"{cortex['title']}, and {subcortex['title']}",
            "regions": cortex["regions"] + subcortex["regions"],
            "order": f"{cortex['order']}; then {subcortex['order']}",
            "citations": cortex["citations"] + subcortex["citations"],
            "sources": {
                kind: names + subcortex["sources"][kind] for kind, names in cortex["sources"].items()
            },
            "cortex": name.removesuffix(WITH_SUBCORTEX),
            "cortex_only": False,
        }
    if match := _SCHAEFER.fullmatch(name):
        size = {"regions": int(match[1]), "networks": int(match[2] or 7)}
        texts = {key: atlases["schaefer"][key].format(**size) for key in ("title", "order")}
        return atlases["schaefer"] | size | texts | {"kind": "schaefer"}
    plain = [key for key in atlases if key != "schaefer"]
    if name not in plain:
        known = plain + [f"schaefer{size}{order}" for size in range(100, 1001, 100) for order in ("", "_17")]
        raise InputError(
            f'no atlas is named "{name}".{suggestion(name, known)} Built in: {listing(plain)}, and '
            "schaefer100, schaefer200 ... schaefer1000 (add _17 for the 17-network order)."
        )
    return atlases[name] | {"kind": name}


def networks(name: str) -> list[str]:
    """Each region's network, for an atlas that was not drawn with any."""
    return [["", *_catalog()["networks"]][int(digit)] for digit in entry(name)["overlap"]]


def fetch(name: str, local: Path | None = None) -> Path:
    """One source: from `local` (a file or folder) if it is there, else from the cache or the network."""
    source = _catalog()["sources"][name]
    if local is not None and (copy := _local_copy(name, source, local)):
        return copy
    try:
        if "version" in source:
            return download.wheel(
                source.get("package", name), source["version"], source["sha256"], source["bytes"]
            )
        return download.file(source["file"], source["urls"], source["sha256"], source["bytes"])
    except download.PostponedError:
        raise
    except download.DownloadError as error:
        raise download.DownloadError(
            f"{error} To use a copy elsewhere, write atlas: {{name: ..., path: FILE_OR_FOLDER}}."
        ) from None


def _local_copy(name: str, source: dict[str, Any], local: Path) -> Path | None:
    name = source.get("package", name).replace("-", "_")
    if local.is_dir():
        candidates = sorted(local.glob(source.get("file") or f"{name}-{source['version']}-*.whl"))
    else:
        candidates = [local] if "file" in source and local.suffix != ".whl" else []
        candidates += [local] if local.name.startswith(f"{name}-") and local.suffix == ".whl" else []
    if not candidates:
        return None
    if (actual := download.sha256_of(candidates[0])) != source["sha256"]:
        # Other releases number their regions differently, so the names would be wrong.
        raise InputError(
            f"{candidates[0]}: not the file that this atlas is made from (its SHA-256 is {actual}, not "
            f"{source['sha256']}). To use it as it is, write atlas: {{image: ..., labels: ..., space: ...}}."
        )
    return candidates[0]
