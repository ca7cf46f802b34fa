"""A run's networks, and the features that a measure takes from them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.measures.graphs import is_edge
from fluxconn.methods._features.blocks import adjacent_blocks, matched_blocks
from fluxconn.methods._features.settings import FeatureSettings
from fluxconn.plugin import Arrays, Cohort, Estimator, InputError, Run
from fluxconn.plugin.arrays import edge_names, edges_of, rows_of
from fluxconn.plugin.estimators import estimate_run, estimator_problems, run_network
from fluxconn.plugin.measures import (
    GRAPH_MEASURES,
    NetworkMeans,
    graph_measures,
    spread_over_time,
    strengths,
)

WINDOW_SECONDS = 60.0
"""Variability applies an estimator that gives one network in windows this long."""

_LARGEST_R = 1 - 1e-7
_MOST_ROWS = 600
# The haemodynamic response makes frames alike for about this long.
_MEMORY_SECONDS = 10


@dataclass(frozen=True)
class Measurer:
    """One measure of one estimator on one cohort."""

    cohort: Cohort
    estimator: Estimator
    settings: FeatureSettings

    @property
    def learns(self) -> bool:
        """Whether the estimator has a step that is fitted to the cohort."""
        kind = type(self.estimator)
        return kind.fit is not Estimator.fit or kind.transform is not Estimator.transform

    @property
    def equalises(self) -> bool:
        """Whether runs are cut into blocks, should their lengths differ."""
        measure = self.settings.measure
        biased = measure == "graph" or (self.estimator.name != "pearson" and measure != "variability")
        return self.settings.equal_frames and biased and self.cohort.has_series

    def blocks(self, rng: np.random.Generator) -> list[np.ndarray]:
        """For each run, blocks x the rows of its series; or nothing, if whole runs compare as they are."""
        cohort = self.cohort
        if len({(run.kept, run.frames) for run in cohort.runs}) == 1:
            return []
        kept = [cohort.series(run).frames for run in cohort.runs]
        if self._gives_one_network():
            return matched_blocks(kept, rng)
        # New gaps would cost a network over time its windows, and its mean has no bias from length.
        return adjacent_blocks(kept) if self.learns or self.settings.measure == "graph" else []

    def _gives_one_network(self) -> bool:
        run = max(self.cohort.runs, key=lambda run: run.kept)
        self.networks(run, None)  # Words any fault of the estimator's.
        series = self.cohort.series(run)
        if not self.estimator.handles_gaps:
            series = rows_of(series, max(series.segments(), key=lambda rows: rows.stop - rows.start))
        found = self.estimator.estimate(series)
        return getattr(found, "ndim", 0) == 2 and not self.estimator.regional

    @property
    def kind(self) -> str:
        """What a feature belongs to: an edge, a region, a pair of networks or the whole graph."""
        if self.settings.measure == "variability":
            return "region" if self.estimator.regional and not self.learns else "edge"
        kinds = {"edges": "edge", "strength": "region", "networks": "pair", "graph": "graph"}
        return kinds[self.settings.measure]

    @cached_property
    def _means(self) -> NetworkMeans:
        return NetworkMeans(self.cohort.regions["network"])

    @cached_property
    def names(self) -> pd.DataFrame:
        """A row for each feature: `feature`, `region_a`, `region_b`, and what else tells it from the rest."""
        regions, densities = self.cohort.regions, self.settings.densities
        if self.kind == "edge":
            table = edge_names(regions)
            names = table["region_a"] + " -- " + table["region_b"]
        elif self.kind == "region":
            table, names = pd.DataFrame({"region_a": regions["name"]}), regions["name"]
        elif self.kind == "pair":
            table = self._means.pairs
            names = table["network_a"] + " -- " + table["network_b"]
        else:
            levels = [np.nan, *densities] if len(densities) > 1 else densities
            table = pd.DataFrame(
                [(name, level) for name in GRAPH_MEASURES for level in levels], columns=["measure", "density"]
            )
            names = [name if np.isnan(level) else f"{name}_{level:g}" for name, level in table.to_numpy()]
        return pd.DataFrame({"feature": names, "region_a": "", "region_b": ""}).assign(**table)

    def problems(self) -> Iterator[str]:
        measure, regions = self.settings.measure, self.cohort.regions
        yield from estimator_problems(self.estimator, self.cohort.runs)
        if measure == "networks" and self._means.pairs.empty:
            yield (
                "measure: `networks` needs each region's network, which the input does not give. Name the "
                "`atlas`, or give a table of regions with a column `network`."
            )
        if measure == "graph" and len(regions) < 4:
            yield f"measure: `graph` needs at least 4 regions, and has {len(regions)}."
        if measure == "variability" and not self.cohort.has_series:
            yield "measure: `variability` needs time series, but the input is ready-made matrices."

    def networks(self, run: Run, blocks: np.ndarray | None) -> np.ndarray:
        """Blocks x regions x regions, before anything that is learnt from the cohort."""
        estimator, cohort, found = self.estimator, self.cohort, []
        if blocks is not None:
            series = cohort.series(run)
            for rows in blocks:
                # A block may have no window, or a flat region, where the whole run is sound.
                with suppress(InputError):
                    found.append(run_network(estimator, cohort, run, series=rows_of(series, rows)))
        try:
            return np.array(found or [run_network(estimator, cohort, run)])
        except InputError:
            # A run with no window has no features, which need not cost the others theirs.
            if self.learns or len(estimate_run(estimator, cohort, run).frames):
                raise
            return np.full((1, len(cohort.regions), len(cohort.regions)), np.nan)

    def measure(self, run: Run, networks: np.ndarray, fitted: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """From a run's `networks` to its connectome and its features. NaN is a value that does not exist."""
        networks = np.asarray(self.estimator.transform(networks, fitted), dtype=float)
        if networks.shape[1:] != (len(self.cohort.regions),) * 2:
            raise InputError(f'The estimator "{self.estimator.name}": transform gave {networks.shape}.')
        return networks.mean(axis=0), self._features(run, networks, fitted)

    def _features(self, run: Run, networks: np.ndarray, fitted: Arrays) -> np.ndarray:
        measure = self.settings.measure
        if measure == "variability":
            return self._variability(run, fitted)
        edges = edges_of(networks)
        if measure == "graph":
            if not np.isfinite(edges).all():
                return np.full(len(self.names), np.nan)
            densities = self.settings.densities
            curves = np.mean([graph_measures(np.triu(own, 1), densities) for own in networks], axis=0)
            if unreached := [f"{densities[column]:g}" for column in np.flatnonzero(np.isnan(curves[0]))]:
                reached = min(is_edge(weights).mean() for weights in edges)
                raise InputError(
                    f"{run.id}: its network gives no graph at the densities {', '.join(unreached)}. A zero "
                    f"is no edge, and equal weights cannot be ranked. It has a density of {reached:.3g}."
                )
            return (np.column_stack([curves.mean(axis=1), curves]) if len(densities) > 1 else curves).ravel()
        if not self.cohort.has_series and (largest := np.nanmax(np.abs(edges))) > 1 + 1e-5:
            raise InputError(
                f"{run.id}: the matrix holds {largest:.3g}, so it is not of correlations. "
                "If it is of Fisher's z, give its tanh."
            )
        edges = self._scaled(edges).mean(axis=0)
        if measure == "edges":
            return edges
        return strengths(edges) if measure == "strength" else self._means.of(edges)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.arctanh(np.clip(values, -_LARGEST_R, _LARGEST_R)) if self.estimator.correlation else values

    def _variability(self, run: Run, fitted: Arrays) -> np.ndarray:
        estimate = estimate_run(self.estimator, self.cohort, run, fitted=fitted, window=WINDOW_SECONDS)
        apart = estimate.span + (0 if np.isnan(run.tr) else round(_MEMORY_SECONDS / run.tr))
        # Windows that overlap by more than three quarters add little.
        step = max(estimate.span // 4, -(-run.frames // _MOST_ROWS), 1)
        rows = np.unique(estimate.frames // step, return_index=True)[1]
        values = estimate.features(rows)
        # Only a window's correlation is far enough from 1 for Fisher's z.
        scaled = self._scaled(values) if estimate.span > 1 and not estimate.regional else values
        return spread_over_time(scaled, estimate.frames[rows], apart)
