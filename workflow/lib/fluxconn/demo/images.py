"""A simulated cohort laid out as fMRIPrep writes it, on a coarse grid, with head motion to clean away."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from fluxconn.files.atomic import write_json, write_text
from fluxconn.inputs.confounds import FD
from fluxconn.inputs.images.locations import Voxels
from fluxconn.inputs.motion import HEAD_RADIUS_MM, MOTION
from fluxconn.papers.simulate.autoregression import autoregress
from fluxconn.signal.parcellate.desikan import Desikan
from fluxconn.signal.parcellate.standard import Sources

_SUBJECTS = 14
_FRAMES = 150
_TR = 2.0
_NETWORKS = 5
_GRID = Voxels((26, 32, 25), np.array([[6.0, 0, 0, -75], [0, 6, 0, -108], [0, 0, 6, -60], [0, 0, 0, 1]]))
_SPACE = "space-MNI152NLin6Asym_res-6"
# The subject who moves too much, and the one whose mask lacks the bottom of the brain, counted from 0.
_RESTLESS = 4
_CUT_OFF = 8


def write(folder: Path) -> None:
    """One network is stronger in group B. One subject moves too much, and one's mask is cut short."""
    rng = np.random.default_rng(0)
    members = Desikan(Sources()).lay_over(_GRID).members
    brain = members.sum(axis=0) > 0
    height = _GRID.coordinates(np.arange(_GRID.size))[:, 2]
    network = np.tile(rng.integers(_NETWORKS, size=members.shape[0] // 2), 2)
    names = [f"sub-sim{number + 1:02}" for number in range(_SUBJECTS)]
    groups = ["A", "B"] * (_SUBJECTS // 2)
    for number, (subject, group) in enumerate(zip(names, groups, strict=True)):
        confounds = _confounds(rng, jerks=45 if number == _RESTLESS else int(rng.integers(8)))
        strength = np.where((network == 0) & (group == "B"), 2.0, 1.0)
        parcels = strength * _slow_noise(rng, _NETWORKS)[:, network] + _slow_noise(rng, len(network))
        artefact = 3 * confounds["trans_z"] - 5 * confounds[FD].fillna(0) + confounds["white_matter"] - 800
        parcels += np.outer(artefact, rng.uniform(0.5, 1.5, len(network)))
        voxels = np.zeros((_GRID.size, _FRAMES), dtype=np.int16)
        voxels[brain] = 1000 + 5 * (members.T @ parcels.T)[brain] + rng.normal(0, 10, (brain.sum(), _FRAMES))
        mask = brain & (height > -28) if number == _CUT_OFF else brain

        stem = folder / subject / "func" / f"{subject}_task-rest"
        write_json(Path(f"{stem}_{_SPACE}_desc-preproc_bold.json"), {"RepetitionTime": _TR})
        write_text(
            Path(f"{stem}_desc-confounds_timeseries.tsv"),
            confounds.to_csv(sep="\t", index=False, na_rep="n/a"),
        )
        _save(Path(f"{stem}_{_SPACE}_desc-preproc_bold.nii.gz"), voxels)
        _save(Path(f"{stem}_{_SPACE}_desc-brain_mask.nii.gz"), mask.astype(np.uint8))
    people = pd.DataFrame({"participant_id": names, "group": groups})
    write_text(folder / "participants.tsv", people.to_csv(sep="\t", index=False))
    write_text(folder / "README", "Simulated by fluxconn's demo. These are not real people.\n")


def _slow_noise(rng: np.random.Generator, columns: int) -> np.ndarray:
    return autoregress(rng.normal(size=(_FRAMES, columns)), 0.5)


def _confounds(rng: np.random.Generator, jerks: int) -> pd.DataFrame:
    """A random walk of the head, with so many sudden moves of about 1 mm, and two tissue signals."""
    steps = rng.normal(0, rng.uniform(0.01, 0.04), (_FRAMES, 6))
    jerk_frames = rng.choice(_FRAMES, jerks, replace=False)
    steps[jerk_frames, 2] += rng.choice([-1, 1], jerks) * rng.uniform(0.6, 1.2, jerks)
    table = pd.DataFrame(steps.cumsum(axis=0) / np.repeat([1, HEAD_RADIUS_MM], 3), columns=MOTION)
    table[FD] = np.r_[np.nan, np.abs(steps[1:]).sum(axis=1)]
    table[["white_matter", "csf"]] = 800 + _slow_noise(rng, 2)
    return table.round(6)


def _save(path: Path, values: np.ndarray) -> None:
    image = nib.Nifti1Image(values.reshape(*_GRID.shape, *values.shape[1:], order="F"), _GRID.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = _TR
    image.to_filename(path)
