"""The settings of predict."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from fluxconn.core.estimator import Estimator
from fluxconn.core.groups import GroupSettings
from fluxconn.estimators._choice import EstimatorChoice
from fluxconn.estimators.tangent import Tangent
from fluxconn.methods._features.settings import EXPORT, Export, FeatureSettings
from fluxconn.methods.predict.stored import ModelPath, source_settings

DEFAULT_REPEATS = 3
MANY_PEOPLE = 2000
"""From this many, another split moves a score by far less than its interval, and is not worth its time."""

_OF_THE_MODEL = ("model", "estimator", "measure", "equal_frames", "conditions", "threshold", "adjust")
_OF_TRAINING = ("reference", "folds", "repeats")


class PredictSettings(FeatureSettings):
    target: str | None = Field(
        None,
        description="What to predict: a column of the participants table, or `task`, `session`, `run`, "
        "`mean_fd` or `frames_kept`. Text, or a number with two values, is a class. Required, unless "
        "`model_from` is to predict for people whose target is unknown.",
    )
    model: Literal["ridge", "cpm"] = Field(
        "ridge", description="Ridge regression, or connectome-based predictive modelling."
    )
    model_from: ModelPath | None = Field(
        None,
        description="Apply the model of an earlier `predict`, and learn none: its folder, or its name in "
        "this config. It brings its own `estimator`, `measure` and `adjust`.",
    )
    estimator: EstimatorChoice | None = Field(
        None,
        description="What makes a run's network. Left out: `tangent` for ridge on the edges of time series, "
        "and otherwise `pearson`.",
    )
    reference: Literal["cohort", "training"] | None = Field(
        None,
        description="What an estimator with a fitted step, as `tangent` has, is fitted to: the `cohort`, "
        "once and without its targets, or each fold's `training` runs. Left out: `cohort` for the default "
        "estimator, and `training` for one that you name.",
    )
    threshold: float = Field(0.01, gt=0, le=1, description="For `cpm`: the p at which a feature is selected.")
    adjust: list[str] = Field(
        [], description="Columns whose linear effect is taken out of the features and the target."
    )
    blocks: str | None = Field(
        None, description="A column. Its values' means are taken out, and permutation stays within them."
    )
    site: str | None = Field(
        None, description="The column of sites. As `blocks`, and each site's spread is harmonised too."
    )
    families: str | None = Field(None, description="The column of families. Each stays in one fold.")
    twins: str | None = GroupSettings.model_fields["twins"]  # type: ignore[assignment]
    folds: Annotated[int, Field(ge=2, le=1000)] | Literal["site"] = Field(
        10, description="The number of folds, or `site` to leave out one site at a time."
    )
    repeats: int | None = Field(
        None,
        ge=1,
        le=100,
        description=f"How often to split anew. Left out: {DEFAULT_REPEATS}, or 1 from {MANY_PEOPLE:,} "
        "people. Sites are split once.",
    )
    permutations: int = Field(999, ge=0, le=20_000, description="Draws for the test. 0 skips it.")
    export: Export = Field(False, description=EXPORT)

    @field_validator("estimator")
    @classmethod
    def _suit_to_prediction(cls, estimator: Estimator | None) -> Estimator | None:
        return tangent_for_prediction(estimator) if isinstance(estimator, Tangent) else estimator

    @model_validator(mode="after")
    def _is_sound(self, info: ValidationInfo) -> Self:
        if self.model_from:
            self._inherit(info.context)
        elif not self.target:
            raise ValueError("`target` is required: the column to predict")
        if self.site and self.blocks not in (None, self.site):
            raise ValueError("`site` is also the `blocks`, so give only one of them")
        if self.folds == "site" and not (self.site or self.blocks):
            raise ValueError("`folds: site` needs `site`, the column that names each subject's")
        if self.target and self.target in (*self.adjust, self.site, self.blocks, self.families):
            raise ValueError(f'"{self.target}" is the target, so it cannot also be allowed for')
        if self.twins and not self.families:
            raise ValueError("`twins` needs `families`")
        return self

    def _inherit(self, context: Any) -> None:
        """Take over the settings that make the stored model's features."""
        assert self.model_from is not None
        for name in _OF_TRAINING:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"`model_from` applies a model and trains none, so leave `{name}` out")
        written = source_settings(self.model_from)
        try:
            source = PredictSettings.model_validate(written, context=context)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise ValueError(f"the settings of the model in `model_from` do not hold here: {cause}") from None
        for name in _OF_THE_MODEL:
            trained_with = getattr(source, name)
            if trained_with is None:  # The default estimator, which is compared once the data are known.
                continue
            if name in self.model_fields_set and getattr(self, name) not in (None, trained_with):
                raise ValueError(f"the model in `model_from` was trained with another `{name}`. Leave it out")
            self.__dict__[name] = trained_with  # The settings are frozen only once they are checked.

    def design(self) -> GroupSettings:
        """The target as the one covariate of a design."""
        shared = self.model_dump(include={"adjust", "families", "twins"})
        covariates = [self.target] if self.target else []
        return GroupSettings(covariates=covariates, blocks=self.site or self.blocks, **shared)


def tangent_for_prediction(tangent: Tangent) -> Tangent:
    """With the choices that were left open made for prediction.

    The arithmetic mean predicts as well as the geometric, and needs no iteration. Shrinking by the effective
    frames predicts better than by their number.
    """
    effective_frames = tangent.effective_frames is not False
    choices = {"mean": tangent.mean or "arithmetic", "effective_frames": effective_frames}
    return tangent.model_copy(update=choices)
