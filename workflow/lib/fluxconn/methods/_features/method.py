"""The stages that give a table of runs x features."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from fluxconn.core.correlation import edges_of, matrices_from_edges
from fluxconn.core.data import Arrays
from fluxconn.core.estimator import Estimator
from fluxconn.core.method import Method, Stage
from fluxconn.measures.frames import adjacent_blocks, runs_differ
from fluxconn.methods._features.measure import Measurer
from fluxconn.methods._features.settings import FeatureSettings

S = TypeVar("S", bound=FeatureSettings)

# A table with more values than this is kept in single precision.
_MOST_DOUBLE_VALUES = 10_000_000
# A mean of this many networks errs by 3% of their spread, and a biobank's would not fit in memory.
MOST_REFERENCE_RUNS = 1000


class FeatureMethod(Method[S], Generic[S]):
    """A method that starts from one measure of one estimator."""

    @property
    @abstractmethod
    def estimator(self) -> Estimator: ...

    @property
    def required_block_frames(self) -> int | None:
        """The `block_frames` of an earlier analysis, if features must match its. None leaves them free."""
        return None

    @property
    def length_groups(self) -> Sequence[str] | np.ndarray | None:
        """A label for each run, such as its site, if runs need be equal only within those groups."""
        return None

    @cached_property
    def measurer(self) -> Measurer:
        return Measurer(self.cohort, self.estimator, self.settings)

    @property
    def _dtype(self) -> type:
        values = len(self.cohort.runs) * len(self.cohort.regions) ** 2 / 2
        return np.float64 if values <= _MOST_DOUBLE_VALUES else np.float32

    def run_seconds(self) -> float:
        """A rough time to measure one run's networks."""
        regions = len(self.cohort.regions)
        frames = max(run.kept for run in self.cohort.runs)
        transforming = regions**2 * (1e-7 + 1.2e-10 * regions if self.measurer.learns else 3e-8)
        return 0.001 + transforming + self.measurer.plugin._seconds(regions, frames)

    def feature_stages(self, ignores: Sequence[str], measured: bool = True) -> Iterator[Stage]:
        """Unless `measured`, they stop short of anything that is learnt from the whole cohort."""
        runs = len(self.cohort.runs)
        cells = len(self.cohort.regions) ** 2
        network_seconds = 0.002 + 1e-10 * cells * max(run.kept for run in self.cohort.runs)
        if self.measurer.equalises:
            yield Stage(
                "blocks",
                self._cut_blocks,
                1,
                runs * (0.002 if runs_differ(self.cohort.runs) else 0),
                200,
                ignores,
            )
        if self.measurer.learns:
            yield Stage("networks", self._estimate_networks, runs, network_seconds, 200, ignores)
            if not measured:
                return
            values = min(runs, MOST_REFERENCE_RUNS) * cells
            seconds = values * (3e-8 + self.estimator._fitting_seconds_a_value())
            yield Stage("reference", self._fit_reference, 1, seconds, 200 + 8e-6 * values, ignores)
            network_seconds = 0  # The next stage reads the networks.
        yield self._measuring_stage(network_seconds + self.run_seconds(), 300, ignores)

    def _measuring_stage(self, run_seconds: float, megabytes: float, ignores: Sequence[str]) -> Stage:
        return Stage("features", self._measure, len(self.cohort.runs), run_seconds, megabytes, ignores)

    def stage_bytes(self) -> float:
        """Roughly what these stages store."""
        cells, measurer = len(self.cohort.regions) ** 2, self.measurer
        values = (
            measurer.feature_count + measurer.learns * cells + (not measurer.plugin._gives_edges) * cells / 2
        )
        return len(self.cohort.runs) * values * np.dtype(self._dtype).itemsize

    def _cut_blocks(self, unit: int) -> Arrays:
        """Every run's blocks x rows end to end, and the shape of each."""
        runs, frames = self.cohort.runs, self.required_block_frames
        if frames is None:
            groups = np.zeros(len(runs)) if self.length_groups is None else np.asarray(self.length_groups)
            by_row: dict[int, np.ndarray] = {}
            for group in np.unique(groups):
                rows = np.flatnonzero(groups == group).tolist()
                group_blocks = self.measurer.blocks([runs[row] for row in rows], self.rng("blocks"))
                by_row.update(zip(rows, group_blocks, strict=True))
            blocks = [by_row[row] for row in range(len(runs))]
        elif frames:
            blocks = adjacent_blocks([self.cohort.series(run).frames for run in runs], frames)
        else:
            blocks = [np.empty((0, 0))] * len(runs)
        return {
            "rows": np.concatenate([run_blocks.ravel() for run_blocks in blocks]).astype(np.int32),
            "shapes": np.array([run_blocks.shape for run_blocks in blocks]),
        }

    @cached_property
    def _blocks(self) -> list[np.ndarray | None]:
        if not self.measurer.equalises:
            return [None] * len(self.cohort.runs)
        output = self.outputs("blocks")[0]
        pieces = np.split(output["rows"], np.cumsum(output["shapes"].prod(axis=1))[:-1])
        return [
            rows.reshape(shape) if rows.size else None
            for rows, shape in zip(pieces, output["shapes"], strict=True)
        ]

    def run_blocks(self, row: int) -> np.ndarray | None:
        """Blocks x rows of this run's series, or None if it is used whole."""
        return self._blocks[row]

    @property
    def block_sizes(self) -> list[int]:
        """The blocks' numbers of frames, rising. Only `length_groups` can make more than one."""
        return sorted({blocks.shape[1] for blocks in self._blocks if blocks is not None})

    @property
    def block_frames(self) -> int:
        """The frames in the shortest block, or 0 if runs were used whole."""
        return min(self.block_sizes, default=0)

    def _estimate_networks(self, unit: int) -> Arrays:
        networks = self.measurer.networks(self.cohort.runs[unit], self.run_blocks(unit))
        return {"networks": networks.astype(self._dtype)}

    def stored_networks(self, row: int) -> np.ndarray:
        """This run's blocks x regions x regions, for an estimator that learns."""
        return self.outputs("networks")[row]["networks"]

    def learn(self, rows: Sequence[int] | np.ndarray) -> Arrays:
        """What the estimator learns from these runs, or from an evenly spaced sample of very many."""
        sample = np.linspace(0, len(rows) - 1, min(len(rows), MOST_REFERENCE_RUNS)).round().astype(int)
        rows = np.asarray(rows)[sample]
        networks: np.ndarray = np.empty((len(rows), *(len(self.cohort.regions),) * 2), self._dtype)
        for position, row in enumerate(rows):
            networks[position] = self.stored_networks(row)[0]
        return self.estimator.fit(networks)

    def _fit_reference(self, unit: int) -> Arrays:
        return self.learn(range(len(self.cohort.runs)))

    @cached_property
    def _fitted(self) -> Arrays:
        return self.outputs("reference")[0] if self.measurer.learns else {}

    def _measure(self, unit: int) -> Arrays:
        run, blocks, measurer = self.cohort.runs[unit], self.run_blocks(unit), self.measurer
        networks = (
            self.outputs("networks")[unit]["networks"] if measurer.learns else measurer.networks(run, blocks)
        )
        connectome, features = measurer.measure(run, networks, self._fitted, blocks)
        output = {
            "features": features.astype(self._dtype),
            "diagonal": np.diag(connectome).astype(np.float32),
        }
        if not measurer.plugin._gives_edges:
            output["edges"] = edges_of(connectome).astype(np.float32)
        return output

    def _run_output(self, row: int) -> Arrays:
        """What `_measure` gave for this run."""
        return self.outputs("features")[row]

    def run_features(self, row: int) -> np.ndarray:
        return self._run_output(row)["features"]

    def connectome(self, row: int) -> np.ndarray:
        """This run's regions x regions, on the estimator's own scale."""
        edges, diagonal = self.edges_and_diagonal(row)
        matrix = matrices_from_edges(edges)
        np.fill_diagonal(matrix, diagonal)
        return matrix

    def edges_and_diagonal(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The two parts of this run's `connectome`."""
        output = self._run_output(row)
        if "edges" in output:
            return output["edges"], output["diagonal"]
        edges = np.tanh(output["features"]) if self.measurer.estimator.correlation else output["features"]
        return edges, output["diagonal"]
