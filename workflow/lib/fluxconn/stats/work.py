"""How a permutation test's draws are shared out, and what they cost. The rates are measured. Private."""

from dataclasses import dataclass

from fluxconn.stats.engine import CACHED_VALUES
from fluxconn.stats.feature_table import BLOCK_VALUES
from fluxconn.stats.overall import MOST_COMPONENTS
from fluxconn.stats.rearrangements import DRAWS_IN_BLOCK, block_sizes

_DRAWS = 2 * DRAWS_IN_BLOCK
"""A block's permutations and its sign flips."""
_MOST_BLOCKS_IN_UNIT = 4
_MOST_CORRELATIONS = 160_000_000
"""A unit's draws x features are held together if the residuals cannot be."""

_PRODUCT_SECONDS = 2e-11
"""To multiply and add one pair of numbers, within a matrix product."""
_READING_SECONDS = 1.5e-8
"""To read one value of the table and take its residual."""
# For one draw: of each row, of each feature, and of each edge in the network-based statistic.
_DRAWING_SECONDS, _COUNTING_SECONDS, _EDGE_SET_SECONDS = 6e-8, 4e-9, 1.2e-8
_BLOCK_SECONDS = 0.02
_FITTING_READS = 3


@dataclass(frozen=True)
class PermutationWork:
    """terms: with the contrasts. harmonised: by ComBat, which is applied afresh at each reading."""

    runs: int
    features: int
    terms: int
    permutations: int
    harmonised: bool

    @property
    def _values(self) -> int:
        return self.runs * self.features

    @property
    def _keeps_residuals(self) -> bool:
        return self.terms * self._values <= CACHED_VALUES

    @property
    def _blocks_in_unit(self) -> int:
        """Where the table is read again for every unit, a unit makes more draws."""
        if self._keeps_residuals:
            return 1
        return max(min(_MOST_CORRELATIONS // (_DRAWS * self.features), _MOST_BLOCKS_IN_UNIT), 1)

    def units(self) -> list[range]:
        """The blocks of draws in each unit."""
        blocks = range(len(block_sizes(self.permutations)))
        return [blocks[first : first + self._blocks_in_unit] for first in blocks[:: self._blocks_in_unit]]

    def _reading_seconds(self) -> float:
        return self.terms * self._values * _READING_SECONDS * (3 if self.harmonised else 1)

    def fitting_seconds(self) -> float:
        """Of the estimates and their intervals."""
        return _FITTING_READS * self._reading_seconds()

    def unit_seconds(self, edge_sets: bool, overall: bool) -> float:
        """With a share of the fit, which each of a handful of jobs makes for itself."""
        columns = self.features + overall * min(self.runs, self.features, MOST_COMPONENTS)
        a_draw = self.runs * (_PRODUCT_SECONDS * columns + _DRAWING_SECONDS * (1 + overall))
        a_draw += self.features * (_COUNTING_SECONDS + edge_sets * _EDGE_SET_SECONDS)
        draws = min(_DRAWS * self._blocks_in_unit, 2 * self.permutations)
        seconds = self.terms * (_BLOCK_SECONDS + draws * a_draw)
        if not self._keeps_residuals:
            seconds += self._reading_seconds()
        return seconds + self.fitting_seconds() * min(4 / len(self.units()), 1)

    def table_megabytes(self) -> float:
        """Of as much of the table as is held, with the chunk that is being fitted."""
        held = 8e-6 * min(self._values, BLOCK_VALUES) * (1 + self.harmonised)
        return held + min(4e-5 * self._values, 80)

    def megabytes(self, overall: bool) -> float:
        """Of a job of permutations."""
        draws = _DRAWS * self._blocks_in_unit
        residuals = min(self.terms * self._values, CACHED_VALUES)
        correlations = (DRAWS_IN_BLOCK * 2.5 + (not self._keeps_residuals) * draws) * self.features
        moves = (3 * draws + 8 * DRAWS_IN_BLOCK) * self.runs
        components = overall * min(self.runs, self.features, MOST_COMPONENTS) * (self.terms + 2) * self.runs
        return 80 + self.table_megabytes() + 4e-6 * (residuals + correlations + moves + components)

    def output_bytes(self) -> int:
        return 2 * self.terms * self.features * len(block_sizes(self.permutations))
