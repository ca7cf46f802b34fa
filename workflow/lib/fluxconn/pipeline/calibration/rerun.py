"""Runs a method again on another cohort, repeating only the stages that it must, and reads its verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Arrays
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.stages import run_units
from fluxconn.plugin import Method, Result

_NAMING_COLUMNS = ("covariates", "target", "group")
_P = ("p_fwe", "p_perm", "p")


class Rerun:
    """method: one whose stages have run. lighter: values for those of its settings that it has."""

    def __init__(self, method: Method, lighter: Mapping[str, Any]) -> None:
        own = dict(method.settings)
        changes = {name: value for name, value in lighter.items() if own.get(name) and value < own[name]}
        self._method, self._changed = method, set(changes)
        self._settings = method.settings.model_copy(update=changes)
        self._naming = {name for name in _NAMING_COLUMNS if own.get(name)} or {"covariates"}
        self._kept: dict[str, Sequence[Arrays]] = {}

    def __call__(self, cohort: Cohort, study: str) -> Result:
        """`study` names the random streams."""
        outputs: dict[str, Sequence[Arrays]] = {}
        method = type(self._method)(self._settings, cohort, f"{self._method._stream}\0{study}", outputs)
        check_method(method)
        blind = stored = cohort._reader is self._method.cohort._reader
        for stage in method.stages():
            blind = blind and self._naming <= set(stage.ignores)
            stored = (
                stored
                and blind
                and self._changed <= set(stage.ignores)
                and stage.name in self._method._outputs
            )
            if stored:
                outputs[stage.name] = self._method._outputs[stage.name]
            elif blind and stage.name in self._kept:
                outputs[stage.name] = self._kept[stage.name]
            else:
                outputs[stage.name] = [arrays for _, arrays in run_units(method, stage, range(stage.units))]
                if blind:
                    self._kept[stage.name] = outputs[stage.name]
        return method.finish()


def covariate_p(result: Result, term: str | None = None, states: bool = False) -> float | None:
    """The least p that a result gives for its covariates, or for one; None if it gives none.

    It is that of the first table with a column `covariate`, or else that in the summary.
    states: read the test of how people move among states, and otherwise any but that.
    """
    for name, table in result.tables.items():
        rows = table.data
        if ("p_fwe_alone" in rows) != states:
            continue
        if ("covariate" in rows or name == "group_differences") and (p := [key for key in _P if key in rows]):
            if "model" in rows:
                rows = rows[rows["model"] == rows["model"].iloc[0]]
            if term and term in set(rows.get("covariate", ())):
                rows = rows[rows["covariate"] == term]
            return float(np.nan_to_num(rows[p[0]].min(), nan=1))
    given = (result.summary.get(key) for key in _P if not states)
    return next((float(p) for p in given if p is not None), None)
