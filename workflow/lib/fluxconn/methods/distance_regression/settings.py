"""The settings of distance_regression."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from fluxconn.core.conditions import ConditionSettings
from fluxconn.estimators._choice import EstimatorChoice
from fluxconn.plugin import Field, GroupSettings

Metric = Literal["euclidean", "pearson", "jaccard", "ks", "lerm"]
Model = Literal["3m_bantor", "f_test_sle", "f_test", "mdmr", "mixed_mdmr"]
MDMR_MODELS = ("mdmr", "mixed_mdmr")


class DistanceSettings(GroupSettings, ConditionSettings):
    estimator: EstimatorChoice = Field(
        "pearson", validate_default=True, description="What gives each scan's network."
    )
    frames: Literal["auto", "equal", "all"] = Field(
        "auto",
        description="`equal` cuts and thins every run to the frames of the one with fewest, since distances "
        "depend on their number. `auto` does so if the frames kept go with a covariate.",
    )
    metrics: list[Metric] | None = Field(
        None,
        min_length=1,
        description="The distances between networks. Left out: all that can be computed.",
    )
    models: list[Model] = Field(
        ["3m_bantor"], min_length=1, description="The regression models. The findings are those of the first."
    )
    features: Literal["edges", "degrees"] = Field(
        "edges", description="Compare edge weights, or each region's sum of positive weights."
    )
    jaccard_top: float = Field(
        0.2,
        gt=0,
        lt=1,
        description="The share of strongest features that Jaccard compares. The paper used 0.2 and 0.005.",
    )
    shrinkage: Literal["auto"] | Annotated[float, Field(ge=0, lt=1)] = Field(
        "auto",
        description="The weight of the identity in each matrix before LERM takes its logarithm. "
        "`auto`: 0.05 if any matrix is nearly singular, else 0.",
    )

    @property
    def pair_models(self) -> list[str]:
        return [model for model in self.models if model not in MDMR_MODELS]

    @property
    def mdmr_models(self) -> list[str]:
        return [model for model in self.models if model in MDMR_MODELS]

    @property
    def has_scan_effects(self) -> bool:
        """Whether the slopes must be told from an effect for each scan, as in all but `f_test`."""
        return self.pair_models != ["f_test"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.features == "degrees" and "lerm" in (self.metrics or ()):
            raise ValueError("lerm compares whole matrices, so it cannot be used with features: degrees")
        for name in ("metrics", "models"):
            chosen = getattr(self, name) or ()
            if len(set(chosen)) < len(chosen):
                raise ValueError(f"{name} names one of them twice")
        return self
