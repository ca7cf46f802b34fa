"""A run's networks, and the features that any measure takes from them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of, fisher_z
from fluxconn.core.data import Arrays, Run, Series, rows_of
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.measure import FeatureKind, FeatureSet
from fluxconn.estimators._calling import EstimatorCall
from fluxconn.estimators._choice import estimator_problems
from fluxconn.estimators._estimate import estimate_run, learns_from_cohort, run_network
from fluxconn.estimators.pearson import Pearson
from fluxconn.measures.calling import MeasureCall
from fluxconn.measures.feature_names import feature_set
from fluxconn.measures.frames import adjacent_blocks, equal_blocks, runs_differ, window_blocks
from fluxconn.methods._features.settings import FeatureSettings

WINDOW_SECONDS = 60.0
"""A measure of networks over time applies an estimator of one network in windows this long, as is usual."""

_INPUTS = ("network", "series", "networks")


class _AsGiven(Pearson):
    """Stands for ready-made matrices that are not of correlations, and so take no Fisher's z."""

    name = "the matrices' unit"
    correlation = False


class Measurer:
    """One measure of one estimator on one cohort. `plugin` is the measure, knowing its regions."""

    def __init__(self, cohort: Cohort, estimator: Estimator, settings: FeatureSettings) -> None:
        self._chosen_estimator = estimator
        if not all(run.is_correlation for run in cohort.runs):
            estimator = _AsGiven()
        self.cohort = cohort
        self.estimator = estimator
        self.plugin = settings.measure._for_study(cohort.regions, estimator)
        self._equal_frames = settings.equal_frames

    @property
    def learns(self) -> bool:
        """Whether the estimator has a step that is fitted to the cohort."""
        return learns_from_cohort(self.estimator)

    def problems(self) -> Iterator[str]:
        """For a method's `check`."""
        plugin = self.plugin
        yield from estimator_problems(self._chosen_estimator, self.cohort.runs)
        if plugin.takes not in _INPUTS:
            yield f'measure: `{plugin.name}` has `takes = "{plugin.takes}"`. It can be {", ".join(_INPUTS)}.'
        elif plugin.takes != "network" and not self.cohort.has_series:
            yield f"measure: `{plugin.name}` needs time series, but the input is ready-made matrices."
        elif plugin.takes != "network" and self.estimator._takes_trials:
            yield f"measure: `{plugin.name}` needs a course over time, which {self.estimator.name} lacks."
        else:
            with MeasureCall(plugin, "the cohort").guarded():
                problems = list(plugin.check(self.cohort.runs))
            yield from problems

    # What the features are

    @cached_property
    def about(self) -> FeatureSet:
        """It may have to measure a run, so it is not for a method's `check` or `stages`."""
        return feature_set(self.plugin, self._named_by[0])

    @property
    def names(self) -> pd.DataFrame:
        return self.about.names

    @property
    def kind(self) -> FeatureKind:
        return self.about.kind

    @property
    def feature_count(self) -> int:
        """Without loading data, so only a guess for a measure that does not declare its features."""
        return len(self.cohort.regions if self._declared is None else self._declared)

    @cached_property
    def _declared(self) -> pd.DataFrame | None:
        return MeasureCall(self.plugin, "the cohort").declared_features()

    @cached_property
    def _named_by(self) -> tuple[pd.DataFrame, str]:
        """A row for each feature, and what gave them: the measure's table, or the first run that has any."""
        if self._declared is not None:
            return self._declared, "its `features`"
        for run in self.cohort.runs:
            call = MeasureCall(self.plugin, run.label)
            for given in self._inputs(run, self.networks(run, None), {}, None):
                return call.features_of(*call.values(given)), run.label
        return pd.DataFrame({"feature": [self.plugin.name]}), "no run"

    # Equal frames

    @property
    def equalises(self) -> bool:
        """Whether runs are cut into blocks, should their lengths differ."""
        # Of the estimators, only Pearson's r is known to have next to no bias from a run's length.
        network_is_biased = self.plugin.takes == "network" and self.estimator.name != "pearson"
        is_biased = self.plugin.needs_equal_frames or network_is_biased
        return self._equal_frames and is_biased and self.cohort.has_series

    def blocks(self, runs: Sequence[Run], rng: np.random.Generator) -> list[np.ndarray]:
        """For each of these runs, blocks x the rows of its series. One that compares whole has no block."""
        whole = [np.empty((0, 0), dtype=int)] * len(runs)
        if not runs_differ(runs):
            return whole
        kept = [self.cohort.series(run).frames for run in runs]
        if self.plugin.takes == "series" or (self.plugin.takes == "network" and self._gives_one_network):
            return equal_blocks(kept, rng)
        if self.plugin.takes == "networks":
            spans = [
                round(self.window_seconds / run.tr) if self.window_seconds else self.estimator.span(run.tr)
                for run in runs
            ]
            return window_blocks(kept, spans, rng)
        # New gaps would cost networks over time their windows, and their mean has no bias from length.
        return adjacent_blocks(kept) if self.learns or self.plugin.needs_equal_frames else whole

    @property
    def window_seconds(self) -> float:
        """The length of the windows in which the estimator is applied; 0 if it is not."""
        has_tr = not any(np.isnan(run.tr) for run in self.cohort.runs)
        return WINDOW_SECONDS if self.plugin.takes == "networks" and has_tr and self._gives_one_network else 0

    @cached_property
    def _gives_one_network(self) -> bool:
        run = max(self.cohort.runs, key=lambda run: run.kept)
        estimate = EstimatorCall(self.estimator, run.label).networks(self.cohort.series(run))
        return isinstance(estimate, np.ndarray)

    # Measuring

    def networks(self, run: Run, blocks: np.ndarray | None) -> np.ndarray:
        """Blocks x regions x regions, before anything that is learnt from the cohort."""
        estimator, cohort = self.estimator, self.cohort
        block_networks = []
        if blocks is not None:
            series = cohort.series(run)
            for rows in blocks:
                # A block may have no window, or a flat region, where the whole run is sound.
                with suppress(InputError):
                    block_networks.append(run_network(estimator, cohort, run, series=rows_of(series, rows)))
        try:
            return np.array(block_networks or [run_network(estimator, cohort, run)])
        except InputError:
            # A run with no window has no features, which need not cost the others theirs.
            if self.learns or len(estimate_run(estimator, cohort, run).frames):
                raise
            return np.full((1, len(cohort.regions), len(cohort.regions)), np.nan)

    def measure(
        self, run: Run, networks: np.ndarray, fitted: Arrays, blocks: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a run's `networks` to its connectome and its features. NaN is a value that does not exist.

        fitted: what the estimator learnt. blocks: those that `networks` was given.
        """
        estimator_call = EstimatorCall(self.estimator, run.label)
        with estimator_call.guarded():
            networks = np.asarray(self.estimator.transform(networks, fitted), dtype=float)
        if networks.shape[1:] != (len(self.cohort.regions),) * 2:
            raise estimator_call.fault(f"gave the shape {networks.shape} from `transform`")
        call = MeasureCall(self.plugin, run.label)
        features, source = self.names["feature"], self._named_by[1]
        by_block = [
            call.in_order(*call.values(given), features, source)
            for given in self._inputs(run, networks, fitted, blocks)
        ]
        return networks.mean(axis=0), mean_of_known(by_block, len(features))

    def _inputs(
        self, run: Run, networks: np.ndarray, fitted: Arrays, blocks: np.ndarray | None
    ) -> Iterator[Any]:
        """What the measure takes, for each of the run's blocks that has it. It is free to change them."""
        if self.plugin.takes == "network":
            for network in networks:
                is_missing = ~np.isfinite(edges_of(network))
                if not (is_missing.all() if self.plugin.allows_nan else is_missing.any()):
                    yield self._on_scale(run, network)
            return
        for series in self._block_series(run, blocks):
            if self.plugin.takes == "series":
                yield replace(series, values=series.values.copy())
                continue
            estimate = estimate_run(
                self.estimator, self.cohort, run, series=series, fitted=fitted, window=WINDOW_SECONDS
            )
            if len(estimate.frames):
                yield estimate

    def _block_series(self, run: Run, blocks: np.ndarray | None) -> list[Series]:
        series = self.cohort.series(run)
        return [series] if blocks is None else [rows_of(series, rows) for rows in blocks]

    def _on_scale(self, run: Run, network: np.ndarray) -> np.ndarray:
        """A copy, as Fisher's z if the measure asks for that."""
        if not (self.plugin.fisher_z and self.estimator.correlation):
            return network.copy()
        scaled = fisher_z(network)
        np.fill_diagonal(scaled, 0)
        return scaled


def mean_of_known(rows: list[np.ndarray], width: int) -> np.ndarray:
    """Each column's mean over the rows in which it is not NaN."""
    if len(rows) == 1:
        return rows[0]
    table = np.reshape(rows, (len(rows), width))
    with np.errstate(invalid="ignore"):
        return np.nansum(table, axis=0) / np.isfinite(table).sum(axis=0)
