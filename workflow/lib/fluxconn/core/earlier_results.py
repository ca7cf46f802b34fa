"""Settings that name the result of another analysis, which may be one of the same config. Private.

Add `OR_ANALYSIS_OF_THIS_CONFIG` last to the type of such a setting:

    ModelPath = Annotated[InputPath, AfterValidator(_model_file), OR_ANALYSIS_OF_THIS_CONFIG]

The setting then also takes the name of an analysis of the same config, or a path into that analysis's folder.
That analysis runs first. While the study is planned the setting's value is a `PendingResult`, which `needs`,
`check` and `stages` must not read. In a job it is whatever the other validators make of that folder.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PosixPath
from typing import Any

from pydantic import ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from fluxconn.core.wording import listing


class PendingResult(PosixPath):
    """The folder of an analysis of this config, which is absent or out of date until that has run.

    summary: the "method" and the "settings" that its summary.json will hold.
    """

    summary: dict[str, Any]


@dataclass
class ConfigAnalyses:
    """The analyses that the settings of one analysis may name.

    folder: holds a folder for each of `names`.
    summary_of: gives a `PendingResult.summary`, or raises a ValueError that says why there can be none.
    named: each setting that was given the bare name of an analysis, with that name.
    """

    folder: Path
    names: Collection[str]
    summary_of: Callable[[str], dict[str, Any]]
    named: set[tuple[str, str]] = field(default_factory=set)

    def with_folders(self, written: Any, setting: str = "") -> Any:
        """The settings as written, with an analysis's folder in place of each bare name. For the jobs."""
        if isinstance(written, dict):
            # `vary` may spell a setting as a dotted path.
            return {key: self.with_folders(item, str(key).split(".")[-1]) for key, item in written.items()}
        if isinstance(written, list):
            return [self.with_folders(item, setting) for item in written]
        return str(self.folder / str(written)) if (setting, str(written)) in self.named else written


_ANALYSES: ContextVar[ConfigAnalyses | None] = ContextVar("analyses", default=None)


@contextmanager
def offering(analyses: ConfigAnalyses) -> Iterator[None]:
    """Settings that are validated in the block may name these analyses."""
    token = _ANALYSES.set(analyses)
    try:
        yield
    finally:
        _ANALYSES.reset(token)


def analysis_holding(path: Path, folder: Path, names: Collection[str]) -> str | None:
    """Which of the analyses in `folder` the path lies in, if any. Both paths are resolved."""
    parts = path.relative_to(folder).parts if path.is_relative_to(folder) else ()
    return parts[0] if parts and parts[0] in names else None


def _pending_or_stored(value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    analyses = _ANALYSES.get()
    if analyses is None or not isinstance(value, str | int | Path):
        return handler(value)
    config_folder = (info.context or {}).get("folder", Path.cwd())
    path = (config_folder / Path(str(value)).expanduser()).resolve()
    name = analysis_holding(path, analyses.folder, analyses.names)
    if name is not None and path.is_file() and path.suffix not in (".npz", ".json"):
        return handler(value)  # A table in that folder is meant, and not the result as a whole.
    if name is None and str(value) in analyses.names and not _holds_result(path):
        name = str(value)
        analyses.named.add((info.field_name or "", name))
    if name is None:
        if "/" not in str(value) and not Path(str(value)).suffix and not path.exists():
            raise ValueError(
                f"{path} does not exist, and this config's analyses are {listing(analyses.names)}"
            )
        return handler(value)
    pending = PendingResult(analyses.folder / name)
    pending.summary = analyses.summary_of(name)
    return pending


def _holds_result(path: Path) -> bool:
    """Such a path keeps its meaning, even if an analysis has the same name."""
    return path.is_file() or (path / "summary.json").is_file() or (path / "analyses").is_dir()


OR_ANALYSIS_OF_THIS_CONFIG = WrapValidator(_pending_or_stored)
