"""From an analysis's settings as written to the method that runs it, with or without `vary`."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import create_model

from fluxconn.config.messages import validate
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.pipeline.engine.conditions import asked_conditions
from fluxconn.pipeline.engine.registry import settings_type
from fluxconn.pipeline.engine.vary.messages import Labels, merged_problems
from fluxconn.pipeline.engine.vary.method import LABELS, Combination, Multiverse
from fluxconn.plugin import Method, Settings

MOST_COMBINATIONS = 200


def varies(method: type[Method], written: Mapping[str, Any]) -> bool:
    """A method with a setting of its own called `vary` keeps it."""
    return "vary" in written and "vary" not in settings_type(method).model_fields


def configured(
    method: type[Method], written: Mapping[str, Any], folder: Path | None = None
) -> tuple[type[Method], Settings]:
    """The method and its checked settings. With `vary`, it is one that holds a copy for each combination."""
    kind = settings_type(method)
    if not varies(method, written):
        return method, validate(kind, written, folder=folder)
    base = {name: value for name, value in written.items() if name != "vary"}
    if written["vary"] in (None, {}):
        return method, validate(kind, base, folder=folder)
    vary = _choices(written["vary"], method)
    combinations: list[Combination] = []
    problems: list[tuple[Labels, Sequence[str]]] = []
    for values in product(*vary.values()):
        chosen, settings = dict(zip(vary, values, strict=True)), base
        labels = {name: _label(value) for name, value in chosen.items()}
        # A whole value goes in before any of its parts.
        for name in sorted(chosen, key=lambda name: name.count(".")):
            settings = _with(settings, name.split("."), chosen[name])
        try:
            combinations.append(Combination(labels, validate(kind, settings, folder=folder)))
            problems.append((labels, []))
        except InputError as error:
            problems.append((labels, list(error.problems)))
    if sentences := merged_problems(problems):
        raise InputError(*sentences)
    _check_distinct(method, combinations)

    about = {"name": method.name, "citations": method.citations, "__doc__": method.__doc__}
    attributes = {"inner": method, "combinations": tuple(combinations), "__module__": Multiverse.__module__}
    varied: Any = create_model("Varied", __base__=kind, vary=(dict[str, list[Any]], ...))
    first: Any = varied.model_construct(**dict(combinations[0].settings), vary=vary)
    composite: Any = type("Multiverse", (Multiverse,), about | attributes)
    return composite, first


def _choices(vary: object, method: type[Method]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary: got {vary!r:.80}; expected a mapping, such as {{states: [3, 4, 5]}}.")
    known = [field.alias or name for name, field in settings_type(method).model_fields.items()]
    choices, problems = {}, []
    for name, values in vary.items():
        head = str(name).split(".")[0]
        if head not in known:
            problems.append(
                f"vary.{name}: is no setting of {method.name}.{suggestion(head, known)} These can be "
                f"varied: {listing(known, 40) or 'none'}."
            )
        elif not isinstance(values, list | tuple | range) or not values:
            problems.append(f"vary.{name}: got {values!r:.80}; expected a list of the values to try.")
        else:
            choices[str(name)] = values
    if problems:
        raise InputError(*problems)
    if (number := math.prod(map(len, choices.values()))) > MOST_COMBINATIONS:
        sizes = " x ".join(f"{len(values)} of {name}" for name, values in choices.items())
        raise InputError(
            f"vary: makes {number:,} combinations ({sizes}), and the most is {MOST_COMBINATIONS}."
        )
    return {name: list(values) for name, values in choices.items()}


def _with(settings: Any, keys: list[str], value: Any) -> Any:
    """A copy with the value at this path. On the way, a bare name, as of an estimator, is `{name: it}`."""
    if not keys:
        return value
    if not isinstance(settings, Mapping):
        settings = {} if settings is None else {"name": settings}
    return dict(settings) | {keys[0]: _with(settings.get(keys[0]), keys[1:], value)}


def _label(value: Any) -> str | float:
    if isinstance(value, str) or type(value) in (int, float):
        return value
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_label(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(str(_label(item)) for item in value) + "]"
    if isinstance(value, Settings):
        return _label({"name": getattr(value, "name", type(value).__name__), **value.model_dump()})
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return getattr(value, "name", str(value))


def _check_distinct(method: type[Method], combinations: list[Combination]) -> None:
    for place, one in enumerate(combinations):
        for other in combinations[:place]:
            if dict(one.settings) == dict(other.settings):
                raise InputError(f"vary: ({other}) and ({one}) are the same analysis. List each value once.")
    first, *others = (asked_conditions(combination.settings) for combination in combinations)
    if any(other != first for other in others):
        raise InputError(
            "vary: the combinations share their rows, so they cannot differ in `conditions`, or mix "
            "beta_series with other estimators. Run those as separate analyses."
        )
    for name in LABELS:
        columns = {getattr(method.needs(each.settings), name) for each in combinations} - {None}
        if len(columns) > 1:
            raise InputError(
                f"vary: names several columns of {name} ({listing(sorted(columns))}). It can be one column "
                "or null, since the combinations share their permutations."
            )
