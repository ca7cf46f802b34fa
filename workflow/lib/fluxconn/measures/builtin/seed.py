"""The edges of chosen regions."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import Field

from fluxconn.core.data import Run
from fluxconn.core.wording import count, listing, suggestion
from fluxconn.measures.builtin._connectivity import Connectivity

_MOST_NAMED = 12


class Seed(Connectivity):
    """The edges between a seed and every other region. Tests are corrected over these alone."""

    name = "seed"

    regions: list[str] = Field(
        min_length=1,
        description="The seed's regions, by name. `*` stands for any text, and case does not matter. Each "
        "region that matches keeps its own edges.",
    )

    def _matches(self, pattern: str) -> np.ndarray:
        """A flag for each region."""
        pattern = pattern.casefold()
        names = self.region_table["name"].str.casefold()
        return np.array([name == pattern or fnmatchcase(name, pattern) for name in names])

    @cached_property
    def _in_seed(self) -> np.ndarray:
        return np.any([self._matches(pattern) for pattern in self.regions], axis=0)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each edge's region of the seed, and its other region. An edge within the seed comes once."""
        positions = np.arange(len(self._in_seed))
        is_new_edge = ~self._in_seed | (positions > positions[:, None])
        seeds, targets = np.nonzero(self._in_seed[:, None] & is_new_edge)
        return seeds, targets

    def check(self, runs: Sequence[Run]) -> Iterable[str]:
        names = list(self.region_table["name"])
        for pattern in self.regions:
            if self._matches(pattern).any():
                continue
            stem = pattern.strip("*")
            hint = suggestion(stem, names)
            if self._matches(f"*{stem}*").any():
                hint = f' Did you mean "*{stem}*"?'
            yield (
                f'measure.regions: no region that every run has is named "{pattern}".{hint} '
                f"The regions: {listing(names, _MOST_NAMED)}."
            )

    def features(self) -> pd.DataFrame:
        names = self.region_table["name"].to_numpy()
        seeds, targets = self._ends
        table = pd.DataFrame({"region_a": names[seeds], "region_b": names[targets]})
        return table.assign(feature=table["region_a"] + " -- " + table["region_b"])

    def measure(self, network: np.ndarray) -> np.ndarray:
        return network[self._ends]

    def _subject(self) -> str:
        seeds = self.region_table["name"][self._in_seed]
        if len(seeds) <= 2:
            return f"the connectivity of {' and '.join(seeds)}"
        return f"the connectivity of the seed {listing(self.regions)} ({count(len(seeds), 'region')})"

    def describe(self) -> str:
        seeds = listing(self.region_table["name"][self._in_seed], _MOST_NAMED)
        edges = count(len(self._ends[0]), "edge")
        return f"The features were the {edges} of the seed ({seeds}){self._scale_text()}."
