"""What pooled_states will cost, from a study's sizes alone.

The constants are CPU seconds and bytes, as `benchmarks/steps.py` measured them on cohorts with three states.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fluxconn.core.cohort import Cohort
from fluxconn.core.costs import Costs
from fluxconn.measures.frames import runs_differ
from fluxconn.measures.state_controls import SURROGATES
from fluxconn.methods._population.sessions import Sessions
from fluxconn.methods._population.sketch import SKETCH_LENGTH
from fluxconn.methods.pooled_states.blocks import LENGTHS
from fluxconn.methods.pooled_states.covariances import FOLDS
from fluxconn.methods.pooled_states.results import MOST_PERSONAL_VALUES
from fluxconn.methods.pooled_states.settings import PooledSettings
from fluxconn.stats.work import PermutationWork

# Assumed where the data will choose the number.
_TYPICAL_STATES = 4
_LIGHTER_SAMPLES = (250, 100, 50)
_FEWER_COMPONENTS = 32


@dataclass(frozen=True, eq=False)
class Workload:
    """sample: how many people are fitted. within: a covariate is tested that varies within people."""

    cohort: Cohort
    settings: PooledSettings
    sample: int
    within: bool
    sessions: Sessions

    @property
    def fit_seconds(self) -> float:
        search = self._sample_frames * (4e-5 + 6e-9 * self._states * self._components**2)
        if self.settings.states_from:
            search = self.sample * self._decoding_seconds
        return 1 + search + self._networks_seconds

    @property
    def fit_megabytes(self) -> float:
        return max(self._search_bytes, self._networks_bytes) / 1e6

    @property
    def checks_seconds(self) -> float:
        """Of all the checks together."""
        seconds = 1 + self._sample_frames * (1e-5 + 2e-9 * self._states * self._components**2)
        if self.settings.held_out:
            seconds += self._networks_seconds + 2 * self.sample * _map_seconds(self._regions)
        if self._tests_covariates:
            seconds += self.sample * self._controls_seconds
            # To give runs equal frames, each is read for its gaps.
            seconds += runs_differ(self.cohort.runs) * 5e-9 * self._frames * self._regions
        return seconds

    @property
    def checks_megabytes(self) -> float:
        # The surrogates' sources are the run, its components and their spectra, in double precision.
        # A sample's are made for one person at a time.
        value_bytes = (16 if self._is_sampled else 72) * self._tests_covariates
        surrogates = value_bytes * self._sample_frames * self._regions
        held_out = self._networks_bytes + 12 * self._sample_frames * self._regions
        largest = max(self._search_bytes, surrogates, held_out if self.settings.held_out else 0)
        return (largest + self._maps_bytes + 20 * self._frames) / 1e6

    @property
    def subjects_seconds(self) -> float:
        """Of all people together."""
        regions, frames, settings = self._regions, self._frames_each, self.settings
        seconds = 2e-3 + 3e-8 * frames * regions + 0.1 * self._states * _map_seconds(regions)
        tests_subgroups = settings.permutations and settings.subgroups != 1
        if tests_subgroups:
            seconds += frames * 1e-9 * regions**2
        if settings.edge_change_points:
            seconds += 5e-8 * frames * regions**2
        if self._is_sampled:
            seconds += self._decoding_seconds * (2 if tests_subgroups else 1) + self._mapping_seconds
            seconds += self._controls_seconds if self._tests_covariates else 0
        return self._people * seconds

    @property
    def subjects_megabytes(self) -> float:
        regions, frames = self._regions, self._frames_each
        working = 100 * frames * regions + 40 * self._states * regions**2
        estimate = 12 * frames * self._edges if self.settings.edge_change_points else 0
        return (5e7 + working + estimate + self._maps_bytes + 2 * self._frames) / 1e6

    @property
    def costs(self) -> Costs:
        runs, frames, edges = len(self.cohort.runs), self._frames, self._edges
        personal = self._people * self._states * edges
        own_states = personal if personal <= MOST_PERSONAL_VALUES else 0
        seconds = 5 + 4e-3 * runs + 5e-6 * frames + 1e-7 * runs * self._states * edges + 2e-5 * edges
        memory = 1.5e8 + 2e4 * runs + 150 * frames + 400 * edges + 4 * own_states + self._maps_bytes
        paired = len(self.sessions.paired)
        if paired:
            work = PermutationWork(2 * paired, edges, 1, self.settings.permutations, False)
            seconds += len(work.units()) * work.unit_seconds(False, False)
            # A block of differences as it is read, and as a row for each session.
            memory += 1e6 * work.megabytes(False) + 32 * paired * self.sessions.bounds[1]
        if self.within:
            features = min(edges, SKETCH_LENGTH) if self._is_sampled else edges
            seconds += 2e-10 * self.settings.permutations * runs * min(features, runs)
            memory += 32 * runs * features
        # Personal networks are stored as edges by `subjects`, and as each run's matrices in the result.
        disk = 3e6 + 4 * (personal + own_states) + 8 * runs * self._states * edges + 30 * frames
        return Costs(seconds, memory / 1e6, disk + 8 * paired * edges + self._maps_bytes)

    def lighter_settings(self) -> Iterator[dict[str, Any]]:
        """Each includes those before it."""
        changes: dict[str, Any] = {}
        for change in self._savings():
            changes = changes | change
            yield changes

    def _savings(self) -> Iterator[dict[str, Any]]:
        yield from ({"learn_from": size} for size in _LIGHTER_SAMPLES if size < self.sample)
        if self.settings.held_out:
            yield {"held_out": False}
        if self.settings.edge_change_points:
            yield {"edge_change_points": False}
        if self._components > _FEWER_COMPONENTS and not self.settings.states_from:
            yield {"components": _FEWER_COMPONENTS}

    @property
    def _search_bytes(self) -> float:
        """The frames, their components in several versions, and the products in blocks of both lengths."""
        products = sum(2 * self._components**2 / length for length in LENGTHS)
        return self._sample_frames * (8 * self._regions + 40 * self._components + 2.5 * products)

    @property
    def _networks_bytes(self) -> float:
        """The frames in four versions; each person's map, and what it is made from; each fold's products."""
        matrices = 6 * self.sample + 3 * min(self.sample, FOLDS) + 6 * self._states
        return 16 * self._sample_frames * self._regions + 4 * matrices * self._regions**2

    @property
    def _maps_bytes(self) -> float:
        """What a fit to everyone stores of them."""
        return 0 if self._is_sampled else 4 * self._people * self._regions**2

    @property
    def _networks_seconds(self) -> float:
        return self.sample * 1.5 * self._mapping_seconds

    @property
    def _mapping_seconds(self) -> float:
        """For one person, over all regions."""
        return 2 * _map_seconds(self._regions) + 4e-10 * self._frames_each * self._regions**2

    @property
    def _decoding_seconds(self) -> float:
        """For one person."""
        by_frame = 1e-6 + 1e-9 * self._states * self._components**2
        return 3 * _map_seconds(self._components) + self._frames_each * by_frame

    @property
    def _controls_seconds(self) -> float:
        """For one person: each run's decomposition, and that of each surrogate."""
        values, runs_each = self._frames_each * self._regions, len(self.cohort.runs) / self._people
        rank = min(self._regions, self._frames_each / runs_each)
        return (1 + SURROGATES) * (6e-4 * runs_each + values * (9e-8 + 2e-10 * rank))

    @property
    def _tests_covariates(self) -> bool:
        return bool(self.settings.covariates and self.settings.permutations)

    @property
    def _is_sampled(self) -> bool:
        return self.sample < self._people

    @property
    def _people(self) -> int:
        return len(self.cohort.subjects)

    @cached_property
    def _frames(self) -> int:
        return sum(run.kept for run in self.cohort.runs)

    @property
    def _frames_each(self) -> float:
        return self._frames / self._people

    @property
    def _sample_frames(self) -> float:
        return self.sample * self._frames_each

    @property
    def _regions(self) -> int:
        return len(self.cohort.regions)

    @property
    def _edges(self) -> int:
        return self._regions * (self._regions - 1) // 2

    @property
    def _components(self) -> int:
        return min(self.settings.components, self._regions)

    @property
    def _states(self) -> int:
        return self.settings.states or _TYPICAL_STATES


def _map_seconds(columns: int) -> float:
    """For one person in one round of `align`, which decomposes a matrix three times."""
    return 3e-4 + 1.5e-7 * columns**2 + 3.5e-10 * columns**3
