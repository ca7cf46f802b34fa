"""The `input` section: where a cohort's files are, and how to read them."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fluxconn.config.formats import FORMATS, Format, FormatName, formats_that_take
from fluxconn.core.settings import InputPath, Settings

Layout = Literal["time_by_region", "region_by_time"]
EdgeOrder = Literal["upper_by_row", "upper_by_column", "lower_by_row", "lower_by_column", "full"]


def plausible_tr(tr: float) -> bool:
    """In seconds: from line scanning to sparse sampling. A TR in milliseconds lies above."""
    return 0.02 <= tr <= 30


def _checked_tr(tr: float) -> float:
    if not plausible_tr(tr):
        raise ValueError(f"{tr:g} is not a plausible TR. Give it in seconds, between 0.02 and 30")
    return tr


Tr = Annotated[float, AfterValidator(_checked_tr)]


class Selection(Settings):
    """Which runs to take. Each is a label or a list of labels; left out, all are taken."""

    subject: list[str] | None = Field(None, description="Subjects to take.")
    session: list[str] | None = Field(None, description="Sessions to take.")
    task: list[str] | None = Field(None, description="Tasks to take.")
    run: list[str] | None = Field(None, description="Runs to take.")


class ParticipantsFile(Settings):
    file: InputPath = Field(
        description="A table with a row for each subject: TSV, CSV, .xlsx, or SPSS's, Stata's or SAS's."
    )
    id_column: str | None = Field(None, description="The column of IDs, where its name does not show it.")
    sheet: str | None = Field(None, description="The sheet to read, where a workbook has several.")
    rows: dict[str, list[str]] = Field(
        {}, description="Take only the rows with these values, such as `{redcap_event_name: [mri_arm_1]}`."
    )
    value_labels: bool = Field(
        True, description="SPSS and Stata: read a column whose codes all have labels as those labels."
    )
    rename: dict[str, str] = Field(
        {}, description="New names for columns, such as `{DX_GROUP: diagnosis}`. Other settings use the new."
    )
    categorical: list[str] = Field([], description="Columns whose numbers are codes for categories.")
    missing: list[str] | dict[str, list[str]] = Field(
        [],
        description="Further values that mean missing, such as 999; or a mapping from a column to its own.",
    )

    @field_validator("missing", "rows", mode="before")
    @classmethod
    def _one_code_for_a_column(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: codes if isinstance(codes, list) else [codes] for name, codes in value.items()}
        return value


class TableOptions(Settings):
    header: bool | None = Field(None, description="Whether a text file's first row holds labels. Inferred.")
    index_column: bool | None = Field(None, description="Whether its first column holds labels. Inferred.")
    variable: str | None = Field(
        None,
        description="The array to read, where a file has several. It may hold *, and {subject} and the like.",
    )
    axes: list[Literal["subject", "session", "task", "run", "frame", "region", "edge"]] = Field(
        [],
        description=(
            "What each axis counts, where an array holds several runs: `[frame, region, subject]`, or "
            "`[subject, task]` for MATLAB cells, or `[subject, edge]`."
        ),
    )
    edge_order: EdgeOrder | None = Field(
        None,
        description=(
            "Where a matrix is saved as a vector of edges: their order. NumPy's `triu_indices` and MATLAB's "
            "`squareform` give `upper_by_row`; UK Biobank and nilearn, `upper_by_column`."
        ),
    )
    edge_diagonal: bool | None = Field(
        None, description="Whether such a vector holds the diagonal too. Inferred where that is constant."
    )
    encoding: str | None = Field(
        None, description="The code page of text files that are not Unicode, such as `cp1251`. Guessed."
    )

    @field_validator("axes")
    @classmethod
    def _axes_of_runs(cls, axes: list[str]) -> list[str]:
        within = sorted(axis for axis in axes if axis in ("frame", "region"))
        others = [axis for axis in axes if axis not in within]
        if within not in ([], ["frame", "region"], ["region", "region"]) or len({*others}) < len(others):
            raise ValueError(
                "name each axis once: frame and region (for matrices, region twice), and the others"
            )
        return axes

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "ascii", errors="ignore")
        except (LookupError, ValueError):
            raise ValueError(
                f'"{name}" is no code page. Some are cp1250, cp1251, gbk, big5, cp932, cp949'
            ) from None
        return name


class Input(TableOptions):
    format: FormatName = Field(
        description="The kind of files. `bids` is fMRIPrep's output; `images`, any other NIfTI or CIFTI."
    )
    root: InputPath = Field(description="The folder that holds them.")
    pattern: str | None = Field(
        None,
        description="Tables, matrices and images: their path under `root`, with {subject} and any of "
        "{session}, {task}, {run} and *.",
    )
    layout: Layout | None = Field(
        None, description="Whether rows are frames or regions. Inferred where certain."
    )
    tr: Tr | None = Field(None, description="Seconds between frames, where the files do not say.")
    tr_column: str | None = Field(
        None,
        description="The participants' column that gives each run's TR, or whose values `tr_values` lists.",
    )
    tr_values: dict[str, Tr] = Field(
        {},
        description=(
            "The TR for each value of `tr_column`, such as `{NYU: 2, UM: 1.5}`. That column may then be "
            "`subject`, `session`, `task` or `run`, and a value may hold *."
        ),
    )
    run_frames: list[PositiveInt] = Field(
        [],
        description=(
            "Where runs lie end to end in a table: the length of them all, or of each in turn. Under a "
            "`pattern` with no {subject}, each is a subject."
        ),
    )
    run_frames_from: str | None = Field(
        None,
        description="In place of `run_frames`: the variable that lists them, such as `T`, or a text file.",
    )
    variant: list[str] = Field(
        [],
        description=(
            "Which files to read where a run has several, such as `space-fsLR` or "
            "`Atlas_MSMAll_hp2000_clean`. In a list, the first that a run has."
        ),
    )
    retest: InputPath | None = Field(
        None, description="HCP's retest folder. The sessions are then `test` (under `root`) and `retest`."
    )
    raw: InputPath | None = Field(
        None,
        description="The raw BIDS folder, for its events. Found where `root` is under its `derivatives`.",
    )
    events: str | None = Field(
        None,
        description=(
            "Events: a table (onset, duration, trial_type), SPM's .mat file, or with {condition} the files "
            "of FSL or AFNI. A pattern under `root`, or one file for all runs."
        ),
    )
    events_format: Literal["fsl", "afni"] | None = Field(
        None, description="Whether a row of a condition's file is one event or a run's onsets. Inferred."
    )
    events_unit: Literal["seconds", "scans", "milliseconds"] | None = Field(
        None, description="What the events' onsets and durations count. Left out: seconds."
    )
    event_duration: NonNegativeFloat | dict[str, NonNegativeFloat] | None = Field(
        None,
        description="Seconds that every event lasts, or those of each condition, in place of the files' own.",
    )
    components: str | None = Field(
        None, description="Mixing matrices from tedana or MELODIC, for `clean.remove_components`: a pattern."
    )
    noise_components: str | None = Field(
        None, description="The files that say which components are noise, where they are not beside those."
    )
    confounds: str | None = Field(
        None, description="Confounds tables, with a header and a row for each frame: a pattern under `root`."
    )
    motion: str | None = Field(
        None,
        description="Motion files, with six numbers for each frame: a pattern under `root`.",
    )
    motion_format: Literal["spm", "fsl", "afni", "hcp"] | None = Field(
        None, description="Whose order and units the motion files have, where their names do not show it."
    )
    brain_mask: str | None = Field(
        None, description="Images: masks of the brain. A pattern under `root`, or one file for all runs."
    )
    space: str | None = Field(
        None, description="Images: the template that they are in, such as `MNI152NLin6Asym`, or just `MNI`."
    )
    fisher_z: bool = Field(False, description="Matrices hold Fisher's z, to be turned back into r.")
    regions: InputPath | None = Field(
        None,
        description="A table with a row for each region: `name`, and any of hemisphere, network, x, y, z.",
    )
    keep_regions: list[str] = Field(
        [], description="Read only these regions: names, patterns with *, or places such as `1-116`."
    )
    drop_regions: list[str] = Field([], description="Columns to leave out, written in the same ways.")
    censor: str | None = Field(
        None, description="Files that say which frames are censored: a pattern under `root`, or one file."
    )
    censor_format: Literal["one_keeps", "one_censors", "numbers_from_0", "numbers_from_1"] | None = Field(
        None,
        description=(
            "What they hold: a mask in which 1 keeps a frame (AFNI) or censors it (FSL, fMRIPrep), or the "
            "censored frames' numbers."
        ),
    )
    censor_threshold: PositiveFloat | None = Field(
        None,
        description="Which mask to take, in mm, where a file has one for each displacement, as ABCD's do.",
    )
    participants: ParticipantsFile | list[ParticipantsFile] | None = Field(
        None,
        description=(
            "The table of covariates: a path, or a mapping of the settings below. Or a list of such tables."
        ),
    )
    select: Selection = Field(Selection(), description="Limits the runs that are read at all.")
    exclude: list[str] = Field(
        [], description="Subjects, or runs such as sub-01_task-rest_run-2, to list as excluded and not read."
    )

    @property
    def format_record(self) -> Format:
        return FORMATS[self.format]

    @property
    def participant_files(self) -> list[ParticipantsFile]:
        tables = self.participants or []
        return tables if isinstance(tables, list) else [tables]

    @property
    def table_options(self) -> TableOptions:
        options = {name: getattr(self, name) for name in TableOptions.model_fields}
        # A table of edges is read whole, and then divided among the subjects.
        return TableOptions(**options | ({"axes": []} if "edge" in self.axes else {}))

    @field_validator("tr", mode="before")
    @classmethod
    def _one_number(cls, value: Any) -> Any:
        if isinstance(value, dict | list) or (isinstance(value, str) and value[:1].isalpha()):
            raise ValueError("takes one number of seconds. Where runs differ, set tr_column and tr_values")
        return value

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if self.tr_values and not self.tr_column:
            raise ValueError("tr_values need a tr_column, such as site")
        if self.run_frames and self.run_frames_from:
            raise ValueError("give run_frames or run_frames_from, not both")
        if "edge" in self.axes and not (self.edge_order and sorted(self.axes) == ["edge", "subject"]):
            raise ValueError(
                "axes with `edge` are [subject, edge] or [edge, subject], and need an edge_order"
            )
        if self.edge_diagonal is not None and not self.edge_order:
            raise ValueError("edge_diagonal does nothing without edge_order")
        if self.censor_threshold and not self.censor:
            raise ValueError("censor_threshold chooses among the masks in the files that `censor` names")
        if self.noise_components and not self.components:
            raise ValueError("noise_components need `components`, the mixing matrices")
        if bool(self.censor) != bool(self.censor_format):
            raise ValueError(
                "censor and censor_format go together. The format is one_keeps (as AFNI's masks), "
                "one_censors (FSL's and fMRIPrep's), numbers_from_0 or numbers_from_1"
            )
        return self

    @field_validator("participants", mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        if isinstance(value, list):
            return [{"file": item} if isinstance(item, str) else item for item in value]
        return {"file": value} if isinstance(value, str) else value

    @field_validator(
        "motion",
        "brain_mask",
        "events",
        "confounds",
        "censor",
        "components",
        "noise_components",
        "run_frames_from",
    )
    @classmethod
    def _file_beside_the_config(cls, value: str | None, info: ValidationInfo) -> str | None:
        beside = (info.context or {}).get("folder", Path.cwd()) / os.path.expanduser(value or "")  # noqa: PTH111
        return str(beside.resolve()) if os.path.isfile(beside) else value  # noqa: PTH113 (never raises)

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        if self.pattern is None and "pattern" in self.format_record.settings:
            raise ValueError(f'{self.format} need a `pattern`, such as "sub-{{subject}}/{{task}}.tsv"')
        for name, field in type(self).model_fields.items():
            formats = formats_that_take(name)
            if formats and self.format not in formats and getattr(self, name) != field.default:
                raise ValueError(f"{name} applies to {', '.join(formats)} only")
        return self
