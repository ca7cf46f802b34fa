"""Calls any model of states, and checks what it returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.plugin_call import PluginCall
from fluxconn.core.state_model import StateModel


class ModelCall:
    """A model at work on some rows, whose run `label` names in errors."""

    def __init__(self, model: StateModel, label: str) -> None:
        self._model = model
        self._call = PluginCall("state model", model, label)

    def fit(self, stretches: list[np.ndarray], states: int, rng: np.random.Generator) -> Arrays:
        with self._call.guarded():
            returned = self._model.fit([rows.copy() for rows in stretches], states, rng)
        return self._parameters(returned)

    def refit(
        self, stretches: list[np.ndarray], numbers: Sequence[int], rng: np.random.Generator
    ) -> list[Arrays]:
        with self._call.guarded():
            fits = self._model._refit(stretches, numbers, rng)
        return [self._parameters(returned) for returned in fits]

    def project(self, rows: np.ndarray, parameters: Arrays) -> np.ndarray:
        with self._call.guarded():
            returned = self._model.project(rows, parameters)
        projected = self._call.real_numbers(returned)
        if projected.ndim != 2 or len(projected) != len(rows):
            raise self._call.fault(f"gave the shape {projected.shape} from `project`, for {len(rows)} rows")
        return projected

    def decode(self, rows: np.ndarray, parameters: Arrays, states: int) -> np.ndarray:
        with self._call.guarded():
            returned = self._model.decode(rows.copy(), parameters)
        labels = self._call.real_numbers(returned)
        if labels.shape != (len(rows),):
            raise self._call.fault(
                f"gave the shape {labels.shape} from `decode`, not one state for each of {len(rows)} rows"
            )
        if not np.isfinite(labels).all():
            raise self._call.fault("gave NaN or an infinite value from `decode`")
        invalid = (labels != labels.round()) | (labels < 0) | (labels >= states)
        if invalid.any():
            raise self._call.fault(
                f"gave the state {labels[invalid][0]:g} from `decode`, not a whole number from 0 to "
                f"{states - 1}"
            )
        return labels.astype(int)

    def _parameters(self, returned: Any) -> Arrays:
        """They are stored between jobs, so they must be plain arrays."""
        if not isinstance(returned, dict):
            raise self._call.fault(f"gave {type(returned).__name__} from `fit`, not a dict of arrays")
        parameters = {}
        for name, value in returned.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise self._call.fault(f"gave the key {name!r} from `fit`, not a name such as 'means'")
            with self._call.guarded():
                array = np.asarray(value)
            if array.dtype.kind not in "fiubc":
                raise self._call.fault(
                    f'gave {type(value).__name__} as "{name}" from `fit`, not an array of numbers'
                )
            if np.isnan(array).any():
                raise self._call.fault(f'gave NaN in "{name}" from `fit`')
            parameters[name] = array
        return parameters
