"""Reads the head's motion as SPM, FSL, AFNI and HCP write it: in mm and radians, whatever the file's."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.core.wording import count
from fluxconn.files.columns import Row, content_rows, with_header
from fluxconn.files.numbers import is_number

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
HEAD_RADIUS_MM = 50
# No head turns so far within a coil.
_MOST_RADIANS = 0.7
# From frame to frame, a head turns about 0.7 times as far as it shifts. Another order or unit changes that
# 57-fold, so each limit lies about midway between the two, by ratio.
_LEAST_TURN_PER_SHIFT, _MOST_TURN_PER_SHIFT = 0.05, 5
# Jenkinson's displacement is about half of Power's, and filtering breathing out may halve either again.
_MOST_DISPLACEMENT_RATIO = 8
# A run in which the head moves so far in most frames would not have been kept.
MOST_MEDIAN_DISPLACEMENT_MM = 3
# Breathing alone moves a head more than this.
LEAST_MEDIAN_DISPLACEMENT_MM = 0.005
_DEGREES_HEADING = re.compile(r"rot[\W_]*[xyz][\W_]*(deg|dt$)", re.IGNORECASE)


class _Convention(NamedTuple):
    """`layouts`: the columns, for each number of them that the tool writes."""

    name: str
    file_name: str
    degrees: bool
    layouts: tuple[tuple[str, ...], ...]


# 3dvolreg's roll, pitch, yaw, dS, dL, dP. The signs differ among tools, and matter to nothing here.
_AFNI = ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y")
_CONVENTIONS = {
    "hcp": _Convention(
        "HCP", "movement_regressors", True, (MOTION, (*MOTION, *(f"{name}_derivative1" for name in MOTION)))
    ),
    "spm": _Convention("SPM", r"^rp_.*\.txt$", False, (MOTION,)),
    "fsl": _Convention("FSL", r"\.par$", False, (MOTION[3:] + MOTION[:3],)),
    "afni": _Convention(
        "AFNI", r"(dfile|volreg|motion_demean).*\.1d$", True, (_AFNI, ("frame", *_AFNI, "before", "after"))
    ),
}


def convention_of(path: Path) -> str | None:
    """The tool that gives its motion files such names."""
    name = path.name.lower()
    return next((key for key, tool in _CONVENTIONS.items() if re.search(tool.file_name, name)), None)


def is_in_degrees(headings: Iterable[str], convention: str | None) -> bool:
    """Whether a table's rotations are. The ABCD-BIDS pipeline writes rot_x_degrees, and once wrote RotXDt."""
    return any(map(_DEGREES_HEADING.match, headings)) or (
        convention is not None and _CONVENTIONS[convention].degrees
    )


def read_motion(path: Path, convention: str | None, rename: Callable[[str], str]) -> dict[str, np.ndarray]:
    """Columns by fMRIPrep's names. A header of those names (after `rename`) needs no convention."""
    rows = content_rows(path)
    headings = []
    while rows and not any(map(is_number, rows[0][1][1:])):
        headings = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{path}: has no rows of six numbers, as a motion file has.")
    header = [rename(heading) for heading in headings]
    if set(MOTION) <= set(header):
        table = with_header(path, header, rows)
        wanted = list(MOTION)
        degrees = is_in_degrees(headings, convention)
        how = "by its header"
    else:
        if not (convention := convention or convention_of(path)):
            raise InputError(
                f"{path}: the order and units of motion differ among tools, and its name does not show whose "
                "these are. Set input.motion_format to spm, fsl, afni or hcp."
            )
        tool = _CONVENTIONS[convention]
        table = with_header(path, _column_names(path, rows, tool), rows)
        wanted = [name for name in table.names if name.startswith(MOTION)]
        degrees, how = tool.degrees, f"as {tool.name}'s"
    columns = {name: table.numbers(name) for name in wanted}
    if degrees:
        columns |= {name: np.deg2rad(values) for name, values in columns.items() if name.startswith("rot_")}
    refuse_impossible_turns(path, np.column_stack([columns[name] for name in MOTION]), how)
    return columns


def _column_names(path: Path, rows: list[Row], tool: _Convention) -> list[str]:
    line, first = rows[0]
    width = max(place for place, cell in enumerate(first, 1) if cell)
    counts_rows = all(cells[0] in (str(row), str(row + 1)) for row, (_, cells) in enumerate(rows))
    if width == len(MOTION) + 1 and counts_rows:
        return ["row", *tool.layouts[0]]
    for layout in tool.layouts:
        if len(layout) == width:
            return list(layout)
    usual = sum(name.startswith(MOTION) for name in tool.layouts[-1])
    raise InputError(f"{path}: line {line} has {count(width, 'column')}, where {tool.name} writes {usual}.")


def refuse_impossible_turns(path: Path, motion: np.ndarray, how: str) -> None:
    """motion: frames x `MOTION`. how: the way in which the file was read."""
    if (turn := np.ptp(motion[:, 3:], axis=0).max()) > _MOST_RADIANS:
        raise InputError(
            f"{path}: read {how}, it has the head turn by {np.rad2deg(turn):.0f} degrees. Set "
            "input.motion_format to the tool that wrote it: spm, fsl, afni or hcp (for degrees)."
        )


def steps(motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From frames x `MOTION`, each frame's shift and turn since the one before, in mm.

    Power et al. 2012, NeuroImage 59:2142: rotations count as arcs on a sphere.
    """
    moved = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return moved[:, :3].sum(axis=1), HEAD_RADIUS_MM * moved[:, 3:].sum(axis=1)


def doubts(motion: np.ndarray) -> list[str]:
    """A warning if frames x `MOTION` look as if they had another order or other units."""
    shift, turn = map(np.median, steps(motion))
    if min(shift, turn) == 0 or _LEAST_TURN_PER_SHIFT < turn / shift < _MOST_TURN_PER_SHIFT:
        return []
    return [
        f"As read, the head turns far {'more' if turn > shift else 'less'} than it shifts, which suggests "
        "another tool's order or units. Check input.motion_format, which is hcp for mm and degrees."
    ]


def displacement_doubts(displacement: np.ndarray, motion: np.ndarray | None) -> list[str]:
    """A warning if a displacement for each frame cannot be in mm. `motion` is frames x `MOTION`, if known."""
    if len(displacement) > 2 and not displacement.any():
        return [
            "As read, the head does not move at all, which no real head does. The motion may be a "
            "placeholder: no frame is censored by it, and any rule on motion passes."
        ]
    typical = np.median(displacement)
    if typical > MOST_MEDIAN_DISPLACEMENT_MM:
        return [
            f"As read, the head moves over {MOST_MEDIAN_DISPLACEMENT_MM} mm in most frames. Is the motion "
            "in mm and radians? For degrees, set input.motion_format."
        ]
    if motion is None and 0 < typical < LEAST_MEDIAN_DISPLACEMENT_MM:
        return [
            f"As read, the head moves under {LEAST_MEDIAN_DISPLACEMENT_MM} mm in most frames, which is less "
            "than breathing moves it. Is the framewise displacement in mm?"
        ]
    if motion is None or typical == 0:
        return []
    # The shifts alone do not depend on the unit of the rotations. They are about half of the displacement.
    expected = 2 * np.median(steps(motion)[0])
    if expected == 0 or 1 / _MOST_DISPLACEMENT_RATIO < typical / expected < _MOST_DISPLACEMENT_RATIO:
        return []
    return [
        f"The confounds' framewise displacement is far {'larger' if typical > expected else 'smaller'} than "
        "their translations imply, as if it had other units. Remove the column to have it computed."
    ]
