"""The whole config. Its parts are checked one by one, so that a fault in one hides none in another."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from fluxconn.config.cohort import CohortConfig
from fluxconn.config.input import Selection
from fluxconn.config.limits import Limits
from fluxconn.config.messages import validate_what_can_be
from fluxconn.config.pool import Pool, PooledCohort
from fluxconn.config.sample import SampleSettings
from fluxconn.config.yaml_file import read_yaml
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.settings import ConfigPath, InputPath, Settings
from fluxconn.core.wording import listing, suggestion
from fluxconn.pipeline.engine.registry import find_method, plugin_methods, settings_type
from fluxconn.pipeline.engine.vary.combinations import configured, varies
from fluxconn.pipeline.planning.order import AnalysisReader
from fluxconn.plugin import Method

ONLY_COHORT = ""
"""The name of the cohort in a config that has no `cohorts`."""
MOST_SHARDS = 10_000


class TopLevel(Settings):
    title: str = Field("", description="The study's title, at the top of the report.")
    output: ConfigPath = Field(Path("results"), validate_default=True, description="The folder for results.")
    seed: int = Field(0, description="Sets every random stream.")
    cohorts: dict[str, Any] | None = Field(
        None, description="Several data sets, each with its own `input`, `atlas` and `clean`, by name."
    )
    limits: Limits = Field(
        Limits(),
        description="What your machine or cluster allows. A study that is foreseen to need more is refused.",
    )
    plugins: list[InputPath] = Field([], description="Python files that define further methods.")
    analyses: dict[str, Any] | None = Field(None, description="The analyses to run, under your own names.")


class AnalysisSelection(Selection):
    cohort: str | None = Field(None, description="The cohort to take, where there are several.")


class AnalysisKeys(SampleSettings):
    method: str = Field(description="The method's name. Its own settings go beside this.")
    select: AnalysisSelection = Field(AnalysisSelection(), description="The runs to analyse.")
    shards: int | None = Field(
        None, ge=1, le=MOST_SHARDS, description="The most jobs for each stage. Results do not depend on it."
    )
    vary: dict[str, Any] | None = Field(
        None,
        description="Lists of values for some of the method's settings. Every combination is run, up to 200.",
    )


@dataclass(frozen=True)
class AnalysisConfig:
    keys: AnalysisKeys
    cohort: str
    method: type[Method]
    settings: Settings
    as_written: dict[str, Any]


@dataclass(frozen=True)
class StudyConfig:
    """Holds only the cohorts and analyses that could be understood.

    pools: the cohorts that have several inputs. For those, `cohorts` has the first.
    """

    path: Path
    top: TopLevel
    cohorts: dict[str, CohortConfig]
    analyses: dict[str, AnalysisConfig]
    pools: dict[str, PooledCohort] = field(default_factory=dict)

    def resolved(self) -> dict[str, Any]:
        """As a config, with every default filled in and every path absolute."""
        values = self.top.model_dump(mode="json", exclude={"cohorts", "analyses"})
        cohorts = {name: cohort.model_dump(mode="json") for name, cohort in self.cohorts.items()}
        for name, pool in self.pools.items():
            inputs = {label: part.input.model_dump(mode="json") for label, part in pool.parts.items()}
            cohorts[name] |= {"inputs": inputs, "same_subjects": pool.same_subjects}
            del cohorts[name]["input"]
        analyses = {
            name: analysis.keys.model_dump(mode="json")
            | analysis.settings.model_dump(mode="json", by_alias=True)
            for name, analysis in self.analyses.items()
        }
        return values | cohorts.get(ONLY_COHORT, {"cohorts": cohorts}) | {"analyses": analyses}


def cohort_prefix(name: str) -> str:
    """What stands before `input` in the dotted path of a cohort's setting."""
    return "" if name == ONLY_COHORT else f"cohorts.{name}."


def output_folder(path: Path) -> Path:
    """Where a config's results go, without checking the rest of it."""
    values = {"output": read_yaml(path).get("output", "results")}
    top = validate_what_can_be(TopLevel, values, "", path.resolve().parent, Problems())
    return (top or TopLevel()).output


def read_config(path: Path, problems: Problems, changes: Mapping[str, object] | None = None) -> StudyConfig:
    """`changes` replace the file's top-level settings of those names."""
    values = read_yaml(path) | dict(changes or {})
    folder = path.resolve().parent
    cohort_keys = [*CohortConfig.model_fields, *Pool.model_fields]
    only_cohort = {key: values.pop(key) for key in cohort_keys if key in values}
    top = validate_what_can_be(TopLevel, values, "", folder, problems, also_known=cohort_keys)
    assert top is not None, "every top-level setting has a default"
    if top.cohorts and only_cohort:
        problems.errors.append(f"{listing(only_cohort)}: with `cohorts`, these go inside each cohort.")
    cohort_sections = top.cohorts or {ONLY_COHORT: only_cohort}
    _check_names("cohorts", top.cohorts or {}, problems)
    _check_names("analyses", top.analyses or {}, problems)
    cohorts, pools = _cohorts(cohort_sections, folder, problems)

    plugins: list[Path] = []
    for plugin in top.plugins:
        with problems.collect("plugins: "):
            plugin_methods([*plugins, plugin])
            plugins.append(plugin)
    sections = top.analyses or {}

    def read_analysis(name: str) -> AnalysisConfig | None:
        return _analysis(f"analyses.{name}", sections[name], list(cohort_sections), plugins, folder, problems)

    analyses = AnalysisReader(sections, read_analysis, top.output, problems).all()
    return StudyConfig(path, top, cohorts, analyses, pools)


def _cohorts(
    sections: Mapping[str, Any], folder: Path, problems: Problems
) -> tuple[dict[str, CohortConfig], dict[str, PooledCohort]]:
    """As `StudyConfig.cohorts` and `StudyConfig.pools`."""
    cohorts, pools = {}, {}
    for name, section in sections.items():
        prefix = cohort_prefix(name)
        if _asks_for_pooling(section):
            if pool := _pool(section, prefix, folder, problems):
                pools[name] = pool
                cohorts[name] = next(iter(pool.parts.values()))
        elif cohort := validate_what_can_be(CohortConfig, section, prefix[:-1], folder, problems):
            cohorts[name] = cohort
    return cohorts, pools


def _asks_for_pooling(section: Any) -> bool:
    if not isinstance(section, dict):
        return False
    return bool(Pool.model_fields.keys() & section.keys()) or isinstance(section.get("input"), list)


def _pool(section: dict[str, Any], prefix: str, folder: Path, problems: Problems) -> PooledCohort | None:
    if "input" in section or not section.get("inputs"):
        problems.errors.append(
            f"{prefix}inputs: to pool several, write them by name in place of `input`, as in "
            "inputs: {boston: {format: ...}, leiden: {format: ...}}."
        )
        return None
    pooling = {key: value for key, value in section.items() if key in Pool.model_fields}
    shared = {key: value for key, value in section.items() if key not in pooling}
    pool = validate_what_can_be(Pool, pooling, prefix[:-1], folder, problems)
    if pool is None or not pool.inputs:
        return None
    _check_names(f"{prefix}inputs", pool.inputs, problems)
    parts = {}
    for name, source in pool.inputs.items():
        part = validate_what_can_be(CohortConfig, shared | {"input": source}, prefix[:-1], folder, problems)
        if part is None:
            return None
        parts[name] = part
    return PooledCohort(parts, pool.same_subjects)


def _analysis(
    where: str, section: Any, cohorts: list[str], plugins: list[Path], folder: Path, problems: Problems
) -> AnalysisConfig | None:
    if not isinstance(section, dict):
        raise InputError("method: is required. An analysis is a mapping, such as {method: sliding_window}.")
    common_keys = AnalysisKeys.model_fields.keys() - {"vary"}
    with suppress(InputError):  # An unknown method is reported below.
        # A plugin that has a setting called `levels` or `include` keeps it.
        method_keys = settings_type(find_method(str(section.get("method")), plugins)).model_fields
        common_keys -= SampleSettings.model_fields.keys() & method_keys
    common = {key: value for key, value in section.items() if key in common_keys}
    as_written = {key: value for key, value in section.items() if key not in common}
    keys = validate_what_can_be(AnalysisKeys, common, where, folder, problems)
    if keys is None:
        return None
    try:
        method = find_method(keys.method, plugins)
    except InputError as error:
        raise InputError(f"method: {error}") from None
    settings: Settings | None
    if varies(method, as_written):
        method, settings = configured(method, as_written, folder)
    else:
        known_keys = AnalysisKeys.model_fields
        settings = validate_what_can_be(
            settings_type(method), as_written, where, folder, problems, known_keys
        )
    cohort = keys.select.cohort
    if cohort is None and len(cohorts) > 1:
        raise InputError(f"select.cohort: is required. The cohorts: {listing(cohorts)}.")
    if cohort is not None and cohort not in cohorts:
        known = listing(cohorts) or "none, as the config has no `cohorts`"
        raise InputError(
            f'select.cohort: no cohort "{cohort}".{suggestion(cohort, cohorts)} The cohorts: {known}.'
        )
    if settings is None:
        return None
    return AnalysisConfig(keys, cohort or cohorts[0], method, settings, as_written)


def _check_names(section: str, named: Mapping[str, Any], problems: Problems) -> None:
    """These names become folders and parts of commands."""
    seen: dict[str, str] = {}
    for name in named:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            problems.errors.append(
                f'{section}: "{name}" cannot be a name. Use up to 64 letters, digits, _, - and ., '
                "starting with a letter or digit."
            )
        elif seen.setdefault(name.casefold(), name) != name:
            problems.errors.append(f'{section}: "{seen[name.casefold()]}" and "{name}" differ only in case.')
