"""The code and the libraries that compute a result: what a plan counts on, and what a job checks."""

import hashlib
import importlib.metadata
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from fluxconn.core.project import PACKAGE, PROJECT
from fluxconn.core.startup import USES_CONDA
from fluxconn.pipeline.engine.file_watch import Signature, installed_name, signature_of

NUMERICAL_LIBRARIES = {
    "charset-normalizer": "charset_normalizer",
    "formulaic": "formulaic",
    "h5py": "h5py",
    "isal": "isal",
    "llvmlite": "llvmlite",
    "networkx": "networkx",
    "nibabel": "nibabel",
    "nilearn": "nilearn",
    "numba": "numba",
    "numpy": "numpy",
    "openpyxl": "openpyxl",
    "pandas": "pandas",
    "pyarrow": "pyarrow",
    "pydantic": "pydantic",
    "pyreadstat": "pyreadstat",
    "pywavelets": "pywt",
    "scikit-learn": "sklearn",
    "scipy": "scipy",
}
"""Those that read or compute numbers, each with the name under which it is imported."""

DRAWING_LIBRARIES = {"jinja2": "jinja2", "matplotlib": "matplotlib"}

_PRESENTING_FOLDERS = ("cli", "figures", "report")

_loaded_code: dict[str, tuple[str, str]] = {}


def only_presents(name: str) -> bool:
    """Whether a file of `library_files` draws, or makes the report or the screen's text.

    Such a file is no part of a fit's key. That is safe even if it does more, since a fit that imports it
    records that it has, and then runs again when the file changes.
    """
    path = PurePosixPath(name)
    is_figures = path.stem == "figures" or path.stem.endswith("_figures")
    return is_figures or path.parts[1] in _PRESENTING_FOLDERS or "figures" in path.parts


@cache
def library_files() -> dict[str, str]:
    """The hash of every file of fluxconn, by a name such as "fluxconn/stats/design.py"."""
    hashes = {}
    for folder, subfolders, names in os.walk(PACKAGE):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__", "_project"})
        for path in (Path(folder, name) for name in sorted(names)):
            # An editor's backups and swap files come and go.
            if path.suffix[1:].isalnum() and not path.name.startswith((".", "#")):
                hashes[str(path.relative_to(PACKAGE.parent))] = content_hash(path)
    return hashes


def loaded_code() -> dict[str, str]:
    """As `library_files`, for the modules that this process has imported, as each was when first seen."""
    for module_name, module in list(sys.modules.items()):
        is_new = module_name.partition(".")[0] == "fluxconn" and module_name not in _loaded_code
        if is_new and getattr(module, "__file__", None):
            path = Path(str(module.__file__)).resolve()
            _loaded_code[module_name] = str(path.relative_to(PACKAGE.parent)), content_hash(path)
    return dict(_loaded_code.values())


def content_hash(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    except OSError:
        return "absent"


def installed_versions() -> dict[str, str | None]:
    """Of Python and the libraries, here and now."""
    folders = [Path(folder) for folder in sys.path if installed_name(Path(folder)) == ""]
    return _versions_in(tuple(map(signature_of, folders)))


@cache
def _versions_in(package_folders: tuple[Signature, ...]) -> dict[str, str | None]:
    """Reading them takes longer than a small job does, and any install changes a folder of packages."""
    names = [*NUMERICAL_LIBRARIES, *DRAWING_LIBRARIES]
    return {"python": platform.python_version()} | {name: version_of(name) for name in names}


def version_of(library: str) -> str | None:
    with suppress(importlib.metadata.PackageNotFoundError):
        return importlib.metadata.version(library)
    return None


def planned_versions() -> dict[str, str | None]:
    """Those that the jobs will have. For conda's Python, that is only a major and a minor version."""
    return _planned_versions(USES_CONDA in os.environ)


@cache
def _planned_versions(uses_conda: bool) -> dict[str, str | None]:
    versions = installed_versions()
    if uses_conda:
        environment = (PROJECT / "envs" / "fluxconn.yaml").read_text(encoding="utf-8")
        pins = dict(re.findall(r"- ([\w-]+)==?(\S+)", environment))
        versions = {name: pins.get(name, version) for name, version in versions.items()}
    return versions
