"""The setting that splits each run by its task's conditions. Private."""

from pydantic import Field, field_validator

from fluxconn.core.settings import Settings

CONDITION = "condition"
"""The name of the covariate."""
DELAY_SECONDS = 5.0
"""A condition's frames come this long after its events: the haemodynamic response peaks about then."""


class ConditionSettings(Settings):
    """A method whose settings derive from these gets a cohort with a row for each run and condition."""

    conditions: list[str] = Field(
        [],
        description="Give each run a network for each of these: names of the events' `trial_type`, or "
        "patterns with `*`. `condition` is then a covariate, whose reference is the first.",
    )

    @field_validator("conditions")
    @classmethod
    def _each_once(cls, conditions: list[str]) -> list[str]:
        if len({name.lower() for name in conditions}) < len(conditions):
            raise ValueError("names a condition twice")
        if "" in conditions:
            raise ValueError("a condition needs a name")
        return conditions
