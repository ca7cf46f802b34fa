"""Reads a config's analyses in an order in which each follows those whose results it names."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from fluxconn.core.earlier_results import ConfigAnalyses, offering
from fluxconn.core.errors import Problems
from fluxconn.core.settings import Settings
from fluxconn.results import layout


class _Analysis(Protocol):
    @property
    def method(self) -> Any: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def as_written(self) -> dict[str, Any]: ...


A = TypeVar("A", bound=_Analysis)


class AnalysisReader(Generic[A]):
    """`read` checks the settings of the analysis of a name, and gives None if they have a fault."""

    def __init__(
        self, names: Collection[str], read: Callable[[str], A | None], output: Path, problems: Problems
    ) -> None:
        self._names = names
        self._read = read
        self._folder = (output / layout.ANALYSES).resolve()
        self._problems = problems
        self._done: dict[str, A | None] = {}
        self._begun: list[str] = []

    def all(self) -> dict[str, A]:
        """Those without a fault, in the config's order."""
        return {name: analysis for name in self._names if (analysis := self._analysis(name))}

    def _analysis(self, name: str) -> A | None:
        if name not in self._done:
            self._done[name] = None
            self._begun.append(name)
            others = ConfigAnalyses(self._folder, self._names, self._summary_of)
            with self._problems.collect(f"analyses.{name}."), offering(others):
                analysis: Any = self._read(name)
                if analysis:
                    self._done[name] = replace(analysis, as_written=others.with_folders(analysis.as_written))
            self._begun.pop()
        return self._done[name]

    def _summary_of(self, name: str) -> dict[str, Any]:
        if name in self._begun:
            raise ValueError(cycle_in_words([*self._begun[self._begun.index(name) :], name]))
        analysis = self._analysis(name)
        if analysis is None:
            raise ValueError(f'needs the analysis "{name}", whose settings have a fault')
        settings = analysis.settings.model_dump(mode="json", by_alias=True)
        return {"method": analysis.method.name, "settings": settings}


def cycle_in_words(names: list[str]) -> str:
    """`names` starts and ends with the same analysis, and each needs the next."""
    needs = ", which needs ".join(f'"{name}"' for name in names[1:])
    return f'makes a cycle, so no analysis in it can run first: "{names[0]}" needs {needs}'
