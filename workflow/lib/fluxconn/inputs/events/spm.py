"""SPM's multiple-conditions file, and the sessions of an SPM.mat."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.files.arrays import naming_damage
from fluxconn.files.matlab import load_nested
from fluxconn.inputs.events.layout import MODULATOR, Timing, event_table

# A parameter's value for each event, and the order of the polynomial in it.
Modulation = tuple[np.ndarray, int]
# SPM offers no higher order.
_HIGHEST_ORDER = 6


def read_spm(path: Path, timing: Timing) -> tuple[pd.DataFrame, str | None]:
    """The events, and their unit where the file states it."""
    with naming_damage(path):
        if design := load_nested(path, "SPM", fields=("Sess", "xBF")):
            return _of_design(path, design[0], timing)
        return _of_conditions_file(path), None


def _of_design(path: Path, design: dict[str, Any], timing: Timing) -> tuple[pd.DataFrame, str]:
    if "Sess" not in design:
        raise InputError(f"{path}: is no first-level design: it has no sessions.")
    session = timing.entry_of_this_run(path, design["Sess"], "session")
    conditions = []
    for condition in session["U"]:
        parameters = [
            (parameter["P"], _order(parameter["h"]))
            for parameter in condition.get("P", ())
            if parameter["name"] != "none"
        ]
        name = condition["name"] if isinstance(condition["name"], str) else condition["name"][0]
        conditions.append(_condition(path, name, condition["ons"], condition["dur"], parameters))
    return _joined(path, conditions), "scans" if design["xBF"][0]["UNITS"] == "scans" else "seconds"


def _of_conditions_file(path: Path) -> pd.DataFrame:
    names, onsets, durations = (load_nested(path, variable) for variable in ("names", "onsets", "durations"))
    if not all(isinstance(cells, list) for cells in (names, onsets, durations)):
        raise InputError(
            f"{path}: is neither an SPM.mat nor SPM's file of conditions, which has the cells `names`, "
            "`onsets` and `durations`."
        )
    if not len(names) == len(onsets) == len(durations):
        raise InputError(f"{path}: `names`, `onsets` and `durations` differ in their number of cells.")
    parametric = load_nested(path, "pmod")
    by_time = load_nested(path, "tmod")
    conditions = []
    for place, name in enumerate(names):
        parameters: list[Modulation] = []
        if by_time is not None and place < len(by_time):
            parameters.append((onsets[place], _order(by_time[place])))
        if parametric is not None and place < len(parametric):
            values, orders = parametric[place]["param"], parametric[place]["poly"]
            parameters += zip(values, map(_order, orders), strict=True)
        conditions.append(_condition(path, str(name), onsets[place], durations[place], parameters))
    return _joined(path, conditions)


def _order(value: Any) -> int:
    return int(min(np.max(value, initial=0), _HIGHEST_ORDER))


def _condition(
    path: Path, name: str, onsets: np.ndarray, durations: np.ndarray, parameters: list[Modulation]
) -> pd.DataFrame:
    if not len(onsets):
        return event_table(path, [], []).assign(trial_type=name)
    if len(durations) not in (1, len(onsets)) or any(len(values) != len(onsets) for values, _ in parameters):
        raise InputError(
            f'{path}: "{name}" has {len(onsets)} onsets, but not as many durations or parameters.'
        )
    events = event_table(path, onsets, np.broadcast_to(durations, len(onsets))).assign(trial_type=name)
    powers = [values**power for values, order in parameters for power in range(1, order + 1)]
    for number, values in enumerate(powers, 1):
        events[f"{MODULATOR}{number}"] = values
    # Scripts write NaN as the onset of a condition that never occurred.
    return events[np.isfinite(onsets)]


def _joined(path: Path, conditions: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(conditions or [event_table(path, [], []).assign(trial_type="")], ignore_index=True)
