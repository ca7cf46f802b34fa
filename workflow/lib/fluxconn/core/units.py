"""Reads one array of a stage's unit, without loading the unit's others. Private."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Arrays


def one_array(outputs: Sequence[Arrays], unit: int, name: str) -> np.ndarray:
    """`outputs[unit][name]`. Outputs that lie on disk have a method of this name, which reads no more."""
    read = getattr(outputs, "one_array", None)
    return read(unit, name) if read else outputs[unit][name]
