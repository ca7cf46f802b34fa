"""Turns pydantic's findings into sentences that name the setting, the value and the fix."""

import copy
import inspect
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fluxconn.core.errors import InputError, Problems
from fluxconn.core.wording import listing, suggestion

M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], values: object, where: str = "", folder: Path | None = None) -> M:
    """Check `values`, which stand at the dotted path `where`, and raise all their problems at once."""
    try:
        return model.model_validate(values, context={"folder": folder or Path.cwd()})
    except ValidationError as error:
        raise InputError(*_sentences(model, values, error.errors(), where)) from None


def validate_what_can_be(
    model: type[M],
    values: object,
    where: str,
    folder: Path,
    problems: Problems,
    also_known: Iterable[str] = (),
) -> M | None:
    """Record the faults, then try without the faulty settings, so that later checks can still run."""
    values = copy.deepcopy(values)
    for attempt in range(4):
        try:
            return model.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            if attempt == 0:
                problems.errors += _sentences(model, values, error.errors(), where, also_known)
            places = [_place(fault, values) for fault in error.errors()]
            for place in filter(None, places):
                parent: Any = values
                for key in place[:-1]:
                    parent = parent.get(key) if isinstance(parent, dict) else None
                if isinstance(parent, dict):
                    parent.pop(place[-1], None)
    return None


def _sentences(
    model: type[BaseModel],
    values: object,
    errors: list[ErrorDetails],
    where: str,
    also_known: Iterable[str] = (),
) -> list[str]:
    by_place: dict[tuple[str, ...], list[ErrorDetails]] = {}
    for error in errors:
        by_place.setdefault(_place(error, values), []).append(error)
    sentences = []
    for place, found in by_place.items():
        # A mapping with a fault inside also fails its union's other branches, which says nothing.
        if any(len(other) > len(place) and other[: len(place)] == place for other in by_place):
            continue
        dotted = ".".join(part for part in (where, *place) if part)
        sentences.append(f"{dotted}{': ' if dotted else ''}{_reason(model, place, found, also_known)}")
    return sentences


def _place(error: ErrorDetails, values: Any) -> tuple[str, ...]:
    """The keys that lead to a fault, without the names of union branches and list positions."""
    place = []
    for part in error["loc"]:
        if isinstance(values, Mapping) and part in values:
            place.append(str(part))
            values = values[part]
        elif isinstance(values, list) and isinstance(part, int) and part < len(values):
            values = values[part]
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        place.append(error["loc"][-1])
    return tuple(place)


def _reason(
    model: type[BaseModel], place: tuple[str, ...], errors: list[ErrorDetails], also_known: Iterable[str]
) -> str:
    first = errors[0]
    if first["type"] == "extra_forbidden":
        known = [*(also_known if len(place) == 1 else ()), *_keys_at(model, place[:-1])]
        reason = f"unknown setting.{suggestion(place[-1], known)} Known here: {listing(known, 40) or 'none'}."
        if place[-2:-1] == ("select",):
            example = f"""include: {{chosen: '{place[-1]} in ["a", "b"]'}}"""
            reason += f" To choose by a column of the participants, write a rule such as {example}."
        return reason
    if first["type"] == "missing":
        return "is required." if isinstance(first["loc"][-1], str) else "has too few values."
    reasons = [str(error["ctx"]["error"]) for error in errors if error["type"] == "value_error"]
    if reasons:
        return "; ".join(dict.fromkeys(reasons)).rstrip(".") + "."
    wanted = dict.fromkeys(
        "a mapping of settings"
        if error["type"] in ("model_type", "dict_type")
        else error["msg"].removeprefix("Input should be ").split(", unable to parse")[0]
        for error in errors
    )
    given = "nothing" if first["input"] is None else repr(first["input"])[:80]
    return f"got {given}; expected {' or '.join(wanted)}."


def _keys_at(model: type[BaseModel], place: tuple[str, ...]) -> list[str]:
    for key in place:
        # A key that is no field is a user's own name, in a mapping of such models.
        if key in model.model_fields:
            model = next(_models_in(model.model_fields[key].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
