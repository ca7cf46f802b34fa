"""The settings that choose and label the sample. A cohort has them, and so may an analysis."""

from typing import Any

from pydantic import Field, field_validator

from fluxconn.core.errors import InputError
from fluxconn.core.rules import parse_rule
from fluxconn.core.settings import Settings


class SampleSettings(Settings):
    levels: dict[str, dict[str, str] | list[str]] = Field(
        {},
        description=(
            "For a column, `task`, `session` or `condition`: its categories in order, as `[pre, post]`, "
            "or its codes with their labels, as `{2: control, 1: autism}`. The first is the reference."
        ),
    )

    include: dict[str, str] = Field(
        {},
        description=(
            "Rules that a run must meet, such as `{motion: mean_fd <= 0.2}`, applied in order. Each one's "
            "name is the reason that is shown."
        ),
    )

    @field_validator("include", mode="before")
    @classmethod
    def _named_rules(cls, rules: Any) -> Any:
        if isinstance(rules, str | list):
            raise ValueError("give each rule a name, as in include: {motion: mean_fd <= 0.2}")
        return rules

    @field_validator("include")
    @classmethod
    def _rules_can_be_read(cls, rules: dict[str, str]) -> dict[str, str]:
        for name, text in rules.items():
            if not name.strip():
                raise ValueError("give each rule a name")
            try:
                parse_rule(text)
            except InputError as error:
                raise ValueError(f'the rule "{name}" {error}') from None
        return rules

    @field_validator("levels", mode="before")
    @classmethod
    def _levels_as_text(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {name: _stated_levels(name, stated) for name, stated in columns.items()}


def _stated_levels(column: str, stated: Any) -> dict[str, str] | list[str]:
    if not isinstance(stated, dict | list | tuple) or not stated:
        raise ValueError(
            f"{column} takes its categories in order, as [pre, post], or its codes with their labels, as "
            "{2: control, 1: autism}"
        )
    labels = list(stated.values() if isinstance(stated, dict) else stated)
    if any(label is None or label == "" or isinstance(label, dict | list) for label in labels):
        raise ValueError(f"each level of {column} needs a label: a word or a number")
    if isinstance(stated, dict):
        return {str(code): str(label) for code, label in stated.items()}
    if len(set(labels)) < len(labels):
        raise ValueError(f"{column} has a level twice")
    return [str(label) for label in labels]
