"""Finds parcel series in XCP-D's output, under each of its naming schemes."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from fluxconn.config.input import Input, plausible_tr
from fluxconn.core.data import RunId, numbered_regions, region_table
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.folders import bids_runs, variants, xcpd_runs
from fluxconn.inputs.folders.matching import ACQUISITION, SCAN, Name, companion, parse
from fluxconn.inputs.folders.sidecars import Tree, seconds
from fluxconn.inputs.folders.timing import ONE_SECOND, read_header
from fluxconn.inputs.folders.xcpd_series import PARCELLATED, read_parcels
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.regions import read_regions, with_sides_from_names
from fluxconn.inputs.source import Source

TOOLS = ("xcp_d", "derivatives/xcp_d")


class XcpdFolder:
    matching = staticmethod(variants.by_entities)

    def __init__(self, settings: Input, atlas: str | None = None) -> None:
        self._settings, self._atlas = settings, atlas
        self._tree = Tree(bids_runs.derivative_root(settings.root, TOOLS, is_series))
        self._raw = [Tree(settings.raw)] if settings.raw else bids_runs.raw_trees(self._tree.root)

    def candidates(self) -> variants.Candidates:
        everything = self._tree.functional()
        series = [name for name in everything if is_series(name)]
        if not series:
            raise InputError(
                f"{self._tree.root}: has no parcel series such as sub-01/func/sub-01_task-rest_space-fsLR_"
                "seg-Glasser_stat-mean_timeseries.tsv. Give the folder that XCP-D wrote, with --atlases; "
                "for its denoised images, use format: bids and an atlas."
            )
        # XCP-D writes a run's motion, and nothing else, when too little of it survives censoring.
        scans = bids_runs.without_concatenations(
            [*series, *(name for name in everything if name.suffix == "motion")]
        )
        wanted = [name for name in scans if is_series(name) and self._is_chosen_atlas(name, series)]
        # A table and its CIFTI twin hold the same series.
        tables = {(bids_runs.scan_of(name), _variant(name)) for name in wanted if name.extension == ".tsv"}
        wanted = [
            n for n in wanted if n.extension == ".tsv" or (bids_runs.scan_of(n), _variant(n)) not in tables
        ]
        return bids_runs.by_run(wanted, [_variant(name) for name in wanted], scans)

    def _is_chosen_atlas(self, name: Name, series: Sequence[Name]) -> bool:
        if self._atlas is None or _atlas(name).lower() == self._atlas.lower():
            return True
        if not any(_atlas(other).lower() == self._atlas.lower() for other in series):
            written = listing(sorted({_atlas(other) for other in series}), 30)
            raise InputError(f'XCP-D wrote no series for the atlas "{self._atlas}". It wrote: {written}.')
        return False

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        name = parse(path)
        outline = _outline(path, memo)
        files = bids_runs.events_file([self._tree, *self._raw], name) | self._coverage(name)
        tr, warnings = self._tr(name, outline["tr"], memo)
        source = Source(run, path, tr, outline["rows"], files, warnings=tuple(warnings))
        return xcpd_runs.on_its_time_axis(source, self._tree, self._raw, self._settings, memo)

    def _coverage(self, series: Name) -> dict[str, Path]:
        tables = [
            name
            for name in self._tree.beside(series)
            if name.extension == ".tsv" and "coverage" in (name.suffix, name.entities.get("stat"))
        ]
        same = (*SCAN, "space", "atlas", "seg")
        table = companion(series, tables, same=same, ignored=["stat", "desc", "den"])
        return {"coverage": table.path} if table else {}

    def _tr(self, series: Name, header: float | None, memo: Memo) -> tuple[float, list[str]]:
        """From a sidecar, the config or a header, and else NaN; and warnings."""
        given = self._settings.tr
        for metadata in xcpd_runs.sidecars(series, self._tree, self._raw):
            if plausible_tr(stated := seconds(metadata, "RepetitionTime") or 0):
                ignored = f"input.tr gives a TR of {given or 0:g} s; {stated:g} s from the sidecar was used."
                differs = given and not math.isclose(given, stated, rel_tol=1e-3)
                return stated, [ignored] if differs else []
        if given:
            return given, []
        for name in xcpd_runs.images_of(series, self._tree):
            if not header and name.extension in (".nii.gz", ".dtseries.nii"):
                with suppress(InputError):
                    header = read_header(name.path, memo)[1]
        if not (header and plausible_tr(header)):
            return math.nan, []
        return header, [ONE_SECOND] if header == 1 else []

    def regions(self, sources: Sequence[Source], memo: Memo) -> pd.DataFrame:
        """The regions that all runs have. Where the files have a header, their order may differ."""
        names = {source.path: _outline(source.path, memo)["names"] for source in sources}
        usual = Counter(map(tuple, names.values())).most_common(1)[0][0]
        if odd := [
            f"{path}: its regions differ from the other runs' in {listing(sorted({*regions} ^ {*usual}))}."
            for path, regions in names.items()
            if {*regions} != {*usual}
        ]:
            raise InputError(*odd)
        if self._settings.regions is None:
            return with_sides_from_names(region_table(usual))
        given = read_regions(self._settings.regions)
        numbered = len(given) == len(usual) and list(usual) == numbered_regions(len(usual))
        if not numbered and (differing := {*given["name"]} ^ {*usual}):
            raise InputError(
                f"input.regions: its names and those in the runs differ in {listing(sorted(differing))}."
            )
        return with_sides_from_names(given)

    def atlas_files(self, source: Source) -> tuple[Path, Path] | None:
        """The copy of the atlas, as a volume or CIFTI file and its table, that newer releases keep."""
        series = parse(source.path)
        # atlases/atlas-NAME at first, and sourcedata/atlases/tpl-SPACE from 26.0.
        folders = [
            folder
            for parent in ("atlases", "sourcedata/atlases")
            for folder in sorted((self._tree.root / parent).glob("*"))
        ]
        names = [
            name
            for folder in [*folders, self._tree.root / "sourcedata/atlases", self._tree.root]
            for name in self._tree.names(folder)
            if name.suffix == "dseg" and _atlas(name) == _atlas(series)
        ]
        # Copies in other spaces give the same regions at nearly the same places, so none is refused.
        space = series.entities.get("space")
        names.sort(key=lambda name: space not in (name.entities.get("space"), name.entities.get("tpl")))
        images = [
            name.path for kind in (".nii.gz", ".dlabel.nii") for name in names if name.extension == kind
        ]
        tables = [name.path for name in names if name.extension == ".tsv"]
        return (images[0], tables[0]) if images and tables else None


def _outline(path: Path, memo: Memo) -> dict[str, Any]:
    def ask() -> dict[str, Any]:
        values, names, tr = read_parcels(path, numbers=False)
        return {"rows": len(values), "names": names or numbered_regions(values.shape[1]), "tr": tr}

    return memo.get("xcpd", path, ask)


def _atlas(name: Name) -> str:
    return name.entities.get("atlas") or name.entities.get("seg", "")


def is_series(name: Name) -> bool:
    if not _atlas(name) or name.extension not in (".tsv", PARCELLATED):
        return False
    return "timeseries" in (name.suffix, name.entities.get("desc")) or name.extension == PARCELLATED


def _variant(name: Name) -> str:
    ignored = (*ACQUISITION, "atlas", "seg", "den", "stat")
    others = [
        f"{key}-{value}"
        for key, value in name.entities.items()
        if key not in ignored and value != "timeseries"
    ]
    return "_".join([f"atlas-{_atlas(name)}", *others])
