"""The `clean` section: how parcel series are denoised. A step that is not named is not done."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator

from fluxconn.config.formats import Format
from fluxconn.core.settings import Settings

Conditions = Annotated[list[str], Field(min_length=1)]


class Clean(Settings):
    """The steps, in the order in which they are done."""

    min_coverage: float = Field(
        0,
        ge=0,
        le=1,
        description="A region with less than this share of its voxels or vertices covered is missing.",
    )
    drop_first: NonNegativeInt | Literal["auto"] = Field(
        0, description="Frames to drop from the start. `auto`: those that fMRIPrep marks as not steady."
    )
    fd_threshold: PositiveFloat | None = Field(
        None, description="Censor frames whose framewise displacement is above this, in mm."
    )
    remove_components: Literal["nonaggressive", "aggressive"] | None = Field(
        None,
        description=(
            "Remove the noise components of `input.components`: only what they do not share with the "
            "others, as tedana and ICA-AROMA do, or all that they explain."
        ),
    )
    detrend: bool = Field(False, description="Remove each run's mean and linear trend.")
    band: tuple[NonNegativeFloat | None, PositiveFloat | None] | None = Field(
        None, description="The band to keep, `[low, high]` in Hz. `null` leaves one side open."
    )
    confounds: list[str] = Field(
        [],
        description=(
            "What to regress out: presets (`6p`, `12p`, `24p`, `9p`, `36p`, `acompcor`, `gsr`, "
            "`tissues`), column names or patterns with `*`, in any mix; or `none`."
        ),
    )
    regress_task: Conditions | dict[str, Conditions] | None = Field(
        None,
        description=(
            "Conditions whose haemodynamic response is regressed out: names or patterns (`all` for every "
            "one), or a mapping from task to those."
        ),
    )
    task_response: Literal["spm", "fir"] = Field(
        "spm",
        description=(
            "The response that `regress_task` removes. `spm`: SPM's shape alone, whose misfit can pass for "
            "connectivity. `fir`: any shape, with a regressor for each frame until 18 s after an event's end."
        ),
    )
    keep_condition: Conditions | dict[str, Conditions] | None = Field(
        None,
        description=(
            "After regression, keep only the frames of these conditions: names or patterns, or a mapping "
            "from task to those."
        ),
    )
    condition_delay: NonNegativeFloat = Field(
        0,
        description="Seconds by which `keep_condition` shifts each event, to allow for the haemodynamic lag.",
    )
    join_runs: bool = Field(
        False, description="Join the runs of each subject, session and task into one, with one regression."
    )
    min_seconds: PositiveFloat | None = Field(
        None, description="Exclude a run (after joining) with less than this much time kept."
    )

    @field_validator("confounds", mode="before")
    @classmethod
    def _none_is_empty(cls, value: Any) -> Any:
        return [] if value is None or str(value).lower() in ("none", "['none']") else value

    @field_validator("regress_task", "keep_condition", mode="before")
    @classmethod
    def _one_condition_for_a_task(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {task: names if isinstance(names, list) else [names] for task, names in value.items()}
        return value

    @field_validator("band")
    @classmethod
    def _band_has_width(cls, band: tuple[float | None, float | None] | None) -> Any:
        if band is None:
            return None
        low, high = band[0] or None, band[1]
        if low and high and low >= high:
            raise ValueError(f"got {list(band)}; give [low, high] in Hz, the lower first")
        return (low, high) if low or high else None

    @model_validator(mode="after")
    def _options_have_their_steps(self) -> Self:
        if self.condition_delay and not self.keep_condition:
            raise ValueError("condition_delay does nothing without keep_condition")
        if self.task_response != "spm" and not self.regress_task:
            raise ValueError("task_response does nothing without regress_task, such as `regress_task: all`")
        return self


def conditions_for(setting: list[str] | dict[str, list[str]] | None, task: str) -> list[str]:
    """What `regress_task` or `keep_condition` asks of one task's runs."""
    if isinstance(setting, dict):
        return next((names for key, names in setting.items() if key.lower() == task.lower()), [])
    return setting or []


def default_clean(input_format: Format, denoised: bool = False, motion: bool = False) -> Clean:
    """The cleaning of a cohort whose config has no `clean`.

    denoised: by ICA-FIX or ICA-AROMA. motion: `input.motion` is given.
    """
    if not input_format.has_images:
        return Clean.model_validate({})
    # No low-pass: it costs most of the degrees of freedom, and several methods need the fast signal.
    steps: dict[str, Any] = {"min_coverage": 0.5, "detrend": True, "band": (0.008, None)}
    if input_format.marks_unsteady_frames:
        steps["drop_first"] = "auto"
    if input_format.censored_by_default or motion:
        steps["fd_threshold"] = 0.5
    # Regressing motion out of denoised data would put back some of what was removed.
    if not denoised:
        steps["confounds"] = ["24p"] if motion else list(input_format.default_confounds)
    return Clean.model_validate(steps)
