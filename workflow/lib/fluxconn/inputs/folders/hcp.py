"""Finds runs in the Human Connectome Project's folders."""

import re
from pathlib import Path

from fluxconn.config.input import Input, plausible_tr
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.events import CONDITION_ROLE
from fluxconn.inputs.folders import variants
from fluxconn.inputs.folders.timing import read_header, settle_tr
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source

MINIMAL_VOLUME = "volume"
# A folder with no phase-encoding direction, such as rfMRI_REST or tfMRI_Concat, joins other runs.
_RUN = re.compile(r"[rt]fMRI_(?P<task>.+)_(?P<direction>LR|RL|AP|PA)")
# HCP-Aging, -Development and the disease projects have a folder for each visit, such as HCA6000001_V1_MR.
_VISIT = re.compile(r"(.+)_(V\d+|\d\d)_MR")
_JOINED = re.compile(r"concat|(^|_)(LR|RL|AP|PA)(_|$)", re.IGNORECASE)
_CLEANED = r"(_hp\d+_clean(_[rt]clean)*)?"
_SERIES = re.compile(
    rf"(?P<cifti>_Atlas(_1\.6mm)?(_MSMAll)?{_CLEANED})\.dtseries\.nii|(?P<volume>{_CLEANED})\.nii(\.gz)?"
)
_BLOCKS = {
    "EMOTION": ("fear", "neut"),
    "GAMBLING": ("loss", "win"),
    "LANGUAGE": ("math", "story"),
    "MOTOR": ("cue", "lf", "lh", "rf", "rh", "t"),
    "RELATIONAL": ("match", "relation"),
    "SOCIAL": ("rnd", "mental"),
    "WM": tuple(f"{load}_{kind}" for load in ("0bk", "2bk") for kind in ("body", "faces", "places", "tools")),
}
# From the HCP wiki's list of known issues in the S1200 release.
_WRONG_PHASE = (
    "103010 113417 116423 120010 121719 127226 130114 143830 169040 185038 189652 202820 204218 "
    "329844 385046 401422 462139 469961 644246 688569 723141 908860 943862 969476 971160"
)


class HcpFolder:
    matching = staticmethod(variants.exactly)

    def __init__(self, settings: Input) -> None:
        self._settings = settings

    def candidates(self) -> variants.Candidates:
        runs = {}
        sessions = self._sessions()
        for session, root in sessions.items():
            for folder in sorted(root.glob("*/MNINonLinear/Results/?fMRI_*")):
                name = _RUN.fullmatch(folder.name)
                if name and folder.is_dir() and not _JOINED.search(name["task"]):
                    subject, visit = folder.parents[2].name, session
                    if parts := _VISIT.fullmatch(subject):
                        subject = parts[1]
                        visit = f"{session}-{parts[2]}" if len(sessions) > 1 else parts[2]
                    runs[RunId(subject, visit, name["task"], name["direction"])] = _series_in(folder)
        if not any(runs.values()):
            raise InputError(
                f"{self._settings.root}: has no runs such as 100307/MNINonLinear/Results/rfMRI_REST1_LR/"
                "rfMRI_REST1_LR.nii.gz. Give the folder that holds the subjects' folders."
            )
        return runs

    def _sessions(self) -> dict[str, Path]:
        """A retest run has the same name as the first, so the session comes from the root."""
        root = self._settings.root
        if self._settings.retest:
            if not any(self._settings.retest.glob("*/MNINonLinear")):
                raise InputError(
                    f"input.retest: {self._settings.retest} has no folders such as 103818/MNINonLinear."
                )
            return {"test": root, "retest": self._settings.retest}
        if any(root.glob("*/MNINonLinear")):
            return {"": root}
        return {
            folder.name: folder for folder in sorted(root.glob("*")) if any(folder.glob("*/MNINonLinear"))
        }

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        frames, header_tr = read_header(path, memo)
        folder = path.parent
        cifti = path.name.endswith(".dtseries.nii")
        tr, warnings = self._tr(run, path, header_tr)
        files = _first_of(folder, confounds=["Movement_Regressors.txt"])
        files |= _first_of(folder, white_matter=[f"{folder.name}_WM.txt"], csf=[f"{folder.name}_CSF.txt"])
        blocks = {CONDITION_ROLE + name: folder / "EVs" / f"{name}.txt" for name in _BLOCKS.get(run.task, ())}
        # With some of them there, an absent one is an error when the events are read.
        files |= blocks if any(map(_is_there, blocks.values())) else {}
        files |= (
            _surface_labels(folder.parents[1], folder.parents[2].name, path)
            if cifti
            else _volume_labels(folder)
        )
        if (
            run.subject in _WRONG_PHASE.split()
            and run.run == "RL"
            and "tclean" not in path.name
            and "retest" not in run.session.lower()
        ):
            warnings.append(
                "The S1200 release processed this subject's RL runs with the wrong phase direction, and HCP "
                "advises leaving them out (input.exclude)."
            )
        if "MOVIE" in run.task:
            warnings.append(
                "HCP showed two versions of the films, with slightly different timing. Check that all "
                "subjects saw the same one before a time-locked analysis."
            )
        details = {"space": "fsLR" if cifti else "MNI152NLin6Asym", "denoised": "_clean" in path.name}
        return Source(run, path, tr, frames, files, details, warnings=tuple(warnings))

    def _tr(self, run: RunId, path: Path, header: float) -> tuple[float, list[str]]:
        protocol = _protocol_tr(run)
        # Tools that lose the TR write 1.
        if protocol and self._settings.tr is None and (header == 1 or not plausible_tr(header)):
            lost = f"The image's header has lost its TR; HCP's {protocol:g} s was used."
            return protocol, [] if header == protocol else [lost]
        return settle_tr(path, header, {}, self._settings.tr)


def _protocol_tr(run: RunId) -> float | None:
    """None for a study that only used HCP's pipelines. At 3T, the young adults alone have LR and RL runs."""
    if re.fullmatch(r"HC[AD]\d{7}", run.subject):
        return 0.8
    if "7T" in run.task or "MOVIE" in run.task:
        return 1.0
    return 0.72 if run.run in ("LR", "RL") else None


def _series_in(folder: Path) -> dict[str, Path]:
    by_variant = {}
    for path in sorted(folder.iterdir()):
        if path.name.startswith(folder.name) and (name := _SERIES.fullmatch(path.name[len(folder.name) :])):
            by_variant[(name["cifti"] or name["volume"]).lstrip("_") or MINIMAL_VOLUME] = path
    return by_variant


def _volume_labels(folder: Path) -> dict[str, Path]:
    masks = [f"brainmask_fs.{size}.nii.gz" for size in ("2", "2.0", "1.60", "1.6")]
    return _first_of(folder, mask=masks) | _first_of(
        folder.parents[1],
        own_labels=["aparc+aseg.nii.gz", "wmparc.nii.gz", "ROIs/wmparc.2.nii.gz"],
        tissues=["ROIs/wmparc.2.nii.gz", "aparc+aseg.nii.gz", "wmparc.nii.gz"],
    )


def _surface_labels(mni: Path, subject: str, series: Path) -> dict[str, Path]:
    mesh = "59k" if "_1.6mm" in series.name else "32k"
    folder = mni / f"fsaverage_LR{mesh}"
    left, right = ([f"{subject}.{side}.aparc.{mesh}_fs_LR.label.gii"] for side in "LR")
    pair = _first_of(folder, own_labels=left, own_labels_right=right)
    return _first_of(folder, own_labels=[f"{subject}.aparc.{mesh}_fs_LR.dlabel.nii"]) or (
        pair if len(pair) == 2 else {}
    )


def _first_of(folder: Path, **roles: list[str]) -> dict[str, Path]:
    """For each role, the first of its file names that is in the folder."""
    return {
        role: folder / name
        for role, names in roles.items()
        for name in names[::-1]
        if _is_there(folder / name)
    }


def _is_there(path: Path) -> bool:
    """A git-annex link to data that was not fetched counts, so that it is reported."""
    return path.exists() or path.is_symlink()
