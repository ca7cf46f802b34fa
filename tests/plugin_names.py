"""What `fluxconn.plugin` offers, with its signatures, in a form that can be stored and compared.

At a release, `python tests/plugin_names.py > tests/data/release-N/plugin_names.json` records it.
"""

import dataclasses
import inspect
import json
import pkgutil
from importlib import import_module

from pydantic import BaseModel

import fluxconn.plugin

PLAIN_VALUES = (bool, int, float, str, tuple, list, type(None))


def with_default(name, default):
    return f"{name}={default!r}" if isinstance(default, PLAIN_VALUES) else f"{name}=..."


def parameters(function):
    """Each as `name`, `name=default`, `*names` or `**names`, with a bare `*` before those given by name."""
    if inspect.isclass(function) and issubclass(function, BaseModel):
        # Its own signature is `**data` until it is first used.
        fields = function.model_fields.items()
        return [
            "*",
            *(name if field.is_required() else with_default(name, field.default) for name, field in fields),
        ]
    written = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and not any(text[0] == "*" for text in written):
            written.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.default is parameter.empty:
            written.append(stars + parameter.name)
        else:
            written.append(with_default(parameter.name, parameter.default))
    return written


def members(cls):
    """A class's public fields, properties and methods, without those that another library gives it."""
    names = {name for base in cls.__mro__ if base.__module__.startswith("fluxconn") for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if issubclass(cls, BaseModel):
        names |= set(cls.model_fields)
    return sorted(name for name in names if not name.startswith("_") and name != "model_config")


def offered_names():
    """From each name, such as `stats.Design.of`, to its parameters; to None if it is not called."""
    modules = {"": fluxconn.plugin}
    for module in pkgutil.iter_modules(fluxconn.plugin.__path__):
        modules[f"{module.name}."] = import_module(f"fluxconn.plugin.{module.name}")
    names = {}
    for prefix, module in modules.items():
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            is_ours = str(getattr(value, "__module__", "")).startswith("fluxconn")
            names[prefix + name] = parameters(value) if is_ours and callable(value) else None
            for member_name in members(value) if is_ours and inspect.isclass(value) else ():
                member = getattr(value, member_name, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                names[f"{prefix}{name}.{member_name}"] = parameters(member) if is_method else None
    return names


def breaks(before, after):
    """Why a call written for the parameters `before` could fail, or mean something else, under `after`."""

    def positional(written):
        stars = [place for place, text in enumerate(written) if text[0] == "*"]
        return [text.split("=")[0] for text in written[: min(stars, default=None)]]

    old_names = [text.split("=")[0] for text in before]
    new = {text.split("=")[0]: text for text in after}
    faults = []
    if positional(after)[: len(positional(before))] != positional(before):
        faults.append(f"the order was {positional(before)}, and is {positional(after)}")
    for name, text in zip(old_names, before, strict=True):
        if name != "*" and name not in new:
            faults.append(f"{name} is gone")
        elif "=" in text and new[name] != text:
            faults.append(f"{text} is now {new[name]}")
    for name, text in new.items():
        if name not in old_names and "=" not in text and name[0] != "*":
            faults.append(f"{name} is new, and has no default")
    return faults


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(written)}" for name, written in offered_names().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
