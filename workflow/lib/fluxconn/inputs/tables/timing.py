"""Settles the TR of each table, from its sidecar, the config and the file itself."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from fluxconn.config.input import Input, plausible_tr
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import listing
from fluxconn.inputs.folders.matching import parse
from fluxconn.inputs.folders.sidecars import Metadata, Tree, read_sidecar, seconds
from fluxconn.inputs.people.site_trs import configured_trs
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.pattern import BIDS

_DELETED = "NumberOfVolumesDiscardedByMotionScrubbing"


def with_trs(sources: Sequence[Source], settings: Input, problems: Problems) -> list[Source]:
    """Either every run has a TR or none has, so that no measure mixes seconds with frames."""
    timed = list(_timed(sources, settings))
    lacking = [source.id for source in timed if math.isnan(source.tr)]
    if lacking and settings.tr_column:
        sentence = f"gives no TR for {listing(lacking)}. Fill it in, or set input.tr for them."
        raise InputError(about("tr_column", sentence))
    if 0 < len(lacking) < len(timed):
        problems.warnings.append(
            f"No TR is used, since the files give none for {listing(lacking, 4)}. Set input.tr for those."
        )
        return [replace(source, tr=math.nan) for source in timed]
    return timed


def _timed(sources: Sequence[Source], settings: Input) -> Iterator[Source]:
    """The sidecar comes first, then the config, then the file's own header: as for images."""
    tree = cache(Tree)
    configured = configured_trs(settings, [source.id for source in sources])
    for source in sources:
        warnings = list(source.warnings)
        sidecar = None
        try:
            metadata = _metadata(source.path, tree)
            sidecar = _tr_in(metadata)
            if metadata.get(_DELETED, [0])[0] and not settings.censor and "_desc-" in source.path.name:
                warnings.append(
                    "Its sidecar says that scrubbed frames were deleted, so windows and lags will cross the "
                    "gaps. Say where they were with input.censor."
                )
        except InputError as error:
            warnings.append(f"The sidecar is not used: {error}")
        known = {
            "the sidecar": sidecar,
            "input.tr_column" if settings.tr_column else "input.tr": configured[source.id],
            "the file": source.tr,
        }
        stated = [(origin, tr) for origin, tr in known.items() if tr and not math.isnan(tr)]
        origin, tr = stated[0] if stated else ("", math.nan)
        warnings += [
            f"A TR of {tr:g} s from {origin} was used, though {other} gives {other_tr:g} s."
            for other, other_tr in stated
            if not math.isclose(other_tr, tr, rel_tol=1e-3) and (other, other_tr) != ("the file", 1)
        ]
        if stated == [("the file", 1)]:
            warnings.append(
                "The file's TR is exactly 1 s, which may be a default. Confirm or correct it with input.tr."
            )
        yield replace(source, tr=tr, warnings=tuple(warnings))


def _tr_in(metadata: Metadata) -> float | None:
    tr = seconds(metadata, "RepetitionTime")
    key = "RepetitionTime"
    if tr is None and (rate := metadata.get("SamplingFrequency", ["TR"])[0]) != "TR":
        rate = seconds(metadata, "SamplingFrequency")
        key = "SamplingFrequency"
        tr = round(1 / rate, 6) if rate else None
    if tr is not None and not plausible_tr(tr):
        raise InputError(f"{metadata[key][1]}: its {key} makes the TR {tr:g} s, which is not plausible.")
    return tr


def _metadata(path: Path, tree: Callable[[Path], Tree]) -> Metadata:
    """From the file's own sidecar, else one that it inherits, else that of the scan which it came from."""
    bare = re.sub(r"(\.(ptseries|sdseries))?\.[^.]+(\.gz)?$", "", path.name)
    sidecars = [path.with_name(f"{name}.json") for name in (bare, path.stem, path.name)]
    stated = next((read_sidecar(sidecar) for sidecar in sidecars if sidecar.is_file()), {})
    scan = re.match(BIDS, bare)
    if _tr_in(stated) or not scan:
        return stated
    root = next((folder.parent for folder in path.parents if folder.name.startswith("sub-")), path.parent)
    name = parse(path)
    for suffix in (name.suffix, "bold"):
        if _tr_in(inherited := tree(root).metadata(name, suffix)):
            return inherited | stated
    beside = [
        read_sidecar(other.path)
        for other in tree(root).of_subject(path.parent, name.entities.get("sub"))
        if other.path.name.startswith(scan[0] + "_")
        and other.path.name.endswith(("_bold.json", "_timeseries.json"))
        and re.findall(BIDS, other.path.name)[0] == scan[0]
    ]
    by_tr = {tr: metadata for metadata in beside if (tr := _tr_in(metadata))}
    keys = ("RepetitionTime", "SamplingFrequency")
    agreed = next(iter(by_tr.values())) if len(by_tr) == 1 else {}
    return {key: agreed[key] for key in keys if key in agreed} | stated
