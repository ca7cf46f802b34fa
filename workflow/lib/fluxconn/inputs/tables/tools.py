"""Recognises the series and matrices of other tools by their names, for `fluxconn init`."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.tables.guess_pattern import pattern_of
from fluxconn.inputs.tables.pattern import BIDS


class Tool(NamedTuple):
    """`files` matches the end of a path. Its named groups become the pattern's placeholders."""

    name: str
    files: str
    settings: Mapping[str, Any] = {}
    note: str = ""


_DOWN = {"layout": "time_by_region"}
_MATRICES = {"format": "matrices"}
_BY_NUMBER = "subjects are numbered as in the project, and the participants table needs those numbers"
_SCAN = rf"(?P<bids>{BIDS})_"
# In order of preference: series before matrices, and denoised before raw.
TOOLS = (
    Tool("HALFpipe", _SCAN + r"feature-[^/]*_timeseries\.tsv", _DOWN),
    Tool("C-PAC", _SCAN + r"[^/]*desc-Mean[-\d]*_timeseries\.(1D|csv)", _DOWN),
    Tool(
        "giga_connectome", _SCAN + r"(?![^/]*stat-)[^/]*(seg|atlas)-[^/]*_desc-[^_/]+_timeseries\.tsv", _DOWN
    ),
    Tool("giga_connectome", _SCAN + r"[^/]*atlas-[^/]*_desc-[^/]*\.h5"),
    Tool("giga_connectome", r"atlas-[^/]*_desc-[^/]*\.h5"),
    Tool("DPABISurf", r"(S\d+_)?ROISignals_SurfLHSurfRH[^/]*/ROISignals_(?P<subject>[^/]+)\.mat", _DOWN),
    Tool("DPABISurf", r"(S\d+_)?ROISignals_SurfLHSurfRH[^/]*/ROISignals_(?P<subject>[^/]+)\.txt", _DOWN),
    Tool("DPARSF", r"ROISignals_(?P<subject>[^/]+)\.mat", _DOWN),
    Tool("DPARSF", r"ROISignals_(?P<subject>[^/]+)\.txt", _DOWN),
    Tool("DPARSF", r"ROICorrelation_(?!FisherZ)(?P<subject>[^/]+)\.(mat|txt)", _MATRICES),
    Tool("DPARSF", r"ROICorrelation_FisherZ_(?P<subject>[^/]+)\.(mat|txt)", _MATRICES | {"fisher_z": True}),
    Tool("CONN", r"ROI_Subject(?P<subject>\d+)_Condition000\.mat", note=_BY_NUMBER),
    Tool(
        "CONN",
        r"resultsROI_Subject(?P<subject>\d+)_Condition(?P<task>\d+)\.mat",
        _MATRICES | {"fisher_z": True},
        _BY_NUMBER,
    ),
    Tool("CONN", r"ROI_Subject(?P<subject>\d+)_Condition(?P<task>\d+)\.mat", note=_BY_NUMBER),
    Tool(
        "CONN",
        r"resultsROI_Condition(?P<task>\d+)\.mat",
        _MATRICES | {"axes": ["region", "region", "subject"], "fisher_z": True},
    ),
    Tool("CONN", r"ROI_Subject(?P<subject>\d+)_Session(?P<session>\d+)\.mat", note=_BY_NUMBER),
    Tool("GIFT", r"[^/]*_sub(?P<subject>\d+)_timecourses_ica_s(?P<session>\d+)_\.(nii|img)", note=_BY_NUMBER),
    Tool(
        "HCP's node series",
        r"3T_HCP\d+_\w*d\d+_ts\d/(?P<subject>\d{6})\.txt",
        _DOWN | {"tr": 0.72},
        "the runs are numbered in their order in the file",
    ),
    Tool(
        "UK Biobank",
        r"(?P<subject>\d{7})_2575[0-3]_(?P<session>[23])_0\.txt",
        _MATRICES | {"edge_order": "upper_by_column", "fisher_z": False},
        "z statistics, which are analysed as they are",
    ),
    Tool("AFNI", r"[^/]*_000\.netts(?<!ROI_000\.netts)"),
    Tool("AFNI", r"[^/]*_000\.netcc", _MATRICES),
)
_ZIPPED = re.compile(r".*_sub\d+_component_ica_s\d+_\.zip")
# DPARSF saves the tissues' signals there, under the same names as the regions'.
_DPARSF_NUISANCE = re.compile(r".*Fun\w*Covs")
_DPARSF_SESSION = re.compile(r"(^|/)(S\d+_)?Results/(S\d+_)?")


def known_tool(root: Path, files: Sequence[Path]) -> tuple[dict[str, Any], dict[str, str]] | None:
    """The `input` settings for the first tool that has files here, and remarks on them."""
    files = [path for path in files if not _DPARSF_NUISANCE.fullmatch(path.parent.name)]
    for tool in TOOLS:
        expression = re.compile(f"(?:.*/)?{tool.files}")
        families: dict[str, list[Path]] = defaultdict(list)
        for path in files:
            if match := expression.fullmatch(path.as_posix()):
                families[_template(match)].append(path)
        if families:
            patterns = _patterns(families)
            remark = [f"written by {tool.name}", tool.note]
            if others := patterns[1:]:
                remark.append(f"also found: {listing(others, 6)}")
            settings = {"format": "tables", "root": root, "pattern": patterns[0]} | dict(tool.settings)
            return settings, {"pattern": "; ".join(filter(None, remark))}
    if zipped := next((path for path in files if _ZIPPED.fullmatch(path.name)), None):
        raise InputError(
            f"{root / zipped}: GIFT has packed its time courses into such files. Unzip them first."
        )
    return None


def _template(match: re.Match[str]) -> str:
    text = match.string
    for name in sorted(filter(match.group, match.groupdict()), key=match.start, reverse=True):
        text = f"{text[: match.start(name)]}{{{name}}}{text[match.end(name) :]}"
    return (
        re.sub(r"(^|/)sub-[^/]+/([^/]+/)*", r"\1sub-*/**/", text)
        if re.search(r"\{bids\}|\.h5$", text)
        else text
    )


def _patterns(families: Mapping[str, list[Path]]) -> list[str]:
    """Each family's pattern, the largest first. Where names do not tell subjects apart, folders do."""
    sessions = {_DPARSF_SESSION.sub(r"\1{session}/*", pattern) for pattern in families}
    if len(sessions) < len(families):
        return sorted(sessions)
    named = all(re.search(r"\{bids\}|\.h5$|_Condition\{task\}", pattern) for pattern in families)
    subjects = max(
        len({path.name.partition("_timecourses")[0] for path in paths}) for paths in families.values()
    )
    if not named and (subjects == 1 < len(families) or "{" not in next(iter(families))):
        return [pattern_of([path for paths in families.values() for path in paths])]
    return sorted(families, key=lambda pattern: (-len(families[pattern]), len(pattern), pattern))
