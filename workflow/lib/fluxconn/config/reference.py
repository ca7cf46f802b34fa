"""Describes settings from their definitions, for `fluxconn methods` and the docs."""

import json
from typing import Any, NamedTuple

from pydantic import BaseModel

_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "mapping"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class Setting(NamedTuple):
    name: str
    kind: str
    default: str
    description: str


def describe_settings(model: type[BaseModel]) -> list[Setting]:
    schema = model.model_json_schema()
    described = []
    for name, field in schema.get("properties", {}).items():
        default = "required" if name in schema.get("required", ()) else _as_yaml(field.get("default"))
        described.append(
            Setting(name, _kind(field, schema.get("$defs", {})), default, field.get("description", ""))
        )
    return described


def _as_yaml(value: Any) -> str:
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item is not None}
    return json.dumps(value).replace('"', "")


def _kind(schema: dict[str, Any], definitions: dict[str, Any]) -> str:
    if "$ref" in schema:
        return _kind(definitions[schema["$ref"].rsplit("/", 1)[1]], definitions)
    if "anyOf" in schema:
        kinds = [_kind(branch, definitions) for branch in schema["anyOf"] if branch.get("type") != "null"]
        return ", or ".join(dict.fromkeys(kinds))
    if "enum" in schema or "const" in schema:
        return " / ".join(_as_yaml(value) for value in schema.get("enum") or [schema["const"]])
    if "prefixItems" in schema:
        return f"list of {len(schema['prefixItems'])}"
    if schema.get("type") == "array":
        return f"list of {_kind(schema['items'], definitions)}"
    bounds = " and ".join(f"{sign} {schema[key]:,}" for key, sign in _BOUNDS.items() if key in schema)
    word = (
        "path"
        if schema.get("format") == "path"
        else _WORDS.get(schema.get("type", ""), schema.get("type", "any"))
    )
    return f"{word} {bounds}".strip()
