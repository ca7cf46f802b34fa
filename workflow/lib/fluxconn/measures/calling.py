"""Calls any measure, and checks what it returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.core.errors import InputError
from fluxconn.core.measure import Measure
from fluxconn.core.plugin_call import PluginCall, PluginFault
from fluxconn.core.wording import listing
from fluxconn.measures.feature_names import edge_features, region_features

# Relative differences up to this are rounding in single precision.
_TOLERANCE = 1e-5


class MeasureCall(PluginCall):
    """A measure at work on one run, which `label` names in errors."""

    plugin: Measure

    def __init__(self, measure: Measure, label: str) -> None:
        super().__init__("measure", measure, label)

    def declared_features(self) -> pd.DataFrame | None:
        """The table of `Measure.features`, if it gives one."""
        with self.guarded():
            table = self.plugin.features()
        if table is not None and not (isinstance(table, pd.DataFrame) and "feature" in table):
            raise self.fault("gave no table with a column `feature` from `features`")
        return table

    def values(self, given: Any) -> tuple[np.ndarray, list[str] | None]:
        """What the measure returns, as numbers, with their names if it named them."""
        try:
            with self.guarded():
                returned = self.plugin.measure(given)
        except PluginFault:
            raise
        except InputError as error:
            raise self.fault(f"stopped: {str(error).rstrip('.')}") from None
        if isinstance(returned, pd.Series) and not pd.api.types.is_integer_dtype(returned.index):
            returned = returned.to_dict()
        if not isinstance(returned, Mapping):
            array = self.real_numbers(returned)
            return (array[None], [self.plugin.name]) if array.ndim == 0 else (array, None)
        if not returned:
            raise self.fault("gave no numbers")
        numbers = {str(name): self.real_numbers(value) for name, value in returned.items()}
        for name, number in numbers.items():
            if number.size != 1:
                raise self.fault(f'gave the shape {number.shape} for "{name}", not one number')
        return np.array([number.item() for number in numbers.values()]), list(numbers)

    def features_of(self, values: np.ndarray, names: list[str] | None) -> pd.DataFrame:
        """A row for each feature, as the form of one run's `values` tells."""
        regions = self.plugin.region_table
        if names is not None:
            return pd.DataFrame({"feature": names})
        if values.shape == (len(regions),):
            return region_features(regions)
        if values.shape == (len(regions), len(regions)):
            return edge_features(regions)
        raise self.fault(
            f"gave the shape {values.shape}. It must give a dict of named numbers, a number for each of the "
            f"{len(regions)} regions, or regions x regions"
        )

    def in_order(
        self, values: np.ndarray, names: list[str] | None, features: pd.Series, source: str
    ) -> np.ndarray:
        """The values as one number for each of `features`, which are those that `source` gave."""
        regions = len(self.plugin.region_table)
        if names is not None:
            if set(names) != set(features):
                raise self.fault(
                    f"gave the names {listing(names)}, but {source} gave {listing(features)}. Every run "
                    "needs the same"
                )
            values = pd.Series(values, names)[features].to_numpy()
        elif values.shape == (regions, regions) and len(features) == regions * (regions - 1) // 2:
            values = self._edges(values)
        if values.shape != (len(features),):
            raise self.fault(f"gave the shape {values.shape}, but {source} gave {len(features):,} features")
        wrong = np.isinf(values) if self.plugin.allows_nan else ~np.isfinite(values)
        if wrong.any():
            what = "NaN" if np.isnan(values[wrong.argmax()]) else "an infinite value"
            raise self.fault(f'gave {what} for "{features[wrong.argmax()]}"')
        return values

    def _edges(self, matrix: np.ndarray) -> np.ndarray:
        upper, lower = edges_of(matrix), edges_of(matrix.T)
        largest = np.abs(upper[np.isfinite(upper)]).max(initial=0)
        if not np.allclose(upper, lower, rtol=0, atol=_TOLERANCE * largest, equal_nan=True):
            raise self.fault("gave an asymmetric matrix")
        return upper
