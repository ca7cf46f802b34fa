"""Reads a run's nuisance signals: fMRIPrep's table of any version, a motion file, or HCP's text files."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing, suggestion
from fluxconn.files.columns import Columns, content_rows, read_columns, with_header
from fluxconn.files.numbers import is_number
from fluxconn.inputs import motion
from fluxconn.inputs.folders.sidecars import read_json
from fluxconn.inputs.motion import MOTION

FD = "framewise_displacement"
TISSUES = ("gray_matter", "white_matter", "csf")
# Before 1.4, fMRIPrep wrote so many anatomical components, all from the union of the masks, and no
# expansions of the motion.
_OLD_COMPONENTS = 6

# fMRIPrep 1.0 and 1.1's names, without case or punctuation.
_OLD_NAMES = {
    **dict(zip(("x", "y", "z", "rotx", "roty", "rotz"), MOTION, strict=True)),
    **{name.replace("_", ""): name for name in (*MOTION, FD, "white_matter", "global_signal", "std_dvars")},
    "nonstddvars": "dvars",
}
_NUMBERED = {
    **{f"{mask}compcor": f"{mask}_comp_cor_" for mask in "atwc"},
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "motionoutlier": "motion_outlier",
    "aromaaggrcomp": "aroma_motion_",
}
# As in the ABCD-BIDS pipeline's trans_x_mm, rot_x_degrees_dt and RotXDt.
_MOTION_WITH_UNIT = re.compile(
    r"(?P<name>(trans|rot)?[xyz])\(?(mm|deg(rees)?|rad(ians)?)?\)?(?P<difference>dt)?"
)
_HEADER_EXAMPLE = "trans_x (mm) or rot_x (radians). For a motion file with none, set input.motion_format"
# A difference from the frame before has no value in the first.
_DIFFERENCE = re.compile(rf"derivative|dvars|rmsd|{FD}")


def current_name(name: str) -> str:
    """A column's name as current fMRIPrep writes it."""
    bare = re.sub(r"[\s_-]", "", name.lower())
    if (numbered := re.fullmatch(r"([a-z]+)(\d+)", bare)) and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2]
    if axis := _MOTION_WITH_UNIT.fullmatch(bare):
        return _OLD_NAMES[axis["name"]] + ("_derivative1" if axis["difference"] else "")
    return _OLD_NAMES.get(bare, re.sub(r"\s+", "_", name.lower()))


class Confounds:
    """One run's nuisance signals by name, with motion in mm and radians. Only those asked for are checked.

    files: by role: "confounds", its "confounds_sidecar", "motion", and HCP's "white_matter" and "csf".
    measured: tissue means taken from the image, for names that no file has.
    run: what to call the run in an error.
    details: the run's, for its "motion_format" and why it has "no_tissues".
    """

    def __init__(
        self,
        files: Mapping[str, Path],
        frames: int,
        measured: Mapping[str, np.ndarray] | None = None,
        run: object = "the run",
        details: Mapping[str, Any] | None = None,
    ) -> None:
        self._files = files
        self._frames = frames
        self._measured = measured or {}
        self._run = run
        self._details = details or {}
        table_path, motion_path = files.get("confounds"), files.get("motion")
        convention = self._details.get("motion_format")
        if table_path and not motion_path and _is_motion(table_path, convention):
            table_path, motion_path = None, table_path
        self._path = table_path or motion_path

        self._table: Columns | None = None
        self._table_in_degrees = False
        if table_path:
            table = read_columns(table_path, str, _HEADER_EXAMPLE)
            self._table_in_degrees = motion.is_in_degrees(table.names, None if motion_path else convention)
            rows = table.rows[self._rows_of_run(table_path, len(table.rows))]
            self._table = Columns(table_path, [current_name(name) for name in table.names], rows)
        self._in_table = list(filter(None, self._table.names)) if self._table else []

        self._motion: dict[str, np.ndarray] = {}
        if motion_path:
            columns = motion.read_motion(motion_path, convention, current_name)
            frames_of_run = self._rows_of_run(motion_path, len(columns[MOTION[0]]))
            self._motion = {name: values[frames_of_run] for name, values in columns.items()}
        tissues = [name for name in ("white_matter", "csf") if name in files]
        self.names = list(dict.fromkeys([*self._motion, *self._in_table, *tissues, *self._measured]))

    def column(self, name: str) -> np.ndarray:
        """A column, or an expansion of one. A difference is 0 in the first frame, unless it is stated."""
        if name in self._motion:
            return self._motion[name]
        # Where XCP-D has filtered breathing out of the motion, it censors and regresses by the result.
        if name == FD or name.startswith(MOTION):
            filtered = re.sub(rf"^({'|'.join((FD, *MOTION))})(?!_filtered)", r"\1_filtered", name)
            name = filtered if filtered in self._in_table else name
        if self._table and name in self._in_table:
            is_difference = bool(_DIFFERENCE.search(name))
            values = np.nan_to_num(self._table.numbers(name, may_lack=lambda row: row == 0 and is_difference))
            is_angle = name.startswith("rot_") and "power2" not in name
            return np.deg2rad(values) if is_angle and self._table_in_degrees else values
        if name in ("white_matter", "csf") and name in self._files:
            single = with_header(self._files[name], [name], content_rows(self._files[name]))
            return single.numbers(name)[self._rows_of_run(single.path, len(single.rows))]
        if name in self._measured:
            return self._measured[name]
        if name.endswith("_power2"):
            return self.column(name.removesuffix("_power2")) ** 2
        if name.endswith("_derivative1"):
            base = self.column(name.removesuffix("_derivative1"))
            return np.diff(base, prepend=base[0])
        if name == FD and self.has_motion:
            shift, turn = motion.steps(np.column_stack([self.column(axis) for axis in MOTION]))
            return shift + turn
        raise self.lacks(name)

    @property
    def has_motion(self) -> bool:
        return bool({FD, f"{FD}_filtered"} & {*self.names}) or set(MOTION) <= set(self.names)

    def motion_doubts(self) -> list[str]:
        """Sentences on units that the values contradict. Raises where the motion is impossible."""
        parameters = None
        if set(MOTION) <= set(self.names):
            with suppress(InputError):  # A stated displacement does not need them.
                parameters = np.column_stack([self.column(axis) for axis in MOTION])
        if parameters is None or {FD, f"{FD}_filtered"} & {*self.names}:
            return motion.displacement_doubts(self.column(FD), parameters)
        assert self._path is not None
        motion.refuse_impossible_turns(self._path, parameters, "by its header")
        return motion.doubts(parameters) or motion.displacement_doubts(self.column(FD), None)

    def numbered(self, prefix: str) -> list[str]:
        """The columns that are `prefix` and a number, in numerical order."""
        names = [name for name in self.names if name.startswith(prefix) and name[len(prefix) :].isdigit()]
        return sorted(names, key=lambda name: int(name[len(prefix) :]))

    def component_masks(self) -> dict[str, str]:
        """The tissue that each CompCor column came from, by the sidecar: "wm", "csf" or "combined"."""
        sidecar = read_json(self._files["confounds_sidecar"]) if "confounds_sidecar" in self._files else {}
        return {
            current_name(name): str(about["Mask"]).lower()
            for name, about in sidecar.items()
            if isinstance(about, dict) and "Mask" in about
        }

    def anatomical_components(self) -> dict[str, list[str]]:
        """The CompCor columns of "wm", "csf" and "combined", each in its order."""
        masks = self.component_masks()
        names = self.numbered("a_comp_cor_")
        apart = {"wm": self.numbered("w_comp_cor_"), "csf": self.numbered("c_comp_cor_")}
        # From 1.4 to 20.2 the numbers run on through all three masks, in an order that varies.
        if names and self._table and not any(apart.values()) and not masks.keys() >= {*names}:
            path = self._table.path
            if masks or len(names) > _OLD_COMPONENTS or "trans_x_derivative1" in self._in_table:
                raise InputError(
                    f"{path}: only {path.with_suffix('.json').name} tells which a_comp_cor columns are of "
                    f"white matter and which of CSF, and it is {'incomplete' if masks else 'not there'}. "
                    "Fetch or copy it, or list the columns by name in clean.confounds."
                )
        return {
            mask: apart.get(mask) or [name for name in names if masks.get(name, "combined") == mask]
            for mask in (*apart, "combined")
        }

    def lacks(self, name: str) -> InputError:
        if name in TISSUES and "no_tissues" in self._details:
            return InputError(f'{self._run}: "{name}" cannot be measured. {self._details["no_tissues"]}')
        if self._path is None:
            return InputError(
                f'{self._run}: cleaning needs "{name}", but no confounds file or motion file was found.'
            )
        return InputError(
            f'{self._path}: has no column "{name}", nor could it be measured from the image.'
            f"{suggestion(name, self.names)} There are: {listing(self.names, 20)}."
        )

    def _rows_of_run(self, path: Path, rows: int) -> slice:
        """Runs that lie end to end in one file may share a file of confounds that is as long."""
        first, whole = self._details.get("span", (0, self._frames))
        if rows == whole:
            return slice(first, first + self._frames)
        if rows != self._frames:
            raise InputError(
                f"{path}: has {count(rows, 'row')}, but the run has {count(self._frames, 'frame')}."
            )
        return slice(None)


def _is_motion(path: Path, convention: str | None) -> bool:
    """Whether what was given as confounds is a tool's motion file, which has no header."""
    tool = convention or motion.convention_of(path)
    if tool is None:
        return False
    first_row = content_rows(path)[0][1]
    if tool == "hcp" and not set(MOTION) <= set(map(current_name, first_row)):
        return True
    return all(map(is_number, filter(None, first_row)))
