"""Runs a method again on another cohort, repeating only the stages that it must."""

from collections.abc import Mapping, Sequence
from typing import Any

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Arrays
from fluxconn.core.method import Method
from fluxconn.core.tested import Tested
from fluxconn.findings.conclusion import tests_in
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.stages import run_units


class Rerun:
    """method: one whose stages have run. lighter: lower values for those of its settings that it has."""

    def __init__(self, method: Method, lighter: Mapping[str, Any]) -> None:
        settings = dict(method.settings)
        changes = {
            name: value for name, value in lighter.items() if settings.get(name) and value < settings[name]
        }
        self._method, self._changed = method, set(changes)
        self._settings = method.settings.model_copy(update=changes)
        self._naming = _settings_that_name(settings, method.needs(method.settings).covariates)
        self._blind_outputs: dict[str, Sequence[Arrays]] = {}

    def __call__(self, cohort: Cohort, study: str) -> list[Tested]:
        """The tests that the method makes on this cohort. `study` names the random streams."""
        original = self._method
        outputs: dict[str, Sequence[Arrays]] = {}
        method = type(original)(self._settings, cohort, f"{original._stream}\0{study}", outputs)
        check_method(method)
        # A stage is blind if neither it nor any before it sees the tested columns, on unchanged series.
        blind = stored = cohort._reader is original.cohort._reader
        for stage in method.stages():
            ignored = set(stage.ignores)
            blind = blind and self._naming <= ignored
            stored = stored and blind and self._changed <= ignored and stage.name in original._outputs
            if stored:
                outputs[stage.name] = original._outputs[stage.name]
            elif blind and stage.name in self._blind_outputs:
                outputs[stage.name] = self._blind_outputs[stage.name]
            else:
                outputs[stage.name] = [arrays for _, arrays in run_units(method, stage, range(stage.units))]
                if blind:
                    self._blind_outputs[stage.name] = outputs[stage.name]
        return tests_in(method.finish())


def _settings_that_name(settings: Mapping[str, Any], covariates: Sequence[str]) -> set[str]:
    """The settings whose values are the tested covariates."""
    naming = set()
    for name, value in settings.items():
        listed = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(item, str) and item in covariates for item in listed):
            naming.add(name)
    return naming or {"covariates"}
