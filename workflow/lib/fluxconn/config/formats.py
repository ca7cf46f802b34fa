"""What each `input.format` holds and accepts. Other code asks these records, and never tests a format's name.

A new format is a record here, and its reader in `inputs/readers.py`.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

FormatName = Literal["tables", "matrices", "bids", "xcpd", "hcp", "images"]


class Producer(NamedTuple):
    """The pipeline that writes a format, as the methods text names and cites it."""

    name: str
    citation: str


@dataclass(frozen=True)
class Format:
    """holds: what one run's file is.
    settings: the settings of `input` that it takes, beside those that every format takes.
    brings_atlas: `atlas` chooses among the folder's own parcellations, and is not a built-in one.
    states_tr: the files always give the TR.
    has_coverage: it is known how much of each region was scanned.
    marks_unsteady_frames: its confounds mark the frames before the steady state.
    censored_by_default: frames are censored by their motion where the config has no `clean`.
    default_confounds: what is then regressed out.
    """

    holds: Literal["images", "series", "matrices"]
    settings: tuple[str, ...]
    producer: Producer | None = None
    brings_atlas: bool = False
    states_tr: bool = False
    has_coverage: bool = True
    marks_unsteady_frames: bool = False
    censored_by_default: bool = False
    default_confounds: tuple[str, ...] = ()

    @property
    def has_images(self) -> bool:
        return self.holds == "images"

    @property
    def has_series(self) -> bool:
        """Whether a run has a time axis, as images do too."""
        return self.holds != "matrices"

    @property
    def is_plain_tables(self) -> bool:
        """Whether the files are blocks of numbers from any tool, found by a pattern."""
        return not self.has_images and self.producer is None


_OF_TABLES = (
    *("pattern", "layout", "header", "index_column", "variable", "axes"),
    *("regions", "keep_regions", "drop_regions"),
)
_OF_A_TIME_AXIS = (
    *("tr_column", "censor", "confounds", "components"),
    *("events", "events_format", "events_unit", "event_duration"),
)
_OF_MOTION_FILES = ("motion", "motion_format")

FORMATS: dict[str, Format] = {
    "tables": Format(
        "series",
        (*_OF_TABLES, *_OF_A_TIME_AXIS, *_OF_MOTION_FILES, "run_frames", "run_frames_from"),
        has_coverage=False,
    ),
    "matrices": Format(
        "matrices", (*_OF_TABLES, "fisher_z", "edge_order", "edge_diagonal"), has_coverage=False
    ),
    "bids": Format(
        "images",
        (*_OF_A_TIME_AXIS, "variant", "raw"),
        Producer(
            "fMRIPrep",
            "Esteban O, et al. (2019). fMRIPrep: a robust preprocessing pipeline for functional MRI. "
            "Nature Methods 16:111-116.",
        ),
        states_tr=True,
        marks_unsteady_frames=True,
        censored_by_default=True,
        default_confounds=("24p", "white_matter", "csf"),
    ),
    # At HCP's short TR, breathing inflates framewise displacement, so nothing is censored by default.
    "hcp": Format(
        "images",
        (*_OF_A_TIME_AXIS, "variant", "retest"),
        Producer(
            "the HCP pipelines",
            "Glasser MF, et al. (2013). The minimal preprocessing pipelines for the Human Connectome "
            "Project. NeuroImage 80:105-124.",
        ),
        states_tr=True,
        default_confounds=("24p",),
    ),
    "images": Format("images", (*_OF_A_TIME_AXIS, *_OF_MOTION_FILES, "pattern", "brain_mask", "space")),
    "xcpd": Format(
        "series",
        (*_OF_A_TIME_AXIS, "variant", "raw", "regions"),
        Producer(
            "XCP-D",
            "Mehta K, et al. (2024). XCP-D: a robust pipeline for the post-processing of fMRI data. "
            "Imaging Neuroscience 2:1-26.",
        ),
        brings_atlas=True,
    ),
}


def formats_that_take(setting: str) -> list[str]:
    """Empty for a setting that every format takes."""
    return [name for name, record in FORMATS.items() if setting in record.settings]
