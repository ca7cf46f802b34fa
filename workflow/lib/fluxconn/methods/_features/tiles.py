"""A table of runs x features that is stored in tiles, so that no job need hold the whole of it.

Runs are measured a group at a time, and tested a block of features at a time. A tile is one group's values
in one block, so either step reads each value once.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Generic

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.method import Stage
from fluxconn.core.units import one_array
from fluxconn.methods._features.method import FeatureMethod, S
from fluxconn.stats.feature_table import BLOCK_VALUES, BlockedTable, FeatureTable, block_bounds

_GROUP_VALUES = 10_000_000
_LARGEST_GROUP = 256
_FEWEST_GROUPS = 64
"""Enough to share a slow measure out over many jobs."""


class TiledFeatureMethod(FeatureMethod[S], Generic[S]):
    _held_group: tuple[int, Arrays] | None = None

    @cached_property
    def _group_size(self) -> int:
        values_a_run = max(self.measurer.feature_count, len(self.cohort.regions) ** 2 // 2)
        sizes = len(self.cohort.runs) // _FEWEST_GROUPS, _GROUP_VALUES // values_a_run, _LARGEST_GROUP
        return max(min(sizes), 1)

    @property
    def _groups(self) -> int:
        return math.ceil(len(self.cohort.runs) / self._group_size)

    @cached_property
    def _bounds(self) -> np.ndarray:
        features = len(self.measurer.names)
        blocks = math.ceil(len(self.cohort.runs) * features / BLOCK_VALUES)
        return block_bounds(features, max(min(blocks, features), 1))

    def _measuring_stage(self, run_seconds: float, megabytes: float, ignores: Sequence[str]) -> Stage:
        size = self._group_size
        megabytes += 6e-6 * size * len(self.cohort.regions) ** 2
        return Stage("features", self._measure_group, self._groups, size * run_seconds, megabytes, ignores)

    def _measure_group(self, unit: int) -> Arrays:
        rows = range(len(self.cohort.runs))[unit * self._group_size : (unit + 1) * self._group_size]
        outputs = [self._measure(row) for row in rows]
        group = {name: np.array([output[name] for output in outputs]) for name in outputs[0]}
        features = group.pop("features")
        tiles = np.hsplit(features, self._bounds[1:-1])
        group["is_empty"] = np.isnan(features).all(axis=1)
        return group | {f"tile{block}": tile for block, tile in enumerate(tiles)}

    def _run_output(self, row: int) -> Arrays:
        unit, position = divmod(row, self._group_size)
        if self._held_group is None or self._held_group[0] != unit:
            group = dict(self.outputs("features")[unit])
            group["features"] = np.hstack(
                [group.pop(f"tile{block}") for block in range(len(self._bounds) - 1)]
            )
            self._held_group = unit, group
        return {name: values[position] for name, values in self._held_group[1].items()}

    def _of_every_run(self, name: str) -> np.ndarray:
        outputs = self.outputs("features")
        return np.concatenate([one_array(outputs, unit, name) for unit in range(self._groups)])

    @cached_property
    def table(self) -> FeatureTable:
        """Runs x features."""
        if len(self._bounds) == 2:
            return self._of_every_run("tile0")
        return BlockedTable(
            lambda block: self._of_every_run(f"tile{block}"), len(self.cohort.runs), self._bounds
        )

    @cached_property
    def is_empty(self) -> np.ndarray:
        """For each run, whether it has no feature at all."""
        return self._of_every_run("is_empty")
