"""Finds the built-in methods and those in users' files."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, get_args

import fluxconn.methods
from fluxconn.config.plugin_kind import PluginKind, named_subclasses, required_methods
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.estimators._choice import ESTIMATORS
from fluxconn.measures.choice import MEASURE_PLUGINS
from fluxconn.pipeline.engine.plugin_files import load_plugin
from fluxconn.plugin import Method, Settings
from fluxconn.state_models._choice import STATE_MODELS

KINDS: tuple[PluginKind, ...] = (ESTIMATORS, MEASURE_PLUGINS, STATE_MODELS)
"""What a file can define, besides methods."""
_BASES: list[type] = [Method, *(kind.base for kind in KINDS)]


def builtin_names() -> list[str]:
    packages = pkgutil.iter_modules(fluxconn.methods.__path__)
    return sorted(module.name for module in packages if module.ispkg and not module.name.startswith("_"))


def find_method(name: str, plugins: Iterable[Path] = ()) -> type[Method]:
    """The method of this name. Of the built-in ones, only that one is imported."""
    plugins = list(plugins)
    from_plugins = plugin_methods(plugins)
    for plugin in map(load_plugin, plugins):
        if name in names_defined_by(plugin.path):
            plugin.activate()
    if name in from_plugins:
        return from_plugins[name]
    if name in builtin_names():
        return named_subclasses(importlib.import_module(f"fluxconn.methods.{name}"), Method)[name]
    known = [*builtin_names(), *from_plugins]
    raise InputError(f'no method "{name}".{suggestion(name, known)} The methods: {listing(known, 30)}.')


def plugin_methods(plugins: Iterable[Path]) -> dict[str, type[Method]]:
    """The methods in these files. Their plugins of each of KINDS can be named in settings from now on."""
    methods: dict[str, type[Method]] = {}
    by_kind: dict[PluginKind, dict[str, Any]] = {kind: {} for kind in KINDS}
    for path in dict.fromkeys(plugins):
        module = load_plugin(path).module
        defined = _take(module, Method, "method", methods, builtin_names())
        for kind, classes in by_kind.items():
            defined += _take(module, kind.base, kind.noun, classes, kind.builtin_names())
        if not defined:
            wanted = (
                f"fluxconn.plugin.{base.__name__} with a `name` and {required_methods(base)}"
                for base in _BASES
            )
            raise InputError(f"{path}: defines no subclass of {', nor of '.join(wanted)}.")
    for kind, classes in by_kind.items():
        kind.register(classes.values())
    return methods


def names_defined_by(plugin: Path) -> set[str]:
    """The names of its methods, and of its plugins of every other kind."""
    module = load_plugin(plugin).module
    return {cls.name for base in _BASES for cls in _defined_in(module, base)}


def _defined_in(module: ModuleType, base: type) -> list[Any]:
    return [cls for cls in named_subclasses(module, base).values() if cls.__module__ == module.__name__]


def _take(module: ModuleType, base: type, noun: str, taken: dict[str, Any], built_in: list[str]) -> int:
    """Add to `taken` the subclasses of `base` that the module itself defines. Returns their number."""
    classes = _defined_in(module, base)
    for cls in classes:
        if cls.name in taken or cls.name in built_in:
            raise InputError(f'{module.__file__}: the name "{cls.name}" already belongs to another {noun}.')
        taken[cls.name] = cls
    return len(classes)


def settings_type(method: type[Method]) -> type[Settings]:
    """The class in `Method[...]`, or plain Settings for a method that has none."""
    for ancestor in method.__mro__:
        for base in ancestor.__dict__.get("__orig_bases__", ()):
            for argument in get_args(base):
                if inspect.isclass(argument) and issubclass(argument, Settings):
                    return argument
    return Settings
