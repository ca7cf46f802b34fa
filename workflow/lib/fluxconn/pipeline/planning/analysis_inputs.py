"""What an analysis reads besides its runs: plugins, the files in its settings, and earlier results."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from fluxconn.core.earlier_results import analysis_holding
from fluxconn.core.method import Method
from fluxconn.pipeline.engine.plugin_files import load_plugin
from fluxconn.pipeline.engine.registry import names_defined_by
from fluxconn.pipeline.jobs.reads import ABSENT, ReadRecords
from fluxconn.pipeline.planning.analyses import CheckedAnalysis
from fluxconn.pipeline.planning.config import StudyConfig
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.results import layout


@dataclass(frozen=True)
class AnalysisInputs:
    """plugins: the files that its jobs load. files, possible: as in `Expected`.

    plugins_key: of the plugins, with all that importing them read. files_key: of what its settings name.
    """

    plugins: list[Path]
    files: dict[str, str]
    possible: dict[str, str]
    plugins_key: str
    files_key: str


def analysis_inputs(analysis: CheckedAnalysis, study: StudyConfig, records: ReadRecords) -> AnalysisInputs:
    plugins = _plugins_needed(analysis, study.top.plugins)
    files, possible, of_plugins, of_settings = {}, {}, [], []
    for plugin in plugins:
        for path in load_plugin(plugin).user_files():
            if path not in records.written:
                files[str(path)] = state = records.state_of(path)
                of_plugins.append((str(path).removeprefix(str(plugin.parent)), state))
    for path in paths_held(analysis.method):
        if _analysis_holding(path, study) is not None:
            continue  # It is known by that analysis's key.
        state = ABSENT if path in records.written else records.state_of(path)
        if state == ABSENT:
            possible[str(path)] = ""
        elif path.is_dir():
            contents = {entry: records.state_of(entry) for entry in _all_in(path, records, set())}
            possible |= {str(entry): state for entry, state in contents.items()}
            state = key_of([(str(entry.relative_to(path)), state) for entry, state in contents.items()])
        else:
            files[str(path)] = state
        of_settings.append(state)
    return AnalysisInputs(plugins, files, possible, key_of(of_plugins), key_of(of_settings))


def analyses_needed(analysis: CheckedAnalysis, study: StudyConfig) -> list[str]:
    """The analyses of this config in whose folders its settings name something."""
    names = (_analysis_holding(path, study) for path in paths_held(analysis.method))
    return [name for name in dict.fromkeys(names) if name is not None]


def paths_held(value: object) -> Iterator[Path]:
    """In a method's settings, at any depth. With `vary`, a method holds a method for each combination."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel):
        yield from paths_held(dict(value))
    elif isinstance(value, Method):
        yield from paths_held([value.settings, getattr(value, "_planners", [])])
    elif isinstance(value, dict):
        yield from paths_held(list(value.values()))
    elif isinstance(value, set | frozenset):
        yield from sorted(paths_held(list(value)))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from paths_held(item)


def _analysis_holding(path: Path, study: StudyConfig) -> str | None:
    return analysis_holding(path, (study.top.output / layout.ANALYSES).resolve(), study.analyses)


def _plugins_needed(analysis: CheckedAnalysis, plugins: list[Path]) -> list[Path]:
    """None for an analysis that can use none. Otherwise all, since one may use another by its name."""
    plugins = list(dict.fromkeys(plugins))
    words = {analysis.config.keys.method, *_words_in(analysis.config.as_written)}
    # An earlier result may name the plugin that made it.
    reads_files = any(paths_held(analysis.method))
    if reads_files or any(words & names_defined_by(plugin) for plugin in plugins):
        return plugins
    return []


def _words_in(written: object) -> Iterator[str]:
    if isinstance(written, dict):
        yield from _words_in([*written, *written.values()])
    elif isinstance(written, list):
        for item in written:
            yield from _words_in(item)
    else:
        yield str(written)


def _all_in(folder: Path, records: ReadRecords, above: Collection[Path]) -> Iterator[Path]:
    """The folder and all under it. A link to one of the folders `above` is not followed."""
    yield folder
    if folder.is_dir() and folder.resolve() not in above:
        for entry in records.entries_of(folder):
            yield from _all_in(entry, records, {*above, folder.resolve()})
