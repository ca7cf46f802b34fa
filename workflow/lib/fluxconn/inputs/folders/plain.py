"""Finds runs in a plain folder of NIfTI or CIFTI files, by a pattern."""

import re
from pathlib import Path

from fluxconn.config.input import Input
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, about
from fluxconn.inputs.folders import variants
from fluxconn.inputs.folders.matching import parse
from fluxconn.inputs.folders.sidecars import Tree, read_sidecar, seconds
from fluxconn.inputs.folders.timing import read_header, settle_tr
from fluxconn.inputs.images.spaces import UNKNOWN, named_space
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.pattern import find_files

# By ICA-AROMA, ICA-FIX, tedana or afni_proc.py.
DENOISED = re.compile(r"denoised|aroma|_clean|^errts\.", re.IGNORECASE)
ONE_FILE_EACH = "If each frame has a file of its own, join them first (spm_file_merge, or fslmerge -tr)."


class PlainFolder:
    matching = staticmethod(variants.exactly)

    def __init__(self, settings: Input) -> None:
        self._settings = settings
        self._tree = Tree(settings.root)

    def candidates(self) -> variants.Candidates:
        assert self._settings.pattern is not None
        try:
            files = find_files(self._settings.root, self._settings.pattern)
        except InputError as error:
            if re.search(r"both \S+\d{3}\.\w+ and", str(error)):
                raise InputError(
                    about("pattern", f"{str(error).partition(': ')[2]} {ONE_FILE_EACH}")
                ) from None
            raise
        return {run: {"image": path} for run, path in files.items()}

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        frames, header_tr = read_header(path, memo)
        name = parse(path)
        metadata = self._tree.metadata(name, name.suffix) if "sub" in name.entities else {}
        beside = path.with_name(re.sub(r"(\.dtseries)?\.nii(\.gz)?$", "", path.name) + ".json")
        if beside.is_file():
            metadata |= read_sidecar(beside)
        tr, warnings = settle_tr(path, header_tr, metadata, self._settings.tr)
        details = {
            "space": self._settings.space or space_of(path, memo),
            "denoised": bool(DENOISED.search(path.name)),
            "start_time": seconds(metadata, "StartTime") or 0.0,
        }
        return Source(run, path, tr, frames, {}, details, warnings=tuple(warnings))


def space_of(path: Path, memo: Memo) -> str:
    """The template that a run's name or grid shows it to be in."""

    def ask() -> bool:
        from fluxconn.inputs.images.read import is_on_mni_grid

        return is_on_mni_grid(path)

    if path.name.endswith(".dtseries.nii"):
        return "fsLR"
    return named_space(parse(path).entities) or ("MNI" if memo.get("mni", path, ask) else UNKNOWN)
