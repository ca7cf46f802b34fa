"""The code that finds and loads the runs of each format that `config/formats.py` describes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fluxconn.config.cohort import CohortConfig
from fluxconn.core.data import Series
from fluxconn.inputs.folders.bids import FmriprepFolder
from fluxconn.inputs.folders.hcp import HcpFolder
from fluxconn.inputs.folders.plain import PlainFolder
from fluxconn.inputs.folders.runs import Folder
from fluxconn.inputs.folders.xcpd import XcpdFolder
from fluxconn.inputs.folders.xcpd_series import load_xcpd
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.cohort import load_series


class Reader(NamedTuple):
    """folder: finds the runs. None for plain tables, whose layout is settled for the cohort as a whole.
    load: from a run and the cohort's region names to its series and each region's coverage, if that is
        known. None where a run is an image or a matrix.
    """

    folder: Callable[[CohortConfig], Folder] | None = None
    load: Callable[[Source, Sequence[str]], tuple[Series, np.ndarray | None]] | None = None


READERS = {
    "tables": Reader(load=lambda source, regions: (load_series(source), None)),
    "matrices": Reader(),
    "bids": Reader(lambda config: FmriprepFolder(config.input)),
    "hcp": Reader(lambda config: HcpFolder(config.input)),
    "images": Reader(lambda config: PlainFolder(config.input)),
    "xcpd": Reader(
        lambda config: XcpdFolder(config.input, config.atlas.name if config.atlas else None), load_xcpd
    ),
}


def open_folder(config: CohortConfig) -> Folder:
    folder = READERS[config.input.format].folder
    assert folder is not None
    return folder(config)
