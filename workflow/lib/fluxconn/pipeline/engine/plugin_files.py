"""Imports users' plugin files, each with helper modules of its own.

Two plugins may each `import utils` and mean different files. So `sys.modules` holds the helpers of one plugin
at a time: the one that was last loaded or asked for, or whose code last ran an import statement.
"""

import builtins
import hashlib
import importlib
import sys
import traceback
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from fluxconn.core.errors import InputError
from fluxconn.pipeline.engine.file_watch import FileWatch, installed_name, watching


class PluginFile:
    """folders: its own, and those that it has put on `sys.path`. watch: what importing it read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folders = [str(path.parent)]
        self.helpers: set[str] = set()
        self.watch = FileWatch()
        self.builtins = vars(builtins) | {"__import__": self._import}
        self.module = ModuleType("_fluxconn_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:16])
        self._put_away: dict[str, ModuleType] = {}

    def user_files(self) -> list[Path]:
        """The files and folders that importing it read, apart from installed ones."""
        inputs = [
            path for path in self.watch.read if self.watch.is_input(path) and installed_name(path) is None
        ]
        return list(dict.fromkeys([self.path, *inputs]))

    def activate(self) -> None:
        """Put its helpers in `sys.modules`, in place of any other plugin's."""
        outgoing = _FINDER.active
        if outgoing is self:
            return
        if outgoing is not None:
            names = [name for name in sys.modules if name.partition(".")[0] in outgoing.helpers]
            outgoing._put_away = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(self._put_away)
        _FINDER.active = self

    def _import(self, *arguments: Any, **keywords: Any) -> ModuleType:
        """What an import statement calls, in the plugin and in its helpers."""
        self.activate()
        self._claim_new_folders()
        return builtins.__import__(*arguments, **keywords)

    def _claim_new_folders(self) -> None:
        for folder in sys.path:
            # Some libraries add a folder of their own as they are imported.
            if folder not in _FINDER.known_folders and installed_name(Path(folder)) is None:
                self.folders.append(folder)
        _FINDER.known_folders.update(sys.path)
        _FINDER.plugin_folders.update(self.folders)

    def _execute(self) -> None:
        if _FINDER not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), _FINDER)
        if self.folders[0] not in sys.path:
            sys.path.append(self.folders[0])
        _FINDER.known_folders = set(sys.path)
        _FINDER.plugin_folders.update(self.folders)
        importlib.invalidate_caches()
        self.activate()
        vars(self.module).update(__file__=str(self.path), __builtins__=self.builtins)
        sys.modules[self.module.__name__] = self.module
        with watching() as self.watch:
            exec(compile(self.path.read_bytes(), self.path, "exec"), vars(self.module))
        self._claim_new_folders()

    def _is_current(self) -> bool:
        return all(self.watch.is_unchanged(path) for path in self.user_files())


_LOADED: dict[Path, PluginFile] = {}


def load_plugin(path: Path) -> PluginFile:
    """It is imported again only if something that it read has changed."""
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"{path}: a plugin must be a Python file, ending in .py.")
    earlier = _LOADED.get(path)
    if earlier is not None and earlier._is_current():
        return earlier
    plugin = _LOADED[path] = PluginFile(path)
    if earlier is not None:
        plugin.folders = earlier.folders
    try:
        plugin._execute()
    except Exception as error:
        del _LOADED[path]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" line {frame.lineno}:" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{path}:{''.join(lines[-1:])} {type(error).__name__}: {error}") from error
    return plugin


def any_plugin_loaded() -> bool:
    return _FINDER.active is not None


class _HelperFinder:
    """Where Python would take a module from some plugin's folder, looks in the active plugin's first.

    known_folders: those seen on `sys.path` so far. plugin_folders: those of them that belong to a plugin.
    """

    def __init__(self) -> None:
        self.active: PluginFile | None = None
        self.known_folders: set[str] = set()
        self.plugin_folders: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        plugin, package = self.active, name.partition(".")[0]
        if plugin is None or (path is not None and package not in plugin.helpers):
            return None
        spec = PathFinder.find_spec(name, path) if path is not None else self._helper_spec(name, plugin)
        if spec is not None:
            plugin.helpers.add(package)
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _HelperLoader(name, spec.loader.path, plugin)
        return spec

    def _helper_spec(self, name: str, plugin: PluginFile) -> ModuleSpec | None:
        """None if the name means nothing, or an installed package, which outranks a helper as usual."""
        in_folders = PathFinder.find_spec(
            name, [folder for folder in sys.path if folder in self.plugin_folders]
        )
        if in_folders is None:
            return None
        usual = PathFinder.find_spec(name)
        if usual is None or usual.origin != in_folders.origin:
            return None
        own_folders = [folder for folder in sys.path if folder in plugin.folders]
        return PathFinder.find_spec(name, own_folders) or usual


class _HelperLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, plugin: PluginFile) -> None:
        super().__init__(name, path)
        self._plugin = plugin

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._plugin.builtins
        super().exec_module(module)


_FINDER = _HelperFinder()
