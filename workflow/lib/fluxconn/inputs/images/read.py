"""Opens NIfTI and CIFTI files, and streams a run's values without holding them all."""

import logging
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.text import check_file
from fluxconn.inputs.images.locations import Grayordinates, Grid, Voxels

# Twice a whole head at 0.7 mm.
MAX_LOCATIONS = 50_000_000
# A CIFTI file is read so many values at a time, to bound the memory.
_BLOCK_VALUES = 2_000_000
# Its XML, which gives the TR, lies within so many bytes of its start.
_CIFTI_HEADER_BYTES = 4_000_000
_SIDES = {"CIFTI_STRUCTURE_CORTEX_LEFT": "L", "CIFTI_STRUCTURE_CORTEX_RIGHT": "R"}
# NIfTI's codes for no unit, s, ms and µs, which lie in these bits of xyzt_units.
_SECONDS, _TIME_BITS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}, 0x38
_MNI_CODE = 4
# Between these lie the lowest and the highest x, y and z of the grids that SPM, FSL, AFNI and ANTs give MNI.
_MNI_BOXES = np.array([[(-100, -136, -80), (-72, -104, -48)], [(72, 70, 76), (100, 100, 116)]])
# A template's origin is a multiple of the first, and its two sides differ by a voxel at most.
_ROUND_ORIGIN_MM, _OFF_CENTRE_MM = 0.05, 4
_DAMAGE: tuple[Any, ...] = (
    *(OSError, ValueError, KeyError, zlib.error, isal_zlib.error, ExpatError),
    *(ImageFileError, HeaderDataError, WrapStructError, nib.cifti2.Cifti2HeaderError),
)


@dataclass(frozen=True, eq=False)
class Bold:
    """A run's header. `tr` is in seconds, and NaN where the header gives none."""

    path: Path
    grid: Grid
    frames: int
    tr: float
    proxy: Any

    @property
    def scaling(self) -> tuple[float, float, float]:
        """The stored value that means 0; and the offset and slope that make any other a true one."""
        slope = float(self.proxy.slope)
        offset = float(self.proxy.inter) / slope
        # Scaled integers cannot hold 0 exactly, and 0 marks a voxel with no signal.
        zero = float(round(-offset)) if self.proxy.dtype.kind in "iu" else -offset
        return zero, offset, slope

    def stored(self, piece: int) -> Iterator[np.ndarray]:
        """NIfTI stores frame after frame: yield each in pieces, unscaled. The next piece overwrites one."""
        sizes = np.diff([*range(0, self.grid.size, piece), self.grid.size]).tolist()
        return self._blocks(sizes * self.frames)

    def series(self) -> Iterator[np.ndarray]:
        """CIFTI stores location after location: yield blocks of locations x frames."""
        zero, offset, slope = self.scaling
        rows = np.diff([*range(0, self.grid.size, max(1, _BLOCK_VALUES // self.frames)), self.grid.size])
        for block in self._blocks((rows * self.frames).tolist()):
            values = block.reshape(-1, self.frames).astype(np.float64)
            yield (
                values
                if (offset, slope) == (0, 1)
                else np.where(values != zero, (values + offset) * slope, 0)
            )

    def _blocks(self, sizes: Sequence[int]) -> Iterator[np.ndarray]:
        buffer = np.empty(max(sizes), self.proxy.dtype)
        opener: Any = igzip.open if self.path.suffix.lower() == ".gz" else open
        with naming_image_damage(self.path), opener(self.path, "rb") as stream:
            stream.read(self.proxy.offset)
            for size in sizes:
                block = buffer[:size]
                if stream.readinto(block.view(np.uint8)) < block.nbytes:
                    raise EOFError
                yield block if block.dtype.isnative else block.astype(block.dtype.newbyteorder())
            # Reaching the end makes gzip compare its checksum.
            stream.read(1)


def open_bold(path: Path) -> Bold:
    """Read the header of a 4D NIfTI or a CIFTI dense time series."""
    image = load_image(path)
    grid: Grid
    if isinstance(image, nib.Cifti2Image):
        grid = grayordinates_of(image, path)
        time = image.header.get_axis(0)
        if not isinstance(time, nib.cifti2.SeriesAxis):
            raise InputError(f"{path}: this CIFTI file holds maps, not a time series.")
        frames = image.shape[0]
        tr = float(time.step) if time.unit == "SECOND" else np.nan
        if frames < 2:
            raise InputError(f"{path}: holds a single frame, where a time series is needed.")
    else:
        grid = voxels_of(image, path)
        if len(image.shape) < 4 or image.shape[3] < 2 or np.prod(image.shape[4:]) > 1:
            shape = " x ".join(map(str, image.shape))
            kind = "a single 3D volume" if np.prod(image.shape[3:]) == 1 else "not 4D"
            raise InputError(f"{path}: the image is {kind} ({shape}), where a time series is needed.")
        frames = image.shape[3]
        tr = _header_tr(image.header)
    limits.refuse_above(path, frames, limits.FRAMES, "frames")
    if image.dataobj.dtype.kind not in "iuf":
        raise InputError(f"{path}: the values are of type {image.dataobj.dtype}, not real numbers.")
    return Bold(path, grid, int(frames), tr, image.dataobj)


def outline(path: Path) -> tuple[int, float]:
    """A run's frames and TR, once the file is known to be whole. Quick enough to ask of thousands of runs."""
    frames, tr, size = _cifti_outline(path) or _any_outline(path)
    with naming_image_damage(path), path.open("rb") as file:
        if path.suffix.lower() != ".gz":
            whole = file.seek(0, os.SEEK_END) >= size
        else:
            # A gzip file ends with its content's size. Only where that disagrees need it be unpacked.
            file.seek(-4, os.SEEK_END)
            whole = int.from_bytes(file.read(4), "little") == size % 2**32 or _unpacked_size(path) >= size
        if not whole:
            raise EOFError
    return frames, tr


def _any_outline(path: Path) -> tuple[int, float, int]:
    bold = open_bold(path)
    return bold.frames, bold.tr, bold.proxy.offset + bold.frames * bold.grid.size * bold.proxy.dtype.itemsize


def _cifti_outline(path: Path) -> tuple[int, float, int] | None:
    """Without parsing the XML list of grayordinates, which is slow. None for anything unusual."""
    if not path.name.endswith(".dtseries.nii"):
        return None
    check_file(path)
    with path.open("rb") as file:
        start = file.read(_CIFTI_HEADER_BYTES)
    if start[4:7] != b"n+2" or len(start) < nib.Nifti2Header.sizeof_hdr:
        return None
    header = nib.Nifti2Header(start[: nib.Nifti2Header.sizeof_hdr], check=False)
    step = re.search(rb'SeriesStep="(\d+\.?\d*)"', start)
    frames, locations = (int(size) for size in header["dim"][5:7])
    if not (
        step
        and b'SeriesExponent="0"' in start
        and b'SeriesUnit="SECOND"' in start
        and 1 < frames <= limits.FRAMES
    ):
        return None
    return frames, float(step[1]), int(header["vox_offset"]) + frames * locations * int(header["bitpix"]) // 8


def _unpacked_size(path: Path) -> int:
    with igzip.open(path, "rb") as stream:
        return sum(map(len, iter(lambda: stream.read(2**22), b"")))


def load_image(path: Path) -> Any:
    """nibabel's image, with its values not yet read."""
    check_file(path)
    # HCP's CIFTI headers have zero voxel sizes, which nibabel mends and then logs.
    logging.getLogger("nibabel.global").setLevel(logging.ERROR)
    with naming_image_damage(path):
        image = nib.load(path)
    if not isinstance(image, nib.Nifti1Image | nib.Cifti2Image | nib.GiftiImage):
        raise InputError(f"{path}: not a NIfTI (.nii, .nii.gz) or CIFTI file.")
    return image


def values_of(image: Any, path: Path) -> np.ndarray:
    """The one volume or map of a mask or label image, flat, in its grid's order."""
    spatial = image.shape[1:] if isinstance(image, nib.Cifti2Image) else image.shape[:3]
    if (maps := np.prod(image.shape) // np.prod(spatial)) != 1:
        raise InputError(f"{path}: holds {maps} maps, where one is needed.")
    with naming_image_damage(path):
        values = np.asanyarray(image.dataobj).ravel(order="F")
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


def voxels_of(image: Any, path: Path) -> Voxels:
    if not isinstance(image, nib.Nifti1Image) or len(image.shape) < 3 or min(image.shape) < 1:
        raise InputError(f"{path}: not a NIfTI volume.")
    if not (image.header["sform_code"] or image.header["qform_code"]):
        raise InputError(f"{path}: the header has no sform or qform, so left cannot be told from right.")
    affine = np.asarray(image.affine)
    if not np.isfinite(affine).all() or np.linalg.det(affine) == 0:
        raise InputError(f"{path}: the header's affine cannot be inverted.")
    grid = Voxels(tuple(int(size) for size in image.shape[:3]), affine)
    limits.refuse_above(path, grid.size, MAX_LOCATIONS, "voxels")
    return grid


def is_on_mni_grid(path: Path) -> bool:
    """Whether the header says MNI, or the grid is square to the axes and fills the box of an MNI template."""
    image = load_image(path)
    grid = voxels_of(image, path)
    if _MNI_CODE in (image.header["sform_code"], image.header["qform_code"]):
        return True
    corners = np.sort(grid.coordinates(np.array([0, grid.size - 1])), axis=0)
    square = np.count_nonzero(np.abs(grid.affine[:3, :3]) > 1e-4) == 3
    # A scanner leaves the origin at no round place, and a template's box is centred on the midline.
    origin_in_steps = corners[0] / _ROUND_ORIGIN_MM
    is_round = np.allclose(origin_in_steps, np.rint(origin_in_steps), atol=1e-2)
    is_centred = abs(corners[:, 0].sum()) <= _OFF_CENTRE_MM
    fills_the_box = ((_MNI_BOXES[:, 0] <= corners) & (corners <= _MNI_BOXES[:, 1])).all()
    return bool(square and is_round and is_centred and fills_the_box)


def grayordinates_of(image: Any, path: Path) -> Grayordinates:
    with naming_image_damage(path):
        models = image.header.get_axis(1) if len(image.shape) == 2 else None
    if not isinstance(models, nib.cifti2.BrainModelAxis):
        raise InputError(f"{path}: not a dense CIFTI file (.dtseries.nii or .dlabel.nii).")
    side = np.full(len(models), "", dtype="U1")
    for structure, size in models.nvertices.items():
        if structure not in _SIDES:
            raise InputError(f"{path}: has a surface that is not cortex ({structure}, {size} vertices).")
        side[models.name == structure] = _SIDES[structure]
    xyz = np.full((len(models), 3), np.nan)
    if (side == "").any():
        xyz[side == ""] = nib.affines.apply_affine(models.affine, models.voxel[side == ""])
    meshes = {_SIDES[structure]: int(size) for structure, size in models.nvertices.items()}
    return Grayordinates(side, np.asarray(models.vertex), xyz, meshes)


def _header_tr(header: Any) -> float:
    step = float(str(header["pixdim"][4]))
    unit = int(header["xyzt_units"]) & _TIME_BITS
    # A step of 1 with no unit is what libraries write when nobody has set it.
    if not step > 0 or unit not in _SECONDS or (step == 1 and unit == 0):
        return np.nan
    return round(step * _SECONDS[unit], 9)


@contextmanager
def naming_image_damage(path: Path) -> Iterator[None]:
    """Tells an image that is cut short from one that is damaged. Any other error passes through."""
    try:
        yield
    except InputError:
        raise
    except EOFError:
        raise InputError(f"{path}: the file is truncated. Copy or download it again.") from None
    except PermissionError:
        raise InputError(f"{path}: no permission to read it.") from None
    except _DAMAGE as error:
        cause = " ".join(str(error).replace(str(path), path.name).split())
        raise InputError(f"{path}: the image is damaged or truncated ({cause}).") from None
