"""The `input` section: where a cohort's files are, and how to read them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from fluxconn.settings import InputPath, Settings

Layout = Literal["time_by_region", "region_by_time"]


def _plausible_tr(tr: float) -> float:
    if not 0.02 <= tr <= 30:
        raise ValueError(f"{tr:g} is not a plausible TR. Give it in seconds, between 0.02 and 30")
    return tr


Tr = Annotated[float, AfterValidator(_plausible_tr)]


class Selection(Settings):
    """Which runs to take. Each is a label or a list of labels; left out, all are taken."""

    subject: list[str] | None = Field(None, description="Subjects to take.")
    session: list[str] | None = Field(None, description="Sessions to take.")
    task: list[str] | None = Field(None, description="Tasks to take.")
    run: list[str] | None = Field(None, description="Runs to take.")


class ParticipantsFile(Settings):
    file: InputPath = Field(description="A TSV, CSV or .xlsx table with a row for each subject.")
    id_column: str | None = Field(None, description="The column of IDs, where its name does not show it.")
    sheet: str | None = Field(None, description="The sheet to read, where a workbook has several.")
    categorical: list[str] = Field([], description="Columns whose numbers are codes for categories.")
    missing: list[str] = Field([], description="Further values that mean missing, such as 999.")


class TableOptions(Settings):
    header: bool | None = Field(None, description="Whether a text file's first row holds labels. Inferred.")
    index_column: bool | None = Field(None, description="Whether its first column holds labels. Inferred.")
    variable: str | None = Field(None, description="The array to read, where a .mat file has several.")


class Input(TableOptions):
    format: Literal["tables", "matrices"] = Field(description="The kind of files.")
    root: InputPath = Field(description="The folder that holds them.")
    pattern: str | None = Field(
        None,
        description="Tables and matrices: their path under `root`, with {subject} and any of {session}, "
        "{task}, {run} and *.",
    )
    layout: Layout | None = Field(
        None, description="Whether rows are frames or regions. Inferred where certain."
    )
    tr: Tr | None = Field(None, description="Seconds between frames, where the files do not say.")
    fisher_z: bool = Field(False, description="Matrices hold Fisher's z, to be turned back into r.")
    regions: InputPath | None = Field(
        None,
        description="A table with a row for each region: `name`, and any of hemisphere, network, x, y, z.",
    )
    participants: ParticipantsFile | None = Field(
        None, description="The table of covariates: a path, or a mapping of the settings below."
    )
    select: Selection = Field(Selection(), description="Limits the runs that are read at all.")
    exclude: list[str] = Field(
        [], description="Subjects, or runs such as sub-01_task-rest_run-2, to list as excluded and not read."
    )

    @field_validator("participants", mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        if self.pattern is None:
            raise ValueError(f'{self.format} need a `pattern`, such as "sub-{{subject}}/{{task}}.tsv"')
        if self.fisher_z and self.format != "matrices":
            raise ValueError("fisher_z applies to matrices only")
        return self
