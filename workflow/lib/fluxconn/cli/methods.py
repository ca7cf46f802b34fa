"""fluxconn methods: the methods and the plugins that they take, or the settings of one."""

import argparse
import ast
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from fluxconn.core.project import PACKAGE

# The folders of the registry's KINDS, which is too slow to import for a list.
_PLUGIN_FOLDERS = {
    "Estimators, for `estimator`": "estimators",
    "Measures, for `measure`": "measures/builtin",
    "Models of states, for `model`": "state_models",
}


def main(arguments: argparse.Namespace) -> int:
    if arguments.name is not None:
        _show_settings(arguments.name)
        return 0
    _print_titles(titles())
    for heading, folder in _PLUGIN_FOLDERS.items():
        print(f"\n{heading}:")
        files = sorted((PACKAGE / folder).glob("[a-z]*.py"))
        _print_titles((file.stem, _title(file.stem, [file])) for file in files)
    print("\n`fluxconn methods NAME` lists the settings of any of these.")
    return 0


def titles() -> Iterator[tuple[str, str]]:
    """Each method's name and title."""
    for package in sorted(path.parent for path in PACKAGE.glob("methods/[a-z]*/__init__.py")):
        yield package.name, _title(package.name, sorted(package.glob("*.py")))


def _title(name: str, files: Iterable[Path]) -> str:
    """The first line of the docstring of the class with this `name`. Importing them all takes seconds."""
    naming = f'\n    name = "{name}"\n'
    sources = (path.read_text(encoding="utf-8") for path in files)
    source = next(source for source in sources if naming in source)
    end = source.index(naming) + len(naming)
    (definition,) = ast.parse(source[source.rindex("\nclass ", 0, end) : end]).body
    assert isinstance(definition, ast.ClassDef)
    return (ast.get_docstring(definition) or name).splitlines()[0]


def _print_titles(named_titles: Iterable[tuple[str, str]]) -> None:
    for name, title in named_titles:
        print(f"{name:21}{title}")


def _show_settings(name: str) -> None:
    import inspect

    from fluxconn.config.reference import describe_settings
    from fluxconn.pipeline.engine.registry import KINDS, builtin_names, find_method, settings_type

    described = [(kind.find(name), kind.find(name)) for kind in KINDS if name in kind.builtin_names()]
    if name in builtin_names() or not described:
        method = find_method(name)
        described.insert(0, (method, settings_type(method)))
    for cls, settings in described:
        print(f"{cls.name}: {inspect.getdoc(cls)}\n")
        for setting in describe_settings(settings):
            print(f"{setting.name}: {setting.default}    # {setting.kind}")
            print(textwrap.fill(setting.description, 100, initial_indent="    ", subsequent_indent="    "))
        print("", *cls.citations, sep="\n")
