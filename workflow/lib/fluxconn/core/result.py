"""What a method hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays, Run
from fluxconn.core.finding import Finding
from fluxconn.core.networks import Networks
from fluxconn.core.numbered import Numbered
from fluxconn.core.tested import Tested

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass
class Table:
    """Saved as NAME.tsv, without its index. The report shows its first rows unless `show` is false."""

    data: pd.DataFrame
    caption: str
    show: bool = True


@dataclass
class Figure:
    """Saved in figures/ as NAME.png, NAME.svg and NAME.tsv. A method's first figure opens the report.

    data: the numbers behind it. Left out, they are read from what its panels hold.
    """

    name: str
    figure: "matplotlib.figure.Figure"
    caption: str
    data: pd.DataFrame | None = None


@dataclass
class Drawing:
    """A figure that is ready to be saved. `images` are by file extension."""

    name: str
    caption: str
    images: dict[str, bytes]
    data: pd.DataFrame


@dataclass
class Connectomes:
    """Saved in connectomes/ as a BIDS-style `_relmat.tsv` and a sidecar for each run.

    statistic: a word for the file's name. description: a sentence for the sidecar.
    matrix: gives a run's regions x regions. Called one run at a time.
    """

    statistic: str
    description: str
    regions: list[str]
    matrix: Callable[[Run], np.ndarray]


@dataclass
class Result:
    """An analysis's outcome.

    findings: plain sentences, with their uncertainty. The first opens the report, and should answer the
        study on its own.
    summary: headline values, saved at the top level of summary.json.
    tables: by file name, without ".tsv".
    arrays: saved together in arrays.npz.
    networks: gives a run's time-varying network, or None if it has none. Called one run at a time.
    description: sentences for a paper's methods section, from the settings that really ran.
    citations: references that these settings call for, beyond the method's own.
    warnings: filled in from `Method.warn`, the preparation and the choice of runs.
    nulls: for each covariate tested, its overall statistic (large is extreme) in the data and then in each
        permutation. Not stored: `vary` combines them into one test over all combinations.
    tests, finding: the typed forms of what was tested and of the answer. Left out, they are read from the
        tables and the first of `findings`. The summary then gets the finding's `verdict`.
    numbered: what it found in no fixed order, such as states, for `vary` to match. Not stored.
    """

    findings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    networks: Callable[[Run], Networks | None] | None = None
    description: str = ""
    citations: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nulls: Arrays = field(default_factory=dict)
    connectomes: Connectomes | None = None
    tests: list[Tested] = field(default_factory=list)
    finding: Finding | None = None
    numbered: Numbered | None = None
