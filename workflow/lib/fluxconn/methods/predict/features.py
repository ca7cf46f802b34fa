"""The features that predict learns from: which estimator makes them, and how a fold reads them."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.estimators.pearson import Pearson
from fluxconn.estimators.tangent import Tangent
from fluxconn.methods._features.measure import mean_of_known
from fluxconn.methods._features.method import FeatureMethod
from fluxconn.methods._features.text import lacking
from fluxconn.methods.predict.feature_rows import DOUBLE_VALUES, FeatureRows
from fluxconn.methods.predict.settings import PredictSettings, tangent_for_prediction
from fluxconn.methods.predict.stored import Model
from fluxconn.methods.predict.task import Rows
from fluxconn.stats.design import Design

CACHED_NETWORK_BYTES = 2**28
_ONE_NEW_SITE = "(new)"


class PredictionFeatures(FeatureMethod[PredictSettings]):
    """What training a model and applying a stored one share."""

    @property
    def estimator(self) -> Estimator:
        settings = self.settings
        if settings.estimator:
            return settings.estimator
        if self.cohort.has_series and settings.model == "ridge" and settings.measure.name == "edges":
            return tangent_for_prediction(Tangent())
        return Pearson()

    @property
    def _reference(self) -> Literal["cohort", "training"] | None:
        """What the estimator is fitted to; None if it has no such step."""
        if not self.measurer.learns:
            return None
        named = self.settings.estimator is not None
        return self.settings.reference or ("training" if named else "cohort")

    @cached_property
    def _transforms(self) -> bool:
        """Whether the networks are transformed where they are used, so that there are no stored features."""
        return self.measurer.learns and bool(self.settings.model_from or self._reference == "training")

    @property
    def _dtype(self) -> type:
        """Edges that the folds will take in single precision are stored in it too."""
        values = len(self.cohort.runs) * len(self.cohort.regions) ** 2 / 2
        return np.float32 if self.measurer.plugin._gives_edges and values > DOUBLE_VALUES else super()._dtype

    @property
    def _estimator_json(self) -> str:
        chosen = {
            name: value for name, value in self.estimator.model_dump(mode="json").items() if value is not None
        }
        return json.dumps({"name": self.estimator.name, **chosen})

    @cached_property
    def model(self) -> Model:
        assert self.settings.model_from is not None
        return Model.read(self.settings.model_from)

    @cached_property
    def _design(self) -> Design:
        return Design.of(self.cohort, self.settings.design())

    @property
    def length_groups(self) -> Sequence[str] | None:
        """Each site's mean is taken out, and with it any bias from that site's length of runs."""
        sites = self.cohort._labels.get("blocks")
        if sites is None and self.settings.model_from and self.model.has_sites:
            return self.cohort.sites or [_ONE_NEW_SITE] * len(self.cohort.runs)
        return sites

    @property
    def required_block_frames(self) -> int | None:
        return self.model.frames if self.settings.model_from and self.length_groups is None else None

    def _features(self, rows: Rows, fitted: Arrays) -> FeatureRows:
        """The rows' features, with what the estimator has learnt."""

        def of_run(position: int) -> np.ndarray:
            run = self.cohort.runs[position]
            if self._transforms:
                features = self.measurer.measure(
                    run, self.stored_networks(position), fitted, self.run_blocks(position)
                )[1]
            else:
                features = self.run_features(position)
            if np.isnan(features).all():
                sentence = lacking(self.measurer.plugin, self.cohort.has_series, [run])
                raise InputError(f"measure: {sentence} Leave such runs out with `exclude`.")
            return features

        def of_row(row: int) -> np.ndarray:
            by_run = [of_run(position) for position in rows.runs_of_row[row]]
            return by_run[0] if len(by_run) == 1 else mean_of_known(by_run, len(by_run[0]))

        return FeatureRows(len(rows), len(self.measurer.names), lambda block: np.array([*map(of_row, block)]))

    @cached_property
    def _cached_networks(self) -> dict[int, np.ndarray]:
        return {}

    def stored_networks(self, row: int) -> np.ndarray:
        """Where every fold reads them, as many as fit are kept."""
        cache = self._cached_networks
        if not self._transforms:
            return super().stored_networks(row)
        if row in cache:
            return cache[row].copy()
        networks = super().stored_networks(row)
        if len(cache) * networks.nbytes < CACHED_NETWORK_BYTES:
            cache[row] = networks.copy()
        return networks
